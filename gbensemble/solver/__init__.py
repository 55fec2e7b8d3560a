"""Time stepping: one driver and one step control, over two back ends."""
