"""This package holds small tools that all layers share, and that know nothing of studies."""
