"""Random instances of the paper's three kinds, all to maximize, with a symmetric integer Q."""

from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import from_entries
from quadlin.base.errors import InputError, check_amount, check_count, unknown
from quadlin.base.files import make_folder
from quadlin.base.size_limits import SizeLimits
from quadlin.linearization.build import linearize
from quadlin.linearization.relaxation import relax
from quadlin.model.problem import Problem


class Recipe(NamedTuple):
    linear: int  # the largest size of a c_i,
    quadratic: int  # and of a q_ij
    density: float
    sparse_diagonal: bool = False


RECIPES = {
    "balanced": Recipe(10, 20, 1.0),
    "beasley": Recipe(100, 100, 0.1, True),
    "be": Recipe(100, 50, 1.0),
}
_MOST_ATTEMPTS = 2000


def generate(
    kind: str, size: int, count: int = 1, seed: int = 0, density: float | None = None
) -> list[Problem]:
    """Random instances of the paper's kinds: maximizations with a symmetric integer Q.

    Args:
        kind: "balanced", "beasley" or "be".
        size: The number of variables.
        count: The number of instances. The k-th does not depend on it.
        seed: The same seed gives the same instances.
        density: The share of the pairs that have a product. By default, 0.1 for "beasley" and else 1.

    Returns:
        A list of `count` problems.

    Raises:
        InputError: An argument is out of range, or no draw of this size was balanced.
    """
    if kind not in RECIPES:
        raise unknown("kind", kind, RECIPES)
    n, seed, recipe = check_count("size", size), check_count("seed", seed, 0), RECIPES[kind]
    if density is not None:
        recipe = recipe._replace(density=check_amount("density", density))
    if not 0 < recipe.density <= 1:
        raise InputError(f"density must be above 0 and at most 1, not {density}")
    limits = SizeLimits.of()
    if n > limits.variables or recipe.density * n * (n - 1) / 2 > limits.terms:
        raise InputError(
            f"that is over the limit of {limits.variables:,} variables or {limits.terms:,} terms"
        )
    streams = (np.random.default_rng([seed, n, k]) for k in range(check_count("count", count)))
    return [(_balanced if kind == "balanced" else _draw)(recipe, n, rng) for rng in streams]


def _draw(recipe: Recipe, n: int, rng: np.random.Generator) -> Problem:
    pairs = n * (n - 1) // 2
    chosen = rng.choice(pairs, rng.binomial(pairs, recipe.density), replace=False)
    before = np.arange(n) * (np.arange(n) - 1) // 2  # the pairs (i, j < i) are numbered row by row
    i = np.searchsorted(before, chosen, side="right") - 1
    values = rng.integers(-recipe.quadratic, recipe.quadratic + 1, len(i))
    Q = from_entries(i, chosen - before[i], values, (n, n))
    c = rng.integers(-recipe.linear, recipe.linear + 1, n)
    return Problem(Q + Q.T, c * (rng.random(n) < recipe.density) if recipe.sparse_diagonal else c, "max")


def _balanced(recipe: Recipe, n: int, rng: np.random.Generator) -> Problem:
    for _ in range(_MOST_ATTEMPTS):
        problem = _draw(recipe, n, rng)
        # The smaller ORSTD relaxes x exactly as GW does, and sorts out most draws.
        if all(_is_halved(problem, name) for name in ("ORSTD", "GW")):
            return problem
    raise InputError(f"none of {_MOST_ATTEMPTS} draws was balanced; choose a larger size or density")


def _is_halved(problem: Problem, formulation: str) -> bool:
    x = relax(linearize(problem, formulation)).x
    return x is not None and np.allclose(x, 0.5)


def write_instances(
    folder: str | PathLike[str],
    kind: str,
    size: int,
    count: int = 1,
    seed: int = 0,
    density: float | None = None,
) -> list[Path]:
    """Write them as QPLIB files, whose names hold all the arguments."""
    problems, target = generate(kind, size, count, seed, density), make_folder(folder)
    stem = f"{kind}-n{size}{'' if density is None else f'-d{density}'}-s{seed}"
    paths = [target / f"{stem}-{k + 1}.qplib" for k in range(count)]
    for problem, path in zip(problems, paths, strict=True):
        problem.write(path)
    return paths
