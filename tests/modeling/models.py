"""Seeded polynomial models in bounded integers, their exact values, and their forms in other programs."""

import itertools
import math
from fractions import Fraction
from typing import NamedTuple

import dimod
import numpy as np
import pyomo.environ as pyo


class Model(NamedTuple):
    """A polynomial is `{(variable, ...): Fraction}`, and a row is `(polynomial, relation, limit)`."""

    sense: str
    ranges: dict
    objective: dict
    rows: list

    def ranking(self):
        """The value of each feasible point."""
        points = (dict(zip(self.ranges, v, strict=True)) for v in itertools.product(*self.ranges.values()))
        return {
            tuple(point.values()): value(self.objective, point)
            for point in points
            if all(holds(value(terms, point), relation, limit) for terms, relation, limit in self.rows)
        }

    def point(self, sample):
        assert sample.keys() == self.ranges.keys()
        return tuple(sample[name] for name in self.ranges)


def value(terms, point):
    return sum(size * math.prod(point[name] for name in key) for key, size in terms.items())


def holds(left, relation, right):
    return {"<=": left <= right, ">=": left >= right, "==": left == right}[relation]


def random_model(seed, degree, variables=4, spins=False, bits=False):
    """With ties, tenths and negative bounds. Some have no solution."""
    rng, ranges = np.random.default_rng([seed, degree]), {}
    for k in range(variables):
        lower = int(rng.integers(-6, 4))
        kinds = [range(2), range(lower, lower + int(rng.integers(1, 8))), range(-1, 2, 2)]
        ranges[f"x{k + 1}"] = kinds[0 if bits else rng.choice([0, 1, 1, 2] if spins else [0, 1, 1])]

    def polynomial(count, highest):
        largest, over = rng.choice([1, 9]), 1 if bits else int(rng.choice([1, 10]))
        keys = [sorted(rng.choice(list(ranges), rng.integers(1, highest + 1)).tolist()) for _ in range(count)]
        sizes = rng.integers(1, largest + 1, count) * rng.choice([-1, 1], count)
        return {tuple(key): Fraction(int(size), over) for key, size in zip(keys, sizes, strict=True)}

    rows, some = [], {name: int(rng.choice(values)) for name, values in ranges.items()}
    for _ in range(rng.integers(4)):
        terms = polynomial(3, rng.choice([1, degree]))
        limit = value(terms, some) + int(rng.choice([0, 0, 0, 1, -3]))
        rows.append((terms, rng.choice(["<=", ">=", "<=", ">=", "=="]).item(), limit))
    objective = {(name,): Fraction(int(rng.choice([-1, 1]))) for name in ranges}
    return Model(rng.choice(["min", "max"]).item(), ranges, objective | polynomial(6, degree), rows)


def expression(terms, variables):
    return sum(float(size) * math.prod(variables[name] for name in key) for key, size in terms.items())


def as_pyomo(model):
    built = pyo.ConcreteModel()
    for name, values in model.ranges.items():
        domain = pyo.Binary if values == range(2) else pyo.Integers
        built.add_component(name, pyo.Var(domain=domain, bounds=(values[0], values[-1])))
    variables = {name: built.component(name) for name in model.ranges}
    sense = getattr(pyo, f"{model.sense}imize")
    built.goal = pyo.Objective(expr=expression(model.objective, variables), sense=sense)
    built.rows = pyo.ConstraintList()
    for terms, relation, limit in model.rows:
        lower, upper = (None if relation == skip else float(limit) for skip in ("<=", ">="))
        built.rows.add((lower, expression(terms, variables), upper))
    return built


def as_cqm(model):
    """It always minimizes."""
    cqm = dimod.CQM()
    for name, values in model.ranges.items():
        if values.step == 2 or values == range(2):
            cqm.add_variable("SPIN" if values.step == 2 else "BINARY", name)
        else:
            cqm.add_variable("INTEGER", name, lower_bound=values[0], upper_bound=values[-1])

    def quadratic(terms):
        merged = {}
        for key, size in terms.items():
            kind = cqm.vartype(key[0]).name if len(key) == 2 and key[0] == key[1] else None
            key = {"BINARY": key[:1], "SPIN": ()}.get(kind, key)
            merged[key] = merged.get(key, 0) + size
        return [(*key, float(size)) for key, size in merged.items()]

    cqm.set_objective(quadratic(model.objective))
    for terms, relation, limit in model.rows:
        cqm.add_constraint_from_iterable(quadratic(terms), relation, float(limit))
    return cqm


def as_lp(model):
    def text(terms, times):
        linear = [f"{float(size):+} {key[0]}" for key, size in terms.items() if len(key) == 1]
        pairs = [f"{float(times * size):+} {' * '.join(key)}" for key, size in terms.items() if len(key) == 2]
        return " ".join(linear) + (f" + [ {' '.join(pairs)} ]" + " / 2" * (times - 1) if pairs else "")

    rows = [
        f" {text(terms, 1)} {relation.replace('==', '=')} {float(b)}" for terms, relation, b in model.rows
    ]
    bounds = [f" {values[0]} <= {name} <= {values[-1]}" for name, values in model.ranges.items()]
    head = [f"{model.sense}imize", " " + text(model.objective, 2), "Subject To"]
    return "\n".join([*head, *rows, "Bounds", *bounds, "Generals", " " + " ".join(model.ranges), "End\n"])


def as_qplib(model):
    place = {name: k for k, name in enumerate(model.ranges, 1)}

    def section(entries):
        return [len(entries), *(" ".join(map(str, entry)) for entry in entries)]

    def terms(polynomial, degree):
        chosen = [(key, size) for key, size in polynomial.items() if len(key) == degree]
        return [(*(place[name] for name in key[::-1]), float(degree * size)) for key, size in chosen]

    def in_rows(degree):
        return section([(k, *t) for k, row in enumerate(model.rows, 1) for t in terms(row[0], degree)])

    def limits(skipped, default):
        chosen = [(k, float(b)) for k, (_, relation, b) in enumerate(model.rows, 1) if relation != skipped]
        return [default, *section(chosen)]

    lines = ["model", "QIQ", f"{model.sense}imize", len(place), len(model.rows)]
    lines += [*section(terms(model.objective, 2)), 0, *section(terms(model.objective, 1)), 0]
    lines += [*in_rows(2), *in_rows(1), 1e30, *limits("<=", -1e30), *limits(">=", 1e30)]
    for end in (0, -1):
        lines += [0, *section([(place[name], values[end]) for name, values in model.ranges.items()])]
    lines += [0, 0, 0, 0, 0, 0, *section([(k, name) for name, k in place.items()]), 0]
    return "\n".join(map(str, lines)) + "\n"


def as_opb(model):
    def text(terms):
        return " ".join(f"{int(size):+d} {' '.join(key)}" for key, size in terms.items())

    rows = [f"{text(terms)} {relation.replace('==', '=')} {limit} ;" for terms, relation, limit in model.rows]
    return "\n".join([f"{model.sense}: {text(model.objective)} ;", *rows, ""])
