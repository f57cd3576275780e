"""The `inspect` command's findings: what a graph's file holds, what is wrong with it, and a run that would work."""

import math
import shlex
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from cyclewalk.core.errors import InputError
from cyclewalk.core.graph import Column, Graph
from cyclewalk.core.settings import as_flags
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.inputs import graph as stages
from cyclewalk.orchestrator.inputs.columns import Columns, labels_of, with_provenance
from cyclewalk.orchestrator.inputs.maps.connections import components, format_edge, has_points, refuse_islands
from cyclewalk.orchestrator.inputs.maps.roles import county_column, population_candidates
from cyclewalk.orchestrator.inputs.maps.votes import find_elections, main_election
from cyclewalk.orchestrator.inputs.settings import ReadOptions

_USUAL_DEVIATION = ChainSpec.model_fields["pop_dev"].default
_CONGRESS_DEVIATION, _LEGISLATURE_DEVIATION = 0.005, 0.05  # the population deviations that courts allow
_CONGRESSIONAL_PEOPLE = 450_000  # no state's congressional districts are much smaller


@dataclass(frozen=True)
class Inspection:
    file: str | None
    format: str  # the kind of file that the map was read from
    synthetic: bool  # whether the map is marked as made-up data
    nodes: int  # the number of units
    edges: int  # the number of pairs of neighbouring units
    components: int  # the number of separate parts of the map; 1 if it is connected
    population: float | None  # the map's total; null if no column of populations can be used
    pop_col: str | None  # the column that the populations are read from
    id_col: str | None  # the column of the units' ids; null if the ids are the file's node keys
    first_ids: list[str]  # the ids of the first three units
    geometry: bool  # whether areas and lengths can be used
    empty_nodes: int | None  # the number of units with no people
    largest_components: list[dict[str, Any]]  # the 100 largest parts, each with `nodes`, `population` and five `ids`
    columns: list[dict[str, Any]]  # the units' columns: each one's `name`, `type`, `missing` count and a summary
    edge_columns: list[dict[str, Any]]  # the edges' columns, described in the same way
    elections: dict[str, list[str]]  # the Democratic and Republican columns of each election, guessed from their names
    county_col: str | None  # the column that seems to name each unit's county
    notes: list[str]  # what was assumed or repaired in reading the map
    problems: list[str]  # what would stop a run with the options that were given
    command: str  # a suggested `cyclewalk run` command; replace the words in capitals with your own values


def inspect_graph(
    path: str, options: ReadOptions, districts: int | None = None, like: Mapping[str, Any] | None = None
) -> Inspection:
    """Describe a graph's file and list its problems. Raises InputError only if it is not a graph at all.

    `like` holds --like and the settings that override it. If it is given, the suggested command uses those settings
    in place of the suggested districts, population deviation and counties.
    """
    graph = stages.read_bare_graph(path, options)
    problems = []
    for stage in (
        lambda g: stages.with_population(g, options),
        lambda g: stages.with_geometry(g, options, required=False),
        lambda g: stages.with_edges(g, options),
        refuse_islands,
    ):
        try:
            graph = stage(graph) or graph  # `refuse_islands` returns None
        except InputError as error:
            problems.append(str(error))
    elections, warnings = find_elections(Columns.of_nodes(graph, options.decimal), graph.population)
    contested = {name: pair for name, pair in elections.items() if name not in warnings}
    graph = with_provenance(graph, list(warnings.values()))
    graph_components, facts, county_col = components(graph), graph.provenance, county_column(graph)
    has_people = "pop_col" in facts
    pop_dev = _legal_deviation(graph, districts) if districts and has_people else _CONGRESS_DEVIATION
    if pop_dev is None:
        problems.append(f"The units are too few or too populous to make {districts:,} districts.")
    rules = like or _suggested_rules(graph, districts, pop_dev, county_col)
    return Inspection(
        file=facts.get("file"),
        format=facts["format"],
        synthetic=facts.get("synthetic", False),
        nodes=graph.nodes,
        edges=len(graph.edges),
        components=len(graph_components),
        population=_json_number(graph.population.sum()) if has_people else None,
        pop_col=facts.get("pop_col"),
        id_col=facts["id_col"],
        first_ids=list(graph.ids[:3]),
        geometry=graph.geometry is not None,
        empty_nodes=int((graph.population == 0).sum()) if has_people else None,
        largest_components=[asdict(component) for component in graph_components[:100]],
        columns=_column_summaries(graph.columns),
        edge_columns=_column_summaries(graph.edge_columns),
        elections=elections,
        county_col=county_col,
        notes=list(facts["notes"]),
        problems=problems,
        command=_suggested_command(path, graph, options, rules, contested or elections),
    )


def _legal_deviation(graph: Graph, districts: int) -> float | None:
    """Suggest a population deviation: what courts allow for such districts, or wider if the units are too coarse."""
    if np.ptp(graph.population) == 0:  # equal units mean an artificial map, to which no law applies
        return workable_deviation(graph, districts)
    # No chamber of a state legislature has as few as 14 districts.
    is_congress = districts <= 14 or graph.population.sum() >= _CONGRESSIONAL_PEOPLE * districts
    return workable_deviation(graph, districts, _CONGRESS_DEVIATION if is_congress else _LEGISLATURE_DEVIATION)


def workable_deviation(graph: Graph, districts: int, usual: float = _USUAL_DEVIATION) -> float | None:
    """Return the usual population deviation, a wider one if the units are too coarse, or None if none will do."""
    people = graph.population[graph.population > 0]
    if len(people) < districts:
        return None
    ideal = people.sum() / districts
    if people.min() == people.max():
        # With equal units, as on a lattice, the best plans have districts that differ by one unit at most.
        units_each = len(people) / districts
        needed = max(math.ceil(units_each) / units_each - 1, 1 - math.floor(units_each) / units_each)
    else:
        # The largest unit must fit in a district. Also allow a quarter of a typical unit, since a district of few
        # units has few ways to come close to the ideal.
        needed = max(people.max() / ideal - 1, np.median(people) / ideal / 4)
    if needed < usual:
        return usual
    deviation = (math.floor(needed * 100 + 1e-9) + 1) / 100  # the next whole percent above
    return deviation if deviation < 1 else None


def _suggested_rules(
    graph: Graph, districts: int | None, pop_dev: float | None, county_col: str | None
) -> dict[str, Any]:
    rules: dict[str, Any] = {"districts": districts or "K"}
    if pop_dev not in (None, _USUAL_DEVIATION):
        rules["pop_dev"] = f"{pop_dev:g}"
    counties = 0 if county_col is None else graph.regions(county_col).max() + 1
    if 1 < counties < graph.nodes:
        rules["whole"] = county_col
    return rules


def _suggested_command(
    path: str, graph: Graph, options: ReadOptions, rules: Mapping[str, Any], elections: Mapping[str, list[str]]
) -> str:
    """Write a `cyclewalk run` command for this map, with words in capitals where the user must supply a value."""
    flags: dict[str, Any] = options.model_dump(exclude_defaults=True) | {"pop_col": graph.provenance.get("pop_col")}
    if flags["pop_col"] is None:
        if not any(c.dtype.kind == "f" for c in graph.columns.values()) and not options.attributes:
            flags["attributes"] = ["TABLE.csv"]
        candidates = [n for n in population_candidates(graph.columns) if _holds_amounts(graph, n)]
        flags["pop_col"] = candidates[0] if len(candidates) == 1 else "COLUMN"
    flags |= {key: list(map(format_edge, getattr(options, key))) for key in ("bridge", "drop_edge")}
    if len(graph_components := components(graph)) > 1:
        flags["bridge_nearest"] = has_points(graph)
        if not has_points(graph):
            flags["bridge"] += [f"{island.ids[0]},NEIGHBOUR" for island in graph_components[1:11]]
    flags["election"] = [f"{name}={','.join(elections[name])}" for name in main_election(list(elections))]
    stem = graph.provenance.get("file", "").split(".")[0] or "run"
    return shlex.join(["cyclewalk", "run", path, *as_flags({**rules, **flags}), "--out", f"{stem}.zarr"])


def _holds_amounts(graph: Graph, name: str) -> bool:
    """Whether the column is all numbers, with none missing or negative and at least one above 0."""
    try:
        return bool(Columns.of_nodes(graph).amounts(name).any())
    except InputError:
        return False


def _column_summaries(columns: Mapping[str, Column]) -> list[dict[str, Any]]:
    summaries = []
    for name, column in columns.items():
        if column.dtype.kind == "f":
            known = column[~np.isnan(column)]
            summary: dict[str, Any] = {"type": "number", "missing": len(column) - len(known)}
            if len(known):
                with np.errstate(over="ignore", invalid="ignore"):
                    figures = {"min": known.min(), "max": known.max(), "total": known.sum()}
                summary |= {key: _json_number(figure) for key, figure in figures.items()}
        else:
            labels = [label for label in labels_of(column) if label]
            summary = {"type": "text", "missing": len(column) - len(labels), "distinct": len(set(labels))}
            summary["example"] = labels[0][:40] if labels else ""
        summaries.append({"name": name, **summary})
    return summaries


def _json_number(number: float) -> float | None:
    if not math.isfinite(number):
        return None
    return int(number) if float(number).is_integer() and abs(number) < 2**53 else float(number)
