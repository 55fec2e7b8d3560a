"""A grid in a store: its members, and the one Dataset that they make."""
