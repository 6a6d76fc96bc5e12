"""Solves with other parameters than the defaults. Of two sets of one class, the later counts."""

from dataclasses import replace

from quadlin.base.parameters import Parameters
from quadlin.heuristics.registry import HeuristicParameters
from quadlin.linearization.compact.parameters import CompactParameters, SeparationParameters
from quadlin.methods.branch_and_cut.parameters import BranchAndCutParameters
from quadlin.methods.combinatorial.assignment import AssignmentParameters
from quadlin.methods.combinatorial.groups import GroupsParameters
from quadlin.methods.combinatorial.knapsack import KnapsackParameters
from quadlin.methods.combinatorial.packing import PackingParameters
from quadlin.methods.convex.parameters import ConvexParameters
from quadlin.methods.registry import SelectionParameters
from quadlin.solving.api import supervisor
from quadlin.solving.decomposition import DecompositionParameters
from quadlin.solving.kbest.api import KBestSolve

NO_ANNEALING = HeuristicParameters(enabled=False)
NO_HEURISTICS = HeuristicParameters(enabled=False, polishing=False)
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


def small_plunges(rng):
    """The convex method has no heuristic, takes a few nodes at a time, and finds many diagonals."""
    work = rng.choice([1e-9, 1e-5])
    return ConvexParameters(
        heuristics=False,
        rounds=int(rng.choice([4, 30])),
        depth=int(rng.choice([2, 4, 200])),
        first_plunge=work,
        longest_plunge=work,
        setup_seconds=rng.choice([0.0, 1.0]),
        cube_seconds=0.0,
        restart_share=1.0,
    )


def forced_branching(rng):
    """Branch and cut has no heuristic and few rounds of cuts, and hands the tree a few nodes at a time."""

    def choice(*values):
        return values[rng.integers(len(values))]

    tree = BranchAndCutParameters(
        heuristics=False,
        rounds=choice(0, 1, 6),
        plunge_work=choice(1e-9, 1e-5, 0.01),
        dive=choice(1, 3),
        first_nodes=choice(0, 0, 1, 10**9),
        depth=choice(2, 4, 64),
        restart_share=choice(0.0, 0.8, 1.0),
        probing_share=choice(0.0, 0.0, 1.0),
    )
    model = CompactParameters(most_blocks=choice(0, 8), shortest_product_row=choice(2, 2, 8))
    return [tree, model, SeparationParameters(most_root_rounds=choice(1, 3, 200), oldest=choice(1, 8))]
