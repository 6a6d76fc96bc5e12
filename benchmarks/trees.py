"""What the shared tree and the table of methods give. Name the parts to run: threads, handover."""

import sys
from collections.abc import Callable
from itertools import count
from unittest.mock import patch

import networkx as nx
import numpy as np
from scipy.optimize import LinearConstraint

import quadlin as ql
from benchmarks import peers
from benchmarks.harness import FRONTIER, Log, Run, print_table
from quadlin.solving import scheduler

# Each kind is measured on its first seed whose proof takes this long on one thread.
LEAST_SECONDS, LIMIT = 10, 45


def assignment(seed: int) -> ql.Problem:
    """Random flows between 14 places on a grid, as in Nugent's problems."""
    rng, size = np.random.default_rng(seed), 14
    places = np.array(divmod(np.arange(size), 5)).T
    flows = np.triu(rng.integers(1, 11, (size, size)) * (rng.random((size, size)) < 0.7), 1)
    costs = np.kron(flows + flows.T, abs(places[:, None] - places).sum(axis=2))
    return ql.Problem(costs, sense="min", constraints=peers.assignment_rows(size))


def knapsack(seed: int) -> ql.Problem:
    """300 items by the recipe of Billionnet and Soutif, with a quarter of the pairs, and half full."""
    rng, n = np.random.default_rng(seed), 300
    profits, weights = (
        np.triu(rng.integers(1, 101, (n, n)) * (rng.random((n, n)) < 0.25)),
        rng.integers(1, 51, n),
    )
    return ql.Problem(
        profits, sense="max", constraints=LinearConstraint(weights[None], ub=weights.sum() // 2)
    )


def packing(seed: int) -> ql.Problem:
    """An independent set in a random graph of 220 vertices and density 0.2, by penalties."""
    edges = np.triu(np.random.default_rng(seed).random((220, 220)) < 0.2, 1)
    return ql.Problem(-2 * edges, np.ones(220), "max")


def groups(seed: int) -> ql.Problem:
    """One of each of 14 groups of 20, with a random cost for each pair."""
    costs = np.triu(np.random.default_rng(seed).integers(100, size=(280, 280)))
    return ql.Problem(
        costs, sense="min", constraints=LinearConstraint(np.kron(np.eye(14), np.ones(20)), 1, 1)
    )


def semidefinite(seed: int) -> ql.Problem:
    """The maximum cut of a random graph of 115 vertices and density 0.5."""
    return ql.from_networkx(nx.gnp_random_graph(115, 0.5, seed))


def _alone(make: Callable[[int], ql.Problem], seed: int, threads: int) -> Run:
    """By the method that `make` is named after, with no other to take over."""
    with patch.object(
        scheduler, "METHODS", [method for method in scheduler.METHODS if method.name == make.__name__]
    ):
        return peers.quadlin(make(seed), LIMIT, threads)


def _speed_up(log: Log, make: Callable[[int], ql.Problem]) -> list[object]:
    for seed in count():
        one = log.run(f"{make.__name__} {seed} 1", _alone, make, seed, 1)
        if one["proved"] and one["seconds"] > LEAST_SECONDS:
            break
    two = log.run(f"{make.__name__} {seed} 2", _alone, make, seed, 2)
    assert (two["objective"], two["method"]) == (one["objective"], make.__name__)
    times, nodes = (one["seconds"], two["seconds"]), f"{one['nodes']:,}; {two['nodes']:,}"
    return [f"{make.__name__}, seed {seed}", nodes, *times, times[0] / times[1]]


def threads(log: Log) -> None:
    rows = [_speed_up(log, make) for make in (assignment, knapsack, packing, groups, semidefinite)]
    print_table(["Method", "Nodes", "1 thread, s", "2 threads, s", "Speed-up"], rows)


def handover(log: Log) -> None:
    """A sparse problem on which the cuts stall, and so would a MILP."""
    problem, limits = (
        ql.read(FRONTIER / "mittelmann-qubo" / "QPLIB_3877.qplib.xz"),
        (10, 60, 240, 3600, float("inf")),
    )
    runs = [log.run(f"handover {limit}", peers.quadlin, problem, limit) for limit in limits]
    print_table(
        ["Time limit, s", *(f"{limit:g}" for limit in limits)], [["QPLIB_3877", *map(peers.outcome, runs)]]
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (threads, handover)}
    peers.warm_up()
    for chosen in sys.argv[1:] or parts:
        parts[chosen](Log("trees"))
