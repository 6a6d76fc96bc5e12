"""A quadratic knapsack, by plain `solve` and by one of the paper's models."""

import numpy as np
from scipy.optimize import LinearConstraint

import quadlin as ql

profits = np.array([[6, 4, 0, 1], [0, 5, 7, 0], [0, 0, 3, 2], [0, 0, 0, 8]])  # pairs earn the off-diagonal
capacity = LinearConstraint([[4, 3, 2, 5]], ub=9)
problem = ql.Problem(profits, sense="max", constraints=capacity, names=["tent", "stove", "fuel", "boat"])

print(ql.solve(problem).sample)
print(ql.solve(problem, formulation="ORGW-g-d", weights="tight"))
