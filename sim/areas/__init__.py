"""Control areas that coordinate over links."""
