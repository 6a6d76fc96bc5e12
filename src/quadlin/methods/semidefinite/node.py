"""A subproblem: some spins have been merged, each as equal or opposite to another."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.arrays import Floats, Ints
from quadlin.methods.semidefinite.pool import Pool


class Node(NamedTuple):
    """`literal_of` gives each original spin as 2·vertex + (negated). V and the pool are a warm start."""

    literal_of: Ints
    V: Floats
    pool: Pool

    @property
    def size(self) -> int:
        return len(self.V)

    @property
    def bytes(self) -> int:
        return sum(array.nbytes for array in (self.literal_of, self.V, *self.pool))

    def costs(self, C: Floats) -> tuple[Floats, float]:
        """The node's matrix, with a zero diagonal, and its constant."""
        count = len(C)
        signs = 1.0 - 2 * (self.literal_of & 1)
        P = sp.csc_array((signs, self.literal_of >> 1, np.arange(count + 1)), (self.size, count))
        merged = np.ascontiguousarray(P @ (P @ C).T)
        constant = float(merged.trace())
        np.fill_diagonal(merged, 0)
        return (merged + merged.T) / 2, constant

    def expand(self, spins: Ints) -> Ints:
        """The original spins, from those of the node."""
        return np.asarray(spins[self.literal_of >> 1] * (1 - 2 * (self.literal_of & 1)))

    def merged(self, kept: int, gone: int, opposite: int) -> "Node":
        """The node in which the spin `gone` equals the spin `kept`, or its opposite."""
        vertices = np.arange(self.size)
        renaming = 2 * (vertices - (vertices > gone))
        renaming[gone] = renaming[kept] + opposite
        literal_of = renaming[self.literal_of >> 1] ^ (self.literal_of & 1)
        return Node(literal_of, np.delete(self.V, gone, axis=0), self.pool.renamed(renaming))
