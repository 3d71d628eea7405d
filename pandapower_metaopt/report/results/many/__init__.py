"""Sums up the results of many grids, and ranks them on an index page."""
