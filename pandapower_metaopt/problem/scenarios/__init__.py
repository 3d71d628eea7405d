"""What a candidate is solved under: time steps, outages and faults."""
