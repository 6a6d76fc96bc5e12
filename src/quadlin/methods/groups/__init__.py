"""Branch and bound for groups of which one member each is chosen, as in cost function networks."""
