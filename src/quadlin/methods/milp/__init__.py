"""A MILP solver as a method: it gets rows that it can be trusted with, and its claims are checked."""
