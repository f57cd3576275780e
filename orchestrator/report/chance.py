"""Tests whether a value stands out, and counts for `findings` how often sampled plans pass that test by chance."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.graph import Floats
from cyclewalk.orchestrator.analysis.elections import GERRYMANDERING_INDEX
from cyclewalk.orchestrator.analysis.measuring import Matching, Measurer
from cyclewalk.orchestrator.analysis.scores import Batch
from cyclewalk.orchestrator.report.gathering import Gathered, Series
from cyclewalk.orchestrator.report.marginals import TIE

TAIL = 0.025  # a value stands out if at most this share of the ensemble is as extreme or more

# A kind of comparison: a quantity's name, and True if districts are compared by match or False if by rank.
Kind = tuple[str, bool]


def is_rare(quantity: str, below: Any, equal: Any, above: Any) -> Any:
    """Say whether a value stands out, from the counts of plans on each side of it. They may be arrays."""
    # Only a high gerrymandering index stands out. A low one says that the plan is very ordinary.
    beyond = above if quantity.endswith(f".{GERRYMANDERING_INDEX.name}") else np.minimum(below, above)
    return beyond + equal <= TAIL * (below + equal + above)


def standing_out(kinds: Iterable[Kind], gathered: Gathered, measurer: Measurer) -> dict[Kind, NDArray[np.intp]]:
    """For each kind of comparison, count how many values stand out in each plan of `gathered.chance_sample`.

    Ranks are compared with the whole ensemble. Matching is slow, so districts are matched only within that sample.
    """
    tried, counts, partners = gathered.chance_sample, {}, None
    for name, is_matched in kinds:
        if is_matched:
            partners = _partners(tried.plans, measurer) if partners is None else partners
            values = tried.by_district[name]
            matched = (np.take_along_axis(values, partner, axis=1) for partner in partners)
            rare = np.array([_rare_among_matches(name, *pair) for pair in zip(values, matched, strict=True)])
        else:
            columns = enumerate(tried.ranked[name].T)
            rare = np.array([_rare_in_series(name, at_rank, gathered.spool[name, i]) for i, at_rank in columns]).T
        counts[name, is_matched] = rare.sum(axis=1)
    return counts


def _rare_in_series(name: str, values: Floats, series: Series) -> NDArray[np.bool_]:
    slack = TIE * np.abs(values).max(initial=0, where=~np.isnan(values))
    below, at_most = np.zeros((2, len(values)), np.intp)
    for _, _, piece in series.pieces():
        ordered = np.sort(piece)
        below += np.searchsorted(ordered, values - slack, "left")
        at_most += np.searchsorted(ordered, values + slack, "right")
    # Each of `values` is from a plan of the series, and so ties with itself. That tie is left out.
    return is_rare(name, below, at_most - below - 1, series.size - at_most) & ~np.isnan(values)


def _rare_among_matches(name: str, own: Floats, matched: Floats) -> NDArray[np.bool_]:
    """Mark which of one plan's `own` district values stand out from `matched`, which is by (other plan, district)."""
    slack = TIE * np.abs(matched).max(initial=0, where=~np.isnan(matched))
    below, equal, above = (
        side.sum(axis=0) for side in (matched < own - slack, np.abs(matched - own) <= slack, matched > own + slack)
    )
    return is_rare(name, below, equal - 1, above) & ~np.isnan(own)  # the plan's tie with itself is left out


def _partners(plans: NDArray[Any], measurer: Measurer) -> NDArray[np.int16]:
    """Match every plan with every other. Return, by (plan, other plan, district), the other's matching district."""
    partners = np.empty((len(plans), len(plans), measurer.districts), np.int16)
    for index, plan in enumerate(plans):
        later = Batch(measurer.graph, formulas={}, plans=plans[index:], districts=measurer.districts, recorded={})
        partners[index, index:] = matches = Matching.of(later, plan.astype(np.intp)).partner
        partners[index:, index] = np.argsort(matches)  # the inverse matchings
        partners[index, index] = np.arange(measurer.districts)
    return partners
