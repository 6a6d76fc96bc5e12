"""Fills the cache of compiled kernels, by giving each method a small problem."""

import os
from collections.abc import Iterator

import numpy as np

from quadlin.base import kernels
from quadlin.base.errors import InputError
from quadlin.base.parameters import Parameters, ParameterSet
from quadlin.heuristics.clusters import ClusterMoves
from quadlin.heuristics.flips import Flips
from quadlin.heuristics.groups import GroupMoves
from quadlin.heuristics.interface import Budget
from quadlin.heuristics.registry import Heuristics
from quadlin.heuristics.tabu import Tabu
from quadlin.linearization.compact.parameters import SeparationParameters
from quadlin.methods.branch_and_cut.binary import branch_and_cut
from quadlin.methods.branch_and_cut.parameters import BranchAndCutParameters
from quadlin.methods.interface import Job, Stage
from quadlin.methods.mixed.registry import LATTICE, MixedSelectionParameters
from quadlin.methods.registry import BRANCH_AND_CUT, METHODS
from quadlin.model.problem import PlainConstraint, Problem
from quadlin.model.scaling import Scaling
from quadlin.modeling.constructors import from_polynomial
from quadlin.modeling.mixed import MixedProblem
from quadlin.reductions.roof import roof_duality
from quadlin.search.checkpoint_state import Record
from quadlin.search.run import Run
from quadlin.search.state import Search
from quadlin.search.tree import Tree
from quadlin.solving.api import solve
from quadlin.solving.decomposition import plain_scheduler
from quadlin.solving.kbest.api import best_solutions
from quadlin.solving.mixed_solve import MixedSolve

_SIDE = 5


def _problems() -> Iterator[Problem]:
    """Each method accepts one of them."""
    rng, eye, ones = np.random.default_rng(0), np.eye(_SIDE), np.ones(_SIDE)
    Q, lines = rng.integers(1, 9, (_SIDE**2,) * 2), np.r_[np.kron(eye, ones), np.kron(ones, eye)]
    yield Problem(Q * rng.choice([-1, 1], Q.shape), sense="max")
    yield Problem(Q, sense="max", constraints=PlainConstraint(Q[:1], -np.inf, 30))
    yield Problem(Q, sense="max", constraints=PlainConstraint(lines, 1, 1))
    yield Problem(Q, sense="max", constraints=[PlainConstraint(lines, 1, 1), PlainConstraint(Q[:1], 0, 25)])
    yield Problem(np.diag(Q[0]), sense="max", constraints=PlainConstraint(lines, -np.inf, 1))


def _search(problem: Problem, *sets: ParameterSet) -> Search:
    search = Search(Scaling.of(problem).problem, Run(parameters=Parameters(*sets)))
    search.start_trivially()
    return search


def load_all() -> None:
    """Afterwards no solve in this process waits for a kernel."""
    with kernels.always_compiled():
        problems, plain = list(_problems()), plain_scheduler(0)
        for problem in problems:
            Heuristics(_search(problem)).run(effort=0.1)
            for method in METHODS:
                if Stage.COMPONENT in method.stages and method.accepts(search := _search(problem)):
                    method.start(Job(search, plain.milp, plain.subsolver, Record()))(1e-9)
        _load_heuristics(problems)
        # Branch and cut must get past its root, with rows in its pool, and on to a dense tableau.
        sets = BranchAndCutParameters(first_nodes=1, heuristics=False), SeparationParameters(lazy_rows=0)
        Tree(search := _search(problems[1], *sets), branch_and_cut(search, search.offer)).grow(0.2)
        roof_duality(problems[0], lambda: False)
        best_solutions(problems[0], 3)
        solve(from_polynomial({(0, 1, 2): 1}, sense="max"))
        _load_for_convex_parts()


def _load_heuristics(problems: list[Problem]) -> None:
    """Those that only large problems get, or floats, or one-hot groups alone."""
    free, groups = problems[0], problems[2].rows.select(np.arange(_SIDE))
    floats, grouped = free.replace(Q=np.pi ** free.Q.toarray(), c=free.c), free.replace(constraints=groups)
    for kind, problem in ((ClusterMoves, free), (Tabu, floats), (GroupMoves, grouped), (Flips, free)):
        kind(search := _search(problem)).run(Budget(1, search.control))


def _load_for_convex_parts() -> None:
    """The enumeration of a lattice, and the first cuts of a square."""
    A = np.random.default_rng(0).normal(size=(_SIDE, _SIDE))
    for name, integrality in ((LATTICE, 1), (BRANCH_AND_CUT, 0)):
        problem = MixedProblem(A.T @ A, A[0], "min", integrality=integrality, bounds=(-99, 99))
        MixedSolve(problem, parameters=Parameters(MixedSelectionParameters(name))).result()


def compile_all() -> tuple[int, str]:
    """The number of kernels, and the folder under which they are cached."""
    load_all()
    folders = kernels.cache_folders()
    if None in folders:
        raise InputError("no cache can be written here; set NUMBA_CACHE_DIR to a folder that can")
    return len(folders), os.path.commonpath([folder for folder in folders if folder])
