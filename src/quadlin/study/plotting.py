"""What all charts share, and the picture of a solve's progress."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from quadlin.base.errors import InputError, require
from quadlin.base.files import replacing
from quadlin.model.result import Progress

Figure = require("matplotlib.figure", "study").Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_KINDS = ("png", "svg", "pdf")
# The first bounds and solutions are far off. The axis covers the values from this share of the time on.
_SETTLED = 0.1


def new_panels(count: int, height: float) -> list[Any]:
    """Side by side, with one vertical axis."""
    figure = Figure(figsize=(8.5, height), layout="constrained")
    panels = list(figure.subplots(1, count, sharey=True, squeeze=False)[0])
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    return panels


def new_axes(height: float = 4.2) -> Any:
    return new_panels(1, height)[0]


def picture_kind(path: str | os.PathLike[str]) -> str:
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in _KINDS:
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf")
    return kind


def plot_progress(history: Sequence[Progress], title: str, path: str | os.PathLike[str]) -> None:
    axes, seconds = new_axes(), [progress.seconds for progress in history]
    settled = max(0, sum(at <= _SETTLED * seconds[-1] for at in seconds) - 1)
    shown = []
    for label, field, colour in (("best solution", "objective", COLOURS[0]), ("bound", "bound", COLOURS[1])):
        values = [math.nan if (value := getattr(progress, field)) is None else value for progress in history]
        axes.step(seconds, values, where="post", label=label, color=colour, marker="o", markevery=[-1])
        shown += [value for value in values[settled:] if not math.isnan(value)]
    if shown and (margin := 0.1 * (max(shown) - min(shown))):
        axes.set_ylim(min(shown) - margin, max(shown) + margin)
    axes.set(xlabel="seconds", ylabel="objective", xlim=(0, None))
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.set_title(title, parse_math=False)
    axes.legend(frameon=False)
    with replacing(path) as stream:
        axes.figure.savefig(stream, format=picture_kind(path), dpi=150)
