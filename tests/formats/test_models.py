"""LP, MPS and OPB beyond what writers put out for random models. Values are listed for x = 00, 10, 01, 11."""

import re

import numpy as np
import pytest

import quadlin as ql
from tests.formats.samples import read
from tests.helpers import all_values, points

X = np.nan  # infeasible


def lp(objective="a + 2 b", rows="", bounds="", sense="Maximize", names="a b"):
    return f"{sense}\n {objective}\nSubject To\n {rows}\nBounds\n {bounds}\nBinaries\n {names}\nEnd\n"


def mps(head="", rows=" L r", columns="", rest="RHS\n R r 1\n"):
    integers = " M 'MARKER' 'INTORG'\n a cost 1 r 1\n b cost 2 r 1\n M 'MARKER' 'INTEND'"
    return f"NAME t\n{head}ROWS\n N cost\n{rows}\nCOLUMNS\n{integers}\n{columns}{rest}ENDATA\n"


PYOMO = "* Source:     Pyomo MPS Writer\n"
FIXED = """NAME
ROWS
 N  cost
 L  row 1
COLUMNS
    x 1       cost      1              row 1     1
    x 2       cost      2              row 1     1
RHS
              row 1     1
BOUNDS
 BV           x 1
 BV           x 2
ENDATA
"""
GOOD = [
    ("lp", lp("obj:a+2b-[4a*b+2b^2]/2+1e1"), "max", [10, 11, 11, 10]),
    ("lp", lp("obj : - - a + 2 * b - 3 [ a * b ] + 1 - 4", sense="MIN"), "min", [-3, -2, -1, -3]),
    ("lp", lp("1e-300 a + 1e100 b"), "max", [0, 1e-300, 1e100, 1e100]),
    ("lp", lp(rows="1e-15 a + 1e-15 b <= 1e-15"), "max", [0, 1, 2, X]),
    ("lp", lp(rows="1e25 a + 1e25 b <= 1e25\n a <= 1e30\n b >= -inf"), "max", [0, 1, 2, X]),
    ("lp", lp(rows="r: 1 <= a + b\n + 0 a <= 1"), "max", [X, 1, 2, X]),
    ("lp", lp(rows="0 >= - a + b >= - 0.5"), "max", [0, X, X, 3]),
    ("lp", lp(rows="3 + a + a + b - 1 =< 4 c2: 0 <= 1\n c3: >= -1"), "max", [0, 1, 2, X]),
    ("lp", lp(rows="2 <= 1"), "max", [X, X, X, X]),
    ("lp", lp(rows="[ a ^ 2 + b * b ] <= 1"), "max", [0, 1, 2, X]),
    ("lp", lp(bounds="1 >= a >= 1\n -Inf <= b <= +infinity"), "max", [X, 1, X, 3]),
    (
        "lp",
        lp("inf + 2 free", "inf + free <= inf", "-inf <= inf <= inf\n free free", names="inf free"),
        "max",
        [0, 1, 2, 3],
    ),
    ("lp", "  max a + 2 b\n   st a + b <= 1\n     bin a b\n end\n", "max", [0, 1, 2, X]),
    ("lp", "\\* constant term = 7 *\\\n" + lp(), "max", [7, 8, 9, 10]),
    ("lp", "\\ maximize profit, scale by 3\n" + lp(sense="Minimize"), "min", [0, 1, 2, 3]),
    # Helpers: a constant, slacks, and carriers of the objective.
    ("lp", lp("a + 2 b + 3 k + [ 2 k * a ] / 2", "2 k = 4"), "max", [6, 9, 8, 11]),
    ("lp", lp(rows="a + b - 2 s = 0", bounds="0.5 <= s <= 0.75"), "max", [X, 1, 2, X]),
    ("lp", lp(rows="a + b + s = 1"), "max", [0, 1, 2, X]),
    ("lp", lp("0 a + 0 b + 3 t", "2 t - 2 a + [ 4 a * b ] <= 2", "t free"), "max", [3, 6, 3, 0]),
    ("lp", lp("0 a + b - t", "- t + [ 3 a * b ] <= 1", "t >= -9"), "max", [1, 1, 2, -1]),
    ("lp", lp("0 a + 0 b + t", "t - a - [ a * b ] = 0", "t free", "Minimize"), "min", [0, 1, 0, 2]),
    ("lp", lp("0 a + 0 b + t", "q: t + [ 5 a * b ] <= 1"), "max", [1, 1, 1, X]),
    ("mps", mps(rest="RHS\n R r 1\nQCMATRIX r\n a b -1\n b a -1\n a a 1\n"), "min", [0, X, 2, 3]),
    ("opb", "min: 1 x1;\n1 x1 ~x2 >= 1;", "min", [X, 1, X, X]),
    ("mps", mps(), "min", [0, 1, 2, X]),
    ("mps", mps().replace("\n ", "\n"), "min", [0, 1, 2, X]),
    ("mps", mps("OBJSENSE\n maximize\n"), "max", [0, 1, 2, X]),
    ("mps", "*SENSE:Maximize\n" + mps(rest="RHS\n r 1 cost 5\n"), "max", [-5, -4, -3, X]),
    ("mps", mps("OBJNAME\n r\n", " N r", rest=""), "min", [0, 1, 1, 2]),
    ("mps", mps("OBJNAME r\n", " N r", rest="QSECTION r\n a b 3\n a a 2\n"), "min", [0, 2, 1, 6]),
    ("mps", mps(rest="RHS\n R r 2\nQMATRIX\n a b 3\n b a 3\n b b 4\n"), "min", [0, 1, 4, 8]),
    ("mps", PYOMO + mps(rest="RHS\n R r 2\nQUADOBJ\n a b 3\n b a 3\n b b 4\n"), "min", [0, 1, 4, 8]),
    ("mps", PYOMO + mps(rest="RHS\n R r 2\nQUADOBJ\n b a 3\n b b 4\n"), "min", [0, 1, 4, 8]),
    ("mps", mps(rest="RHS\n R r 2\nRANGES\n R r -1\n"), "min", [X, 1, 2, 3]),
    ("mps", mps(rows=" G r", rest="RANGES\n R r -1\n"), "min", [0, 1, 2, X]),
    ("mps", mps(rows=" E r", rest="RHS\n R r 1\nRANGES\n R r 1\n"), "min", [X, 1, 2, 3]),
    ("mps", mps(rows=" E r", rest="RHS\n R r 1\nRANGES\n R r -1\n"), "min", [0, 1, 2, X]),
    ("mps", mps(rest="RHS\n R r 2D0\nBOUNDS\n BV a 1\n UI b 1\n LI B b 1\n"), "min", [X, X, 2, 3]),
    ("mps", FIXED, "min", [0, 1, 2, X]),
    ("opb", "max: 1 x10 +2 ~x2 ~x10 +5 x2 ~x2 +3 x2 x2 x10 ;\n-1 ~x2 <= -1;", "max", [2, X, 1, X]),
    ("opb", "+1 x1 +1 x2 = 1 ;\n", "min", [X, 0, 0, X]),
    ("opb", "* Obj. scale : -0.1\n* Obj. offset : -70\nmin: -3 x1 -20 x2;\n", "max", [7, 7.3, 9, 9.3]),
]
BAD = [
    ("mps", mps(rest="QUADOBJ\n a b 1e-200\n b a 1e-200\n"), "in both orders"),
    ("lp", lp()[:-4], "line 8: the file ends before 'End'"),
    ("lp", lp() + "a <= 0\n", "line 10: nothing may follow 'End'"),
    ("lp", lp(sense="Maximze"), "expected a line with Minimize or Maximize"),
    ("lp", lp("a b"), "line 2: expected '+', '-' or 'Subject To', found 'b'"),
    ("lp", lp("a + b +"), "line 2: expected a term"),
    ("lp", lp("a + 1e999 b"), "line 2: 'inf' is not finite"),
    ("lp", lp("a + 1_0 b"), "line 2: expected"),
    ("lp", lp("a * b"), "line 2: a product must have two factors and stand in brackets"),
    ("lp", lp("[ a * b * a ]"), "two factors"),
    ("lp", lp("[ a + b ]"), "expected a product"),
    ("lp", lp("[ a ^ 3 ]"), "a power other than 2"),
    ("lp", lp("[ a * b ] / 0"), "the divisor is 0"),
    ("lp", lp(rows="a <= 1 - b\n - a + b <= 1"), "line 4: expected one number, and then a new line"),
    ("lp", lp(rows="1 <= a >= 0"), "two limits"),
    ("lp", lp(rows="a + b\n c2: a <= 1"), "line 5: expected '+', '-', '<=', '>=' or '=', found 'c2:'"),
    ("lp", lp(bounds="a <= b"), "line 6: expected a number, found 'b'"),
    ("lp", lp().replace("End", "PWLObj\n a: (0, 0) (1, 1)\nEnd"), "line 9: the section 'PWLObj' is not supp"),
    ("lp", lp(sense="Maximize multi-objectives"), "several objectives"),
    (
        "lp",
        lp("a + k", bounds="2.2 <= k <= 2.8").replace("End", "Generals\n k\nEnd"),
        "line 2: the variable 'k' is an integer from 2.2 to 2.8, so it has no value",
    ),
    ("mps", mps()[:-7], "line 11: the file ends before ENDATA"),
    ("mps", mps("OBJSENSE LARGEST\n"), "line 2: expected MAX or MIN"),
    ("mps", mps("OBJNAME other\n"), "OBJNAME names 'other'"),
    ("mps", "*SENSE:Maximize\n" + mps("OBJSENSE MIN\n"), "line 1: the comment says max"),
    ("mps", mps(rows=" L r\n G r"), "line 5: two rows have the name 'r'"),
    ("mps", mps(columns=" a r 2\n"), "line 10: the column 'a' has two values"),
    ("mps", mps(rest="RHS\n R r 1\n S r 2\n"), "line 12: the row 'r' has two values"),
    ("mps", mps(rest="BOUNDS\n UP B aa 0\n"), "line 11: the column 'aa' is not in the section COLUMNS"),
    ("mps", mps(rest="QMATRIX\n a b 1\n"), "line 11: QMATRIX lists the pair ('a', 'b') without an equal"),
    ("mps", mps(rest="GENCONS\n MAX g\n"), "line 11: the section GENCONS is not supported"),
    ("opb", "min: 1 " + " ".join(f"x{k}" for k in range(1, 102)) + ";", "* ... has degree 101; the limit is"),
    ("opb", "min: 1 " + " ".join(f"~x{k}" for k in range(1, 14)) + ";", "line 1: the term 'x1' * 'x2' * "),
    ("opb", "min: 1.5 x1;", "expected an integer, found '1.5'"),
    ("opb", "min: 1 x1;\n1 x1 >= 1", "line 2: the last statement has no ';'"),
    ("opb", "* #variable= 1 #constraint= 2\n1 x1 >= 1;", "promises 2 constraints"),
    ("opb", f"{2**60} x1 +{2**60 + 1} x2 +1 x3 = {2**60 + 1};", "needs more than 16 digits"),
]


@pytest.mark.parametrize(("suffix", "text", "sense", "values"), GOOD, ids=range(len(GOOD)))
def test_a_model_has_these_values(tmp_path, suffix, text, sense, values):
    problem = read(tmp_path, f"p.{suffix}", text, sense=None)
    found = [problem.evaluate(x) if problem.is_feasible(x) else X for x in points(2)]
    assert problem.sense == sense
    np.testing.assert_array_equal(found, values)


@pytest.mark.parametrize(("suffix", "text", "cause"), BAD, ids=range(len(BAD)))
def test_what_would_be_lost_is_refused(tmp_path, suffix, text, cause):
    with pytest.raises(ql.InputError, match=re.escape(cause)):
        read(tmp_path, f"p.{suffix}", text, sense=None)


@pytest.mark.parametrize(
    ("text", "best"),
    [
        (lp("a + y", "a + y <= 1.5"), 1.5),  # a decision of the user's
        (lp(rows="a + b - y <= 1"), 3),
        (lp("t", "t - [ 5 a * b ] <= 0", "t <= 4"), 4),  # a bound that can bind
        (lp("t", "t - [ 5 a * b ] >= 0", "t free"), None),  # a row that pushes the wrong way
        (lp("t", "t - a <= 0\n t - b <= 0", "t free"), 1),
    ],
)
def test_a_continuous_variable_that_no_writer_added_stays(tmp_path, text, best):
    result = ql.solve(read(tmp_path, "p.lp", text, sense=None))
    assert (len(result.names), result.objective, result.status) == (
        3,
        best,
        "optimal" if best else "unbounded",
    )


def test_free_rows_beside_the_objective_get_a_notice(tmp_path, caplog):
    problem = read(tmp_path, "p.mps", mps(rows=" N r", rest=""))
    assert (all_values(problem).tolist(), problem.m) == ([0, 1, 2, 3], 0)
    assert "the first is the objective" in caplog.text


def test_long_integers_in_opb_are_exact_in_rows_and_noticed_in_the_objective(tmp_path, caplog):
    rng, kept = np.random.default_rng(0), 0
    for _ in range(200):
        row = [
            int(a) * 10 ** int(k) + int(b)
            for a, k, b in zip(*rng.integers(-3, 4, (3, 3)) ** [[1], [4], [1]], strict=True)
        ]
        relation, limit = rng.choice([">=", "<=", "="]), sum(a for a in row if rng.random() < 0.5)
        terms = " ".join(f"{a:+d} x{k}" for k, a in enumerate(row))
        try:
            problem = read(tmp_path, "p.opb", f"{terms} {relation} {limit};")
        except ql.InputError as error:
            assert "rounding it is unsafe" in str(error)
            continue
        kept += max(map(abs, row)) > 2**53
        for x in points(3):
            excess = sum(a * int(v) for a, v in zip(row, x, strict=True)) - limit
            assert (
                problem.is_feasible(x) == {">=": excess >= 0, "<=": excess <= 0, "=": excess == 0}[relation]
            )
    assert (kept > 20, caplog.text) == (True, "")
    read(tmp_path, "p.opb", f"min: {2**60 + 3} x1;")
    assert "can change a value by 3" in caplog.text
