"""Defines the objects that the calls return, and how each is put together."""
