"""Reads nets from JSON files and workbooks."""
