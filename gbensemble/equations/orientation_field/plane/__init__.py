"""The equation in a plane, for one run at a time."""
