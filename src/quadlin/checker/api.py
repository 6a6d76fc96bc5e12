"""`check`: reads a certificate, and walks its tree."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from os import PathLike
from typing import IO, Any

from quadlin.base.errors import InputError
from quadlin.base.files import reading
from quadlin.checker.bound import leaf_bound, objective_matrix
from quadlin.checker.model import Model, Node, Refused, integer, positive_fraction, require
from quadlin.model.digest import form_with_digest
from quadlin.model.problem import Problem, check_problem

_VERSION = 1
# A line may have the first of these, and more for each entry of a leaf's matrices, up to the last.
_SHORT_LINE, _BYTES_PER_ENTRY, _LONGEST_LINE = 1 << 16, 256, 1 << 25
# A leaf has a full matrix, and no solve certifies a larger problem.
_MOST_VARIABLES = 4095
_LONGEST_CAUSE = 120
_MALFORMED = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)


@dataclass(frozen=True)
class Checked:
    """What a certificate proves, in the problem's sense.

    Attributes:
        objective, x: The value of its solution, and that as a tuple of bits. Both are None without one.
        bound: No feasible point is better. It is None if there is no feasible point at all.
        optimal: Whether the bound is exactly the solution's value.
        leaves: The size of the proof.
    """

    objective: float | None
    x: tuple[int, ...] | None
    bound: float | None
    optimal: bool
    leaves: int


def check(problem: Any, path: str | PathLike[str]) -> Checked:
    """Verify a certificate from `solve`, in exact arithmetic and with none of the search's code.

    Args:
        problem: The problem that it is for.
        path: The certificate.

    Returns:
        What it proves: the `objective` of a feasible solution `x`, a `bound`, and whether that makes the
        solution `optimal`. A stopped solve leaves a gap, and data other than integers may leave a tiny one.

    Raises:
        InputError: The proof fails, is damaged, or is for another problem. The message names the line.
    """
    problem = check_problem(problem, "a certificate")
    with reading(path) as stream:
        lines = _Lines(stream, problem)
        try:
            return _check(problem, iter(lines))
        except Refused as refusal:
            cause = str(refusal)  # it may quote the file
            if len(cause) > _LONGEST_CAUSE:
                cause = f"{cause[: _LONGEST_CAUSE // 3]} ... {cause[-_LONGEST_CAUSE // 3 :]}"
            raise InputError(f"{path}, line {lines.number}: {cause}") from None
        except _MALFORMED:
            cause = "it is damaged" if lines.number > 1 else "it is not a quadlin certificate"
            raise InputError(f"{path}, line {lines.number}: {cause}") from None


class _Lines:
    """Each line's JSON but the last, which holds the hash of all before it."""

    def __init__(self, stream: IO[bytes], problem: Problem) -> None:
        self._stream, self.number, size = stream, 1, problem.n + 1
        self._longest_header = _SHORT_LINE + 8 * size
        self._longest_step = min(_SHORT_LINE + _BYTES_PER_ENTRY * size * (size + problem.m), _LONGEST_LINE)

    def __iter__(self) -> Iterator[Any]:
        hasher, longest = hashlib.sha256(), self._longest_header
        while line := self._stream.readline(longest + 1):
            if len(line) > longest and self.number == 1:
                raise ValueError
            require(len(line) <= longest, f"it is longer than the {longest:,} bytes that this problem allows")
            content = json.loads(line)
            if self.number > 1 and content[0] == "end":
                require(content[1] == hasher.hexdigest(), "it is damaged: the checksum differs")
                rest = self._stream.read(_SHORT_LINE)
                require(len(rest) < _SHORT_LINE and not rest.strip(), "it goes on after its end")
                return
            hasher.update(line.replace(b"\r\n", b"\n"))
            yield content
            self.number, longest = self.number + 1, self._longest_step
        self.number = max(self.number - 1, 1)
        raise Refused("it is cut short")


def _check(problem: Problem, lines: Iterator[Any]) -> Checked:
    header = next(lines)
    version = header["quadlin_certificate"]
    require(version == _VERSION, f"it has version {version!r}; upgrade quadlin to check it")
    if (form := form_with_digest(problem, header["problem"])) is None:
        raise Refused("it is the certificate of another problem, or sense")
    require(problem.n <= _MOST_VARIABLES, f"a certificate takes at most {_MOST_VARIABLES} variables")
    problem = form
    model, x = Model(problem, positive_fraction(header["unit"])), header["solution"]
    if x is None:
        # Every point is worth more than this, so that claim says that none is feasible.
        below_all = sum(q for q in model.objective.values() if q < 0) - 1
        claim = below_all if header["bound"] is None else integer(header["bound"])
        leaves = _walk(model, claim, lines)
        return Checked(None, None, _outward(model, claim) if claim > below_all else None, False, leaves)
    require(len(x) == problem.n and set(map(integer, x)) <= {0, 1}, "the solution is not one bit a variable")
    ones = {v for v, bit in enumerate(x, 1) if bit}
    require(model.is_feasible(ones), "the solution breaks a constraint")
    claim, value = model.value(ones) + integer(header["gap"]), model.true_value(ones)
    leaves = _walk(model, claim, lines)
    objective, optimal = problem.rounded(value), model.true_bound(claim) == value
    return Checked(objective, tuple(x), _outward(model, claim), optimal, leaves)


def _outward(model: Model, claim: int) -> float:
    """The nearest float that is still a bound."""
    bound = model.true_bound(claim)
    is_inside = model.sign * (Fraction(float(bound)) - bound) < 0
    return math.nextafter(float(bound), model.sign * math.inf) if is_inside else float(bound)


def _walk(model: Model, claim: int, steps: Iterator[Any]) -> int:
    """Invariant: each feasible point with F > claim is in one of the `nodes`. Returns the leaves."""
    nodes, W, leaves = [Node(model, {}, {})], objective_matrix(model), 0
    for step in steps:
        require(nodes, "a step has no node left to apply to")
        children = _children(nodes.pop(), step, W, claim)
        nodes += reversed(children)
        leaves += not children
    require(not nodes, "the leaves do not cover everything")
    return leaves


def _children(node: Node, step: Any, W: Any, claim: int) -> list[Node]:
    """Nodes that hold each feasible point of this one with F > claim."""
    model = node.model
    match step:
        case ["row", terms, sources]:
            factors = [(integer(number), Fraction(integer(p), integer(q))) for number, p, q in sources]
            model.add_row({integer(v): integer(a) for v, a in terms}, factors)
            return [node]
        case ["merge", a, b]:
            return [child for child in (node.merged(a, b), node.merged(a, -b)) if child]
        case ["force", a, b, row]:
            require(node.rules_out(row, a, -b), f"row {row} does not force {a} and {b} to be equal")
            return [child for child in [node.merged(a, b)] if child]
        case ["split", row, ends]:
            sides = itertools.pairwise([-math.inf, *sorted(map(integer, ends)), math.inf])
            return [node.within(row, before + 1, last) for before, last in sides]
        case ["empty", row]:
            require(node.rules_out(row, model.true), f"row {row} does not rule the node out")
        case ["bound", proof]:
            bound, point = leaf_bound(node, W, proof)
            require(bound <= claim, "the multipliers do not prove the bound")
            beats = point is not None and model.value(point) > claim and model.is_feasible(point)
            require(not beats, "the point that is left out beats the bound")
        case _:
            raise Refused("that is no step")
    return []
