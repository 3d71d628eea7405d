"""Puts results in a planner's words and tables."""
