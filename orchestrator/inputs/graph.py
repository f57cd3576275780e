"""Turn the user's map into a Graph. `read_graph` runs the stages in order, and `cyclewalk inspect` runs some singly.

Anything unambiguous is accepted, and a flaw is an error only if the run needs the part of the file that has it.
"""

import contextlib
import os
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np

from cyclewalk.core.errors import InputError, plural, some
from cyclewalk.core.graph import Graph
from cyclewalk.core.spec import ChainSpec
from cyclewalk.core.terms.splits import Reference
from cyclewalk.orchestrator.inputs.columns import (
    Caution,
    Columns,
    labels_of,
    make_columns,
    match_name,
    with_columns,
    with_provenance,
)
from cyclewalk.orchestrator.inputs.files import without_garbage_collection
from cyclewalk.orchestrator.inputs.maps import roles
from cyclewalk.orchestrator.inputs.maps.connections import (
    add_bridges,
    refuse_islands,
    with_detached_parts_checked,
    with_naming,
)
from cyclewalk.orchestrator.inputs.maps.formats import read_raw
from cyclewalk.orchestrator.inputs.maps.raw import simplify
from cyclewalk.orchestrator.inputs.maps.roles import region_labels, with_county
from cyclewalk.orchestrator.inputs.maps.votes import read_counts, refuse_shares, uncontested_warning
from cyclewalk.orchestrator.inputs.plans.sources import plan_in_column, read_plan
from cyclewalk.orchestrator.inputs.rules import places
from cyclewalk.orchestrator.inputs.rules.edges import drop_edges
from cyclewalk.orchestrator.inputs.rules.incumbents import with_incumbents
from cyclewalk.orchestrator.inputs.rules.regions import with_regions
from cyclewalk.orchestrator.inputs.settings import REFERENCE_PLAN_COLUMN, START_PLAN_COLUMN, ReadOptions, WithPlans
from cyclewalk.orchestrator.inputs.tables.attributes import join_columns, unmatched_row_notes

SYNTHETIC_NOTE = "This graph is synthetic: it describes no real place or election."

_DEFAULTS = ReadOptions()
_GEOMETRY_OPTIONS = ("area_col", "boundary_col", "length_col")


@dataclass(frozen=True)
class SharedSource:
    """A graph's source that several runs of a study share, so that it is not parsed again for each."""

    source: Any
    graphs: dict[Any, Graph] = field(default_factory=dict)  # the results of `read_bare_graph`, by its other arguments


def read_graph(source: Any, options: ReadOptions = _DEFAULTS, spec: ChainSpec | None = None) -> Graph:
    """Read a graph and all its columns from a file, a NetworkX graph or a GeoDataFrame.

    If a `spec` is given, the graph must also be connected and have the columns and geometry that the spec needs.
    The graph's `provenance["notes"]` says what was assumed or repaired.
    """
    plans = {START_PLAN_COLUMN: options.start_plan, REFERENCE_PLAN_COLUMN: options.reference_plan}
    if isinstance(source, WithPlans):
        source, plans = source.source, plans | dict(source.plans)
    graph = read_bare_graph(source, options, spec.label_columns() if spec else ())
    graph = with_population(graph, options)
    graph = with_geometry(graph, options, required=spec is not None and spec.needs_geometry)
    graph = with_edges(graph, options)
    for column, option in places.OPTION_BY_COLUMN.items():
        if (given := getattr(options, option)) is not None:
            graph = places.with_places(graph, column, given, options)
    if options.incumbents is not None:
        graph = with_incumbents(graph, options.incumbents, options)
    for column, plan in plans.items():
        if plan is not None:
            graph = _with_plan(graph, column, plan, options)
    if spec is None:
        return graph
    graph = with_regions(graph, options, spec.districts, spec.county_col)
    graph = prepare_columns(graph, spec, options.decimal)
    refuse_islands(graph)
    if spec.start_col is not None:
        graph = _with_start_checked(graph, spec.start_col, spec.districts)
    return graph


def read_bare_graph(source: Any, options: ReadOptions, as_text: Collection[str] = ()) -> Graph:
    """Read the units, edges and columns, without yet choosing the population or the geometry.

    `as_text` names the columns that hold labels, which stay text even if they look like numbers.
    """
    if isinstance(source, SharedSource):
        if (key := (options, *as_text)) not in source.graphs:
            source.graphs[key] = read_bare_graph(source.source, options, as_text)
        return source.graphs[key]
    if isinstance(source, Graph):
        graph = source
        if options.id_col not in (None, graph.provenance.get("id_col")):
            ids, id_col = roles.choose_ids(list(graph.ids), graph.columns, options.id_col, notes=[])
            graph = with_provenance(replace(graph, ids=tuple(ids)), id_col=id_col)
    else:
        try:
            with without_garbage_collection():
                graph = _from_source(source, options, as_text)
        except RecursionError:
            name = os.fspath(source) if isinstance(source, str | os.PathLike) else "The graph"
            raise InputError(f"{name} is nested too deeply to be a graph.") from None
    for path in options.attributes:
        graph = join_columns(graph, path, options, as_text)
    points = roles.coordinates(Columns.of_nodes(graph, options.decimal))
    if points and not {"x", "y"} & set(graph.columns):
        graph = with_columns(graph, points)
    return with_naming(with_county(graph))  # so that messages can give a unit's name and county


def _from_source(source: Any, options: ReadOptions, as_text: Collection[str]) -> Graph:
    notes: list[str] = []
    raw = read_raw(source, options, notes)
    # `ambiguous` names the columns that were left as text, since their decimal mark is unclear, as in 1,234.
    columns, ambiguous = make_columns(raw.cells, options.decimal, [*as_text, *roles.id_parts(options.id_col)])
    ids, id_col = roles.choose_ids(raw.keys, columns, options.id_col, notes)
    if id_col is not None:
        columns[id_col] = np.array(ids, dtype=object)
        # Keep the source's node keys, so that tables can still be joined by them. A file of shapes has none.
        is_of_shapes = "crs" in raw.details
        if "id" not in columns and not is_of_shapes:
            columns["id"] = np.array(raw.keys, dtype=object)
        if raw.format == "GeoDataFrame":
            columns["index"] = np.array(raw.keys, dtype=object)
    edge_columns, _ = make_columns(raw.edge_cells, options.decimal)
    edges, edge_columns = simplify(raw.ends, edge_columns, ids, raw.lists_both_ways, notes)
    if raw.details.get("synthetic"):
        notes.insert(0, SYNTHETIC_NOTE)
    population, geometry = np.zeros(len(ids)), None  # later stages set these
    graph = Graph(tuple(ids), edges, population, geometry, columns, edge_columns, provenance=raw.details)
    return with_provenance(graph, notes, format=raw.format, id_col=id_col, ambiguous=ambiguous)


def with_population(graph: Graph, options: ReadOptions) -> Graph:
    """Set the population from the column that is named or guessed. With none named, keep any that the graph has."""
    pop_col = options.pop_col or graph.provenance.get("pop_col")
    if pop_col is None and graph.population.any():
        return graph
    population, pop_col = roles.choose_population(Columns.of_nodes(graph, options.decimal), pop_col)
    notes = []
    if options.pop_col is None and "pop_col" not in graph.provenance:
        notes.append(f"Population is column {pop_col!r}, total {population.sum():,.0f}.")
        # Dave's Redistricting may give T_20_CENS_ADJ_Total beside T_20_CENS_Total.
        title = pop_col.upper()
        if "CENS_" in title and (adjusted := match_name(title.replace("CENS_", "CENS_ADJ_"), graph.columns)):
            notes.append(Caution(f"Column {adjusted!r} counts prisoners at home, as the state's law may require."))
    graph = replace(graph, population=population, columns={**graph.columns, pop_col: population})
    return with_provenance(graph, notes + unmatched_row_notes(graph, [pop_col]), pop_col=pop_col)


def with_geometry(graph: Graph, options: ReadOptions, required: bool) -> Graph:
    """Set the areas and lengths. If they are unusable, raise an error if `required`, and otherwise add a note."""
    has_named_columns = any(getattr(options, option) for option in _GEOMETRY_OPTIONS)
    if graph.geometry is not None and not has_named_columns:
        return graph
    notes: list[str] = []
    try:
        geometry, used_columns = roles.choose_geometry(graph, options, notes)
    except InputError as error:
        if required:
            raise InputError(f"Compactness needs areas and lengths. {error}") from None
        # The run can do without geometry, but a misspelt column name is still an error.
        nodes, edges = Columns.of_nodes(graph), Columns.of_edges(graph)
        for option, known in zip(_GEOMETRY_OPTIONS, (nodes, nodes, edges), strict=True):
            if (name := getattr(options, option)) is not None:
                known.find(name.partition("*")[0].strip())  # raises if there is none
        return with_provenance(replace(graph, geometry=None), [f"Compactness will not be recorded. {error}"])
    if used_columns["area_col"] not in graph.columns:  # such as 'area*1e6'; keep the result, for exports of the graph
        used_columns["area_col"] = used_columns["area_col"].partition("*")[0].strip()
        graph = with_columns(graph, {used_columns["area_col"]: geometry.area})
    return with_provenance(replace(graph, geometry=geometry), notes, **used_columns)


def with_edges(graph: Graph, options: ReadOptions) -> Graph:
    """Apply the options that add or drop edges. Bridges precede `drop_edges`, which refuses to make an island."""
    return drop_edges(add_bridges(with_detached_parts_checked(graph, options), options), options)


def prepare_columns(graph: Graph, spec: ChainSpec, decimal: str | None = None) -> Graph:
    """Check and clean each column that `spec` needs, and store it under the name as `spec` spells it."""
    nodes, edges = Columns.of_nodes(graph, decimal), Columns.of_edges(graph, decimal)
    columns, edge_columns, notes = dict(graph.columns), dict(graph.edge_columns), list[str]()
    for name in spec.label_columns():
        with _explaining_need(spec, name):
            column = graph.columns[nodes.find(name)]
            texts = labels_of(column)
            if (blank := texts == "").all():
                raise InputError(f"Column {name!r} is empty for all {graph.nodes:,} units.")
        if name in (spec.county_col, *spec.levels, *spec.favoured_columns):  # regions that a rule keeps together
            texts = region_labels(graph, name, texts, notes)
            blank = texts == ""
        columns[name] = texts if column.dtype.kind == "O" else np.where(blank, np.nan, column)
        if blank.any():
            notes.append(f"Column {name!r} gives no label to {plural(blank.sum(), 'unit')}: {graph.name_nodes(blank)}.")
        labels = set(texts)
        if len({label.casefold() for label in labels}) < len(labels):
            notes.append(f"Column {name!r} has labels that differ only in letter case; they count as different.")
    for name in (energy.column for energy in spec.energy if isinstance(energy, Reference)):
        with _explaining_need(spec, name):
            plan = plan_in_column(graph, name)
        columns[name] = plan.unit_labels
        notes += plan.notes
    # The columns of energies, constraints and elections may not be negative. A tally's may, if `read_counts` allows.
    unsigned = [name for term in spec.terms for name in term.count_columns()]
    unsigned += chain(*spec.election.values())
    for name in spec.count_columns(graph.columns):
        with _explaining_need(spec, name):
            columns[name] = read_counts(nodes, name, graph.population, notes, signed=name not in unsigned)
    # Look for shares given in place of counts: in each election's pair of columns, and then in each column alone.
    for names in (*spec.election.values(), *([name] for name in spec.count_columns(graph.columns))):
        with _explaining_need(spec, names[0]):
            refuse_shares(nodes, {name: columns[name] for name in names}, graph.population)
    for election, (first, second) in spec.election.items():
        notes += filter(None, [uncontested_warning(election, columns[first], columns[second], graph.population)])
    notes += unmatched_row_notes(graph, spec.count_columns(graph.columns))
    # Bridges, the edges added to join islands, come last, and the file gives them no weight.
    bridges = len(graph.provenance.get("bridges", []))
    for name in spec.weight_columns():
        weights = edge_columns[name] = edges.numbers(name).copy()
        if bridges and np.isnan(weights[-bridges:]).all() and (weights > 0).any():
            weights[-bridges:] = least_weight = weights[weights > 0].min()
            notes.append(f"Bridges have the least weight in column {name!r}, {least_weight:g}.")
        edges.refuse(np.isnan(weights), name, "is missing")
        edges.refuse(weights <= 0, name, "holds weights, which must be above zero, but is not")
    return with_provenance(replace(graph, columns=columns, edge_columns=edge_columns), notes)


@contextlib.contextmanager
def _explaining_need(spec: ChainSpec, column: str) -> Iterator[None]:
    """Add to any InputError the names of the settings that need the column."""
    try:
        yield
    except InputError as error:
        needed_by = [key for key in ("county_col", "start_col") if getattr(spec, key) == column]
        flags = {"--whole": spec.whole, "--within": [spec.within], "--merge": [spec.merge]}
        needed_by += [flag for flag, names in flags.items() if column in names]
        needed_by += [f"election {name}" for name, pair in spec.election.items() if column in pair]
        needed_by += [f"tally {name}" for name, ratio in spec.tally.items() if column in chain(*ratio)]
        needed_by += [
            f"[[{heading}]] {number} ({term.kind})"
            for heading in ("energy", "constraint")
            for number, term in enumerate(getattr(spec, heading), 1)
            if column in (*term.count_columns(), *term.label_columns())
        ]
        raise InputError(f"{error} It is needed by {some(needed_by)}." if needed_by else str(error)) from None


def _with_plan(graph: Graph, column: str, source: Any, options: ReadOptions) -> Graph:
    """Read a plan into the node column `column`, and record its name and its files' hashes in the provenance."""
    plan = read_plan(source, graph, options)
    about = {"name": plan.name, "file_sha256": plan.sha256, **plan.other_files}
    return with_provenance(with_columns(graph, {column: plan.unit_labels}), plan.notes, **{column: about})


def _with_start_checked(graph: Graph, column: str, districts: int) -> Graph:
    plan = plan_in_column(graph, column)
    if len(plan.labels) != districts:
        raise InputError(
            f"The starting plan has {len(plan.labels):,} districts, not {districts:,}: {some(plan.labels, 20)}."
        )
    warning = (
        "Every chain starts from the same plan. That weakens the convergence diagnostics: chains can agree "
        "because none has gone far from it."
    )
    return with_provenance(with_columns(graph, {column: plan.unit_labels}), [*plan.notes, warning])
