"""Cuts a plan into tasks, hands them to the workers, and follows their progress."""
