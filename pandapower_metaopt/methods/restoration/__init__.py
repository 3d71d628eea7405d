"""Finds the switching that restores supply after an outage, and judges the outcome."""
