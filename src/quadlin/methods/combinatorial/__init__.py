"""Branch and bound for special structures: packings, assignments, knapsacks and one-hot groups."""
