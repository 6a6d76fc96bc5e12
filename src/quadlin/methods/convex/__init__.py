"""Branch and bound on convex quadratic relaxations, in the model's own variables."""
