"""Draws how the chains behaved: their agreement, the diagnostics over time, acceptance rates, and tempering."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from cyclewalk.core.rounding import ceil_div
from cyclewalk.orchestrator.monitoring import wording
from cyclewalk.orchestrator.monitoring.progress import Ladder, ProposalHistogram
from cyclewalk.orchestrator.report.figures.canvas import (
    ALARM,
    COLOURS,
    FAINT,
    FILL,
    INK,
    WIDTH,
    in_percent,
    scale,
    short,
)
from cyclewalk.orchestrator.report.marginals import Overlay
from cyclewalk.orchestrator.report.records import Convergence, Findings, QuantityReport

LEAST_PROPOSALS = 30  # in a bin, for its rate to be drawn
_SIZE_LABELS = {
    "population_moved": "People moved, of a district",
    "nodes_moved": "Units moved",
    "cycle_length": "Edges in the cycle",
}


def chains(figure: Figure, findings: Findings, quantity: QuantityReport, overlay: Overlay) -> None:
    figure.set_size_inches(WIDTH, 2.1)
    left, right = figure.subplots(1, 2, width_ratios=[2, 3])
    draws = findings.first_draw + overlay.stride * np.arange(overlay.traces.shape[1])
    steps = (draws + 1) * findings.run.settings.get("thin", 1)
    styles = zip(COLOURS, cycle(["-", "--", ":", "-."]))
    for chain, counts, trace, (colour, dashes) in zip(
        overlay.chains, overlay.counts, overlay.traces, styles, strict=False
    ):
        left.stairs(counts / counts.sum(), overlay.edges, color=colour, linestyle=dashes, label=f"Chain {chain}")
        right.plot(steps, trace, color=colour, linewidth=0.4, alpha=0.75)
    rank = overlay.marginal.rank
    left.set_xlabel(short(quantity.title, 36) + (f", rank {rank}" if rank else ""))
    left.set_ylabel("Share of plans")
    left.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    in_percent(left.yaxis)
    scale(left.xaxis, quantity)
    scale(right.yaxis, quantity)
    right.set_xlabel("Steps after warm-up")
    right.xaxis.set_major_formatter(FuncFormatter(lambda value, _: wording.compact(value)))
    right.margins(x=0.01)
    figure.legend(loc="outside upper left", ncols=len(overlay.chains), handlelength=1.8, columnspacing=0.8)


def history(figure: Figure, convergence: Convergence, thin: int) -> None:
    """Plot the worst TV, R-hat and ESS at each check of the run. R-hat is plotted less 1, to suit a log scale."""
    figure.set_size_inches(WIDTH, 2.4)
    points, rule = convergence.history, convergence.thresholds
    steps = [point.draws * thin for point in points]

    def line(axes: Axes, field: str, label: str, less: float = 0, main: bool = True) -> None:
        values = np.array([getattr(point, field) for point in points], float) - less
        style = {"color": INK, "marker": "o", "markersize": 3} if main else {"color": FAINT, "linestyle": "-."}
        axes.plot(steps, np.where(values > 0, values, np.nan), label=label, linewidth=1.2, **style)

    tv, rhat, ess = figure.subplots(1, 3)
    line(tv, "tv_tested", "Largest")
    line(tv, "tv_tested_floor", "From noise alone", main=False)
    line(rhat, "rhat_max", "Largest", less=1)
    line(rhat, "gelman_rubin_max", "Gelman-Rubin", less=1, main=False)
    line(ess, "ess_min", "Least")
    panels = (
        (tv, "Total variation", rule.max_tv, 0),
        (rhat, "R-hat", rule.max_rhat - 1, 1),
        (ess, "Effective sample size", rule.min_ess, 0),
    )
    for axes, title, threshold, offset in panels:  # the ticks add back the `offset` that was taken off the values
        axes.plot([steps[0] / 1.2, steps[-1] * 1.2], [threshold] * 2, "--", color=ALARM, lw=1, label="Stop rule")
        axes.set(title=title, xlabel="Steps after warm-up", xscale="log", yscale="log")
        for axis, limits in ((axes.xaxis, axes.get_xlim()), (axes.yaxis, axes.get_ylim())):
            narrow = limits[1] / limits[0] < (40 if axis is axes.xaxis else 300)
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if narrow else (1,)))
            axis.set_minor_formatter(NullFormatter())
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: wording.compact(value)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _, add=offset: f"{value + add:,.10g}"))
        axes.legend(fontsize=7.5)
        axes.grid()


def acceptance(figure: Figure, proposals: dict[str, ProposalHistogram]) -> None:
    figure.set_size_inches(WIDTH, 2.4)
    row = figure.subplots(1, len(proposals), sharey=True, squeeze=False)[0]
    for axes, (name, histogram) in zip(row, proposals.items(), strict=True):
        proposed, lower_edges = np.array(histogram.proposed), np.array(histogram.lower_edges)
        used = np.flatnonzero(proposed)
        bins = np.arange(used[0], used[-1] + 1)
        rates = np.where(proposed >= LEAST_PROPOSALS, np.array(histogram.accepted) / np.maximum(proposed, 1), np.nan)
        shares = proposed[bins] / proposed.sum()
        axes.bar(bins + 0.5, shares, 1, color=FILL, edgecolor="white", linewidth=0.4, label="Share of all proposals")
        axes.plot(bins + 0.5, rates[bins], color=INK, marker="o", markersize=3, linewidth=1.2, label="Share accepted")
        is_share = lower_edges[0] == 0  # bins of counts start at 1
        ticks = bins[:: ceil_div(len(bins), 4 if is_share else 6)]
        axes.set_xticks(ticks, [f"{edge:.0%}" if is_share else wording.compact(edge) for edge in lower_edges[ticks]])
        axes.set(xlabel=_SIZE_LABELS.get(name, name), ylim=(0, 1.03))
        in_percent(axes.yaxis)
        axes.grid(axis="y")
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside upper left", ncols=2)


def tempering(figure: Figure, ladder: Ladder, round_trips: tuple[int, ...]) -> None:
    figure.set_size_inches(WIDTH, 2.1)
    swaps, trips = figure.subplots(1, 2, width_ratios=[3, 2])
    rates = np.array(ladder.swap_rates, float)
    swaps.plot(np.arange(len(rates)) + 1.5, rates, color=INK, marker="o", markersize=4, linewidth=1.2)
    swaps.set(title="Swaps accepted between neighbouring rungs", xlabel="Rung, from the easiest to the target")
    swaps.set(xlim=(0.8, len(rates) + 1.2), ylim=(0, 1.03))
    in_percent(swaps.yaxis)
    trips.bar(np.arange(len(round_trips)), round_trips, color=FILL, edgecolor=INK, linewidth=0.7)
    trips.set(title="Round trips", xlabel="Chain", ylim=(0, 1.05 * max(*round_trips, 1)))
    for axis in (swaps.xaxis, trips.xaxis, trips.yaxis):
        axis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    for axes in (swaps, trips):
        axes.grid(axis="y")
