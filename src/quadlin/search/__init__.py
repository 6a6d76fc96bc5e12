"""What all methods share: the incumbent and the bound, their precision, the deadline, and the tree."""
