"""Chooses the places of new units, and finds how much power each bus can take."""
