"""Holds the calls that users make. Each turns its arguments into a study, runs it and returns a result."""
