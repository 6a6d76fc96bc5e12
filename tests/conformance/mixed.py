"""Small random mixed models, their exact optima, and what Gurobi and SCIP make of them."""

import math
import random
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from itertools import product

INFEASIBLE, UNBOUNDED = "infeasible", "unbounded"


@dataclass
class Variable:
    kind: str  # Gurobi's letters: B, I, C, and S and N for semi-continuous and semi-integer
    lower: float = 0
    upper: float = 1
    values: range | None = None  # of an integer whose rows alone bound it


@dataclass
class Row:
    terms: dict  # by tuples of variables
    relation: str
    side: float
    condition: tuple | None = None


@dataclass
class Model:
    sense: str
    variables: list = field(default_factory=list)
    objective: dict = field(default_factory=dict)
    rows: list = field(default_factory=list)
    sets: list = field(default_factory=list)
    largest_m: float = 0

    def add(self, *arguments):
        self.variables.append(Variable(*arguments))
        return len(self.variables) - 1


class _Generator:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.model = model = Model(rng.choice(["min", "max"]))
        self.digits = rng.choice([0, 0, 1, 2])
        self.bits = [model.add("B") for _ in range(rng.randint(2, 5))]
        self.bounded = list(self.bits)
        self.integers = [self.integer() for _ in range(rng.choice([0, 0, 1, 1, 2]))]
        self.reals = [self.real() for _ in range(rng.choice([0, 1, 2, 2, 3]))]

    def number(self, size=9):
        return round(self.rng.uniform(-size, size), self.digits) or 1

    def some(self, variables, most=4):
        return self.rng.sample(variables, self.rng.randint(1, min(most, len(variables))))

    def sum_of(self, variables, most=4):
        return {(k,): self.number() for k in self.some(variables, most)}

    def integer(self):
        rng, model = self.rng, self.model
        lower = rng.randint(-3, 2)
        upper, kind = lower + rng.choice([1, 2, 3, 5, 20]), rng.choice("IIIN")
        if kind == "N":
            k = model.add("N", 2, 4)
        elif rng.random() < 0.5:
            k = model.add("I", lower, upper)
        else:
            k, bit = model.add("I", -math.inf, math.inf, range(lower - 1, upper + 1)), rng.choice(self.bits)
            model.rows += [
                Row({(k,): 2, (bit,): 1}, "<", 2 * upper + 1),
                Row({(k,): 1, (bit,): 1}, ">", lower),
            ]
        self.bounded.append(k)
        return k

    def real(self):
        rng, lower = self.rng, self.number(5)
        ends = rng.choice(
            [(0, math.inf), (-math.inf, math.inf), (0, 1), (lower, lower + 6), (-math.inf, 7), (0, 50)]
        )
        k = self.model.add("S", 1.5, 8) if rng.random() < 0.1 else self.model.add("C", *ends)
        self.bounded += [k] * math.isfinite(self.model.variables[k].upper - self.model.variables[k].lower)
        return k

    def products(self, most):
        factors = self.bits + self.integers
        pairs = (
            (self.rng.choice(factors), self.rng.choice(self.bounded))
            for _ in range(self.rng.randint(0, most))
        )
        return {pair: self.number() for pair in pairs}

    def row(self, variables, relations="<<<>>>="):
        relation = self.rng.choice(relations if self.reals else relations.replace("=", "<"))
        return Row(
            self.sum_of(variables), relation, round(self.number(7) + {"<": 6, ">": -6, "=": 0}[relation], 2)
        )

    def big_m(self, own):
        rng, model = self.rng, self.model
        m, bit, row = (
            rng.choice([1e2, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9]),
            rng.choice(self.bits),
            self.row(own, "<"),
        )
        row.terms.pop((bit,), None)
        model.largest_m = max(model.largest_m, m)
        style = rng.randrange(4)
        if style == 0 and self.reals:
            row = Row({(rng.choice(self.reals),): 1}, "<", 0)
        row.terms[(bit,)], row.side = (m, round(row.side) + m) if style == 1 else (-m, row.side)
        if style == 2:
            row.terms[(rng.choice(self.bits),)] = -m
        return row

    def linearized_product(self):
        (a, b), y = self.rng.sample(self.bits, 2), self.model.add("C", 0, self.rng.choice([1, math.inf]))
        rows = [Row({(y,): 1, (k,): -1}, "<", 0) for k in (a, b)] + [
            Row({(a,): 1, (b,): 1, (y,): -1}, "<", 1)
        ]
        self.model.rows += self.rng.choice([rows, rows, rows[:2], rows[2:]])
        return y

    def defined(self):
        d = self.model.add("C", self.rng.choice([-math.inf, 0, -4.5]), math.inf)
        terms = self.sum_of(self.bits + self.integers) | {(d,): self.rng.choice([1, -1, 2, 3])}
        self.model.rows.append(Row(terms, "=", self.number()))
        self.model.objective[d, d] = self.number(2)
        return d

    def build(self):
        rng, model = self.rng, self.model
        own = self.bits + self.integers + self.reals
        own += [self.linearized_product()] if rng.random() < 0.2 else []
        own += [self.defined()] if rng.random() < 0.15 else []
        model.objective |= {(k,): self.number() for k in own if rng.random() < 0.85} | self.products(6)
        model.objective[()] = self.number(50)
        model.rows += [self.row(own) for _ in range(rng.randint(0, 4))]
        for k in self.reals:  # so that most models are bounded
            for relation, side in (("<", 20), (">", -20)):
                terms = self.sum_of(self.bits, 2) | {(k,): 1}
                model.rows += [Row(terms, relation, side)] * (k not in self.bounded and rng.random() < 0.6)
        if rng.random() < 0.3:
            model.rows.append(row := self.row(own))
            row.terms |= self.products(2)
        model.rows += [self.big_m(own) for _ in range(rng.choice([0, 0, 1, 2]))]
        for _ in range(rng.choice([0, 0, 1, 3])):
            model.rows.append(row := self.row(own))
            row.condition = rng.choice(self.bits), rng.randrange(2)
        if rng.random() < 0.25:
            model.sets.append((rng.choice([1, 2]), self.some(own)))
        return model


def generate(seed):
    return _Generator(seed).build()


def rescaled(model, seed):
    """In other units: each row, each continuous variable and the objective by a power of ten of its own."""
    rng = random.Random(seed)
    units = [rng.randint(-2, 4) * (v.kind in "CS") for v in model.variables]

    def moved(value, digits):
        return float(Decimal(str(value)).scaleb(digits))

    def terms(given, digits):
        return {key: moved(a, digits - sum(units[k] for k in key)) for key, a in given.items()}

    variables = [
        replace(v, lower=moved(v.lower, unit), upper=moved(v.upper, unit)) if unit else v
        for v, unit in zip(model.variables, units, strict=True)
    ]
    rows = [
        replace(row, terms=terms(row.terms, digits), side=moved(row.side, digits))
        for row, digits in ((row, rng.randint(-3, 3)) for row in model.rows)
    ]
    return replace(
        model, variables=variables, rows=rows, objective=terms(model.objective, rng.randint(-4, 6))
    )


def _highest(rows, n):
    """The most that variable n can be under rows `a @ x <= b`, by Fourier-Motzkin elimination."""
    for k in range(n):
        by_sign = {-1: {}, 0: {}, 1: {}}
        for *a, b in rows:
            size = abs(a[k]) or max(map(abs, a)) or 1
            group, key = by_sign[(a[k] > 0) - (a[k] < 0)], tuple(value / size for value in a)
            group[key] = min(group.get(key, b / size), b / size)
        rows = [(*a, b) for a, b in by_sign[0].items()]
        for (a, b), (c, d) in product(by_sign[1].items(), by_sign[-1].items()):
            rows.append((*(u + v for u, v in zip(a, c, strict=True)), b + d))
    if any(row[-1] < 0 for row in rows if not row[n]):
        return -math.inf
    return min((row[-1] / row[n] for row in rows if row[n]), default=math.inf)


def _exact(value):
    return Fraction(str(value))


def _best_for(model, values, ranges):
    """With the discrete variables at these values, and the others within these ranges."""
    sign, values = 1 if model.sense == "max" else -1, dict(values)
    for row in model.rows:  # a variable that is squared has an equation that gives its value
        own = [key[0] for key in row.terms if key + key in model.objective and key[0] in ranges]
        if row.relation == "=" and own and own[0] not in values:
            rest = sum(_exact(a) * values[key[0]] for key, a in row.terms.items() if key != (own[0],))
            values[own[0]] = (_exact(row.side) - rest) / _exact(row.terms[own[0],])
    free = [k for k in ranges if k not in values]

    def at_most(terms, side, factor, top=0):
        a = dict.fromkeys([*free, None], Fraction(0))
        for key, coefficient in terms.items():
            place = next((k for k in key if k in free), None)
            a[place] += factor * _exact(coefficient) * math.prod(values.get(k, 1) for k in key)
        return (*(a[k] for k in free), Fraction(top), factor * _exact(side) - a[None])

    rows = [at_most(model.objective, 0, -sign, top=1)]
    for row in model.rows:
        if row.condition is None or values[row.condition[0]] == row.condition[1]:
            rows += [
                at_most(row.terms, row.side, f) for f in {"<": [1], ">": [-1], "=": [1, -1]}[row.relation]
            ]
    for k, ends in ranges.items():
        rows += [
            at_most({(k,): 1}, end, f) for end, f in zip(ends, (-1, 1), strict=True) if math.isfinite(end)
        ]
    return _highest(rows, len(free))


def exact_optimum(model):
    """By enumeration, with an exact LP for each case. Decimals count as they print."""
    choices = {}
    for k, (kind, lower, upper, values) in enumerate(vars(v).values() for v in model.variables):
        if kind in "CS":
            choices[k] = [(lower, upper)] + [(0, 0)] * (kind == "S")
        else:
            choices[k] = [*(values or range(lower, upper + 1))] + [0] * (kind == "N")
    windows = [
        [set(members) - set(members[start : start + order]) for start in range(len(members))]
        for order, members in model.sets
    ]
    best = -math.inf
    for *zeros, case in product(*windows, product(*choices.values())):
        zeros = set().union(*zeros)
        values = {k: value for k, value in enumerate(case) if not isinstance(value, tuple)}
        ranges = {k: ends for k, ends in enumerate(case) if k not in values}
        ranges |= {k: (max(ranges[k][0], 0), min(ranges[k][1], 0)) for k in zeros & ranges.keys()}
        if not any(values.get(k) for k in zeros):
            best = max(best, _best_for(model, values, ranges))
    if math.isinf(best):
        return INFEASIBLE if best < 0 else UNBOUNDED
    return float(best if model.sense == "max" else -best)


def in_gurobi(model, env):
    import gurobipy as gp

    grb = gp.Model(env=env)
    x = [grb.addVar(v.lower, v.upper, vtype=v.kind, name=f"x{k}") for k, v in enumerate(model.variables)]

    def expression(terms):
        return gp.quicksum(a * math.prod(x[k] for k in key) for key, a in terms.items())

    grb.setObjective(expression(model.objective), -1 if model.sense == "max" else 1)
    for k, row in enumerate(model.rows):
        if row.condition:
            switch, value = row.condition
            grb.addGenConstrIndicator(
                x[switch], value, expression(row.terms), row.relation, row.side, f"c{k}"
            )
        else:
            add = grb.addQConstr if any(len(key) > 1 for key in row.terms) else grb.addLConstr
            add(expression(row.terms), row.relation, row.side, f"c{k}")
    for order, members in model.sets:
        grb.addSOS(order, [x[k] for k in members], range(1, len(members) + 1))
    return grb


def by_gurobi(grb):
    """Its optimum, one of the two words, or None."""
    grb.Params.MIPGap, grb.Params.DualReductions, grb.Params.Threads = 0, 0, 1
    grb.Params.NodeLimit = 10_000
    grb.optimize()
    return grb.ObjVal if grb.Status == 2 else {3: INFEASIBLE, 5: UNBOUNDED}.get(grb.Status)


def by_scip(path):
    import pyscipopt

    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.setParam("limits/nodes", 10_000)
    scip.readProblem(str(path))
    try:
        scip.optimize()
    except Exception:  # it raises nothing more specific
        return None
    status = scip.getStatus()
    return scip.getObjVal() if status == "optimal" else status if status in (INFEASIBLE, UNBOUNDED) else None


def by_highs(path):
    import highspy

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0.0)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.run()
    status = highs.getModelStatus().name
    return highs.getObjectiveValue() if status == "kOptimal" else {"kInfeasible": INFEASIBLE}.get(status)


def claim(result):
    """What a result says that it proved, or None."""
    return (
        result.objective
        if result.status == "optimal"
        else {INFEASIBLE: INFEASIBLE, UNBOUNDED: UNBOUNDED}.get(result.status)
    )


def agree(first, second, share=1e-6):
    if isinstance(first, float) and isinstance(second, float):
        return abs(first - second) <= share * max(1, abs(second))
    return first == second
