"""Draws the ensemble's box plots, histograms, seats-votes curves and scatter plots, and marks the compared plans."""

import textwrap
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from cyclewalk.core.graph import Floats
from cyclewalk.core.rounding import ceil_div
from cyclewalk.orchestrator.report.figures.canvas import (
    FAINT,
    FILL,
    INK,
    WIDTH,
    in_percent,
    legend,
    plan_style,
    scale,
    short,
)
from cyclewalk.orchestrator.report.records import ElectionReport, Findings, MarginalReport, QuantityReport

RANKS_A_ROW, _MOST_ROWS = 40, 6
_HISTOGRAMS_A_ROW = 3
_MOST_LABELLED = 10  # with more ranks, the ticks do not name the compared plan's districts
_MOST_NUMBERED = 60  # with more districts, a scatter plot does not number them


def box_plots(
    figure: Figure, findings: Findings, quantity: QuantityReport, centred: bool = False, districts: Sequence[str] = ()
) -> None:
    """Draw a box for each rank, or each of `districts`, in one or more rows. `centred` subtracts each median."""
    marginals = [_less_median(one) for one in quantity.marginals] if centred else quantity.marginals
    labels = [short(label, 8) for label in districts] or [str(one.rank) for one in marginals]
    district_at = findings.plans[0].in_order(quantity.name) if len(findings.plans) == 1 and not districts else []
    if len(district_at) == len(labels) <= _MOST_LABELLED:
        labels = [f"{rank}\n(Dist. {short(district, 4)})" for rank, district in zip(labels, district_at, strict=True)]
    rows = min(ceil_div(len(marginals), RANKS_A_ROW), _MOST_ROWS)
    per_row = ceil_div(len(marginals), rows)
    figure.set_size_inches(WIDTH, 2.7 if rows == 1 else min(1.9 * rows, 7.6) + 0.3)
    for row, axes in enumerate(figure.subplots(rows, squeeze=False)[:, 0]):
        in_row = slice(row * per_row, (row + 1) * per_row)
        _boxes(axes, findings, marginals[in_row], per_row)
        label_width = max(len(line) for label in labels for line in label.split("\n")) + 1
        step = ceil_div(per_row * label_width, 120)  # about 120 characters fit along the axis
        axes.set_xticks(
            range(1, len(labels[in_row]) + 1, step), labels[in_row][::step], size=8.5 if per_row <= 20 else 7
        )
        scale(axes.yaxis, quantity)
        if quantity.is_share and not centred:
            mark_a_half(axes)
    figure.supylabel(short(quantity.title, 40 * rows) + (", less the median" if centred else ""), size="medium")
    label_note = " (and the compared plan's district at that rank)" if "\n" in labels[0] else ""
    axes.set_xlabel("District" if districts else f"Rank in each plan, from lowest to highest{label_note}")
    key = [
        (Patch(facecolor=FILL, edgecolor=INK, linewidth=0.7), "Middle 50% and median"),
        (Line2D([], [], color=INK, linewidth=1.3), "Middle 90%"),
        (Line2D([], [], color=FAINT, linewidth=0.8, linestyle=":"), f"All {findings.noun}"),
    ]
    legend(figure, findings, {standing.plan for one in marginals for standing in one.standings}, key)


def mark_a_half(axes: Axes, colour: str = FAINT, width: float = 0.9) -> None:
    """Draw a dashed line at a share of 50%, if that is in view."""
    low, high = axes.get_ylim()
    if low < 0.5 < high:
        axes.axhline(0.5, color=colour, linewidth=width, linestyle="--", zorder=1)


def _less_median(marginal: MarginalReport) -> MarginalReport:
    median = marginal.median
    moved = {
        "quantiles": [value - median for value in marginal.quantiles],
        "least": marginal.least - median,
        "most": marginal.most - median,
        "standings": [one.model_copy(update={"value": one.value - median}) for one in marginal.standings],
    }
    return marginal.model_copy(update=moved)


def _boxes(axes: Axes, findings: Findings, marginals: Sequence[MarginalReport], slots: int) -> None:
    """Draw one row of boxes, on an axis that has room for `slots` of them."""
    ranks = np.arange(1.0, len(marginals) + 1)
    low, q1, median, q3, high = np.array([one.quantiles for one in marginals]).T
    least, most = [one.least for one in marginals], [one.most for one in marginals]
    half_width, shrink = min(0.3, slots / 40), min(1, 60 / slots)
    axes.use_sticky_edges = False
    axes.vlines(ranks, least, most, color=FAINT, linewidth=0.9 * shrink, linestyle=":")
    axes.vlines(ranks, low, high, color=INK, linewidth=1.3 * shrink)
    axes.bar(ranks, q3 - q1, 2 * half_width, bottom=q1, color=FILL, edgecolor=INK, linewidth=0.7 * shrink, zorder=2.5)
    axes.hlines(median, ranks - half_width, ranks + half_width, color=INK, linewidth=1.3 * shrink, zorder=2.6)
    names = list(dict.fromkeys(standing.plan for one in marginals for standing in one.standings))
    for index, name in enumerate(names):
        points = np.array(
            [(at, s.value) for at, one in enumerate(marginals, 1) for s in one.standings if s.plan == name]
        )
        shift = (2 * index + 1 - len(names)) / len(names) * half_width  # so that equal values do not hide each other
        size = (5.5 if slots <= 20 else 4) * shrink**0.5
        axes.plot(points[:, 0] + shift, points[:, 1], markersize=size, zorder=3, **plan_style(findings, name))
    axes.set_xlim(ranks[0] - 0.7, ranks[0] + slots - 0.3)
    axes.grid(axis="y")


def histograms(figure: Figure, findings: Findings, quantities: Sequence[QuantityReport]) -> None:
    panels = [(one, partial(_histogram, findings, one)) for one in quantities]
    histogram_grid(figure, panels, findings.noun.capitalize(), tallest=7.8)
    legend(figure, findings, {standing.plan for one in quantities for standing in one.marginals[0].standings})


def histogram_grid(
    figure: Figure, panels: Sequence[tuple[QuantityReport, Callable[[Axes], None]]], ylabel: str, tallest: float
) -> None:
    """Lay out and label a panel for each quantity, which the function beside it draws. `tallest` is in inches."""
    columns = 2 if len(panels) == 4 else min(len(panels), _HISTOGRAMS_A_ROW)
    rows = ceil_div(len(panels), columns)
    figure.set_size_inches(WIDTH, min(1.6 * rows, tallest) + 0.3)
    for index, (quantity, draw) in enumerate(panels):
        axes = figure.add_subplot(rows, columns, index + 1)
        draw(axes)
        axes.set_xlabel(textwrap.fill(short(quantity.title, 96), 100 // columns))
        axes.set_ylabel("" if index % columns else ylabel)
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        in_percent(axes.yaxis)
        scale(axes.xaxis, quantity)


def _histogram(findings: Findings, quantity: QuantityReport, axes: Axes) -> None:
    (marginal,) = quantity.marginals
    assert marginal.histogram is not None
    edges, shares = np.array(marginal.histogram.edges), np.array(marginal.histogram.counts) / marginal.size
    if quantity.discrete and len(shares) <= 20:
        axes.bar(edges[:-1] + 0.5, shares, 0.85, color=FILL, edgecolor=INK, linewidth=0.7)
        if len(shares) == 1:  # widen the axis, or the one bar would fill it
            axes.update_datalim([(edges[0] - 0.35, 0), (edges[-1] + 0.35, 0)])
    else:
        axes.stairs(shares, edges, fill=True, facecolor=FILL, edgecolor=INK, linewidth=0.7)
    for level, standing in enumerate(marginal.standings):  # each marker is higher, so that equal values all show
        style, top = plan_style(findings, standing.plan), shares.max() * (1.08 + 0.08 * level)
        axes.vlines(standing.value, 0, top, color=style["color"], linewidth=1.4)
        axes.plot(standing.value, top, markersize=5.5, **style)


def seats_votes(figure: Figure, findings: Findings, election: ElectionReport) -> None:
    figure.set_size_inches(WIDTH, 3.2)
    assert election.seats_votes is not None
    axes, curve, party = figure.subplots(), election.seats_votes, short(election.parties[0], 24)
    axes.fill_between(curve.votes, curve.low, curve.high, step="mid", facecolor=FILL)
    axes.step(curve.votes, curve.median, where="mid", color=INK, linewidth=1, linestyle="--")
    for index, (name, seats) in enumerate(curve.plans.items()):
        style = plan_style(findings, name)
        style.update(linestyle="-", markevery=(2 + 3 * index, 16), markersize=4.5)
        axes.step(curve.votes, seats, where="mid", linewidth=1.4, **style)
    axes.axvline(election.statewide, color=INK, linewidth=0.8, linestyle=":")
    axes.set(xlabel=f"Statewide {party} share of the two-party vote", ylabel=f"{party} seats")
    axes.set_xlim(curve.votes[0], curve.votes[-1])
    axes.yaxis.set_major_locator(MaxNLocator(8, integer=True))
    in_percent(axes.xaxis)
    axes.grid()
    key = [
        (Patch(facecolor=FILL), f"Middle 90% of {findings.noun}"),
        (Line2D([], [], color=INK, linewidth=1, linestyle="--"), "Median"),
        (Line2D([], [], color=INK, linewidth=0.8, linestyle=":"), f"Actual vote, {election.statewide:.1%}"),
    ]
    legend(figure, findings, set(curve.plans), key)


def against_group(
    figure: Figure, findings: Findings, group: QuantityReport, votes: QuantityReport, sampled: tuple[Floats, Floats]
) -> None:
    """Plot districts' vote shares against a group's share. `sampled` is (group, votes) in some sampled districts."""
    figure.set_size_inches(WIDTH, 3.6)
    axes, shown = figure.subplots(), set[str]()
    axes.plot(*sampled, ".", color=FAINT, markersize=2.5, markeredgewidth=0, alpha=0.55, rasterized=True)
    for plan in findings.plans:
        points = np.array([(one.values[group.name], one.values.get(votes.name, np.nan)) for one in plan.by_district])
        axes.plot(*points.T, markersize=5.5, markeredgewidth=1.1, **plan_style(findings, plan.name))
        if not shown and len(points) <= _MOST_NUMBERED:  # only the first plan's districts are numbered
            for one, point in zip(plan.by_district, points, strict=True):
                axes.annotate(
                    short(one.district, 8), point, (4, 3), textcoords="offset points", weight="bold", size=7.5
                )
        shown.add(plan.name)
    mark_a_half(axes, INK, 0.7)
    axes.set(xlabel=short(group.title, 70), ylabel=short(votes.title, 44))
    in_percent(axes.xaxis)
    in_percent(axes.yaxis)
    axes.grid()
    key = [(Line2D([], [], color=FAINT, marker=".", linestyle="none"), f"Districts of {findings.noun}")]
    legend(figure, findings, shown, key)
