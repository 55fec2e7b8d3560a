"""Symmetries, orientations and their colours."""
