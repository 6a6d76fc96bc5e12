"""After an edit of one line, a model is what Gurobi or SCIP reads from the file, or there is a message.

An edit of the layout alone may also leave the model as it was. They refuse or misread some, as `r1:2a+3b`.
"""

import itertools
import math
import re
from collections import Counter

import gurobipy
import numpy as np
import pyscipopt
import pytest

import quadlin as ql

LP = """\\ a model
Maximize
 obj: 3 a - 2 b + 4 c + k
  + [ 4 a * b - 6 b * c ] / 2
Subject To
 r1: 2 a + 3 b
  + c + k <= 5
 - a + b + c >= 0
 a + c - k >= -1
Lazy Constraints 2
 r3: a + b + c <= 2
Bounds
 -1 <= k <= 2
 c <= 1
Binaries
 a
 b
Generals
 c k
End
"""
MPS = """* a model
NAME model
OBJSENSE
    MAX
ROWS
 N obj
 L r1
 G r2
 E r3
COLUMNS
    MARKER 'MARKER' 'INTORG'
    a obj 3 r1 2
    a r2 -1
    b obj -2 r1 3
    b r2 1 r3 1
    c obj 4 r3 1
    k obj 1 r1 1
    k r3 1
    MARKER 'MARKER' 'INTEND'
RHS
    rhs r1 5 r3 1
    rhs obj -7
RANGES
    rng r3 2
BOUNDS
 BV bnd a
 UP bnd b 1
 LO bnd k -1
 UP bnd k 2
QUADOBJ
    a b 2
    b c -3
ENDATA
"""
OPB = """* #variable= 4 #constraint= 3
min: +3 x1 -2 x2
-4 x3 +1 x4 +2 x1 x2 ;
* a comment
+2 x1 +3 x2
+1 x3 >= 2 ;
-1 x1 +1 ~x2 +1 x4 >= 0 ;
+1 x2 +1 x3 +1 x4 = 2 ;
"""
STRAYS = [
    "2",
    "-",
    "+",
    "a",
    "x1",
    "new",
    "<=",
    ">=",
    "=",
    "*",
    ";",
    ":",
    "1e3",
    "1.5",
    "[",
    "]",
    "free",
    "^2",
]
LAYOUT = re.compile(
    r"""^[ ]*[*\\].*             # a comment
    | \b(rhs|rng|bnd)\b         # the name of an MPS set
    | \br\d:                    # the label of a row
    | (?<=Constraints)[ ]\d+    # the level of lazy rows
    | MAX(?=\s+MAX)             # the sense, said twice
    | [\s*:]                    # separators
    """,
    re.M | re.X,
)


def alterations(line):
    words, indent = line.split(), line[: len(line) - len(line.lstrip())]
    yield from (line.lower(), line.upper(), line.lstrip(), f"  {line}", line[: len(line) // 2], line[2:])
    yield line.replace(" ", "")
    for k, word in enumerate(words):
        flipped = word.translate(str.maketrans("+-<>", "-+><"))
        changes = [[], [word, word], [flipped], [word[:-1]], [re.sub(r"\d", "7", word)], [word, "\n"]]
        for stray in STRAYS:
            changes += [[stray], [stray, word], [word, stray], [word + stray]]
        for change in changes:
            yield indent + " ".join([*words[:k], *change, *words[k + 1 :]])


def edits(text):
    lines = text.splitlines()
    for k, line in enumerate(lines):
        for new in dict.fromkeys([(), (line, line), *((other,) for other in alterations(line))]):
            if new != (line,):
                yield f"line {k + 1}: {new}", "\n".join([*lines[:k], *new, *lines[k + 1 :], ""])


def ours(problem):
    """The sense, the variables' bounds, the continuous ones, and the values at a grid's feasible points."""
    if isinstance(problem, ql.MixedProblem):
        names, bounds = problem.names, np.c_[problem.lower, problem.upper].tolist()
        continuous = set(itertools.compress(names, problem.integrality == 0))
    else:
        encoding, continuous = problem.encoding, set()
        names = encoding.names if encoding else problem.names
        bounds = encoding.bounds.T.tolist() if encoding else [[0, 1]] * problem.n
    ranges = dict(zip(names, bounds, strict=True))
    points = (dict(zip(ranges, point, strict=True)) for point in _grid(ranges))
    values = [problem.evaluate(x) if problem.is_feasible(x) else None for x in points]
    return problem.sense, ranges, continuous, values


def _grid(ranges):
    """The whole numbers within the bounds, or three of them where there are many."""
    ends = ((max(lower, -1000), min(upper, 1000)) for lower, upper in ranges.values())
    lines = (range(math.ceil(lower), math.floor(upper) + 1) for lower, upper in ends)
    return itertools.product(*(line if len(line) < 1000 else sorted(line, key=abs)[:3] for line in lines))


class Gurobi:
    def __init__(self, path):
        self.model = gurobipy.read(path, gurobipy.Env(params={"OutputFlag": 0}))
        self.sense = "max" if self.model.ModelSense < 0 else "min"
        self.variables = {variable.VarName: variable for variable in self.model.getVars()}
        self.bounds = {name: (v.LB, v.UB) for name, v in self.variables.items()}
        self.continuous = {name for name, v in self.variables.items() if v.VType == "C"}

    def value(self, point):
        for name, value in point.items():
            self.variables[name].LB = self.variables[name].UB = value
        self.model.optimize()
        return self.model.ObjVal if self.model.Status == 2 else None


class Scip:
    def __init__(self, path):
        self.model = pyscipopt.Model()
        self.model.hideOutput()
        self.model.readProblem(path)
        self.sense = self.model.getObjectiveSense()[:3]
        self.variables = {variable.name: variable for variable in self.model.getVars()}
        self.bounds = {name: (v.getLbOriginal(), v.getUbOriginal()) for name, v in self.variables.items()}
        self.continuous = {name for name, v in self.variables.items() if v.vtype() == "CONTINUOUS"}

    def value(self, point):
        self.model.freeTransform()
        rows = [self.model.addCons(self.variables[name] == value) for name, value in point.items()]
        self.model.optimize()
        value = self.model.getObjVal() if self.model.getStatus() == "optimal" else None
        self.model.freeTransform()
        for row in rows:
            self.model.delCons(row)
        return value


def agrees(peer, sense, ranges, continuous, values):
    """The peer's other variables are those that it adds itself, so it optimizes over them."""
    if peer.sense != sense or not peer.bounds.keys() >= ranges.keys():
        return False
    if peer.continuous & ranges.keys() != continuous:
        return False
    for name, own in ranges.items():
        (low, high), (lower, upper) = np.clip([own, peer.bounds[name]], -1e15, 1e15)
        if max(low - lower, upper - high) >= (1e-9 if name in continuous else 1):
            return False
    for numbers, value in zip(_grid(ranges), values, strict=True):
        point = dict(zip(ranges, numbers, strict=True))
        within = all(peer.bounds[name][0] <= point[name] <= peer.bounds[name][1] for name in point)
        if (peer.value(point) if within else None) != pytest.approx(value, abs=1e-5):
            return False
    return True


def peers(path):
    """They read the file, and then a copy with the blank that Gurobi needs before the sign in `<=- 5`."""
    (spaced := path.with_stem("spaced")).write_text(re.sub(r"(?<=[=\[])(?=[-+] )", " ", path.read_text()))
    for file, kind in itertools.product((path, spaced), (Gurobi, Scip)):
        try:
            yield kind(str(file))
        except Exception:  # each has its own kinds of errors for a file that it refuses
            continue


def without_layout(text):
    return LAYOUT.sub("", text).lower()


def outcome(path, original, original_text, caplog):
    caplog.clear()
    try:
        problem = ql.read(path)
    except ql.InputError:
        return "message"
    if caplog.text:
        return "message"
    if problem.n > 12:  # an edited bound
        return "large"
    model = ours(problem)
    if model == original and without_layout(path.read_text()) == without_layout(original_text):
        return "another layout"
    return "as a peer reads it" if any(agrees(peer, *model) for peer in peers(path)) else "another model"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("suffix", "text"), [("mps", MPS), ("lp", LP), ("opb", OPB)], ids=["mps", "lp", "opb"]
)
def test_an_edited_line_never_gives_another_model_in_silence(suffix, text, tmp_path, caplog):
    (path := tmp_path / f"p.{suffix}").write_text(text)
    original, counts, wrong = ours(ql.read(path)), Counter(), []
    assert any(agrees(peer, *original) for peer in peers(path)) and not caplog.text
    for edit, edited in edits(text):
        path.write_text(edited)
        counts[found := outcome(path, original, text, caplog)] += 1
        wrong += [edit] * (found == "another model")
    assert not wrong, "\n".join(wrong)
    assert min(counts["message"], counts["another layout"], counts["as a peer reads it"]) > 20
    assert counts["large"] < 10
