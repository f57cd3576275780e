"""The variants that a study runs if it lists none: another tolerance, another county rule and other compactness."""

import math
from typing import Any

import tomli_w

from cyclewalk.core.graph import Graph
from cyclewalk.core.target import Target
from cyclewalk.orchestrator.inputs.maps.roles import county_column
from cyclewalk.orchestrator.study.design import Variant

_WIDEST = 0.05  # the widest population deviation to propose; courts allow state legislatures about this much
_GAMMA_STEP = 0.15


def usual_variants(graph: Graph, base: Target) -> list[Variant]:
    """Propose one change of each kind. Most loosen a rule, since that keeps a legal plan legal."""
    return [variant for variant in (_tolerance(graph, base), _counties(graph, base), _compactness(base)) if variant]


def as_toml(variants: list[Variant]) -> str:
    """Write variants as the tables of a study's file."""
    return "\n".join(f"[[variant]]\n{tomli_w.dumps({'name': one.name, **one.changes})}" for one in variants)


def _tolerance(graph: Graph, base: Target) -> Variant:
    """Double the population tolerance, or halve it if doubling would pass `_WIDEST`. Doubling makes 0 into 1%."""
    ideal = float(graph.population.sum()) / base.districts
    bounds = {key: bound for key in ("pop_min", "pop_max") if (bound := getattr(base, key)) is not None}
    uses_pop_dev = len(bounds) < 2  # it sets whichever bound was not given
    deviations = [abs(bound / ideal - 1) for bound in bounds.values()] + ([base.pop_dev] if uses_pop_dev else [])
    factor = 2 if 2 * max(deviations) <= _WIDEST else 0.5
    changes = {key: round(ideal + factor * (bound - ideal), 2) for key, bound in bounds.items()}
    if uses_pop_dev:
        changes["pop_dev"] = 0.01 if factor > 1 and not base.pop_dev else factor * base.pop_dev
    return Variant("Less equal populations" if factor > 1 else "More equal populations", changes)


def _counties(graph: Graph, base: Target) -> Variant | None:
    """Loosen every rule on splitting regions. If there is none, propose whole counties, if the map has counties."""
    changes: dict[str, Any] = {}
    if base.whole:
        limits = [(column, base.max_extra_pieces.get(column, base.districts - 1)) for column in base.whole]
        changes["max_extra_pieces"] = [f"{column}={_half_as_many_again(most)}" for column, most in limits]
    if base.max_splits is not None:
        changes["max_splits"] = _half_as_many_again(base.max_splits)
    if base.county_weight > 1:
        changes["county_weight"] = max(1, base.county_weight / 4)
    if base.split_weight > 0:
        changes["split_weight"] = base.split_weight / 2
    if changes:
        return Variant("Looser rule on splits", changes)
    county = base.county_col or county_column(graph)
    if county is None or int(graph.regions(county).max()) + 1 == graph.nodes:
        return None  # if the units are counties, the rule would test nothing
    return Variant("Whole counties", {"whole": county})


def _compactness(base: Target) -> Variant:
    if base.gamma > _GAMMA_STEP:  # lower gamma where possible, since a higher gamma mixes more slowly
        return Variant("More compact", {"gamma": round(base.gamma - _GAMMA_STEP, 10)})
    return Variant("Less compact", {"gamma": round(base.gamma + _GAMMA_STEP, 10)})


def _half_as_many_again(most: int) -> int:
    return max(most + 1, math.ceil(1.5 * most))
