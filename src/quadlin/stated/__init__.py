"""Models with variable types, bounds and products in rows, and the way from them to a Problem."""
