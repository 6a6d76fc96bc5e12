"""The convex part of an objective: how it is found, split, and bounded by cuts."""
