"""Holds the searches that use knowledge of grids, and has pandapower confirm what they find."""
