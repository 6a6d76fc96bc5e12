"""The convex method for a binary problem. As the square of a bit is linear, any objective will do."""

import numpy as np

from quadlin.base.arrays import Floats, Ints
from quadlin.methods.convex.model import ConvexModel
from quadlin.methods.convex.tree import ConvexBrancher
from quadlin.modeling.general import GeneralModel
from quadlin.search.state import Search


def _bits(x: Floats) -> Ints:
    return np.rint(x).astype(np.int64)


def binary_brancher(search: Search) -> ConvexBrancher:
    problem = search.problem
    general = GeneralModel.of_integers(problem.couplings, problem.c, 0.0, problem.rows, np.ones(problem.n))
    model = ConvexModel.of(general, general.bounds, problem.n + problem.m + 1)
    assert model
    return ConvexBrancher(search, model, _bits)
