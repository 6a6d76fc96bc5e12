"""What all methods share: the incumbent and the bound, the solution pool, and the tree."""
