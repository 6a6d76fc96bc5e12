import pickle
from decimal import Decimal

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import quadlin as ql
from tests.helpers import points

Q = np.array([[1, 2, 0], [-5, 3, 4], [0, 0, -1]])


@pytest.mark.parametrize("form", [Q, Q.tolist(), sp.csr_array(Q), sp.coo_matrix(Q), dict(np.ndenumerate(Q))])
def test_the_objective_is_literally_xQx(form):
    problem = ql.Problem(form, [1, 0, 2], "min", offset=7)
    for x in points(3):
        assert problem.evaluate(x) == x @ Q @ x + x @ [1, 0, 2] + 7


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"Q": [[0, np.nan], [0, 0]]}, r"Q\[0, 1\] is nan"),
        ({"Q": sp.csr_array([[0, np.inf], [0, 0]])}, r"Q\[0, 1\] is inf"),
        ({"Q": np.ones((2, 3))}, "square"),
        ({"Q": [1, 2]}, "matrix"),
        ({"Q": [[1, 2], [3]]}, "regular shape"),
        ({"Q": Q * 1j}, "complex"),
        ({"Q": {(0, -1): 1}}, "index -1"),
        ({"c": [1, 2]}, "3 entries"),
        ({"offset": np.inf}, "offset"),
        ({"sense": None}, "sense is required"),
        ({"names": "aab"}, "'a' is used more than once"),
        ({"constraints": LinearConstraint([[1, 1]], 0, 1)}, "2 columns"),
        ({"constraints": [{"type": "eq"}]}, "LinearConstraint"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, cause):
    with pytest.raises(ql.InputError, match=cause):
        ql.Problem(**({"Q": Q, "sense": "max"} | arguments))


def test_a_problem_is_immutable_and_owns_its_data():
    given = sp.csr_array(Q.astype(float))
    problem = ql.Problem(given, sense="max")
    given.data[:] = 0
    assert problem.evaluate([1, 1, 1]) == pickle.loads(pickle.dumps(problem)).evaluate([1, 1, 1]) == 4
    with pytest.raises(AttributeError):
        problem.sense = "min"
    with pytest.raises(ValueError, match="read-only"):
        problem.c[0] = 1


def test_decimal_constraints_hold_despite_rounding():
    problem = ql.Problem(np.eye(2), sense="max", constraints=LinearConstraint([[0.1, 0.2]], 0.3, 0.3))
    assert ql.solve(problem).objective == 2


def test_every_exported_name_loads():
    assert all(callable(getattr(ql, name)) for name in ql.__all__)


def test_a_new_diagonal_takes_the_place_of_the_old_one(recwarn):
    problem = ql.Problem(Q, [1, 1, 1], "max").replace(offset=0)
    assert problem.replace(Q=2 * Q).c.tolist() == [3, 7, -1]
    assert problem.replace(Q=Q, c=[0, 0, 0]).c.tolist() == [1, 3, -1]
    assert ql.Problem(np.triu(Q, 1), sense="max").replace(c=[1, 2, 3]).c.tolist() == [1, 2, 3]
    assert not recwarn


@pytest.mark.parametrize(("change", "c"), [({"c": [1, 1, 1]}, [1, 1, 1]), ({"Q": np.triu(Q, 1)}, [2, 4, 0])])
def test_a_replacement_with_two_meanings_warns(change, c):
    with pytest.warns(UserWarning, match="pass both Q and c"):
        assert ql.Problem(Q, [1, 1, 1], "max").replace(**change).c.tolist() == c


@pytest.mark.parametrize(
    "given",
    [
        {"Q": {(0, 0): 2**60 + 1}},
        {"Q": np.array([[2**60 + 1]])},
        {"Q": sp.csr_array([[2**60 + 1]])},
        {"Q": [[0]], "c": [Decimal(2**60 + 1)]},
        {"Q": [[0]], "offset": 2**60 + 1},
    ],
)
def test_an_integer_that_no_double_holds_gets_a_notice(given, caplog):
    ql.Problem({(0, 0): 2**60}, sense="min")
    assert not caplog.text
    problem = ql.Problem(**given, sense="min")
    assert "can change a sum by 1" in caplog.text
    assert problem.rounding == 1


def test_a_mask_is_not_dropped():
    masked = np.ma.array([[1, 99], [0, 0]], mask=[[0, 1], [0, 0]])
    for given in ({"Q": masked}, {"Q": list(masked)}, {"Q": np.eye(2), "c": masked[0]}):
        with pytest.raises(ql.InputError, match="masked"):
            ql.Problem(**given, sense="max")
    assert ql.Problem(np.ma.array([[1]]), sense="max").c.tolist() == [1]


def test_one_of_a_kind_has_no_plural():
    problem = ql.Problem([[1]], sense="max", constraints=LinearConstraint([[1]], ub=1))
    assert repr(problem) == "<Problem: max, 1 variable, 0 pairs, 1 constraint>"
