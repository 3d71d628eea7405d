"""Results in a planner's words and tables."""
