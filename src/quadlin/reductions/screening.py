"""Tells from a sample that presolve would spend its time and memory on a large dense problem in vain."""

import numpy as np

from quadlin.base.parameters import Parameters, ParameterSet
from quadlin.model.full_matrix import full_matrix
from quadlin.model.problem import Problem


class ScreeningParameters(ParameterSet):
    least_products: int = 500_000  # with fewer, presolve is quick enough
    density: float = 0.1  # the least share of all pairs that are products
    sample: int = 400  # variables
    skew: float = 0.1  # of the sample's eigenvalues; squares raise it, and so does a balanced graph
    dominance: float = 0.25  # a term with this share of all of a variable's may fix or remove that variable
    dominated_share: float = 0.1  # of the variables, from which that is worth trying


def is_irreducible(problem: Problem, parameters: Parameters) -> bool:
    """Whether it is like a random spin glass. A wrong answer costs time, but never truth."""
    tuning, n = parameters[ScreeningParameters], problem.n
    if problem.m or problem.couplings.nnz < max(tuning.least_products, tuning.density * n * n / 2):
        return False
    (S, c, _), chosen = full_matrix(problem), np.random.default_rng(0).permutation(n)[: tuning.sample]
    rows = S[chosen].astype(np.float32)
    largest = np.maximum(abs(2 * c[chosen] + rows.sum(axis=1)), abs(rows).max(axis=1))
    if (largest >= tuning.dominance * abs(rows).sum(axis=1)).mean() >= tuning.dominated_share:
        return False
    block = rows[:, chosen].astype(float)
    return bool(
        abs((block @ block * block).sum()) * len(block) ** 0.5 < tuning.skew * (block**2).sum() ** 1.5
    )
