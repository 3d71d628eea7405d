"""Translates changes of the net's tables into edits of the kernels' arrays."""
