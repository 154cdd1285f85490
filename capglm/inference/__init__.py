"""Work across fits."""
