"""The equation on a bar, for batches of runs."""
