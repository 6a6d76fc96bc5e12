"""Every named formulation, and the spellings that select one."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from quadlin.base.errors import InputError, unknown
from quadlin.linearization.formulation import FAMILIES, Formulation


@dataclass(frozen=True)
class ConstraintAware:
    """A model that draws on the problem's constraints, and so has a builder of its own."""

    name: str
    rows: str
    lines: tuple[str, ...]
    aggregated: tuple[str, ...] = ()

    def describe(self) -> list[str]:
        return list(self.lines)


Entry = Formulation | ConstraintAware

F = Formulation
ALL, POSITIVE, NEGATIVE = "all", "q>0", "q<0"

# Name, rows, and which y are >= 0, <= 1 and binary. A name with OR is optimality restricted.
_PAPER = (
    F("DW", "L, D", ALL, ALL, ALL),
    F("GW", "L, U, V"),
    F("FT", "L, U, S"),
    F("PK", "L, P"),
    F("ORDW", "L⁻, D⁺", ALL, POSITIVE, POSITIVE),
    F("ORGW", "L⁻, U⁺, V⁺", NEGATIVE),
    F("ORFT", "L⁻, U⁺, S⁺", NEGATIVE),
    F("ORPK", "L⁻, P⁺", NEGATIVE),
    F("DW-a", "ΣL, D", ALL, ALL, ALL),
    F("GW-a", "ΣL, U, V"),
    F("FT-a", "ΣL, U, S"),
    F("PK-a", "ΣL, P", ALL, ALL),
    F("PK-b", "L, ΣP", ALL, ALL),
    F("FT-g", "L, ΣU, S", ALL, ALL),
    F("FT-t", "L, U, ΣS"),
    F("FT-g-t", "L, ΣU, ΣS", ALL, ALL),
    F("GW-g+d", "L, Σ(U+V)", ALL, ALL),
    F("GW-g-d", "L, ΣU, ΣV", ALL, ALL),
    F("GW-g", "L, ΣU, V", ALL, ALL),
    F("GW-d", "L, U, ΣV", ALL, ALL),
    F("GW-a-g+d", "ΣL, Σ(U+V)", ALL, ALL),
    F("GW-a-g-d", "ΣL, ΣU, ΣV", ALL, ALL),
    F("GW-a-g", "ΣL, ΣU, V", ALL, ALL),
    F("GW-a-d", "ΣL, U, ΣV", ALL, ALL),
    F("FT-a-g", "ΣL, ΣU, S", ALL, ALL),
    F("FT-a-t", "ΣL, U, ΣS", ALL, ALL, symmetric_theta=True),
    F("FT-a-g-t", "ΣL, ΣU, ΣS", ALL, ALL, symmetric_theta=True),
    F("PK-a-b", "ΣL, ΣP", ALL, ALL),
    F("ORDW-a", "ΣL⁻, D", ALL, ALL, ALL),
    F("ORGW-a", "ΣL⁻, U, V"),
    F("ORFT-a", "ΣL⁻, U, S"),
    F("ORPK-a", "ΣL⁻, P", ALL, ALL),
    F("ORPK-b", "L⁻, ΣP⁺", ALL, POSITIVE),
    F("ORGW-g+d", "L⁻, Σ(U+V)⁺", ALL, ALL),
    F("ORGW-g-d", "L⁻, ΣU⁺, ΣV⁺", ALL, ALL),
    F("ORGW-g", "L⁻, ΣU⁺, V⁺", ALL, ALL),
    F("ORGW-d", "L⁻, U⁺, ΣV⁺", ALL, ALL),
    F("ORFT-g-t", "L⁻, ΣU⁺, ΣS⁺", ALL, POSITIVE, symmetric_theta=True),
    F("ORFT-g", "L⁻, ΣU⁺, S⁺", ALL, POSITIVE),
    F("ORFT-t", "L⁻, U⁺, ΣS⁺", ALL, POSITIVE, symmetric_theta=True),
    F("ORPK-a-b", "ΣL⁻, ΣP", ALL, ALL),
    F("ORGW-a-g+d", "ΣL⁻, Σ(U+V)", ALL, ALL),
    F("ORGW-a-g-d", "ΣL⁻, ΣU, ΣV", ALL, ALL),
    F("ORGW-a-g", "ΣL⁻, ΣU, V", ALL, ALL),
    F("ORGW-a-d", "ΣL⁻, U, ΣV", ALL, ALL),
    F("ORFT-a-g-t", "ΣL⁻, ΣU, ΣS", ALL, ALL, symmetric_theta=True),
    F("ORFT-a-g", "ΣL⁻, ΣU, S", ALL, ALL),
    F("ORFT-a-t", "ΣL⁻, U, ΣS", ALL, ALL, symmetric_theta=True),
    F("FT-eq", "L, U, E"),
    F("ORPK-R", "L⁻, P⁺", ALL, POSITIVE),
)
_OTHERS = (
    F("STD", "L, U, V", ordered=False),
    F("ORSTD", "L⁻, U⁺, V⁺", NEGATIVE, ordered=False),
    ConstraintAware(
        "GLOVER",
        "two rows for each variable",
        (
            "z_i stands for x_i g_i(x), where g_i(x) = sum_j q_ij x_j",
            "z_i <= U_i x_i, where U_i bounds g_i from above given x_i = 1 and the constraints",
            "z_i <= g_i(x) - L_i (1 - x_i), where L_i bounds g_i from below, likewise, given x_i = 0",
        ),
    ),
    ConstraintAware(
        "RLT",
        "L⁻, U, V, constraints × variables",
        (
            "one y >= 0 for each unordered pair that the rows below use, unless a constraint forces it to 0",
            "y_ij <= x_i and y_ij <= x_j; x_i + x_j - y_ij <= 1 where q<0",
            "each constraint times x_j, for each j that the objective couples to one of its variables",
            "each inequality also times 1 - x_j",
        ),
    ),
    ConstraintAware(
        "COMPACT",
        "GLOVER, and aggregated rows as cuts",
        (
            "the columns z_i and the rows of GLOVER",
            "one column for all the products between two one-hot groups, or for the square of an integer sum",
            "the sum of the z_i is at most the sum of those columns",
            "t <= u'x_g + v'x_h for such a column and groups, where u_a + v_b >= q_ab, as the LP needs them",
        ),
    ),
)
# These have no column for each product.
WITHOUT_PAIRS = ("GLOVER", "COMPACT")
CATALOG: dict[str, Entry] = {entry.name: entry for entry in (*_PAPER, *_OTHERS)}

# The paper's experiments leave these simultaneous aggregations of FT out.
_UNTESTED = ("FT-a-g", "FT-a-t", "ORFT-a-g", "ORFT-a-t")
GROUPS = {
    "basic": [entry.name for entry in _PAPER[:8]],
    "aggregated": [entry.name for entry in _PAPER if entry.aggregated],
    "paper": [entry.name for entry in _PAPER[:48] if entry.name not in _UNTESTED],
    "all": list(CATALOG),
}
_BY_LOWER = {name.lower(): entry for name, entry in CATALOG.items()}
_GREEK = {
    family.weight_names[0]: family.weight_names[1:] for family in FAMILIES.values() if family.weight_names
}


def formulations(group: str = "all") -> list[str]:
    """The names in the catalog.

    Args:
        group: "all", "basic", "aggregated", or "paper" for the models of the paper's experiments.

    Returns:
        Names that `linearize`, `solve` and `compare` take.

    Raises:
        InputError: The group is unknown.
    """
    if group not in GROUPS:
        raise unknown("group", group, GROUPS)
    return list(GROUPS[group])


def is_precise(entry: Entry) -> bool:
    """Whether y_ij = x_i x_j at every feasible point of a catalog model, not just at an optimum."""
    return isinstance(entry, Formulation) and not entry.name.startswith("OR")


def paper_name(entry: Entry) -> str | None:
    """As the paper spells it: GW-g+d is GW(*,γ+δ)."""
    if entry in _OTHERS:
        return None
    if not entry.aggregated:
        return "FT with equalities" if entry.name == "FT-eq" else entry.name
    base, *parts = entry.name.split("-")
    letters = ",".join(parts if parts[0] == "a" else ["*", *parts])
    return f"{base}({letters.translate({ord(letter): names[0] for letter, names in _GREEK.items()})})"


def _normal(name: str) -> str:
    text = re.sub(r"[\s\\$]", "", name.lower()).replace("ftwithequalities", "ft-eq")
    for letter, (greek, spelled) in _GREEK.items():
        text = text.replace(spelled, letter).replace(greek, letter)
    return re.sub(r"[-(),*∗_]+", "-", text).strip("-")


def find(name: str | Formulation, weights: object = "unit") -> Entry:
    """The catalog's entry for any spelling. The paper's GWU(...) form goes only with unit weights."""
    if isinstance(name, Formulation):
        return name
    key, unit = re.subn(r"^((?:or)?(?:dw|gw|ft|pk))u-", r"\1-", _normal(str(name)))
    if key not in _BY_LOWER:
        raise unknown("formulation", name, CATALOG)
    if unit and not (isinstance(weights, str) and weights == "unit"):
        raise InputError(f"{name} means unit weights; for others, name it {_BY_LOWER[key].name}")
    return _BY_LOWER[key]


def expand(names: Iterable[str]) -> list[str]:
    """Catalog names for any mix of names and groups, each once."""
    return list(dict.fromkeys(n for name in names for n in GROUPS.get(name.lower()) or [find(name).name]))
