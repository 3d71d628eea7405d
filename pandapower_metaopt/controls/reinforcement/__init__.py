"""Gives lines and transformers other types and more circuits, and builds those that a user has drawn."""
