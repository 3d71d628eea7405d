"""Writes a report as a page, a notebook view or a workbook."""
