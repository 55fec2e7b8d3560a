"""The paper's equation, in which the orientation θ is a field and grains turn."""
