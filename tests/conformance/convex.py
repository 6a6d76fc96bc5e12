"""Small random convex models as LP text, and their optima in exact arithmetic."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import combinations, product

import numpy as np

from tests.conformance.mixed import INFEASIBLE, UNBOUNDED

FAMILIES = "regular", "singular", "ill-conditioned", "indefinite", "unbounded", "infeasible"
# The oracle gives each variable these bounds at most, and a value below the second means "unbounded".
_FAR, _ENDLESS = Fraction(10**60), -(10**45)


@dataclass
class Model:
    """Minimize x'Qx + c'x + offset. A row is its coefficients, its upper side, and a condition or None."""

    Q: np.ndarray
    c: np.ndarray
    offset: float
    is_continuous: list
    bounds: list
    rows: list = field(default_factory=list)
    semi: dict = field(default_factory=dict)  # the range of each semi-continuous variable
    sign: int = 1  # -1 if it is written as the maximization of its negative

    def text(self):
        def terms(values, names):
            return " ".join(
                f"{value:+.17g} {name}" for value, name in zip(values, names, strict=True) if value
            )

        x, (i, j) = [f"x{k}" for k in range(len(self.c))], np.triu_indices(len(self.c))
        pairs = [f"{x[a]} ^2" if a == b else f"{x[a]} * {x[b]}" for a, b in zip(i, j, strict=True)]
        linear = " ".join(f"{self.sign * value:+.17g} {name}" for value, name in zip(self.c, x, strict=True))
        products = terms(self.sign * self.Q[i, j] * np.where(i == j, 2, 4), pairs)
        lines = ["Minimize" if self.sign > 0 else "Maximize", f"obj: {linear}"]
        lines += [f"+ [ {products} ] / 2"] * bool(products) + [f"{self.sign * self.offset:+}", "Subject To"]
        for k, (a, side, condition) in enumerate(self.rows):
            start = "x{} = {} -> ".format(*condition) if condition else ""
            lines.append(f"r{k}: {start}{terms(a, x) or '0 x0'} <= {side:.17g}")
        ranges = (self.semi.get(k, ends) for k, ends in enumerate(self.bounds))
        lines += [
            "Bounds",
            *(f"{low} <= {name} <= {high:+}" for name, (low, high) in zip(x, ranges, strict=True)),
        ]
        lines += ["Generals", *(name for name, own in zip(x, self.is_continuous, strict=True) if not own)]
        return "\n".join([*lines, *["Semi-continuous"] * bool(self.semi), *(x[k] for k in self.semi), "End"])


def matrix(rng, family, n):
    if family == "ill-conditioned":
        V = np.linalg.qr(rng.normal(size=(n, n)))[0]
        Q = V * np.geomspace(1, 10.0 ** -rng.integers(6, 13), n) @ V.T
        return (Q + Q.T) * 10.0 ** rng.integers(-1, 7)
    is_singular = family in ("singular", "indefinite", "unbounded")
    B = rng.integers(-4, 5, (rng.integers(1, max(2, n - 1)) if is_singular else n + 2, n)).astype(float)
    if family == "indefinite":
        noise = rng.normal(size=(n, n)) * 10.0 ** -rng.integers(7, 14)
        return B.T @ B * (1 + noise + noise.T)
    Q = B.T @ B + (not is_singular) * np.diag(rng.integers(1, 20, n))
    return (
        np.diag(Q.diagonal()) if rng.random() < 0.2 else Q * (1 if is_singular else rng.choice([1, math.pi]))
    )


def _switch(rng, model, j, z, is_bounded):
    """Variable j is 0 unless the bit z is on, in one of the usual ways to say so."""
    own, switch, off = np.eye(len(model.c))[j], np.eye(len(model.c))[z], int(rng.random() < 0.3)
    big = float(rng.choice([3, 10, 10**3, 10**5]))
    low, high = [(0, big), (-big, big), (1, big), (0.25, 1.5), (-3, -1)][rng.integers(5)]
    model.bounds[j] = (
        (min(low, 0), max(high, 0)) if is_bounded or rng.random() < 0.5 else (-math.inf, math.inf)
    )
    style = rng.choice(["big-M", "big-M", "indicator", "semi"])
    if style == "semi" and low > 0 and model.is_continuous[j]:
        model.semi[j] = low, high
    elif style == "indicator":
        model.rows += [(own, 0, (z, off)), (-own, 0, (z, off))]
        model.rows += [(own, high, (z, 1 - off)), (-own, -low, (z, 1 - off))] * (
            is_bounded or rng.random() < 0.5
        )
    else:
        sign = 1 - 2 * off
        model.rows += [
            (own - sign * high * switch, off * high, None),
            (sign * low * switch - own, -off * low, None),
        ]


def generate(seed):
    """With its family."""
    rng, family = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    reals, integers, bits = rng.choice([0, 1, 2, 2, 3, 3]), rng.integers(3), rng.integers(1, 4)
    reals, integers = max(reals, 2 * (family == "unbounded")), max(integers, 2 * (reals == 0))
    n, own = reals + integers + bits, reals + integers + bits * (rng.random() < 0.25)
    Q, is_bounded = np.pad(matrix(rng, family, own), (0, n - own)), family == "indefinite"
    if rng.random() < 0.3:
        pairs = np.triu(rng.integers(-9, 10, (bits, bits)), 1)
        Q[-bits:, -bits:] += pairs + pairs.T
    c = rng.integers(-20, 21, n) + rng.choice([0, 1]) * rng.random(n)
    if family != "unbounded" and rng.random() < 0.6:  # the minimum is then near, also along flat directions
        c[:own] = (Q @ rng.integers(-8, 9, n) / 2)[:own]
    ranges = [(-2, 3), (0, 1), (-1000, 1000), (0.5, 40)] + [(0, math.inf), (-math.inf, math.inf)] * (
        not is_bounded
    )
    bounds = [ranges[rng.integers(4 * (family == "unbounded"), len(ranges))] for _ in range(reals)]
    bounds += [(low := int(rng.integers(-3, 2)), low + int(rng.integers(2, 4))) for _ in range(integers)]
    model = Model(Q, c, rng.integers(-50, 50), [k < reals for k in range(n)], bounds + [(0, 1)] * bits)
    for j in range(reals):
        if rng.random() < (0.15 if family == "unbounded" else 0.6):
            _switch(rng, model, j, n - 1 - (j if rng.random() < 0.8 else 0) % bits, is_bounded)
    if rng.random() < 0.5:
        model.rows.append((1.0 * (np.arange(n) >= n - bits), rng.integers(1, bits + 1), None))
    for _ in range(rng.integers(3) + 2 * (family == "infeasible")):
        a, side = rng.integers(-4, 5, n) * (rng.random(n) < 0.7), rng.integers(-8, 20) / 4
        a[: reals + integers] *= rng.random() < 0.85
        model.rows.append((a, side - 4 * (family == "infeasible"), None))
        model.rows += [(-a, -model.rows[-1][1], None)] * bool(a[:reals].any() and rng.random() < 0.3)
    model.sign = int(rng.choice([-1, 1]))
    return model, family


def _inverse(M):
    size = len(M)
    M = [[*line, *(Fraction(i == j) for j in range(size))] for i, line in enumerate(M)]
    for k in range(size):
        if (pivot := next((i for i in range(k, size) if M[i][k]), None)) is None:
            return None
        M[k], M[pivot] = M[pivot], M[k]
        M[k] = [value / M[k][k] for value in M[k]]
        for i in range(size):
            M[i] = [u - M[i][k] * v for u, v in zip(M[i], M[k], strict=True)] if i != k and M[i][k] else M[i]
    return [line[size:] for line in M]


def _dot(first, second):
    return sum(u * v for u, v in zip(first, second, strict=True) if u and v)


def _least(Q, c, sides, inverses):
    """Over a polytope, with the rows `a @ x <= sides[a]`. It need not be convex.

    Some minimum is the only stationary point on the affine hull of its face, so every face is tried.
    """
    n, best = len(c), math.inf
    for active in (rows for count in range(n + 1) for rows in combinations(sorted(sides), count)):
        if active not in inverses:
            top = [[*(2 * value for value in Q[i]), *(a[i] for a in active)] for i in range(n)]
            inverses[active] = _inverse(top + [[*a, *[Fraction(0)] * len(active)] for a in active])
        if inverses[active] is not None:
            right = [*(-value for value in c), *(sides[a] for a in active)]
            x = [_dot(line, right) for line in inverses[active][:n]]
            if all(_dot(a, x) <= side for a, side in sides.items()):
                best = min(best, _dot([_dot(line, x) + value for line, value in zip(Q, c, strict=True)], x))
    return best


def exact_optimum(model):
    """In the sense in which it is written."""
    n, exact = sum(model.is_continuous), np.vectorize(lambda value: Fraction(float(value)), otypes=[object])
    Q, c, best, inverses, known = exact(model.Q), exact(model.c), math.inf, {}, {}
    rows, units = (
        [(exact(a), Fraction(float(side)), own) for a, side, own in model.rows],
        exact(np.eye(len(c))[:n, :n]),
    )
    cases = [[model.semi[j], (0, 0)] if j in model.semi else [model.bounds[j]] for j in range(n)]
    for case in product(*cases, *(range(low, high + 1) for low, high in model.bounds[n:])):
        values, sides = exact(case[n:]), {}
        limits = [
            (a[:n], side - a[n:] @ values) for a, side, own in rows if not own or case[own[0]] == own[1]
        ]
        for unit, (low, high) in zip(units, case, strict=False):
            limits += [
                (sign * unit, _FAR if math.isinf(end) else Fraction(sign * end))
                for sign, end in ((-1, low), (1, high))
            ]
        for a, side in limits:
            size = max(map(abs, a), default=0) or 1
            sides[tuple(a / size)] = min(side / size, sides.get(tuple(a / size), math.inf))
        if sides.pop((0,) * n, 0) >= 0:
            slopes = c[:n] + 2 * Q[:n, n:] @ values
            if (key := (*slopes, *sides.items())) not in known:
                known[key] = _least(Q[:n, :n], slopes, sides, inverses)
            best = min(best, known[key] + values @ (Q[n:, n:] @ values + c[n:]) + int(model.offset))
    return INFEASIBLE if best == math.inf else UNBOUNDED if best < _ENDLESS else float(model.sign * best)
