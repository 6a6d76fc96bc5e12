import pickle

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
