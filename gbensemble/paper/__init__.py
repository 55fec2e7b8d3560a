"""The cases of Ansari, Acharya and Alankar (arXiv:2201.10946), run and checked."""
