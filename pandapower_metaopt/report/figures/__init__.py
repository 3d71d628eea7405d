"""Maps and charts, as data and as matplotlib drawings."""
