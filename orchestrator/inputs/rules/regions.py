"""Add the columns for --pseudo-counties and --cores, which depend on a run's counties and number of districts.

Pseudo-counties are the counties, with each large one replaced by its towns. Cores are the interiors of an earlier
plan's districts, which sampled plans keep whole.
"""

from collections import Counter

import numpy as np

from cyclewalk.core.errors import InputError, plural, some
from cyclewalk.core.graph import Graph, connected_components, edges_within
from cyclewalk.core.terms.borders import CORE_COLUMN
from cyclewalk.orchestrator.inputs.columns import find, labels_of, match_name
from cyclewalk.orchestrator.inputs.maps.roles import county_column
from cyclewalk.orchestrator.inputs.plans.sources import read_plan
from cyclewalk.orchestrator.inputs.rules.derived import Derived, derived_columns, with_derived
from cyclewalk.orchestrator.inputs.rules.places import with_places
from cyclewalk.orchestrator.inputs.settings import CORE_PLAN_COLUMN, PSEUDO_COUNTY_COLUMN, TOWN_COLUMN, ReadOptions

USUAL_CORE_DEPTH = 2


def with_regions(graph: Graph, options: ReadOptions, districts: int, county_col: str | None) -> Graph:
    """Add the pseudo-counties and the cores that the options ask for."""
    if options.pseudo_counties is None and options.cores is None:
        return graph
    is_given = county_col is not None and county_col != PSEUDO_COUNTY_COLUMN  # that column is yet to be made
    county = find(county_col or "", graph.columns) if is_given else county_column(graph)
    if options.pseudo_counties is not None:
        graph = _with_pseudo_counties(graph, options.pseudo_counties, districts, county, options)
        county = PSEUDO_COUNTY_COLUMN
    return graph if options.cores is None else _with_cores(graph, options.cores, county, options)


def _with_pseudo_counties(
    graph: Graph, share: float, districts: int, county_col: str | None, options: ReadOptions
) -> Graph:
    """Add the column of pseudo-counties. A county is large if it has over `share` of an ideal district's people."""
    if county_col is None:
        raise InputError("--pseudo-counties needs counties, and none were found. Name their column with --county-col.")
    if TOWN_COLUMN not in derived_columns(graph):
        if (town_col := match_name(TOWN_COLUMN, graph.columns)) is None:
            raise InputError(
                f"--pseudo-counties needs towns, and the map has no column {TOWN_COLUMN!r}. Give a column, shapes or a "
                "Census place assignment with --towns."
            )
        graph = with_places(graph, TOWN_COLUMN, town_col, options)
    county, town = labels_of(graph.columns[county_col]), graph.columns[TOWN_COLUMN]
    names, codes = np.unique(county, return_inverse=True)
    # Multiply rather than divide, so that rounding cannot put a county of exactly this share above it.
    is_large = (np.bincount(codes, graph.population) * districts > share * graph.population.sum()) & (names != "")
    replaced = is_large[codes] & (town != "")
    labels = np.where(replaced, county + " / " + town, county)
    large, limit = names[is_large].tolist(), share * graph.population.sum() / districts
    size_words = f"more than {100 * share:.10g}% of a district's people"
    if not large:
        summary, detail = f"Pseudo-counties here are just the counties, since none has {size_words}.", ""
    else:
        summary = (
            f"Pseudo-counties are the counties, except that one with {size_words} is replaced by its towns and the "
            f"part that is in no town. That applies to {len(large):,} of the {np.count_nonzero(names):,} counties."
        )
        detail = (
            f"Those have over {limit:,.1f} people: {county_col} {some(large, 30)}. A town that crosses a county "
            "line is divided there. "
        )
        if townless := sorted(set(large) - set(county[replaced])):
            detail += f"These have no towns, and so stay as they are: {some(townless, 30)}. "
    detail += f"Column {PSEUDO_COUNTY_COLUMN!r} has the {len(set(labels) - {''}):,} pseudo-counties."
    return with_derived(graph, Derived(summary, detail, PSEUDO_COUNTY_COLUMN, "pseudo-counties", county_col), labels)


def _with_cores(graph: Graph, source: str, county: str | None, options: ReadOptions) -> Graph:
    """Add a column of the earlier plan's districts, and one of its cores.

    Remove the units near other districts, and cut what is left along county lines. Each connected part of two or more
    units is a core. `county` names the column of counties.
    """
    plan, ends = read_plan(source, graph, options), graph.edges
    depth = USUAL_CORE_DEPTH if options.core_depth is None else options.core_depth
    same_district = np.equal(*plan.assignment[ends.T])
    border, frontier = np.zeros(graph.nodes, bool), ~same_district
    # Grow the border inwards from the cut edges, one unit at a time. The ends of the `frontier` edges join it next.
    for _ in range(depth):
        border[ends[frontier]] = True
        frontier = border[ends].any(axis=1)
    interior_edges = same_district & ~border[ends].any(axis=1)
    core_edges = interior_edges & edges_within(graph, county) if county else interior_edges
    part = connected_components(graph.nodes, ends[core_edges])
    first_unit, is_core = np.unique(part, return_index=True)[1], np.bincount(part) > 1
    if not is_core.any():
        raise InputError(
            f"The districts of {plan.name} have no cores: a border {plural(depth, 'unit')} deep leaves no two "
            "neighbours to merge. Give a smaller --core-depth."
        )
    counties = labels_of(graph.columns[county]) if county else None
    names, seen = np.full(len(first_unit), "", object), Counter[str]()
    for core in np.flatnonzero(is_core):
        name = f"district {plan.labels[plan.assignment[first_unit[core]]]}"
        name += "" if counties is None else f" in {counties[first_unit[core]]}"
        seen[name] += 1
        names[core] = name if seen[name] == 1 else f"{name}, part {seen[name]}"
    within = "" if county is None else " in one pseudo-county" if county == PSEUDO_COUNTY_COLUMN else " in one county"
    share = graph.population[is_core[part]].sum() / graph.population.sum()
    without = f", leaving out a border {plural(depth, 'unit')} deep" if depth else ""
    summary = (
        f"A core is a connected part of a district of an earlier plan ({plan.name}){within}{without}. The cores hold "
        f"{share:.1%} of the people, so the sampled plans inherit some of that plan's choices."
    )
    cores = is_core.sum()
    steps = f"A unit is in the border if another district is at most {plural(depth, 'step')} away, between neighbours. "
    detail = (
        f"{steps if depth else ''}Column {CORE_COLUMN!r} has the {plural(cores, 'core')} of more than one unit, "
        f"with {np.count_nonzero(is_core[part]):,} of the {graph.nodes:,} units. Two cores of one earlier district "
        "may be in different districts."
    )
    files = {"cores": plan.sha256, **plan.other_files} if plan.sha256 else {}
    plan_detail = f"Column {CORE_PLAN_COLUMN!r} has the districts of {plan.name}."
    graph = with_derived(graph, Derived("", plan_detail, CORE_PLAN_COLUMN, files=files), plan.unit_labels, plan.notes)
    return with_derived(graph, Derived(summary, detail, CORE_COLUMN, "cores"), names[part])
