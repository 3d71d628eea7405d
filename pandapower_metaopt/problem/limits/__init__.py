"""Defines the limits that a candidate must keep: of the grid, of machines, and a user's own constraints."""
