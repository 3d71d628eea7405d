"""Holds the general search methods and the loop that runs them. Nothing here knows of grids."""
