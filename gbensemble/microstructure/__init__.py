"""Grains on a grid, and what is measured on them."""
