"""What to compute: the settings, one study, and a grid of them."""
