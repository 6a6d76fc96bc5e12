import csv
import re
from dataclasses import replace

import pytest

import quadlin as ql
from quadlin.study import advice
from quadlin.study.checks import Known, conflicts, read_optima, with_optima
from quadlin.study.contrasts import contrasts
from quadlin.study.ranking import Ranking
from tests.helpers import cli, optimum, random_problem

NAMES = ["<script>alert(1)</script>", "=1+1", "x'); DROP TABLE runs; --"]
PROBLEMS = {name: random_problem(k, 7, density=1).replace(sense="min") for k, name in enumerate(NAMES)}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    ql.compare(PROBLEMS, folder, ["GW", "ORGW", "GW-a", "GW-g"], ["unit", "dual"], protocol="paper")
    return folder


@pytest.fixture
def run(folder):
    """A stored run with some of its fields changed."""
    base = replace(
        ql.read_study(folder)[0], weights=None, sense="max", time_limit=10.0, objective=5.0, bound=5.0
    )
    return lambda formulation, case, **fields: replace(
        base, formulation=formulation, digest=case, instance=case, **fields
    )


def test_the_page_is_self_contained_and_names_stay_text(folder):
    assert cli("report", folder).stdout.startswith("Use ")
    page = (folder / "report.html").read_text()
    assert NAMES[0] not in page
    assert "&lt;script&gt;alert(1)" in page
    assert "cannot turn off its root cuts" in page
    assert page.count("<svg") == 3
    assert not re.search(r'(src|href)="[^#]|url\([^#]|@import', page)
    rows = list(csv.DictReader((folder / "runs.csv").read_text().splitlines()))
    assert {row["instance"] for row in rows} == {NAMES[0], "'=1+1", NAMES[2]}
    assert {float(row["objective"]) for row in rows} == set(map(optimum, PROBLEMS.values()))


def test_a_known_optimum_that_disagrees_is_flagged_at_the_top(folder, tmp_path):
    path, best = tmp_path / "optima.csv", optimum(PROBLEMS["=1+1"])
    for value, flagged in ((best, 0), (best - 1, 6), (best + 1, 6)):
        path.write_text(f"file,value\nsome/folder/=1+1,{value}\n")
        assert len(list(conflicts(ql.read_study(folder), read_optima(path)))) == flagged
    page = ql.report(folder, path).read_text()
    assert page.index("6 contradictions") < page.index('class="answer"')


def test_runs_that_contradict_each_other_are_flagged(run):
    runs = [
        run("GW", "a"),
        run("PK", "a", objective=7.0, bound=7.0),
        run("FT", "a", status="infeasible", objective=None, bound=None),
    ]
    assert list(conflicts(runs, {})) == [
        "a: GW claims the bound 5, but PK found 7",
        "a: FT calls it infeasible, but PK found 7",
    ]


def test_wins_go_by_time_where_solved_and_else_by_solution_and_bound(run):
    runs = [run("GW", "a", seconds=1.0), run("ORGW", "a", seconds=1.02), run("PK", "a", seconds=4.0)]
    for name, objective, bound in (("GW", 5.0, 20.0), ("ORGW", 5.0, 9.0), ("PK", 3.0, 12.0)):
        runs.append(run(name, "b", status="time_limit", objective=objective, bound=bound))
    ranking = Ranking([*runs, run("FT", "a", seconds=0.1)])
    assert ranking.wins == {
        "time": {"GW": 1, "ORGW": 1},
        "solution": {"GW": 1, "ORGW": 1},
        "bound": {"ORGW": 1},
    }
    assert ranking.standings[0].seconds == pytest.approx((1.1 * 10.1) ** 0.5 - 0.1)
    assert "too close to call" in advice.answer(ranking)
    assert "1 run is not ranked" in advice.caveats(ranking)[0]
    (contrast,) = contrasts(ranking.cases)
    assert contrast[2:] == ((0, 1, 1), pytest.approx(1.02), (0, 1, 0), (0, 0, 1))
    assert "add `-f solve`" in advice.caveats(ranking)[-1]


def test_a_basic_model_is_paired_with_each_of_its_type_2_aggregations(run):
    def stopped(formulation, weights, objective, bound):
        return run(formulation, "a", weights=weights, status="time_limit", objective=objective, bound=bound)

    runs = [
        stopped("GW", None, 3.0, 9.0),
        stopped("GW-g", "unit", 4.0, 12.0),
        stopped("PK-b", "unit", 5.0, 6.0),
    ]
    runs += [stopped("GW-g-d", "tight", 4.0, 9.0), stopped("GW-a", "dual", 5.0, 6.0)]
    (contrast,) = contrasts(Ranking(runs).cases)
    assert contrast == ("basic model", "its type 2 aggregation", (0, 1, 1), None, (0, 0, 2), (1, 1, 0))


@pytest.mark.parametrize("sense", ["max", "min"])
def test_distances_are_shares_of_the_optimum_and_plain_solve_takes_no_wins(run, sense):
    sign = 1 if sense == "max" else -1

    def made(formulation, case, best, objective, bound, **fields):
        values = {"optimum": best, "objective": objective, "bound": bound}
        signed = {name: None if value is None else sign * value for name, value in values.items()}
        return run(formulation, case, sense=sense, **{"status": "time_limit"} | signed | fields)

    runs = [
        made("solve", case, best, best, best, status="optimal", seconds=0.5, protocol="default")
        for case, best in (("a", 100.0), ("b", -200.0), ("c", 0.0))
    ]
    runs += [made("GW", "a", 100.0, 100.0, 150.0), made("GW", "b", -200.0, -240.0, 0.0)]
    runs += [made("PK", "a", 100.0, None, 110.0), made("PK", "b", -200.0, -210.0, -140.0)]
    runs += [made("GW", "c", 0.0, 0.0, 5.0), made("PK", "c", 0.0, -1.0, 4.0)]
    ranking = Ranking(runs)
    assert {standing.variant: standing.cells()[4:] for standing in ranking.standings} == {
        "plain solve": ("", "3/3", "0.0%", "0.0%"),
        "GW": ("2", "2/3", "10.0%", "75.0%"),
        "PK": ("4", "0/3", "5.0% (1 without)", "20.0%"),
    }
    answer = advice.answer(ranking)
    assert answer.startswith("Use plain solve: name no formulation. It solved 3 of 3 cases, in 0.5 s")
    assert "GW had the solutions nearest to the optimum: 10.0% off" in answer
    assert "PK had the bounds nearest to the optimum: 20.0% off" in answer
    assert advice.caveats(ranking)[1:] == ["The distances leave out 1 of the cases, where the optimum is 0."]


def test_plain_solve_is_not_advised_where_it_loses(run):
    runs = [run("GW", "a", seconds=1.0), run("PK", "a", seconds=2.0), run("solve", "a", status="time_limit")]
    ranking = Ranking(runs)
    assert advice.answer(ranking).startswith("Use GW.")
    assert "Plain solve has rank 3: it solved 0" in advice.answer(ranking)
    assert "1 of the cases, where plain solve proved no optimum" in advice.caveats(ranking)[-1]
    assert "solution off" not in ranking.columns


def test_only_a_proven_known_value_stands_in_for_plain_solve(run):
    runs = [run("GW", "proved", optimum=7.0), run("GW", "listed"), run("GW", "open")]
    runs.append(run("GW", "rounded", objective=1 / 3, resolution=1e-15))
    known = {name: Known(9.0, None, name != "open") for name in ("proved", "listed", "open")}
    known["rounded"] = Known(0.3333333333, None, True)
    assert [r.optimum for r in with_optima(runs, known)] == [7, 9, None, 1 / 3]
