"""Seeded problems in which huge numbers cancel: fractional penalties, and rows with constants and repeats.

The truth is that of the numbers as the user has them, from trying all points in exact arithmetic.
"""

import itertools
import math
from fractions import Fraction

import dimod
import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import quadlin as ql
from tests.conformance.problems import Case, integers

# The first seed of these kinds.
CANCELLING = 3_000_000
SIZE = 10
PENALTIES = ("conflicts", "all conflicts", "one of each group", "cardinality", "equal pairs", "halves")
ROWS = ("lp", "mps", "dimod", "dimod on spins", "sparse")
POINTS = np.array(list(itertools.product((0, 1), repeat=SIZE)), object)


def profits_and_penalty(rng):
    """The penalty is up to 1e15 times the smallest profit, and no integer unless doubles make it one."""
    unit = rng.choice([1, 0.01, 1e-4, 2e-9, 2.0**-20, 1e3])
    profits = unit * (
        rng.integers(*rng.choice([(1, 6), (5, 8)]), SIZE) if rng.random() < 0.7 else rng.uniform(1, 5, SIZE)
    )
    size = profits.min() * 10.0 ** rng.choice([3, 6, 9, 12, 13, 14, 15, 15, 15])
    return profits, rng.choice(
        [size / 3, size / 1.1, size * rng.uniform(0.5, 1), size / 10 + 0.1, size / math.e]
    )


def penalty_case(seed):
    rng, kind = np.random.default_rng(seed), PENALTIES[seed % len(PENALTIES)]
    (profits, penalty), offset = profits_and_penalty(rng), 0.0
    pairs = np.triu(rng.random((SIZE, SIZE)) < (1 if kind == "all conflicts" else 0.4), 1) * 1.0
    Q, c = -penalty * pairs, profits
    if kind in ("one of each group", "cardinality"):
        A = np.ones((1, SIZE)) if kind == "cardinality" else np.kron(np.eye(2), np.ones(SIZE // 2))
        b = rng.integers(1, SIZE, 1) if kind == "cardinality" else np.ones(2)
        Q, c = -2 * penalty * np.triu(A.T @ A, 1), profits + penalty * (2 * b - 1) @ A
        offset = -penalty * (b @ b) * (rng.random() < 0.8)
    elif kind == "equal pairs":
        chain = np.eye(SIZE, k=1) * (rng.random(SIZE) < 0.6)
        Q, c = (
            2 * penalty * chain,
            profits * rng.choice([-1, 1], SIZE) - penalty * (chain + chain.T).sum(axis=1),
        )
    elif kind == "halves":  # the penalty stands in one half of a product, and a profit in the other
        Q, c = -penalty * pairs + pairs.T * profits, profits
    sign = rng.choice([-1, 1])
    problem = ql.Problem(sign * Q, sign * c, "max" if sign > 0 else "min", sign * offset)
    whole, denominator = integers(np.r_[Q, c[None]])
    best = Fraction(((POINTS @ whole[:-1] + whole[-1]) * POINTS).sum(axis=1).max(), denominator) + Fraction(
        offset
    )
    # A proof must tell profits apart that stand alone. Within a huge term, they keep only a few bits.
    most = (
        1e-4 * profits.min()
        if "conflicts" in kind
        else 1e-12 * abs(problem.coefficients).sum() + 1e-4 * profits.min()
    )
    # What the manual calls noise: the last bits of the solution's value, and tiny last bits of a coefficient.
    noise = 1e-14 * abs(best) + (8 * math.ulp(1) * abs(problem.coefficients)).clip(max=1e-9).sum() * (
        "conflicts" not in kind
    )
    name = f"seed {seed}: {kind}, penalty {penalty!r}, profits from {profits.min()!r}"
    return Case(name, problem, sign * best, most, float(noise) + 8 * math.ulp(profits.sum()))


def spin_case(seed):
    """A problem from chains of spins with a huge coupling, and the exact energy of each point."""
    rng = np.random.default_rng(seed)
    (fields, penalty), chain = profits_and_penalty(rng), np.eye(SIZE, k=1) * (rng.random(SIZE) < 0.7)
    h, J, offset = fields * rng.choice([-1, 1], SIZE), -penalty * chain, penalty * chain.sum()
    whole, denominator = integers(np.r_[J, h[None]])
    spins = 2 * POINTS - 1
    energies = ((spins @ whole[:-1] + whole[-1]) * spins).sum(axis=1)
    # A polynomial takes short decimals as they print, and refuses integers that its bits would round.
    is_long = all(float(f"{number:.15g}") != number and number % 1 for number in (penalty, offset))
    bqm = dimod.BQM(h, J, offset, "SPIN")
    problem = [
        lambda: ql.from_ising(h, J, offset),
        lambda: ql.from_dimod(bqm),
        lambda: ql.from_dimod(dimod.QM.from_bqm(bqm)),
        lambda: ql.from_polynomial(
            {(): offset, **{(k,): v for k, v in enumerate(h)}, **sp.dok_array(J)}, spin=True
        ),
    ][seed % (4 if is_long else 3)]()
    return problem, {
        tuple(x): Fraction(e, denominator) + Fraction(offset) for x, e in zip(POINTS, energies, strict=True)
    }


def row_case(seed, folder):
    """Rows of tenths, with a constant of up to 1e12 on both sides, and with terms that all but cancel."""
    rng, kind = np.random.default_rng(seed), ROWS[seed % len(ROWS)]
    gains, x, rows = rng.integers(-9, 10, SIZE), rng.integers(0, 2, SIZE), []
    values = 2 * POINTS - 1 if kind == "dimod on spins" else POINTS
    feasible = np.ones(len(POINTS), bool)
    for _ in range(rng.integers(1, 4)):
        tenths = rng.integers(-9, 10, SIZE) * (rng.random(SIZE) < 0.6)
        terms = [(k, int(a)) for k, a in enumerate(tenths) if a]
        for k in rng.integers(SIZE, size=2 * (kind in ("lp", "sparse"))):
            big = int(rng.integers(1, 99)) * 10 ** int(rng.integers(0, 11)) + 1
            terms += [(k, big), (k, 2), (k, -big - 2)]
        constant = (
            0
            if kind == "sparse"
            else int(rng.integers(1, 99)) * 10 ** int(rng.integers(6, 12)) + int(rng.integers(10))
        )
        total, relation = (
            int(tenths @ (2 * x - 1 if kind == "dimod on spins" else x)),
            rng.choice(["<=", ">=", "="]),
        )
        sums = values @ tenths.astype(object)
        feasible &= {"<=": sums <= total, ">=": sums >= total, "=": sums == total}[relation]
        rows.append(
            (
                [(k, a / 10) for k, a in rng.permutation(np.array(terms or [(0, 0)], object))],
                constant,
                relation,
                total,
            )
        )
    problem = _WRITERS[kind](gains, rows, folder)
    best = Fraction(int((values @ gains.astype(object))[feasible].min()))
    return Case(f"seed {seed}: rows through {kind}", problem, best, 0.0, 0.0), feasible


def _through_lp(gains, rows, folder):
    def text(terms):
        return " ".join(f"{float(a):+} x{k}" for k, a in terms)

    lines = [f" {text(terms)} {c / 10:+} {relation} {(c + total) / 10}" for terms, c, relation, total in rows]
    names = " ".join(f"x{k}" for k in range(SIZE))
    parts = "Minimize", f" {text(enumerate(gains))}", "Subject To", *lines, "Binaries", f" {names}", "End"
    (folder / "p.lp").write_text("\n".join(parts))
    return ql.read(folder / "p.lp")


def _through_mps(gains, rows, folder):
    """The constant is the coefficient of a variable that is fixed at 1."""
    kinds = [
        f" {dict(zip(['<=', '>=', '='], 'LGE', strict=True))[row[2]]} r{r}" for r, row in enumerate(rows)
    ]
    entries = [(k, "obj", gain) for k, gain in enumerate(gains)]
    entries += [(k, f"r{r}", a) for r, row in enumerate(rows) for k, a in [*row[0], (SIZE, row[1] / 10)]]
    columns = [f" x{k} {row} {a}" for k, row, a in sorted(entries)]
    sides = [f" rhs r{r} {(constant + total) / 10}" for r, (_, constant, _, total) in enumerate(rows)]
    bounds = [*(f" BV b x{k}" for k in range(SIZE)), f" FX b x{SIZE} 1"]
    parts = "NAME", "ROWS", " N obj", *kinds, "COLUMNS", *columns, "RHS", *sides, "BOUNDS", *bounds, "ENDATA"
    (folder / "p.mps").write_text("\n".join(parts))
    return ql.read(folder / "p.mps")


def _through_dimod(variable):
    def build(gains, rows, _):
        cqm, x = dimod.CQM(), [variable(k) for k in range(SIZE)]
        cqm.set_objective(dimod.quicksum(int(gain) * v for gain, v in zip(gains, x, strict=True)))
        for terms, constant, relation, total in rows:
            left = dimod.quicksum(a * x[k] for k, a in terms) + constant / 10
            cqm.add_constraint(left, "==" if relation == "=" else relation, (constant + total) / 10)
        return ql.from_dimod(cqm)

    return build


def _through_sparse(gains, rows, _):
    constraints = []
    for terms, _, relation, total in rows:
        columns, values = zip(*terms, strict=True)
        A = sp.coo_array((values, ([0] * len(terms), columns)), shape=(1, SIZE))
        limits = -np.inf if relation == "<=" else total / 10, np.inf if relation == ">=" else total / 10
        constraints.append(LinearConstraint(A, *limits))
    return ql.Problem(np.diag(gains), sense="min", constraints=constraints)


_WRITERS = dict(
    zip(
        ROWS,
        (
            _through_lp,
            _through_mps,
            _through_dimod(dimod.Binary),
            _through_dimod(dimod.Spin),
            _through_sparse,
        ),
        strict=True,
    )
)
