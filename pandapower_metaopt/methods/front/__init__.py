"""Searches the Pareto front of a study with several objectives."""
