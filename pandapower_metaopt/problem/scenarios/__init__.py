"""Defines the conditions under which a candidate is solved: time steps, outages and faults."""
