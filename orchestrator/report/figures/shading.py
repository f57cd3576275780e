"""The colours of a map: one for each district, or shades that show a column or a score."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, LinearSegmentedColormap, Normalize, to_rgba_array
from numpy.typing import NDArray

from cyclewalk.core.errors import InputError
from cyclewalk.core.graph import Floats, Graph, difference
from cyclewalk.core.recording import Recording
from cyclewalk.core.scoring import ratio_of
from cyclewalk.orchestrator.analysis import titles
from cyclewalk.orchestrator.analysis.measuring import Matching, Measurer
from cyclewalk.orchestrator.analysis.scores import Batch, Quantity
from cyclewalk.orchestrator.inputs.columns import Columns, match_name
from cyclewalk.orchestrator.inputs.plans.sources import Plan
from cyclewalk.orchestrator.settings.validation import parse_group

# Paul Tol's light scheme, which is safe under colour blindness. In grey, the lines and numbers tell districts apart.
_PALETTE = to_rgba_array(["#77aadd", "#ee8866", "#eedd88", "#ffaabb", "#99ddff", "#44bb99", "#bbcc33", "#dddddd"])
_PALETTE = 0.3 + 0.7 * _PALETTE  # mixed with 30% white
_NO_VALUE = "#d9d9d9"
_BY_PARTY = {"Democratic": "RdBu", "Republican": "RdBu_r"}  # colour maps that keep Democrats blue


def district_colours(graph: Graph, plan: NDArray[Any], together: Sequence[NDArray[Any]]) -> Floats:
    """Return an RGBA row for each district: the colour of its match in the first of the plans shown `together`."""
    plans = np.stack([plan, *together])
    batch = Batch(graph, formulas={}, plans=plans, districts=int(plan.max()) + 1, recorded={})
    matching = Matching.of(batch, together[0].astype(np.int64))
    match_in_first = np.argsort(matching.partner[0])
    return _PALETTE[_colours(graph, matching.renumbered(plans)[1:])[match_in_first]]


def _colours(graph: Graph, plans: NDArray[Any]) -> NDArray[np.intp]:
    """Pick palette indices greedily, so that neighbours differ in the first plan and, if possible, in the others."""
    districts = int(plans.max()) + 1
    touching = np.zeros((districts, districts), np.float32)  # the cost of giving two districts one colour
    for index, plan in enumerate(plans):
        cost = districts * len(plans) if index == 0 else 1  # the first plan outweighs all the others together
        touching[*np.sort(plan[graph.edges]).T] += cost  # NumPy adds it once to a pair, however many edges it has
    touching += touching.T
    np.fill_diagonal(touching, 0)
    has_colour = np.zeros((districts, len(_PALETTE)), np.float32)
    for district in np.argsort(-touching.sum(axis=1), kind="stable"):
        # Avoid the colours of neighbours above all, then those of their neighbours, and then the most used colours.
        shared_neighbours = (touching[touching[district] > 0] > 0).sum(axis=0)
        costs = has_colour.sum(axis=0), shared_neighbours @ has_colour, touching[district] @ has_colour
        has_colour[district, np.lexsort(costs)[0]] = 1  # lexsort sorts by its last key first
    return has_colour.argmax(axis=1)


def shades(name: str, first: float, last: float) -> Colormap:
    """Take the part of a colour map that is light enough for black lines to show on it."""
    colours = colormaps[name](np.linspace(first, last, 9))
    return LinearSegmentedColormap.from_list(name, colours).with_extremes(bad=_NO_VALUE)


@dataclass(frozen=True)
class Shading:
    """What --shade colours a map by: a value of each unit, or of each district."""

    title: str
    whose: str  # what has the values: "unit" or "district"
    is_share: bool
    values: Callable[[NDArray[Any]], Floats]  # of each unit, under a plan; NaN if there is none
    party: str | None = None  # set if the values are this party's share of the two-party vote

    @classmethod
    def parsed(cls, text: str, measurer: Measurer) -> Self:
        """Read a column, a sum or ratio of columns, or the name of a score that each district has."""
        if not isinstance(text, str):
            raise InputError(f"shade is a column's name, or a ratio such as bvap/vap, not {type(text).__name__}.")
        graph, scores = measurer.graph, {one.name: one for one in measurer.of_districts}
        try:
            if match_name(text, graph.columns) is not None:
                return cls._of_columns(text, numerator=[text], denominator=[], measurer=measurer)
            if text in scores:
                return cls._of_score(scores[text], measurer)
            # A sum or ratio is written as a tally is, so the parser of tallies reads it.
            numerator, denominator = parse_group(Recording, {"tally": f"shade={text}"}).tally["shade"]
            return cls._of_columns(text, numerator, denominator, measurer)
        except InputError as error:
            raise InputError(
                f"Cannot shade by {text!r}. {error} --shade takes a column of numbers, a ratio such as bvap/vap, or "
                f"one of these scores: {', '.join(scores)}."
            ) from None

    @classmethod
    def _of_columns(cls, text: str, numerator: Sequence[str], denominator: Sequence[str], measurer: Measurer) -> Self:
        graph = measurer.graph
        columns = Columns.of_nodes(graph, measurer.additions.reading.decimal)
        terms = [[difference(term, graph.columns) for term in side] for side in (numerator, denominator)]

        def total(side: Sequence[Sequence[str]]) -> Floats:  # a term [a, b, c] means a - b - c
            return np.sum([columns.numbers(first) - sum(map(columns.numbers, rest)) for first, *rest in side], axis=0)

        values = ratio_of(total(terms[0]), total(terms[1]), np.nan) if denominator else total(terms[0])
        if not (known := values[np.isfinite(values)]).size:
            raise InputError("No unit has a value.")
        values = np.where(np.isfinite(values), values, np.nan)
        # A ratio is a share if nearly all its values lie from -1 to 1. Units with a handful of people may be outside.
        is_share = bool(denominator) and bool(np.mean(np.abs(known) <= 1) > 0.95)
        title, party = titles.capitalised(titles.group(*terms) or "") or text, None
        others = [name for name in denominator if name not in numerator]
        if (len(numerator), len(denominator), len(others)) == (1, 2, 1):  # a / (a + b) may be a share of the vote
            pair = [numerator[0], *others]
            if (party := titles.parties(pair, {})[0]) in _BY_PARTY:
                title = f"{party} vote share ({titles.election(numerator[0], pair)})"
        title = measurer.additions.label.get(text, title)
        return cls(title, "unit", is_share, lambda _: values, party if party in _BY_PARTY else None)

    @classmethod
    def _of_score(cls, quantity: Quantity, measurer: Measurer) -> Self:
        def values(plan: NDArray[Any]) -> Floats:
            scored = measurer.of_plan(Plan("", plan.astype(np.int64), tuple(map(str, range(int(plan.max()) + 1)))))
            return scored[quantity.name][0][plan]

        party = next((one.parties[0] for one in measurer.elections if one.share_name == quantity.name), None)
        return cls(measurer.in_full(quantity), "district", quantity.is_share, values, party)

    def scale(self, plans: Sequence[NDArray[Any]]) -> ScalarMappable:
        """Make one scale for all these plans. A share of the vote is white at a half."""
        values = np.concatenate([self.values(plan) for plan in plans])
        values = values[np.isfinite(values)].clip(*((-1, 1) if self.is_share else (-np.inf, np.inf)))
        low, high = (values.min(), values.max()) if values.size else (0, 1)
        if self.party is None:
            return ScalarMappable(Normalize(low, high if high > low else low + 1), shades("Purples", 0, 0.85))
        reach = max(0.5 - low, high - 0.5, 0.01)
        return ScalarMappable(
            Normalize(0.5 - reach, 0.5 + reach), shades(_BY_PARTY.get(self.party, "PuOr"), 0.12, 0.88)
        )
