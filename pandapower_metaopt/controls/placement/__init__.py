"""Holds the controls that place new units: where they may go, and how large they are."""
