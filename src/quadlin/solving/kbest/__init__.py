"""The k best solutions of a problem."""
