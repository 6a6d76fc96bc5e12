"""The report's charts, as SVG text. However many variants there are, only the leaders are named."""

import io
from collections import Counter
from statistics import fmean, median
from typing import Any

from quadlin.study.distances import distance
from quadlin.study.plotting import COLOURS, new_axes, new_panels
from quadlin.study.ranking import SHIFT, Ranking, best_value

_GREY = "#c4c8cc"
MOST_BARS = 15


def _svg(axes: Any) -> str:
    from matplotlib import rc_context

    text = io.StringIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "quadlin"}):
        axes.figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return text.getvalue()[text.getvalue().index("<svg") :]


def wins(counts: Counter[str], cases: int) -> str:
    leaders = counts.most_common(MOST_BARS)[::-1]
    axes = new_axes(0.7 + 0.27 * len(leaders))
    axes.bar_label(axes.barh(*zip(*leaders, strict=True), color=COLOURS[0]), padding=3)
    axes.set(xlabel=f"cases won, of {cases}", xlim=(0, cases * 1.05))
    axes.margins(y=0.02)
    axes.xaxis.get_major_locator().set_params(integer=True)
    return _svg(axes)


def distances(ranking: Ranking) -> str | None:
    leaders = ranking.standings[:MOST_BARS][::-1]
    sides = {what: [getattr(s.distances, what) for s in leaders] for what in ("solution", "bound")}
    if not any(mean and mean.share for means in sides.values() for mean in means):
        return None
    panels = new_panels(2, 0.8 + 0.27 * len(leaders))
    for axes, colour, (what, means) in zip(panels, COLOURS, sides.items(), strict=False):
        shares = [100 * mean.share if mean else 0 for mean in means]
        bars = axes.barh([standing.variant for standing in leaders], shares, color=colour)
        axes.bar_label(bars, [str(mean or "none") for mean in means], padding=3)
        axes.set(xlabel=f"{what}, % from the optimum (mean)", xlim=(0, 1.3 * max(shares) or 1))
        axes.margins(y=0.02)
    return _svg(panels[0])


def _style(rank: int, variant: str) -> dict[str, Any]:
    if rank < len(COLOURS):
        return {"color": COLOURS[rank], "label": variant, "zorder": 10 - rank}
    return {"color": _GREY, "label": "the others" if rank == len(COLOURS) else None, "zorder": 1}


def profile(ranking: Ranking) -> str | None:
    """Dolan and Moré's performance profile."""
    ratios: dict[str, list[float]] = {standing.variant: [] for standing in ranking.standings}
    for case in ranking.cases:
        solved = {name: run.seconds + SHIFT for name, run in case.items() if run.solved}
        for name, seconds in solved.items():
            ratios[name].append(seconds / min(solved.values()))
    if not any(ratios.values()):
        return None
    axes, end = new_axes(), max(2.0, 1.1 * max(max(own, default=1) for own in ratios.values()))
    for rank, (name, own) in enumerate(ratios.items()):
        shares = [100 * k / len(ranking.cases) for k in (*range(len(own) + 1), len(own))]
        width = 2 if rank < len(COLOURS) else 0.6
        axes.step([1, *sorted(own), end], shares, where="post", linewidth=width, **_style(rank, name))
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="time as a multiple of the fastest variant's", ylabel="% of cases solved", ylim=(0, 102))
    axes.figure.legend(loc="outside right upper", frameon=False)
    return _svg(axes)


def gap_against_size(ranking: Ranking) -> str | None:
    axes, bests = new_axes(), [best_value(case) for case in ranking.cases]
    for rank, standing in enumerate(ranking.standings):
        own = [case[standing.variant] for case in ranking.cases]
        points = [(run.rows, distance(run.lp_bound, best)) for run, best in zip(own, bests, strict=True)]
        known = [(rows, gap) for rows, gap in points if rows and gap is not None]
        if known:
            rows, gaps = zip(*known, strict=True)
            size = 110 - 15 * rank if rank < len(COLOURS) else 16  # equal points then show as rings
            style = _style(rank, standing.variant) | ({"zorder": 2 + rank} if rank < len(COLOURS) else {})
            axes.scatter(fmean(rows), 100 * median(gaps), size, **style)
    if not axes.collections:
        return None
    axes.set(xscale="log", xlabel="rows of the model (mean)")
    axes.set(ylabel="LP bound beyond the best solution, % (median)")
    axes.set_ylim(0, max(1.0, axes.dataLim.y1 * 1.1))
    axes.figure.legend(loc="outside right upper", frameon=False)
    return _svg(axes)
