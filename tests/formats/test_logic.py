"""Indicator constraints, special ordered sets, semi-continuous variables, soft constraints and row names."""

import re

import dimod
import gurobipy as gp
import numpy as np
import pyscipopt
import pytest
from scipy.optimize import LinearConstraint

import quadlin as ql
from tests.conformance import mixed
from tests.formats.samples import read


def lp(rows="", more="", bounds=""):
    """Alone, it is worth 22."""
    head = "Maximize\n obj: x + 2 y + 4 w + z\nSubject To"
    return f"{head}\n {rows}\nBounds\n x <= 3\n y <= 3\n w <= 3\n {bounds}\nBinaries\n z\n{more}\nEnd\n"


def mps(more="", bounds=" UP B w 3\n", row="N"):
    rows, rhs = ("", "") if row == "N" else (f" {row} c\n", " R c 1\n")
    columns = f" x obj 1\n y obj 2\n w obj 4{' c 1' * bool(rows)}\n z obj 1\n"
    limits = f" UP B x 3\n UP B y 3\n BV B z\n{bounds}"
    return (
        f"NAME\nOBJSENSE MAX\nROWS\n N obj\n{rows}COLUMNS\n{columns}RHS\n{rhs}BOUNDS\n{limits}{more}ENDATA\n"
    )


GOOD = [
    ("lp", lp("c: z = 1 -> w <= 1"), 21),
    ("lp", lp("z=1->w<=2.9"), 21.6),
    ("lp", lp("c: z = 0 ->\n  - w >= -1\n d: z = 1 -> x + y = 2"), 17),
    ("lp", lp("x <= 2\n z = 1 -> 1 <= w + y <= 4\n z = 0 -> w = 0"), 17),
    ("lp", lp(more="SOS\n s: S1:: x:1 y:2 w:3"), 13),
    ("lp", lp(more="sos\n s1:  S2 :: w:1\n x : 2\n y:3\n S1:: z:1 new:2"), 16),
    ("lp", lp(more="SOS\n s: S2:: w:3 x:1 y:2.5"), 19),
    ("lp", lp("w <= 1.5", "Semi-continuous\n w", "w >= 2"), 10),
    ("lp", lp("w <= 2.5", "Generals\n w\nsemis\n w", "w >= 2"), 18),
    ("mps", mps("INDICATORS\n IF c z 1\n", row="L"), 21),
    ("mps", mps("indicators\n if c z 0\n", row="E"), 22),
    ("mps", mps("SOS\n S1 s\n x 1\n y 2\n w 3\n"), 13),
    ("mps", mps("SOS\n S2 SOS s 1\n s w 1\n s x 2\n s y 3\n"), 16),
    ("mps", mps("SOS\n S1\n x:1\n w:3\n"), 19),
    ("mps", mps(bounds=" LO B w 2\n SC B w 3\n", row="L"), 10),
    ("mps", mps(bounds=" LO B w 0.5\n SC B w\n", row="L"), 14),
    ("mps", mps(bounds=" SI B w 2.5\n"), 18),
]
BAD = [
    ("lp", lp("c: z = 2 -> w <= 1"), "line 4: an indicator constraint must start like 'z = 1 ->'"),
    ("lp", lp("c: z >= 1 -> w <= 1"), "line 4: an indicator constraint must start like"),
    ("lp", lp("c: y + z = 1 -> w <= 1"), "line 4: the condition of an indicator must start its constraint"),
    ("lp", lp("c: z = 1 -> z = 0 -> w <= 1"), "line 4: an indicator needs a constraint of its own"),
    ("lp", lp("c: z = 1 <-> w <= 1"), "line 4: an indicator constraint must start like"),
    ("lp", lp("c: x = 1 -> w <= 1"), "line 4: the variable 'x' of this indicator must be binary"),
    ("lp", lp(more="SOS\n s: S3:: x:1"), "line 13: a special ordered set must be S1 or S2"),
    ("lp", lp(more="SOS\n s: S1:: x:1 y"), "line 13: expected a set such as 's: S1:: x:1 y:2', found 'y'"),
    ("lp", lp(more="SOS\n s: S1:: x:1\n x:2"), "line 14: the set 's' has 'x' twice"),
    ("lp", lp(more="SOS\n s: S2:: x:1 y:1 w:2"), "line 13: the set 's' has equal weights"),
    ("lp", lp(bounds="v >= inf"), "'v' has a lower limit of +infinity"),
    ("mps", mps("INDICATORS\n IF obj z 1\n"), "an indicator needs a constraint of its own"),
    ("mps", mps("INDICATORS\n IF c z 2\n", row="L"), "expected 'IF row column 1'"),
    ("mps", mps("SOS\n S1 s\n v 1\n"), "expected a set such as 'S1 name'"),
]
QPLIB = """p\nQGQ\nmaximize\n2\n1\n1\n2 1 4\n0\n0\n0.5\n1\n1 2 1 2\n1\n1 2 1\n1e30\n-1e30\n0\n3\n0
0\n0\n5\n1\n1 1\n0\n1\n1 1\n0\n0\n0\n0\n0\n0\n0\n1\n1 cap\n"""


def soft_cqm():
    model, (a, b) = dimod.CQM(), dimod.Binaries("ab")
    model.set_objective(-3 * a - 2 * b)
    model.add_constraint(a + b <= 0.5, label="few", weight=1.5, penalty="quadratic")
    return model


@pytest.mark.parametrize(("suffix", "text", "best"), GOOD, ids=range(len(GOOD)))
def test_a_model_has_this_optimum_also_once_it_is_written(tmp_path, suffix, text, best):
    problem = read(tmp_path, f"p.{suffix}", text, sense=None)
    assert ql.solve(problem).objective == pytest.approx(best)
    for path in (tmp_path / "again.lp", tmp_path / "again.mps"):
        problem.write(path)
        assert ql.read(path).names == problem.names
        assert ql.solve(ql.read(path)).objective == pytest.approx(best)
        assert mixed.by_scip(path) == pytest.approx(best)
        with gp.Env(params={"OutputFlag": 0}) as env:
            assert mixed.by_gurobi(gp.read(str(path), env)) == pytest.approx(best)


@pytest.mark.parametrize(("suffix", "text", "cause"), BAD, ids=range(len(BAD)))
def test_a_fault_is_named(tmp_path, suffix, text, cause):
    with pytest.raises(ql.InputError, match=re.escape(cause)):
        read(tmp_path, f"p.{suffix}", text, sense=None)


def test_qplib_and_dimods_files(tmp_path):
    problem = read(tmp_path, "p.qplib", QPLIB, sense=None)
    assert (ql.solve(problem).objective, problem.row_names) == (3.5, ("cap",))
    assert ql.solve(read(tmp_path, "p.cqm", soft_cqm().to_file().read(), sense=None)).objective == -2.625


@pytest.mark.sweep(every=4)
@pytest.mark.parametrize("first", range(0, 120, 10))
def test_what_we_and_scip_write_is_the_same_model(first, tmp_path):
    with gp.Env(params={"OutputFlag": 0}) as env:
        for seed in range(first, first + 10):
            model = mixed.generate(seed)
            mixed.in_gurobi(model, env).write(str(tmp_path / "p.mps"))
            problem, has_semis = ql.read(tmp_path / "p.mps"), any(v.kind in "SN" for v in model.variables)
            truth, names = mixed.claim(ql.solve(problem)), ["own.lp", "own.mps"]
            names += ["own.qplib"] * (
                not (has_semis or model.sets or any(row.condition for row in model.rows))
            )
            for name in names:
                problem.write(tmp_path / name, portable=True)
                again = ql.read(tmp_path / name)
                assert (again.names, again.row_names, again.sense) == (
                    problem.names,
                    problem.row_names,
                    problem.sense,
                )
            if not has_semis:  # which SCIP turns into comments
                (scip := pyscipopt.Model()).hideOutput()
                scip.readProblem(str(tmp_path / "own.lp"))
                scip.writeProblem(str(tmp_path / "scip.lp"), verbose=False)
                names.append("scip.lp")
            assert all(
                mixed.agree(mixed.claim(ql.solve(ql.read(tmp_path / name))), truth) for name in names
            ), seed


def test_a_format_that_cannot_hold_the_model_says_why(tmp_path):
    problem = read(tmp_path, "p.lp", GOOD[0][1], sense=None)
    with pytest.raises(ql.InputError, match="qplib cannot hold indicator constraints"):
        problem.write(tmp_path / "p.qplib")
    with pytest.raises(ql.InputError, match="qbsolv holds only binary problems"):
        problem.write(tmp_path / "p.qubo")


@pytest.mark.parametrize("kind", [ql.Problem, ql.MixedProblem])
@pytest.mark.parametrize("suffix", ["lp", "mps", "qplib"])
def test_row_names_survive_any_file(tmp_path, kind, suffix):
    names = ["budget", "cap[a, 1]", ("pair", 2), "End", "r1", "x0", "=1+1\nRHS", "range"]
    rows = LinearConstraint(np.ones((8, 3)), [-np.inf] * 7 + [1], np.arange(2, 10))
    problem, path = (
        kind(np.zeros((3, 3)), [1, 2, 3], "max", constraints=rows, row_names=names),
        tmp_path / f"p.{suffix}",
    )
    problem.write(path)
    assert ql.read(path).row_names == (*names, *["range.upper"] * (suffix != "qplib"))
    assert "budget" in path.read_text().replace(":", " ").split()
    if suffix != "qplib":
        ql.aggregate(ql.linearize(problem, "GW"), [[0]]).write(path)
        assert ql.read(path).row_names[:7] == tuple(names[1:])
        assert mixed.by_highs(path) == (5 if kind is ql.Problem else 6)


def test_rows_without_a_name_or_with_the_same_one_are_told_apart(tmp_path, caplog):
    text = "Maximize\n a + k\nSubject To\n a <= 1\n r0: a <= 2\n c: k <= 3\n c: k <= 4\n"
    text += "Bounds\n k <= 2\n b = 1\n"
    problem = read(tmp_path, "p.lp", text + "Binaries\n a b\nGenerals\n k\nEnd\n", sense=None)
    assert problem.row_names == ("r0#2", "r0", "c", "c#2", "b.bounds", "r5")
    assert problem.replace(sense="min").row_names == problem.row_names
    ql.solve(problem, initial={"a": 0, "b": 0, "k": 0})
    assert "initial breaks constraint 'b.bounds'" in caplog.text
    with pytest.raises(ql.InputError, match="row_names has 1 entry for 0 rows"):
        ql.Problem([[1]], sense="max", row_names=["a"])


@pytest.mark.parametrize("lines", [" x >= -5", "Bounds:\n -5 <= x <= 9"])
def test_a_bound_among_the_rows_gets_a_notice(tmp_path, caplog, lines):
    problem = read(tmp_path, "p.lp", f"Minimize\n x\nSubject To\n x + y <= 3\n{lines}\nEnd\n", sense=None)
    assert (
        ql.solve(problem).objective == 0
        and "line 5 is a constraint, so 'x' is still at least 0" in caplog.text
    )
