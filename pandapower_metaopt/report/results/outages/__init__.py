"""Defines the result of a check of outages, and its report."""
