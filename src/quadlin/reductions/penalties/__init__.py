"""Finds constraints that an objective holds as penalties: forbidden pairs, and squared rows."""
