"""The equations that grow grains. Each has a package, and does its own work."""
