"""The comparison's figures: box plots and histograms that show all the ensembles on the same axes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, StepPatch

from cyclewalk.core.rounding import ceil_div
from cyclewalk.orchestrator.analysis.scores import COMPACTNESS, SPLITS
from cyclewalk.orchestrator.report.comparing.members import Sample, SharedScore
from cyclewalk.orchestrator.report.comparing.records import Row
from cyclewalk.orchestrator.report.figures.canvas import INK, WIDTH, ReportFigure, legend, plan_style, scale, short
from cyclewalk.orchestrator.report.figures.distributions import histogram_grid, mark_a_half
from cyclewalk.orchestrator.report.figures.listing import HEADLINE, histograms_name, name_for_plan
from cyclewalk.orchestrator.report.marginals import whole_number_edges
from cyclewalk.orchestrator.report.records import MarginalReport

# Paul Tol's muted colours, which suit colour-blind readers. In black and white, order and dashes tell ensembles apart.
_COLOURS = (
    "#332288",
    "#44aa99",
    "#ddcc77",
    "#cc6677",
    "#88ccee",
    "#117733",
    "#aa4499",
    "#999933",
    "#882255",
    "#aaaaaa",
)
_DASHES = ("-", "--", "-.", ":")
_BOXES_PER_ROW, _MOST_ROWS = 68, 5
_BINS, _MOST_BARS = 30, 60

Boxes = dict[Sample, Sequence[MarginalReport]]  # each sample's marginals, one for each rank or district


def headline_figure(
    samples: Sequence[Sample], scores: Sequence[SharedScore], rows: Sequence[Row]
) -> list[ReportFigure]:
    """Return the figure for the findings table's first row, or none if that row is there only because it stands out."""
    if not rows or (row := rows[0]).kind == "stands_out":
        return []
    score = next((one for one in scores if row.quantity in [report.name for report in one.reports.values()]), None)
    if score is None:
        return []
    painter = _Painter(samples)
    if not score.quantity.ranked:
        caption = f"{score.title}: the share of each ensemble's plans that have each value."
        caption += " A marked line shows a compared plan's value." if row.plan else ""
        return [ReportFigure(HEADLINE, HEADLINE, caption, partial(painter.histograms, [score]))]
    prefix = "marginals." if row.district is None else "districts."
    plots = [one for one in _box_plots(score, painter, HEADLINE) if one.name.startswith(prefix)]
    return [replace(one, name=HEADLINE) for one in plots[:1]]


def list_figures(members: Sequence[Sample], scores: Sequence[SharedScore]) -> list[ReportFigure]:
    """List the figures, under the names that they have in a report on one ensemble."""
    painter, first, figures = _Painter(members), members[0], list[ReportFigure]()
    for topic, heading in first.findings.headings.items():
        of_topic = [one for one in scores if one.quantity.topic == topic]
        section = _section(topic, first)
        for score in (one for one in of_topic if one.quantity.ranked):
            figures += _box_plots(score, painter, "further" if section == "fairness" else section)
        if unranked := [one for one in of_topic if not one.quantity.ranked]:
            caption = f"{heading}: how each ensemble's plans are spread on each score of a whole plan."
            section = "fairness" if topic == COMPACTNESS else section  # "compactness" has only the figures by district
            figures.append(
                ReportFigure(histograms_name(topic), section, caption, partial(painter.histograms, unranked))
            )
    return figures


def _section(topic: str, first: Sample) -> str:
    elections = [one.topic for one in first.measurer.elections]
    if topic in elections:
        return "election" if topic == elections[0] else "further"
    groups = [one.topic for one in first.measurer.tallies if one.is_group]
    return "groups" if topic in groups else {SPLITS: "fairness", COMPACTNESS: "compactness"}.get(topic, "scores")


def _box_plots(score: SharedScore, painter: "_Painter", section: str) -> Iterator[ReportFigure]:
    """Yield a score's figure by rank and, for a main quantity, a figure by district for each compared plan."""
    members, name = list(score.reports), score.quantity.name
    box_key = "A box holds the middle half of an ensemble's values, and its line the middle 90%."
    caption = f"{score.title}, with each plan's districts put in order from the lowest value to the highest. {box_key}"
    boxes: Boxes = {one: score.reports[one].marginals for one in members}
    yield ReportFigure(f"marginals.{name}", section, caption, partial(painter.box_plots, score, boxes, None))
    for plan_index, plan in enumerate(members[0].findings.plans):
        matched = {one: one.findings.plans[plan_index].across_districts(score.reports[one]) for one in members}
        boxes = {one: report.marginals for one, report in matched.items() if report}
        labels = [one.district for one in plan.by_district]
        is_complete = set(map(len, boxes.values())) == {len(labels)}
        if is_complete and name in members[0].measurer.main_quantities:
            caption = (
                f"{score.title} in each district of {plan.name}, and in its matching districts in each ensemble. "
                f"Districts are paired off so that as many people as possible stay in their district. {box_key}"
            )
            draw = partial(painter.box_plots, score, boxes, labels)
            yield ReportFigure(name_for_plan("districts", name, plan_index), section, caption, draw)


class _Painter:
    """Draws each ensemble in one colour throughout, and the compared plans in black."""

    def __init__(self, members: Sequence[Sample]) -> None:
        self._members = members

    def box_plots(self, score: SharedScore, boxes: Boxes, districts: Sequence[str] | None, figure: Figure) -> None:
        """Draw a group of boxes, one box a sample, for each of `districts`, or for each rank if that is None."""
        first_marginals = next(iter(boxes.values()))
        groups = len(first_marginals)
        labels = [short(label, 8) for label in districts or map(str, range(1, groups + 1))]
        rows = min(ceil_div(groups * len(boxes), _BOXES_PER_ROW), _MOST_ROWS)
        per_row, width = ceil_div(groups, rows), 0.76 / len(boxes)
        rows = ceil_div(groups, per_row)  # rounding `per_row` up may have emptied the last row
        shrink = min(1, 100 / (per_row * len(boxes)))  # lines and markers shrink in a row of over 100 boxes
        figure.set_size_inches(WIDTH, 2.7 if rows == 1 else 1.55 * rows + 0.3)
        for row, axes in enumerate(figure.subplots(rows, squeeze=False)[:, 0]):
            in_row = slice(row * per_row, (row + 1) * per_row)
            middles = np.arange(len(labels[in_row]))
            axes.use_sticky_edges = False
            for index, (member, marginals) in enumerate(boxes.items()):
                x = middles + (index + 0.5 - len(boxes) / 2) * width
                low, lower, median, upper, high = np.array([one.quantiles for one in marginals[in_row]]).T
                style = {"facecolor": (self._colour(member), 0.75), "edgecolor": INK, "linewidth": 0.5 * shrink}
                axes.vlines(x, low, high, color=self._colour(member), linewidth=1.3 * shrink)
                axes.bar(x, upper - lower, 0.85 * width, bottom=lower, zorder=2.5, **style)
                axes.hlines(median, x - 0.42 * width, x + 0.42 * width, color=INK, linewidth=shrink, zorder=2.6)
            for middle, marginal in enumerate(first_marginals[in_row]):
                for standing in marginal.standings:
                    axes.hlines(standing.value, middle - 0.44, middle + 0.44, "black", linewidth=0.9 * shrink, zorder=3)
                    axes.plot(middle + 0.44, standing.value, zorder=3, **self._marker(standing.plan, 4.5 * shrink))
            label_stride = ceil_div(per_row * (max(map(len, labels)) + 1), 110)  # 110 characters fit in a row
            axes.set_xticks(middles[::label_stride], labels[in_row][::label_stride])
            axes.set_xlim(-0.6, per_row - 0.4)
            axes.grid(axis="y")
            scale(axes.yaxis, score.quantity)
            if score.quantity.is_share:
                mark_a_half(axes)
        figure.supylabel(short(score.quantity.title, 40 * rows), size="medium")
        axes.set_xlabel("District" if districts else "Each plan's districts, ranked from least to most")
        keys = {one: Patch(facecolor=(self._colour(one), 0.75), edgecolor=INK, linewidth=0.5) for one in boxes}
        self._legend(figure, keys, first_marginals)

    def histograms(self, scores: Sequence[SharedScore], figure: Figure) -> None:
        panels = [(score.quantity, partial(self._histogram, score)) for score in scores]
        histogram_grid(figure, panels, "Share of plans", tallest=7.6)
        has_lines = any(isinstance(patch, StepPatch) for axes in figure.axes for patch in axes.patches)
        keys = {
            one: Line2D([], [], **self._line(one)) if has_lines else Patch(facecolor=self._colour(one))
            for one in self._members
            if any(one in score.reports for score in scores)
        }
        self._legend(figure, keys, [score.quantity.marginals[0] for score in scores])

    def _histogram(self, score: SharedScore, axes: Axes) -> None:
        marginals = {one: score.reports[one].marginals[0] for one in score.reports}
        least, most = min(one.least for one in marginals.values()), max(one.most for one in marginals.values())
        has_bars = score.quantity.discrete and (most - least + 1) * len(marginals) <= _MOST_BARS
        if score.quantity.discrete:
            edges = whole_number_edges(least, most, _MOST_BARS if has_bars else _BINS)  # a bar is of one value
        else:
            varies = most - least > 1e-9 * abs(most)  # if not, the padding gives the bins some width
            padding = (most - least) / 1e6 if varies else (abs(most) / 100 or 0.01)
            edges = np.linspace(least - padding, most + padding, _BINS + 1)
        top = 0
        for index, member in enumerate(marginals):
            series = member.series(score.reports[member], place=0)
            shares = np.sum([np.histogram(values, edges)[0] for _, _, values in series.pieces()], axis=0) / series.size
            if has_bars:
                x = edges[:-1] + 0.1 + 0.8 * (index + 0.5) / len(marginals)
                axes.bar(x, shares, 0.8 / len(marginals), color=self._colour(member), linewidth=0)
            else:
                axes.stairs(shares, edges, **self._line(member))
            top = max(top, shares.max())
        axes.update_datalim([(edges[0], 0), (edges[-1], 0)])
        for level, standing in enumerate(next(iter(marginals.values())).standings):
            axes.vlines(standing.value, 0, top * (1.08 + 0.08 * level), color="black", linewidth=0.9)
            axes.plot(standing.value, top * (1.08 + 0.08 * level), **self._marker(standing.plan, 4.5))

    def _colour(self, member: Sample) -> str:
        return _COLOURS[self._members.index(member)]

    def _line(self, member: Sample) -> dict[str, Any]:
        dashes = _DASHES[self._members.index(member) % len(_DASHES)]
        return {"color": self._colour(member), "linestyle": dashes, "linewidth": 1.4}

    def _marker(self, plan: str, size: float) -> dict[str, Any]:
        black = {"color": "black", "markerfacecolor": "black", "markersize": size}
        return plan_style(self._members[0].findings, plan) | black

    def _legend(self, figure: Figure, keys: dict[Sample, Any], marginals: Sequence[MarginalReport]) -> None:
        # The space keeps a name that begins with an underscore from being left out.
        entries = [
            (key, f" {short(one.name, 32)}" + ("" if one.origin.converged else f" ({short(one.origin.label, 32)})"))
            for one, key in keys.items()
        ]
        plans = dict.fromkeys(standing.plan for one in marginals for standing in one.standings)
        entries += [(Line2D([], [], **self._marker(plan, 4.5)), f" {short(plan)}") for plan in plans]
        legend(figure, self._members[0].findings, shown=set(), others=entries)
