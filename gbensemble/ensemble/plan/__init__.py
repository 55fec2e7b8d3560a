"""What a sweep adds to a store, and which of its runs are to be computed. Nothing here writes."""
