"""Defines the result of a trade-off, the choice of its rows, and its report."""
