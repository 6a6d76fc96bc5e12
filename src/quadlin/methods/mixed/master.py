"""Benders' master problem: the binary variables, and the search for good points with the cuts as a guide."""

import math
import threading

import numpy as np

from quadlin.base.arrays import Floats, Ints
from quadlin.base.exact import round_up, sum_error
from quadlin.heuristics.registry import HeuristicParameters, Heuristics
from quadlin.methods.mixed.milp_form import MilpForm
from quadlin.methods.mixed.subproblem import Subproblem
from quadlin.model.problem import Problem
from quadlin.search.state import Search

# The local search ranks its moves by so many cuts, and checks so many of the best.
_GUIDING_CUTS, _CHECKED_MOVES = 4, 40
# It may solve so many LPs at first, and one more for each call.
_FIRST_LPS = 30
# Beyond this many variables it flips one at a time, and not two.
_MOST_FOR_PAIRS = 300
# The heuristics run so often, each time on the mean of the cuts at its solutions so far.
_ANNEALINGS = 6


class Master:
    """`products` has the products of the form's binary `columns`, and the rows that have only those."""

    def __init__(self, form: MilpForm, products: Problem, columns: Ints) -> None:
        self.form, self.search, self.offset = form, form.search, form.offset
        self.subproblem = Subproblem(form, columns)
        self.problem = Problem(
            products.Q, form.costs[columns], "max", constraints=products.rows.in_integers()
        )
        self._symmetric, self._local = self.problem.symmetric.toarray(), threading.local()
        self._credit = _FIRST_LPS
        size = abs(self.problem.coefficients).sum() + abs(self.offset)
        self._rounding = float(sum_error(size, 2 * len(columns) + 4))

    def offer(self, x: Ints) -> None:
        """With the best values of the continuous variables."""
        problem, subproblem = self.problem, self.subproblem
        if problem.rows.violated(x).any():
            return
        point = subproblem.separate(x.astype(float))
        of_continuous = float(subproblem.pool.worth(subproblem.pool.at(x.astype(float))))
        bound = round_up(problem.exact_value(x)) + self.offset + of_continuous
        if point is not None and bound > self.search.cutoff:
            self.form.offer(point)
        self._local.unsettled = max(bound, self.take_unsettled())

    def offer_all(self, points: Ints) -> None:
        """Each one's LP gives a cut, which rules out more of the others."""
        while len(points):
            promises = self._promise(points.astype(float)) + self._rounding
            is_open = promises > self.search.cutoff
            points, promises = points[is_open], promises[is_open]
            if len(points):
                self.offer(points[promises.argmax()])
                points = np.delete(points, promises.argmax(), axis=0)

    def take_unsettled(self) -> float:
        """A bound on the points that this thread has offered since it last asked."""
        bound, self._local.unsettled = getattr(self._local, "unsettled", -math.inf), -math.inf
        return bound

    def begin(self) -> bool:
        """Look for a first solution. Returns whether there is an optimality cut to start from."""
        search, problem, subproblem, slopes = self.search, self.problem, self.subproblem, []
        relaxed = self.form.relax(self.form.bounds).x
        subproblem.separate(np.full(problem.n, 0.5) if relaxed is None else relaxed[subproblem.columns])
        x = np.ones(problem.n, np.int64)
        for _ in range(_ANNEALINGS):
            self.offer(x)
            self.polish(x)
            cuts = subproblem.pool.nearest(x.astype(float), 1)
            if search.done or not cuts.of_optimality.any():
                break
            slopes.append(cuts.slopes[0])
            guess = Search(problem.replace(Q=problem.Q, c=problem.c + np.mean(slopes, axis=0)), search.run)
            guess.start_trivially()
            Heuristics(guess).run(effort=0.05)
            x = x if guess.x is None else guess.x
        self.take_unsettled()
        return bool(subproblem.pool.of_optimality.any())

    def polish(self, x: Ints) -> None:
        """Climb on what the cuts promise, and put each top to the test of its LP."""
        if not self.search.parameters[HeuristicParameters].polishing:
            return
        unsettled = self.take_unsettled()  # these points stay in the tree anyway
        self._credit += 1
        while self._credit > 0:
            top, promise = self._climb(x.astype(float))
            if not promise > self.search.cutoff or self.search.control.stopped:
                break
            self.offer(x := top.astype(np.int64))
            self._credit -= 1
        self._local.unsettled = unsettled

    def _promise(self, points: Floats) -> Floats:
        pool, problem = self.subproblem.pool, self.problem
        values = ((points @ self._symmetric / 2 + problem.c) * points).sum(axis=1) + self.offset
        values += pool.worth(pool.at(points))
        return np.where(problem.rows.met(points.astype(np.int64)), values, -np.inf) if problem.m else values

    def _climb(self, x: Floats) -> tuple[Floats, float]:
        n, best = len(x), float(self._promise(x[None])[0])
        i, j = np.triu_indices(n) if n <= _MOST_FOR_PAIRS else (np.arange(n),) * 2
        is_pair = i != j
        while True:
            turns, cuts = 1 - 2 * x, self.subproblem.pool.nearest(x, _GUIDING_CUTS)
            singles, changes = turns * (self.problem.c + self._symmetric @ x), (cuts.slopes * turns).T
            gains = singles[i] + is_pair * (singles[j] + self._symmetric[i, j] * turns[i] * turns[j])
            gains += cuts.worth(cuts.at(x) + changes[i] + changes[j] * is_pair[:, None])
            moves = np.argpartition(-gains, min(_CHECKED_MOVES, len(gains) - 1))[:_CHECKED_MOVES]
            points = np.tile(x, (len(moves), 1))
            for flipped in (i[moves], j[moves]):
                points[np.arange(len(moves)), flipped] = 1 - x[flipped]
            promises = self._promise(points)
            if not promises.max() > best:
                return x, best
            x, best = points[promises.argmax()], float(promises.max())
