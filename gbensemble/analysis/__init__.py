"""Numbers from a dataset. Nothing here runs the solver or writes a sentence."""
