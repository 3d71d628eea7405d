"""Searches for the cheapest reinforcement of a grid."""
