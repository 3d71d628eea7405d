"""Simulates classical transient stability, with machines, faults and the swing equations."""
