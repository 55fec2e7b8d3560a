"""Users' files, in the many forms that they come in."""
