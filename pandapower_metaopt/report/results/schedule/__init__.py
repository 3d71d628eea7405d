"""Defines the result of a schedule, how it is put together, and its report."""
