"""Rows that an objective holds as squared penalties: `peeling` guesses them, and `soft_rows` uses them."""
