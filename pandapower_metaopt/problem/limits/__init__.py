"""What a candidate must keep to."""
