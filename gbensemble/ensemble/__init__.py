"""Studies: their settings, the dataset and its store, and the sweep that fills it."""
