"""The best solutions of a problem, and not only one of them."""
