"""Solves with other parameters than the defaults. Of two sets of one class, the later counts."""

from dataclasses import replace

from quadlin.base.parameters import Parameters
from quadlin.heuristics.annealing import AnnealingParameters
from quadlin.methods.combinatorial.assignment import AssignmentParameters
from quadlin.methods.combinatorial.groups import GroupsParameters
from quadlin.methods.combinatorial.knapsack import KnapsackParameters
from quadlin.methods.combinatorial.packing import PackingParameters
from quadlin.methods.registry import SelectionParameters
from quadlin.solving.api import supervisor
from quadlin.solving.decomposition import DecompositionParameters
from quadlin.solving.kbest.api import KBestSolve

NO_ANNEALING = AnnealingParameters(enabled=False)
NO_HEURISTICS = AnnealingParameters(enabled=False, polishing=False)
# Small problems then get the methods of large ones.
NO_ENUMERATION = SelectionParameters(small=0, enumerable=0)


def solve_with(sets, *arguments, **options):
    return supervisor(*arguments, parameters=Parameters(*sets), **options).result()


def best_with(sets, problem, count=None, within=None, **options):
    return KBestSolve(problem, count, within, parameters=Parameters(*sets), **options).solutions()


def changed(sets, kind, **fields):
    return [*sets, replace(Parameters(*sets)[kind], **fields)]


def alone(sets, method):
    """The whole problem goes to this method, with no reduction or enumeration before it."""
    return changed(changed(sets, SelectionParameters, forced=method), DecompositionParameters, presolve=False)


def small_steps(steps=1, passes=1):
    """The combinatorial methods hand small pieces of work to the tree."""
    kinds = PackingParameters, KnapsackParameters, GroupsParameters
    return [*(kind(steps_per_call=steps) for kind in kinds), AssignmentParameters(most_passes=passes)]
