"""The method "heuristic", targets, flawed starts, and the share of a time limit that solutions get."""

import math

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import quadlin as ql
from benchmarks import mixed, qubos, solutions
from quadlin.heuristics.interface import Budget
from quadlin.heuristics.registry import HeuristicParameters
from quadlin.methods.registry import SelectionParameters
from quadlin.model.result import Progress
from quadlin.runtime.control import Control
from quadlin.search.run import Run
from quadlin.solving.heuristic import HeuristicMethodParameters
from quadlin.solving.neighbourhoods import BinaryRestrictions, NeighbourhoodParameters, Neighbourhoods
from quadlin.solving.time_share import TimeShare
from tests.helpers import (
    EXAMPLE,
    HANG,
    assignment_rows,
    cli_json,
    hard_problem,
    needs_applications,
    new_search,
    random_problem,
    spin_glass,
)
from tests.parameters import NO_ENUMERATION, NO_HEURISTICS, solve_with

UNHURRIED = {"method": "heuristic", "time_limit": math.inf}
# Neighbourhoods get the model as soon as it has a solution.
NEIGHBOURHOODS = [HeuristicMethodParameters(exact_seconds=0), NeighbourhoodParameters(first_size=3)]


def plants():
    return next(iter(mixed.KINDS.values()))(np.random.default_rng(1))


def stopped_after_repair(problem, initial):
    """Any solution meets this target, so the result is what the repair has found."""
    return ql.solve(problem, initial=initial, target=-problem.sign * 1e99)


@pytest.mark.parametrize("threads", [1, 2])
def test_the_heuristic_reaches_a_target_and_claims_no_more(threads):
    problem = hard_problem(300)
    known = ql.solve(problem, target=0.97 * ql.solve(problem, gap=0.3).objective)
    result = ql.solve(problem, target=known.objective, threads=threads, **UNHURRIED)
    assert (known.status, result.status, result.method) == ("target", "target", "heuristic")
    assert result.bound > result.objective == problem.evaluate(result.x) >= known.objective


def test_the_heuristic_has_a_time_limit_of_its_own():
    result = solve_with([HeuristicMethodParameters(seconds=0.2)], hard_problem(400), method="heuristic")
    assert result.status == "time_limit" and result.seconds >= 0.2


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize("options", [{}, {"method": "milp"}, {"formulation": "GLOVER"}, UNHURRIED])
def test_a_target_is_in_the_users_terms(sense, options):
    base = random_problem(0, 40, "decimal", "knapsack", density=0.3)
    sign = base.sign * (1 if sense == "max" else -1)
    problem = base.replace(Q=sign * base.Q, c=sign * base.c, offset=1000.1, sense=sense)
    best = ql.solve(problem).objective
    result = ql.solve(problem, target=best, **options)
    assert result.status in ("target", "optimal") and result.objective == pytest.approx(best, rel=1e-12)
    assert problem.sign * (result.bound - best) >= -1e-9


def test_a_target_that_no_solution_meets_or_that_is_proved_leaves_the_status_optimal():
    problem = random_problem(0, 40, density=1)
    best = ql.solve(problem)
    assert ql.solve(problem, target=best.objective + problem.sign).status == "optimal"
    assert ql.solve(random_problem(0, 8), target=0).status == "optimal"
    started = ql.solve(problem, target=best.objective, initial=best.x)
    assert (started.status, started.nodes, started.x.tolist()) == ("target", 0, best.x.tolist())


def test_the_flags(tmp_path):
    hard_problem(300).write(tmp_path / "p.lp")
    document = cli_json("solve", tmp_path / "p.lp", "--method", "heuristic", "--target", "-5", "-t", "inf")
    assert (document["status"], document["method"]) == ("target", "heuristic")
    assert cli_json("solve", EXAMPLE, "--method", "heuristic", "-t", "inf")["status"] == "optimal"


@pytest.mark.parametrize("kind", [qubos.assignment, qubos.knapsack, qubos.colouring])
def test_rows_that_are_hidden_in_penalties_get_their_moves(kind):
    problem = qubos.disguised(kind(rng := np.random.default_rng(0)).problem, rng)
    best = ql.solve(problem).objective
    result = ql.solve(problem, target=best, **UNHURRIED)
    assert result.objective == best and problem.sign * (result.bound - best) >= 0


def test_slack_bits_are_told_from_the_bits_of_an_integer_in_several_rows():
    """A makespan of four bits is at least each of three sums, with four slack bits for each row."""
    rng, powers = np.random.default_rng(0), 2 ** np.arange(4)
    loads = np.kron(np.eye(3), -powers)
    A = np.c_[np.tile(powers, (3, 1)), loads, loads]
    Q, sides = 40.0 * A.T @ A, rng.integers(1, 6, 3)
    c = np.r_[powers, rng.integers(-3, 0, 12), np.zeros(12)] - 80 * sides @ A
    result = solve_with([NO_ENUMERATION], ql.Problem(Q, c, "min"))
    assert result.steps[0] == "squared penalties (3 weighted sums, 12 slack bits)"
    assert result.objective == ql.solve(ql.Problem(Q, c, "min")).objective


@pytest.mark.parametrize("scattered", [True, False])
def test_neighbourhoods_alone_improve_a_solution_and_grow_until_they_prove_it(scattered):
    problem = random_problem(0, 36, density=0.5).replace(
        constraints=LinearConstraint(assignment_rows(6), 1, 1)
    )
    search = new_search(problem, NO_HEURISTICS, NeighbourhoodParameters(first_size=4, least_seconds=math.inf))
    search.offer(np.eye(6, dtype=int).ravel())
    neighbourhoods, history = Neighbourhoods(BinaryRestrictions(search), scattered), []
    while not search.closed:
        neighbourhoods.run(Budget(1e5, search.control))
        history.append((search.value, search.bound))
    assert len({value for value, bound in history if bound == math.inf}) > 1
    assert problem.evaluate(search.x) == ql.solve(problem).objective


def test_neighbourhoods_solve_a_mixed_model():
    best = ql.solve(problem := plants()).objective
    result = solve_with(NEIGHBOURHOODS, problem, target=best + 1e-3, **UNHURRIED)
    assert problem.is_feasible(result.x) and result.objective == pytest.approx(best, abs=1e-3)


@needs_applications
@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["qap/tai17a.dat.xz", "qap/nug20.dat.xz", "groups/QPLIB_6757.qplib.xz", "spins/P8_1.json.xz"]
)
def test_published_values_are_reached(name):
    (instance,) = solutions.files(name)
    assert ql.solve(instance.problem, target=instance.known, **UNHURRIED).objective == instance.known


@pytest.mark.slow
def test_the_best_known_value_of_a_large_dense_problem_is_reached():
    result = ql.solve(solutions.palubeckis(3000, 50, 31000), target=3931583, **UNHURRIED)
    assert result.objective == 3931583


def test_a_partial_start_keeps_its_values(caplog):
    problem = random_problem(0, 36, density=0.5).replace(
        constraints=LinearConstraint(assignment_rows(6), 1, 1)
    )
    gaps = [None] * 7 + [1] + [np.nan] * 28
    for initial in ({"x7": 1}, {7: 1}, gaps):
        caplog.clear()
        result = stopped_after_repair(problem, initial)
        assert problem.is_feasible(result.x) and result.x[7] == 1
        assert caplog.messages == ["initial has no value for 35 variables of 36; it was completed"]


def test_an_infeasible_start_is_changed_only_near_its_fault(caplog):
    problem = hard_problem(200).replace(
        constraints=LinearConstraint(np.ones(200), 50, 50), row_names=["team"]
    )
    start = 1 * (np.arange(200) < 51)
    result = stopped_after_repair(problem, start)
    assert result.x.sum() == 50 and (result.x != start).sum() < 10
    assert caplog.messages == ["initial breaks constraint 'team'; it was repaired"]


def test_a_start_without_any_repair_is_dropped_with_a_notice(caplog):
    problem = ql.Problem(np.eye(4), sense="max", constraints=LinearConstraint([2, 2, 2, 2], 3, 3))
    assert ql.solve(problem, initial=[1, 1, 0, 0]).status == "infeasible"
    assert "no solution was found near it" in caplog.text


def test_a_start_in_integers_is_brought_within_their_ranges(tmp_path, caplog):
    text = "Maximize\n k + m + [ 2 k * m ] / 2\nSubject To\n [ k * m ] <= 20\nBounds\n 2 <= k <= 9\n m <= 6\n"
    (tmp_path / "p.lp").write_text(text + "Generals\n k m\nEnd\n")
    problem = ql.read(tmp_path / "p.lp")
    assert stopped_after_repair(problem, {"k": 12, "m": 1}).sample == {"k": 9, "m": 1}
    assert "initial has 12 for 'k', which is outside its bounds; it was repaired" in caplog.text
    assert stopped_after_repair(problem, {"m": 3}).sample["m"] == 3
    assert ql.best_solutions(problem, 2, initial={"k": 9, "m": 6}).status == "optimal"
    with pytest.raises(ql.InputError, match="must be a whole number"):
        ql.solve(problem, initial={"k": 2.5})


def test_the_continuous_values_of_a_start_are_filled_in(caplog):
    best = ql.solve(problem := plants())
    integers = {name: value for name, value in best.sample.items() if isinstance(value, int)}
    assert stopped_after_repair(problem, integers).objective == pytest.approx(best.objective)
    assert caplog.messages[0].endswith("it was completed")


def is_given_up(history):
    """With a limit of 100 s, after these reports of the seconds, the objective, the bound and the nodes."""
    share = TimeShare(spin_glass(3), Run(Control(100)))
    for report in history:
        share.note(Progress(*report, "semidefinite"))
    return share.is_due


def test_the_end_of_a_time_limit_goes_to_solutions_only_if_they_are_likelier_than_a_proof():
    assert is_given_up([(1, 100, 110, 0), (50, 100, 110, 0)])
    assert not is_given_up([(1, 100, 110, 0), (30, 100, 110, 0)])  # the bounds have not had their share
    assert not is_given_up([(1, 100, 101, 0), (50, 100, 101, 0)])  # there is little to gain
    assert not is_given_up([(0.01, 100, 110, 0), (50, 100, 110, 0)])  # the solution has long been the same
    assert not is_given_up([(1, 100, 120, 9), (50, 100, 110, 99)])  # the tree is closing the gap
    assert not is_given_up([(1, None, 110, 0), (50, None, 110, 0)])


@pytest.mark.parametrize("method", ["milp", "cuts", "semidefinite"])
def test_a_solve_goes_on_with_solutions_wherever_its_methods_were_stopped(method, monkeypatch):
    problem = spin_glass(20)
    best = ql.solve(problem).objective

    def give_up(share, progress):
        share.is_due = True

    monkeypatch.setattr(TimeShare, "note", give_up)
    sets = SelectionParameters(forced=method), HeuristicParameters(most_steps=1, first_entries=10**9)
    result = solve_with(sets, problem, time_limit=HANG, target=best)
    assert result.status in ("target", "optimal") and result.objective == pytest.approx(best)
    assert problem.sign * (result.bound - best) >= -1e-9


def test_a_solver_that_reports_the_end_of_a_stage_ends_only_that_stage():
    whole = Control()
    with whole.stopping_when(iter([False, True]).__next__):
        assert (whole.stopped, whole.stopped, whole.stopped) == (False, True, True)
        whole.until(lambda: False).stop(ql.Status.TIME_LIMIT)
    (part := whole.within(math.inf)).until(lambda: False).stop(ql.Status.TIME_LIMIT)
    assert part.stopped and not whole.stopped
    whole.within(math.inf).stop(ql.Status.INTERRUPTED)
    assert whole.stopped
