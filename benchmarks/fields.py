"""Eighteen discrete models from applications, each as its owner would state it. All data are integers."""

from collections.abc import Callable
from itertools import permutations
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import quadlin as ql
from benchmarks.models import Rng, graph, one_each
from benchmarks.peers import assignment_rows


def _model(
    Q: Any, c: Any, sense: str, rows: list[LinearConstraint], offset: float = 0, bounds: Any = (0, 1)
) -> ql.MixedProblem:
    return ql.MixedProblem(sp.csr_array(Q), c, sense, offset, rows, None, True, bounds)


def _distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.norm(first[:, None] - second, axis=2))


def _grid(side: int) -> np.ndarray:
    return np.indices((side, side)).reshape(2, -1).T


def _neighbours(side: int) -> sp.csr_array:
    """Each pair of adjacent cells once."""
    return sp.csr_array(np.triu(_distances(_grid(side), _grid(side)) == 1), dtype=int)


def _pair_rows(first: np.ndarray, second: np.ndarray, n: int, sign: int, upper: int) -> LinearConstraint:
    """x[first] + sign x[second] <= upper"""
    unit = sp.eye_array(n, format="csr")
    return LinearConstraint(unit[first] + sign * unit[second], ub=upper)


def _squares(sums: Any, constants: np.ndarray, weights: np.ndarray) -> tuple[Any, np.ndarray, float]:
    """Q, c and the offset of the weighted sum of (sums @ x + constants)²."""
    Q = sums.T @ (weights[:, None] * sums)
    return Q, 2 * (weights * constants) @ sums, float(weights @ constants**2)


def hubs(rng: Rng, sites: int = 20, count: int = 3) -> ql.MixedProblem:
    """Each site is served by one of three hubs. Flows between hubs get a discount."""
    places, flows = rng.random((sites, 2)), rng.integers(1, 21, (sites, sites)) * (1 - np.eye(sites))
    distances = np.rint(100 * _distances(places, places))
    access = (flows.sum(axis=0) + flows.sum(axis=1))[:, None] * distances
    site, hub = np.nonzero(1 - np.eye(sites))
    rows = [
        one_each(sites, sites),
        _pair_rows(site * sites + hub, hub * (sites + 1), sites**2, -1, 0),
        LinearConstraint(np.eye(sites).ravel(), count, count),
    ]
    return _model(sp.kron(np.triu(flows + flows.T), 3 * distances), 4 * access.ravel(), "min", rows)


def gates(rng: Rng, flights: int = 30, count: int = 8) -> ql.MixedProblem:
    """Flights that overlap need different gates. Passengers walk to the exit or to another gate."""
    arrivals = np.sort(np.rint(20 * np.arange(flights) + rng.uniform(-15, 15, flights)))
    departures = arrivals + rng.integers(45, 110, flights)
    present = (arrivals <= arrivals[:, None]) & (arrivals[:, None] < departures)
    places = np.c_[np.arange(count) // 2, np.arange(count) % 2]
    walks = abs(places[:, None] - places) @ [2, 3]
    transfers = graph(rng, flights, 0.25) * rng.integers(1, 21, (flights, flights))
    rows = [one_each(flights, count), LinearConstraint(sp.kron(present, np.eye(count)), ub=1)]
    costs = np.kron(rng.integers(10, 60, flights), 2 + 2 * places[:, 0])
    return _model(sp.kron(transfers, walks), costs, "min", rows)


def segmentation(rng: Rng, side: int = 30, labels: int = 4) -> ql.MixedProblem:
    """Each pixel of a noisy image gets a label, with a reward for neighbours that agree."""
    truth = _distances(_grid(side), side * rng.random((3 * labels, 2))).argmin(axis=1) % labels
    costs = np.rint(10 * abs((truth + rng.normal(0, 0.9, side**2))[:, None] - np.arange(labels)))
    return _model(
        sp.kron(_neighbours(side), -6 * np.eye(labels)), costs.ravel(), "min", [one_each(side**2, labels)]
    )


def side_chains(rng: Rng, residues: int = 60, rotamers: int = 12) -> ql.MixedProblem:
    """Each residue takes one rotamer. Near residues have a full table of random energies."""
    places, n = rng.random((residues, 3)), residues * rotamers
    near = np.kron(np.triu(_distances(places, places) < 0.28, 1), np.ones((rotamers, rotamers)))
    return _model(
        near * rng.integers(-20, 60, (n, n)), rng.integers(0, 60, n), "min", [one_each(residues, rotamers)]
    )


def frequencies(rng: Rng, masts: int = 40, channels: int = 5) -> ql.MixedProblem:
    """Near masts on the same channel interfere."""
    places = rng.random((masts, 2))
    costs = np.triu(_distances(places, places) < 0.48, 1) * rng.integers(1, 21, (masts, masts))
    return _model(sp.kron(costs, np.eye(channels)), None, "min", [one_each(masts, channels)])


def communities(rng: Rng, n: int = 50, count: int = 5) -> ql.MixedProblem:
    """The partition of a graph with the greatest modularity."""
    planted = rng.integers(count, size=n)
    edges = np.triu(rng.random((n, n)) < np.where(planted[:, None] == planted, 0.5, 0.05), 1).astype(int)
    degrees = (edges + edges.T).sum(axis=1)
    modularity = np.triu(degrees.sum() * edges - np.outer(degrees, degrees), 1)
    return _model(sp.kron(modularity, np.eye(count)), None, "max", [one_each(n, count)])


def seating(rng: Rng, guests: int = 24, tables: int = 6) -> ql.MixedProblem:
    """Tables of equal size, and an affinity for each pair of guests."""
    sizes = LinearConstraint(np.kron(np.ones(guests), np.eye(tables)), guests // tables, guests // tables)
    affinities = np.triu(rng.integers(-5, 11, (guests, guests)), 1)
    return _model(sp.kron(affinities, np.eye(tables)), None, "max", [one_each(guests, tables), sizes])


def roster(rng: Rng, nurses: int = 12, days: int = 14) -> ql.MixedProblem:
    """Early and late shifts are covered, under rules for rest. Workloads should be near their targets."""
    demands, each = rng.integers(nurses // 4, nurses // 3 + 2, 2 * days), np.eye(nurses)
    worked = np.kron(np.eye(days), np.ones(2))
    late_then_early = (np.eye(2 * days) + np.eye(2 * days, k=1))[1:-1:2]
    six_days = sum(np.eye(days, k=k) for k in range(6))[: max(1, days - 5)] @ worked
    rows = [
        LinearConstraint(np.kron(np.ones(nurses), np.eye(2 * days)), lb=demands),
        LinearConstraint(np.kron(each, np.r_[worked, late_then_early]), ub=1),
        LinearConstraint(np.kron(each, six_days), ub=5),
    ]
    targets = rng.integers(days // 2 - 1, days // 2 + 3, nurses)
    Q, c, offset = _squares(np.kron(each, np.ones(2 * days)), -targets, np.full(nurses, 3))
    return _model(Q, c + rng.integers(0, 6, len(c)), "min", rows, offset)


def completion_times(rng: Rng, jobs: int = 40, machines: int = 4) -> ql.MixedProblem:
    """Weighted completion times on unrelated machines, each of which follows Smith's rule."""
    times, weights = rng.integers(1, 51, (jobs, machines)), rng.integers(1, 11, jobs)
    Q = np.zeros((jobs * machines,) * 2)
    for machine, own in enumerate(times.T):
        delays = np.outer(own, weights)
        Q[machine::machines, machine::machines] = np.triu(np.minimum(delays, delays.T))
    return _model(Q, None, "min", [one_each(jobs, machines)])


def facilities(rng: Rng, customers: int = 100, sites: int = 20) -> ql.MixedProblem:
    """Each customer goes to an open site. Near sites that are both open cost more."""
    places, n = rng.random((sites, 2)), sites * (customers + 1)
    service = np.rint(100 * _distances(rng.random((customers, 2)), places))
    near = np.triu(_distances(places, places) < 0.4, 1) * rng.integers(20, 200, (sites, sites))
    served = np.arange(sites, n)
    rows = [
        LinearConstraint(np.c_[np.zeros((customers, sites)), one_each(customers, sites).A], 1, 1),
        _pair_rows(served, served % sites, n, -1, 0),
    ]
    Q = sp.block_diag([near, sp.csr_array((n - sites,) * 2)])
    return _model(Q, np.r_[rng.integers(100, 300, sites), service.ravel()], "min", rows)


def projects(rng: Rng, n: int = 400) -> ql.MixedProblem:
    """Three budgets, some precedences, and 1% of the pairs interact."""
    costs = rng.integers(10, 100, (3, n))
    needing, needed = rng.permutation(n)[: 2 * (n // 5)].reshape(2, -1)
    rows = [LinearConstraint(costs, ub=0.35 * costs.sum(axis=1) // 1), _pair_rows(needing, needed, n, -1, 0)]
    Q = graph(rng, n, 4 / n) * rng.integers(-40, 61, (n, n))
    return _model(Q, rng.integers(20, 150, n), "max", rows)


def reserve(rng: Rng, side: int = 22, species: int = 12) -> ql.MixedProblem:
    """The chosen cells hold enough of each species. Neighbours save on fences."""
    ranges = np.exp(-((_distances(side * rng.random((species, 2)), _grid(side)) / (0.3 * side)) ** 2))
    counts = np.rint(10 * ranges * rng.random(ranges.shape))
    rows = [LinearConstraint(counts, lb=np.ceil(0.3 * counts.sum(axis=1)))]
    return _model(-4 * _neighbours(side), rng.integers(9, 22, side**2), "min", rows)


def wind_farm(rng: Rng, side: int = 12, turbines: int = 15) -> ql.MixedProblem:
    """Turbines keep their distance, and lose power in each other's wakes."""
    cells, angles = _grid(side), rng.uniform(0, np.pi, 3)
    steps, distances = cells[:, None] - cells, _distances(cells, cells)
    along, across = (abs(steps @ [np.cos(turned), np.sin(turned)]) for turned in (angles, angles + np.pi / 2))
    wakes = np.rint(((across < 0.5 + 0.1 * along) * 60 / (1 + 0.3 * along) ** 2).sum(axis=2))
    rows = [
        LinearConstraint(np.ones(side**2), turbines, turbines),
        _pair_rows(*np.nonzero(np.triu(distances < 2, 1)), side**2, 1, 1),
    ]
    return _model(-np.triu(wakes, 1), rng.integers(80, 121, side**2), "max", rows)


def traffic(rng: Rng, cars: int = 60, routes: int = 3, streets: int = 40) -> ql.MixedProblem:
    """Each car takes one of its routes. A street costs the square of its load."""
    uses = np.zeros((streets, cars * routes))
    for route in uses.T:
        route[rng.choice(streets, rng.integers(3, 7), replace=False)] = 1
    return _model(uses.T @ uses, None, "min", [one_each(cars, routes)])


def charging(rng: Rng, cars: int = 30, slots: int = 12) -> ql.MixedProblem:
    """Each car charges in some of the slots. A slot costs the square of its total load."""
    powers, needs = rng.choice([3, 7, 11], cars), rng.integers(2, slots // 2, cars)
    Q, c, offset = _squares(np.kron(powers, np.eye(slots)), rng.integers(5, 45, slots), np.ones(slots))
    rows = [LinearConstraint(one_each(cars, slots).A, needs, needs)]
    return _model(
        Q, c + np.tile(rng.integers(0, 8, slots), cars) * np.repeat(powers, slots), "min", rows, offset
    )


def keyboard(rng: Rng, keys: int = 15, width: int = 5) -> ql.MixedProblem:
    """Letters go on a grid of keys, so that frequent pairs are near each other."""
    places = np.c_[np.arange(keys) // width, np.arange(keys) % width]
    flows = np.triu(rng.integers(0, 10, (keys, keys)), 1)
    return _model(
        sp.kron(flows, abs(places[:, None] - places).sum(axis=2)), None, "min", [assignment_rows(keys)]
    )


def turning_tour(rng: Rng, n: int = 14) -> ql.MixedProblem:
    """A tour with costs for its turns. Integers give the order of the visits, which rules out subtours."""
    places, (tail, head) = rng.random((n, 2)), np.transpose(list(permutations(range(n), 2)))
    steps = places[head] - places[tail]
    lengths = np.linalg.norm(steps, axis=1)
    turns = np.rint(15 * np.arccos((steps @ steps.T / np.outer(lengths, lengths)).clip(-1, 1)))
    leaves, enters, inner = np.eye(n)[tail], np.eye(n)[head], (tail > 0) & (head > 0)
    rows = [
        LinearConstraint(np.c_[np.r_[leaves.T, enters.T], np.zeros((2 * n, n - 1))], 1, 1),
        LinearConstraint(np.c_[n * np.eye(len(tail)), (leaves - enters)[:, 1:]][inner], ub=n - 1),
    ]
    Q = np.pad(turns * (head[:, None] == tail) * (tail[:, None] != head), (0, n - 1))
    is_order = np.arange(len(Q)) >= len(tail)
    return _model(
        Q, np.pad(np.rint(100 * lengths), (0, n - 1)), "min", rows, 0, (is_order, 1 + (n - 2) * is_order)
    )


def lots(rng: Rng, n: int = 15, most: int = 100) -> ql.MixedProblem:
    """A portfolio in whole lots, within a budget."""
    loadings, prices = rng.integers(-3, 6, (n, 3)), rng.integers(10, 100, n)
    covariance = loadings @ loadings.T + np.diag(rng.integers(5, 30, n))
    rows = [LinearConstraint(prices, ub=most * prices.sum() // 55)]
    return _model(covariance, -most * rng.integers(100, 900, n), "min", rows, 0, (0, most))


KINDS: tuple[Callable[..., ql.MixedProblem], ...] = (
    hubs,
    gates,
    segmentation,
    side_chains,
    frequencies,
    communities,
    seating,
    roster,
    completion_times,
    facilities,
    projects,
    reserve,
    wind_farm,
    traffic,
    charging,
    keyboard,
    turning_tour,
    lots,
)
