"""Wiring, loops and trees: what follows from a net's connections, without a power flow."""
