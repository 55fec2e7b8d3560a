"""The solver for a plane: one step control, over a NumPy back end and a compiled one."""
