"""The steps on a bar: their two back ends, and the windows of a long bar."""
