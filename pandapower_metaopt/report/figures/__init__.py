"""Makes maps and charts, as data and as matplotlib drawings."""
