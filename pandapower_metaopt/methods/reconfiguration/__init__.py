"""Searches for the best open points of a radial grid."""
