"""Finds a setting for each step of a schedule, and has pandapower confirm it."""
