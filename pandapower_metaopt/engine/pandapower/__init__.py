"""Solves candidates with pandapower itself, which is the authority on every reported figure."""
