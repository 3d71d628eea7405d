"""Makes what a study hands back: the result, as text, tables and pictures."""
