"""The phase field's solver. Read `numpy_backend` first, then `tiles`, `lists` and `kernels`."""
