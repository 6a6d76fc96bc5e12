"""The pairs that get a variable y, and the rows of a family over them."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Floats, Ints, Sparse, index_type, row_indices, widened
from quadlin.linearization.formulation import Family
from quadlin.model.linear import Block, LinearModel, named_rows
from quadlin.model.problem import Problem


class Pairs:
    """Pair k is entry k of the CSR array `pattern`; its y is column n + k and has the coefficient q[k]."""

    def __init__(self, problem: Problem, pattern: Sparse, q: Floats) -> None:
        self.problem, self.pattern, self.q = problem, pattern, q
        self.n, self.count = problem.n, len(q)
        self.i, self.j = row_indices(pattern), pattern.indices
        self.index = index_type(self.n + 3 * self.count)

    @staticmethod
    def ordered(problem: Problem, symmetrize: bool = True) -> "Pairs":
        if symmetrize:
            return Pairs(problem, problem.symmetric, problem.symmetric.data / 2)
        pattern = abs(problem.Q) + abs(problem.Q.T)
        return Pairs(problem, pattern, entries_at(problem.Q, row_indices(pattern), pattern.indices))

    @staticmethod
    def unordered(problem: Problem) -> "Pairs":
        return Pairs(problem, problem.couplings, problem.couplings.data)

    @cached_property
    def reverse(self) -> Ints:
        """The position of (j, i) for each ordered pair (i, j)."""
        positions = np.arange(self.count, dtype=self.index)
        matrix = sp.csr_array((positions, self.j, self.pattern.indptr), (self.n, self.n))
        return np.asarray(matrix.tocsc().data)

    @cached_property
    def _subsets(self) -> dict[str, Any]:
        return {"all": slice(None), "none": slice(0)}

    def subset(self, name: str) -> Any:
        """An index into the pairs. "q>0" means that the objective wants y large, in either sense."""
        if name not in self._subsets:
            wanted = (name == "q>0") == (self.problem.sense == "max")
            self._subsets[name] = np.flatnonzero(self.q > 0 if wanted else self.q < 0)
        return self._subsets[name]

    def _column(self, slot: str, chosen: Any) -> Ints:
        if slot in ("xi", "xj"):
            return np.asarray((self.i if slot == "xi" else self.j)[chosen])
        positions = np.arange(self.count, dtype=self.index) if slot == "yij" else self.reverse
        return np.asarray(self.n + positions[chosen])

    def rows(self, name: str, family: Family, chosen: Any) -> Block:
        """The family's row for each chosen pair."""
        indices = np.stack([self._column(slot, chosen) for slot in family.terms], axis=1, dtype=self.index)
        count, width = indices.shape
        values = np.tile(np.array(list(family.terms.values()), float), count)
        starts = np.arange(0, count * width + 1, width, dtype=self.index)
        matrix = sp.csr_array((values, indices.ravel(), starts), shape=(count, self.n + self.count))
        return Block.at_most(name, matrix, float(family.rhs))

    def model(
        self, name: str, nonnegative: str, at_most_one: str, binary: str, blocks: list[Block]
    ) -> LinearModel:
        lower, upper = np.full(self.count, -np.inf), np.full(self.count, np.inf)
        integer = np.zeros(self.count, bool)
        integer[self.subset(binary)] = True
        lower[self.subset(nonnegative)] = lower[self.subset(binary)] = 0
        upper[self.subset(at_most_one)] = upper[self.subset(binary)] = 1
        pairs = np.stack([self.i, self.j], axis=1)
        return assemble(self.problem, name, self.q, (lower, upper, integer), blocks, pairs)


def assemble(
    problem: Problem,
    name: str,
    cost: Floats,
    domains: tuple[Floats, Floats, Any],
    blocks: list[Block],
    pairs: Ints,
    sums: Sparse | None = None,
) -> LinearModel:
    """The model of x and more columns with these costs, bounds and types, under `blocks` and A."""
    n, A = problem.n, problem.A
    lower, upper, integer = domains
    columns = n + len(cost)
    if problem.m:
        wide = widened(A, columns)
        blocks = [*blocks, Block("constraints", wide, problem.row_lower, problem.row_upper)]
    return LinearModel(
        objective=np.concatenate([problem.c, cost]),
        offset=problem.offset,
        sense=problem.sense,
        matrix=sp.csr_array((0, columns)),
        row_lower=np.empty(0),
        row_upper=np.empty(0),
        lower=np.concatenate([np.zeros(n), lower]),
        upper=np.concatenate([np.ones(n), upper]),
        integrality=np.concatenate([np.ones(n, bool), integer]),
        pairs=pairs,
        n=n,
        sums=sums,
        names=problem.given_names,
        formulation=name,
        encoding=problem.encoding,
        row_names=named_rows(
            problem.given_row_names, problem.m, sum(len(b.upper) for b in blocks) - problem.m
        ),
    ).with_rows(*blocks)


def entries_at(matrix: Sparse, i: Ints, j: Ints) -> Floats:
    return np.asarray(matrix[i, j], float) if len(i) else np.empty(0)
