import math
from fractions import Fraction

import numpy as np
import pytest

import quadlin as ql
from quadlin.base.common_factor import common_factor
from quadlin.base.exact import common_step, exact_sum
from quadlin.model.precision import Precision
from quadlin.model.scaling import Scaling


def diagonal(c):
    return ql.Problem(np.diag(c), sense="max")


def test_sums_and_common_steps_are_exact():
    for seed in range(200):
        rng = np.random.default_rng(seed)
        values = rng.normal(size=40) * 10.0 ** rng.integers(-seed - 1, min(seed, 140) + 1, 40)
        values = np.r_[values, -values[:20]]
        assert exact_sum(values) == sum(map(Fraction, values))
        multiples = [Fraction(value) / Fraction(common_step(values)) for value in values]
        assert {multiple.denominator for multiple in multiples} == {1}
        assert math.gcd(*map(int, multiples)) == 1


@pytest.mark.parametrize(
    ("c", "unit"),
    [
        ([6, -9], 3),
        ([0.25, 1.1], 0.05),
        ([1e-6, 3e-6], 1e-6),
        ([7 * 0.01, 1e11], 0.01),
        ([1e13 + 0.07, 0.01], 0.01),
        ([1e14 + 0.25, 1e14], 0.25),
        ([1 / 3, 5 / 7], 1 / 21),
        ([1, 2**0.5], None),
        ([1, 1e-18 * 2**0.5], None),
    ],
)
def test_the_objectives_step_is_found(c, unit):
    scaling = Scaling.of(diagonal(c))
    assert scaling.problem.integral == (unit is not None)
    assert float(scaling.unit) == pytest.approx(unit or 1, rel=1e-12)


@pytest.mark.parametrize("value", [0, -5, 2**48 + 1, 2**53 - 2, 1 - 2**53])
def test_the_cutoff_is_the_last_float_below_the_next_step(value):
    cutoff = Precision(diagonal([1, 2])).cutoff(Fraction(value))
    assert cutoff < value + 1 == math.nextafter(cutoff, math.inf)


def test_a_common_factor_is_split_off_exactly():
    for seed in range(100):
        rng = np.random.default_rng(seed)
        multiples = np.r_[2, 3, rng.integers(-30, 31, 50)]
        values = np.rint(10 ** rng.uniform(9, 14)) * multiples + rng.integers(-9, 10, 52)
        found = common_factor(values)
        assert found.multiples.tolist() == multiples.tolist()
        assert np.array_equal(found.factor * found.multiples + found.rest, values)
    assert common_factor(np.random.default_rng(0).normal(size=50)) is None


@pytest.mark.parametrize("kind", ["floats", "tiny floats", "cents", "thirds"])
def test_a_sample_tells_whether_many_coefficients_have_a_step(kind):
    rng = np.random.default_rng(0)
    Q, x = rng.normal(size=(500, 500)), rng.integers(0, 2, 500)
    Q = {"floats": Q, "tiny floats": 1e-200 * Q, "cents": Q.round(2), "thirds": np.rint(9 * Q) / 3}[kind]
    scaling = Scaling.of(problem := ql.Problem(Q, sense="min"))
    assert scaling.problem.integral == (kind in ("cents", "thirds"))
    lost = abs(problem.exact_value(x) + scaling.unit * scaling.problem.exact_value(x))
    assert lost <= scaling.error + scaling.noise < 1e-12 * abs(Q).sum()
