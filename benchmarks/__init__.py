"""Speed and accuracy against other solvers. Run with `make bench`."""
