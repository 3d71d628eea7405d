"""Handles studies with many cases: searches under the few that matter, and checks all."""
