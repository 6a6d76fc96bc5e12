"""The row families, and a formulation as a declaration over them.

Everything here is for a maximization, with one y_ij for each ordered pair that has q_ij ≠ 0.
"""

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from quadlin.base.errors import InputError, unknown


class Family(NamedTuple):
    """One row for each pair (i, j): Σ coefficient · column <= side, over x_i, x_j, y_ij and y_ji."""

    formula: str
    terms: dict[str, float]
    rhs: float = 0.0
    weight_names: tuple[str, ...] = ()  # ours, the paper's, and the latter spelled out


FAMILIES = {
    "L": Family("x_i + x_j - y_ij <= 1", {"xi": 1, "xj": 1, "yij": -1}, 1, ("a", "α", "alpha")),
    "U": Family("y_ij <= x_i", {"xi": -1, "yij": 1}, 0, ("g", "γ", "gamma")),
    "V": Family("y_ji <= x_i", {"xi": -1, "yji": 1}, 0, ("d", "δ", "delta")),
    "S": Family("y_ij <= y_ji", {"yij": 1, "yji": -1}, 0, ("t", "θ", "theta")),
    "P": Family("y_ij + y_ji <= 2 x_i", {"xi": -2, "yij": 1, "yji": 1}, 0, ("b", "β", "beta")),
    "D": Family("2 y_ij <= x_i + x_j", {"xi": -1, "xj": -1, "yij": 2}),
    # S as an equation, which needs each unordered pair only once.
    "E": Family("y_ij = y_ji, i < j", {"yij": 1, "yji": -1}),
}
# With one variable for both orders of a pair, V is the row of the reversed pair.
UNORDERED_V = Family("y_ij <= x_j", {"xj": -1, "yij": 1})

SUBSETS = ("all", "q>0", "q<0", "none")
_ROW = re.compile(r"(Σ|sum)?\(?([A-Z](?:\+[A-Z])*)([-+])?\)?([-+])?")


class RowGroup(NamedTuple):
    """Families on a subset of the pairs; if `summed`, as one weighted sum for each i."""

    families: tuple[str, ...]
    subset: str
    summed: bool

    def __str__(self) -> str:
        names = "+".join(self.families)
        sign = {"all": "", "q>0": "+", "q<0": "-"}[self.subset]
        return f"sum({names}){sign}" if self.summed else names + sign


@dataclass(frozen=True)
class Formulation:
    """A linearization, such as `Formulation("mine", "L-, sum(U+V)+", at_most_one="all")`.

    Args:
        name: What results call it.
        rows: Families of rows. A `+` or `-` keeps only the pairs with q > 0 or q < 0, and `sum(...)` or `Σ`
            aggregates over j.
        nonnegative, at_most_one, binary: Which y have that restriction: "all", "q>0", "q<0" or "none".
        symmetric_theta: Whether it is valid only with symmetric weights on S.
        ordered: With False, there is one y for each unordered pair.

    Raises:
        InputError: The rows cannot be read, or a family or a subset is unknown.
    """

    name: str
    rows: str
    nonnegative: str = "all"
    at_most_one: str = "none"
    binary: str = "none"
    symmetric_theta: bool = field(default=False, kw_only=True)  # valid only with symmetric weights on S
    ordered: bool = field(default=True, kw_only=True)  # False: one y for each unordered pair

    def __post_init__(self) -> None:
        for subset in (self.nonnegative, self.at_most_one, self.binary):
            if subset not in SUBSETS:
                raise unknown("subset of the pairs", subset, SUBSETS)
        for group in self.groups:
            if not self.ordered and (group.summed or set(group.families) - set("LUVD")):
                raise InputError(f"{group} needs ordered pairs")

    @cached_property
    def groups(self) -> tuple[RowGroup, ...]:
        return tuple(map(_parse, str(self.rows).split(",")))

    @property
    def aggregated(self) -> tuple[str, ...]:
        """The families that take weights."""
        return tuple(family for group in self.groups if group.summed for family in group.families)

    def describe(self) -> list[str]:
        """The model's rows and bounds in words."""
        lines = []
        for group in self.groups:
            parts = [UNORDERED_V if f == "V" and not self.ordered else FAMILIES[f] for f in group.families]
            pairs = "" if group.subset == "all" else f" with {group.subset}"
            if group.summed:
                terms = " + ".join(f"{(*p.weight_names, 'w')[0]}_ij ({p.formula})" for p in parts)
                lines.append(f"for each i, the sum over j{pairs} of {terms}")
            else:
                lines.append(f"{parts[0].formula} for each {'' if self.ordered else 'unordered '}pair{pairs}")
        domains = {"y >= 0": self.nonnegative, "y <= 1": self.at_most_one, "y integer": self.binary}
        for text, subset in domains.items():
            if subset != "none":
                lines.append(text if subset == "all" else f"{text} where {subset}")
        return lines + ["the weights t must be symmetric"] * self.symmetric_theta


def _parse(text: str) -> RowGroup:
    match = _ROW.fullmatch(re.sub(r"\s", "", text).translate(str.maketrans("⁺⁻−", "+--")))
    if match is None:
        raise InputError(f"cannot read the rows {text.strip()!r}; write them like 'L-' or 'sum(U+V)+'")
    families, summed = tuple(match[2].split("+")), bool(match[1])
    for family in families:
        if family not in FAMILIES:
            raise unknown("row family", family, FAMILIES)
    if (len(families) > 1 and not summed) or (summed and "E" in families):
        raise InputError(f"in {text.strip()!r}, only inequalities add up, and only under sum(...)")
    return RowGroup(families, {"+": "q>0", "-": "q<0", None: "all"}[match[3] or match[4]], summed)
