"""Defines the compiled power flows, and the arrays that they read and write."""
