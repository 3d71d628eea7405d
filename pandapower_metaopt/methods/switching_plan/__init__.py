"""Puts switch operations in an order that an operator can follow."""
