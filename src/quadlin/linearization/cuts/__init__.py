"""Cycle inequalities of the Boolean quadric polytope, separated in rounds on a warm-started LP."""
