"""Searches that know grids, and the confirmation of what they find."""
