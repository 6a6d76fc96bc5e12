"""Checks a formulation at every x of many small instances."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import scipy.sparse as sp

from quadlin import backends
from quadlin.backends.base import Settings
from quadlin.base.arrays import Floats
from quadlin.base.errors import InputError, SolverError, check_count
from quadlin.linearization.build import linearize
from quadlin.linearization.catalog import find
from quadlin.linearization.formulation import Formulation
from quadlin.model.linear import LinearModel
from quadlin.model.problem import Problem, check_problem
from quadlin.model.result import Status
from quadlin.runtime.control import Control

# All 2^n points are solved as one model.
MOST_VARIABLES = 10
# Unbounded y are held to this size, which shows the fault without an unbounded solve.
_BOX = 10.0
_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Counterexample:
    """With these `weights`, the model of `problem` reaches `model_value`, beyond the true `optimum`."""

    problem: Problem
    weights: Any
    model_value: float
    optimum: float


@dataclass(frozen=True)
class Verdict:
    """`kind` is "precise", "optimality restricted" or "invalid". Only "invalid" is a proof."""

    kind: str
    counterexample: Counterexample | None = None


def verify(
    formulation: str | Formulation,
    problems: Iterable[Problem] | None = None,
    weights: Any = "random",
    trials: int = 40,
    seed: int = 0,
) -> Verdict:
    """Test a formulation at every x of small problems.

    Args:
        formulation: A name from `formulations()`, or a `Formulation`.
        problems: Problems of at most 10 variables. By default, random ones of 2 to 5.
        weights: As for `linearize`. "random" takes unit and random positive weights in turn.
        trials: The number of random problems.
        seed: The seed of those problems and weights.

    Returns:
        A verdict whose `kind` is "precise", "optimality restricted" or "invalid". Only the last is a proof,
        and comes with a `counterexample`.

    Raises:
        InputError: The formulation is unknown, or a problem is too large.
        SolverError: HiGHS failed on a check.
    """
    entry, rng = find(formulation), np.random.default_rng(seed)
    kind = "precise"
    problems = _random(check_count("trials", trials), rng) if problems is None else problems
    for trial, problem in enumerate(problems):
        if check_problem(problem, "verify").n > MOST_VARIABLES:
            raise InputError(f"verify takes at most {MOST_VARIABLES} variables, not {problem.n}")
        chosen = weights
        if isinstance(weights, str) and weights == "random":
            random = trial % 2 and isinstance(entry, Formulation) and entry.aggregated
            chosen = _random_weights(entry, problem.n, rng) if random else "unit"
        name = entry if isinstance(entry, Formulation) else entry.name
        model = linearize(problem, name, chosen)
        points = [x for x in product((0, 1), repeat=problem.n) if problem.is_feasible(x)]
        if not points or len(model.objective) == problem.n:
            continue
        lifted = np.array([model.lift(x) for x in points])
        excess = _excess(model, lifted, model.sign * model.objective)
        if excess.max() > _TOLERANCE * abs(model.objective).max():
            worst = int(excess.argmax())
            return Verdict("invalid", _counterexample(problem, points, worst, excess[worst], chosen))
        # A generic direction has one value on a set only if the set is one point.
        direction = rng.uniform(1, 2, len(model.objective))
        excesses = (_excess(model, lifted, s * direction).max() for s in (1, -1))
        if kind == "precise" and any(excess > _TOLERANCE for excess in excesses):
            kind = "optimality restricted"
    return Verdict(kind)


def _random(count: int, rng: np.random.Generator) -> Iterator[Problem]:
    for trial in range(count):
        n = int(rng.integers(3, 6)) if trial else 2
        Q = np.triu(rng.integers(-9, 10, (n, n)) * (rng.random((n, n)) < 0.85), 1)
        yield Problem(Q + Q.T, rng.integers(-15, 16, n), "max")


def _random_weights(formulation: Any, n: int, rng: np.random.Generator) -> dict[str, Any]:
    weights = {name: rng.choice([1, 2, 4, 9], (n, n)) for name in formulation.aggregated}
    if formulation.symmetric_theta and "S" in weights:
        weights["S"] = weights["S"] + weights["S"].T
    return weights


def _excess(model: LinearModel, lifted: Floats, direction: Floats) -> Floats:
    """For each point, how far y can move along `direction` from the true products while x stays."""
    copies, own = len(lifted), np.arange(lifted.shape[1]) < model.n
    box = _BOX * max(1.0, abs(lifted).max())
    stacked = replace(
        model,
        objective=np.tile(direction, copies),
        offset=0.0,
        sense="max",
        matrix=sp.kron(sp.eye_array(copies), model.matrix, format="csr"),
        row_lower=np.tile(model.row_lower, copies),
        row_upper=np.tile(model.row_upper, copies),
        lower=np.where(own, lifted, model.lower.clip(-box)).ravel(),
        upper=np.where(own, lifted, model.upper.clip(max=box)).ravel(),
        integrality=np.tile(model.integrality & ~own, copies),
        sums=None,
    )
    tight = {f"{kind}_feasibility_tolerance": 1e-9 for kind in ("mip", "primal", "dual")}
    outcome = backends.run("highs", stacked, Settings(options=tight), Control())
    if outcome.status == Status.INTERRUPTED:
        raise KeyboardInterrupt
    if outcome.values is None:
        raise SolverError(f"the check ended with the status {outcome.status}")
    return np.asarray((outcome.values.reshape(lifted.shape) - lifted) @ direction)


def _counterexample(
    problem: Problem, points: list[Any], worst: int, excess: float, weights: Any
) -> Counterexample:
    """Shift c until the point that the model overrates is the optimum."""
    values = problem.sign * np.array([problem.evaluate(x) for x in points])
    shift = (values.max() - values[worst]) * (2 * np.array(points[worst]) - 1)
    shifted = problem.replace(Q=problem.Q, c=problem.c + problem.sign * shift)
    optimum = shifted.evaluate(points[worst])
    return Counterexample(shifted, weights, optimum + problem.sign * float(excess), optimum)
