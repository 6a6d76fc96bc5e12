"""Branch and cut on the LP of the compact linearization, for binary and for mixed models."""
