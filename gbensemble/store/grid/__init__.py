"""A grid in a store: its combinations, and the one Dataset that they make."""
