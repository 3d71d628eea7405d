"""Runs one study on many nets."""
