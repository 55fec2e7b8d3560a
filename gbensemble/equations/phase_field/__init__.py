"""The multi-phase field, in which grains keep their orientations."""
