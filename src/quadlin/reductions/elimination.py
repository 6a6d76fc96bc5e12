"""Removes spins whose best response to their neighbours is again a quadratic function.

A spin v contributes |Σ w_k s_k| at best. If one edge outweighs all its others, that is
sign(w_1) s_1 Σ w_k s_k. With three edges of sizes a, b, c and no such one, it is (a + b + c)/2 plus, for
each two of them, (a + b - c)/2 times the product of their signed spins.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Bools, Floats, Ints, sum_by
from quadlin.model.problem import Problem
from quadlin.model.spins import SpinGraph, spin_error, to_binary, to_spins
from quadlin.reductions.reduction import Reduction

# A round passes over all the edges, so it must remove at least one spin for this many.
_EDGES_PER_REMOVAL = 20_000


class _Round(NamedTuple):
    removed: Ints
    tails: Ints
    heads: Ints
    w: Floats


def eliminate(problem: Problem, time_is_up: Callable[[], bool]) -> Reduction | None:
    graph = SpinGraph.of(problem)
    size, alive = graph.size, np.ones(graph.size, bool)
    ties = np.random.default_rng(0).random(size)
    rounds: list[_Round] = []
    while not time_is_up() and (chosen := _choose(graph, alive, ties)).any():
        graph, removal = _remove(graph, chosen)
        rounds.append(removal)
        alive &= ~chosen
        if len(removal.removed) * _EDGES_PER_REMOVAL < len(graph.w):
            break
    if not rounds:
        return None
    keep = np.flatnonzero(alive)
    # The busiest spin becomes the reference, whose edges are merely linear terms.
    degree = np.bincount(np.concatenate([graph.i, graph.j]), minlength=size)
    reference = size - 1 if alive[-1] else keep[degree[keep].argmax()]
    keep = np.append(keep[keep != reference], reference)
    position = np.zeros(size, np.int64)
    position[keep] = np.arange(len(keep))
    left = SpinGraph(len(keep), position[graph.i], position[graph.j], graph.w, graph.constant)
    smaller, constant = left.to_problem()

    def restore(x: Ints) -> Ints:
        spins = np.zeros(size, np.int64)
        spins[keep] = to_spins(x)
        for removed, tails, heads, w in reversed(rounds):
            spins[removed] = np.where(sum_by(tails, w * spins[heads], size)[removed] >= 0, 1, -1)
        return to_binary(spins)

    error = (len(rounds) + 2) * spin_error(problem)  # no round raises the total size of the edges
    name = "low-degree and dominance rules"
    return Reduction(name, smaller, restore, lambda x: to_binary(to_spins(x)[keep]), constant, error)


def _choose(graph: SpinGraph, alive: Bools, ties: Floats) -> Bools:
    """Removable spins, no two of them neighbours."""
    tails, sizes = np.concatenate([graph.i, graph.j]), np.tile(abs(graph.w), 2)
    degree, largest = np.bincount(tails, minlength=graph.size), np.zeros(graph.size)
    np.maximum.at(largest, tails, sizes)
    chosen: Bools = alive & ((degree <= 3) | (2 * largest >= sum_by(tails, sizes, graph.size)))
    both = chosen[graph.i] & chosen[graph.j]
    i, j, rank = graph.i[both], graph.j[both], degree + ties
    chosen[np.where(rank[i] > rank[j], i, j)] = False
    if (chosen == alive).all():  # one must stay as the reference
        chosen[np.flatnonzero(alive)[-1]] = False
    return chosen


def _remove(graph: SpinGraph, chosen: Bools) -> tuple[SpinGraph, _Round]:
    size, i, j, w, constant = graph
    touched = chosen[i] | chosen[j]
    tails, heads = np.where(chosen[i], i, j)[touched], np.where(chosen[i], j, i)[touched]
    order = np.lexsort((-abs(w[touched]), tails))
    tails, heads, own = tails[order], heads[order], w[touched][order]
    sizes, signs = abs(own), np.sign(own)
    total = sum_by(tails, sizes, size)[tails]
    heaviest = np.searchsorted(tails, tails)
    first = heaviest == np.arange(len(tails))
    star = (np.bincount(tails, minlength=size)[tails] == 3) & (2 * sizes[heaviest] < total)
    follows = ~star & ~first
    edges = [(i[~touched], j[~touched], w[~touched])]
    edges.append((heads[heaviest][follows], heads[follows], (signs[heaviest] * own)[follows]))
    at = np.flatnonzero(star & first)
    for a, b, c in ((at, at + 1, at + 2), (at, at + 2, at + 1), (at + 1, at + 2, at)):
        edges.append((heads[a], heads[b], signs[a] * signs[b] * (sizes[a] + sizes[b] - sizes[c]) / 2))
    constant += float(sizes[first & ~star].sum() + total[at].sum() / 2)
    i, j, w = map(np.concatenate, zip(*edges, strict=True))
    keys, edge = np.unique(np.minimum(i, j) * size + np.maximum(i, j), return_inverse=True)
    w = sum_by(edge, w, len(keys))
    keys = keys[w != 0]
    merged = SpinGraph(size, keys // size, keys % size, w[w != 0], constant)
    return merged, _Round(np.flatnonzero(chosen), tails, heads, own)
