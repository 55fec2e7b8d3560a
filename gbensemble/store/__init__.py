"""Where results are kept: variables, attributes, layout, location and lock."""
