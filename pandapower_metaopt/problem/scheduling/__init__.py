"""States a schedule: its steps, what is available and what it costs at each, and what couples them."""
