"""Read a districting plan from a file, a node column or a Python object. `read_plan` is the entry point.

Files and objects first become a `Sheet`. Its rows are then matched to units by id, or, if they are census blocks or
districts' shapes, laid over the units and rounded.
"""

import os
import re
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import InputError, did_you_mean
from cyclewalk.core.graph import Column, Floats, Graph, Ints, first_of_each_part
from cyclewalk.orchestrator.inputs.columns import find, match_name, text_of, texts_of
from cyclewalk.orchestrator.inputs.files import without_garbage_collection
from cyclewalk.orchestrator.inputs.maps.formats import shape_readers
from cyclewalk.orchestrator.inputs.maps.raw import frame_cells
from cyclewalk.orchestrator.inputs.plans.blocks import from_blocks
from cyclewalk.orchestrator.inputs.plans.districts import district_column, number_districts
from cyclewalk.orchestrator.inputs.plans.ensemble_files import signs_of_many_plans
from cyclewalk.orchestrator.inputs.plans.mending import mended
from cyclewalk.orchestrator.inputs.plans.parts import AsDrawn, Overlay, totals
from cyclewalk.orchestrator.inputs.plans.shape_labels import NoDistrictNote
from cyclewalk.orchestrator.inputs.settings import ReadOptions, is_plan_object
from cyclewalk.orchestrator.inputs.tables import blocks
from cyclewalk.orchestrator.inputs.tables.formats import Sheet, read_sheet, split_choices
from cyclewalk.orchestrator.inputs.tables.joins import NoKeyError, join_to_graph, lists_the_units, populated

_OBJECT_NAME = "the plan"  # what messages call a plan that has no file
_SUFFIXES = re.compile(r"(\.(csv|tsv|txt|gz|zip|xlsx?|ods|parquet|dbf|shp|gpkg|(geo)?json))+$", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Plan:
    """An assignment of every unit to a district. It has not been checked against any rule of a run.

    A plan drawn from census blocks or shapes may split the map's units. It is then rounded, so that each unit is in
    one district, and `as_drawn` keeps the plan as it was drawn.
    """

    name: str
    assignment: NDArray[np.int64]  # each unit's district, counted from 0
    labels: tuple[str, ...]  # what the source calls each district
    notes: tuple[str, ...] = ()
    sha256: str | None = None  # of its file
    other_files: Mapping[str, str | None] = field(default_factory=dict)  # their hashes, by the option that named them
    path: str | None = None  # of its file as it was given, with any ending such as :COLUMN
    as_drawn: AsDrawn | None = None  # None if the plan follows the map's units

    @property
    def unit_labels(self) -> Column:
        return np.array(self.labels, dtype=object)[self.assignment]

    def rounded_people(self, graph: Graph) -> Floats:
        """Return each district's people, with every unit whole."""
        return totals(self.assignment, graph.population)

    def own_people(self, graph: Graph) -> Floats | None:
        """Return each district's people as the plan was drawn, or None if its files do not tell."""
        return self.rounded_people(graph) if self.as_drawn is None else self.as_drawn.people

    def pieces(self, graph: Graph) -> Ints:
        """Count the separate pieces of each district, as drawn, as far as the map's units show."""
        if self.as_drawn:
            return self.as_drawn.pieces(graph)
        firsts = first_of_each_part(self.assignment, graph.with_dropped_edges().edges)
        return np.bincount(self.assignment[firsts], minlength=len(self.labels))

    def is_connected(self, graph: Graph) -> bool:
        return bool((self.pieces(graph) == 1).all())


def read_plan(source: Any, graph: Graph, options: ReadOptions = ReadOptions()) -> Plan:  # noqa: B008 (frozen)
    """Read a plan from a file, a node column of that name, a dictionary, a pandas object or a partition."""
    if not isinstance(source, str | os.PathLike) and not is_plan_object(source):
        raise InputError(
            "A plan is a path, a column's name or a dictionary, a pandas Series or a GerryChain partition, "
            f"not {type(source).__name__}."
        )
    if not is_plan_object(source) and os.path.isfile(f"{source}/zarr.json"):  # noqa: PTH113 (never raises)
        raise InputError(
            f"{source} is a run, and not one plan. Take a plan from it with "
            f"'cyclewalk export {shlex.quote(str(source))} --format equivalency --out plan.csv'."
        )
    if isinstance(source, str) and not os.path.isfile(split_choices(source)[0]):  # noqa: PTH113 (never raises)
        if match_name(source, graph.columns) is not None:
            return plan_in_column(graph, source)
        if hint := did_you_mean(source, graph.columns):
            raise InputError(f"There is no file or node column {source!r}.{hint}")
    notes: list[str] = []
    files: dict[str, Sheet] = {}  # the readers add any other files that they use, such as a crosswalk
    with without_garbage_collection(), _refusing_ensembles(source, graph):
        sheet = object_to_sheet(source, graph) if is_plan_object(source) else read_sheet(source, options, notes)
        labels_or_overlay = _unit_labels(sheet, graph, options, notes, files)
    as_drawn = None
    if isinstance(labels_or_overlay, Overlay):
        assignment, labels, as_drawn = _round_to_units(sheet.name, labels_or_overlay, graph, notes)
    else:
        assignment, labels = number_districts(sheet.name, labels_or_overlay.tolist(), graph, notes)
    name = _SUFFIXES.sub("", sheet.name) + (f":{sheet.column}" if sheet.column else "")
    hashes = {option: table.sha256 for option, table in files.items()}
    path = os.fspath(source) if sheet.sha256 else None  # only a file has a hash
    return Plan(name, assignment, labels, tuple(notes), sheet.sha256, hashes, path, as_drawn)


@contextmanager
def _refusing_ensembles(source: Any, graph: Graph) -> Iterator[None]:
    """Refuse a file that surely holds many plans. If it merely might, add that hint to any error from reading it."""
    path, choices = (None, []) if is_plan_object(source) else split_choices(source)
    if path is None or choices or (signs := signs_of_many_plans(path, graph.nodes)) is None:
        yield
        return
    remedy = (
        f"make a store of it with 'cyclewalk import {shlex.quote(str(path))} --graph GRAPH --out RUN'. Then give RUN "
        "to report, or take one plan from it with 'cyclewalk export RUN --format equivalency'."
    )
    kind, is_sure = signs
    if is_sure:
        raise InputError(f"{path.name} is an ensemble of plans ({kind}), and not one plan. To use it, {remedy}")
    try:
        yield
    except InputError as error:
        raise InputError(f"{error}\n{path.name} looks like an ensemble ({kind}). If it is, {remedy}") from None


def _round_to_units(
    name: str, overlay: Overlay, graph: Graph, notes: list[str]
) -> tuple[Ints, tuple[str, ...], AsDrawn | None]:
    """Round a plan of blocks or shapes. Return its assignment, its labels, and the plan as drawn if that differs."""
    overlay.refuse_lost_districts(name, graph)
    try:
        assignment, labels = number_districts(name, overlay.rounded.tolist(), graph, notes, overlay.strays)
    except InputError as error:
        # Shapes that were read as "no district" may be why units lack one, so repeat the notes that say so.
        hints = [note for note in notes if isinstance(note, NoDistrictNote)]
        raise InputError(" ".join([str(error), *hints])) from None
    mends: list[str] = []
    if as_drawn := AsDrawn.of(overlay, assignment, labels, graph):
        assignment, mends = mended(name, as_drawn, assignment, labels, graph)
        notes += as_drawn.described(name, assignment, labels, graph)
    notes += [*overlay.notes, *mends]
    return assignment, labels, as_drawn


def plan_in_column(graph: Graph, name: str) -> Plan:
    name = find(name, graph.columns)
    notes: list[str] = []
    assignment, labels = number_districts(f"Column {name!r}", texts_of(graph.columns[name]).tolist(), graph, notes)
    return Plan(name, assignment, labels, tuple(notes))


def _unit_labels(
    sheet: Sheet, graph: Graph, options: ReadOptions, notes: list[str], files: dict[str, Sheet]
) -> Column | Overlay:
    """Return each unit's district label. For shapes or census blocks, return how the districts divide the units."""
    sheet = blocks.with_block_ids(sheet)
    is_of_blocks = blocks.is_of_blocks(sheet, graph)
    # Shapes are taken for districts, unless they are blocks that a crosswalk places, or are the map's own units.
    if sheet.layer is not None and not (is_of_blocks and options.crosswalk) and not lists_the_units(sheet, graph):
        from cyclewalk.orchestrator.inputs.plans.overlay import from_districts

        return from_districts(sheet, sheet.layer, graph, notes)
    if is_of_blocks or blocks.divides_the_units(sheet, graph):
        return from_blocks(sheet, graph, options, notes, files)
    try:
        joined = join_to_graph(sheet, graph, notes)
    except NoKeyError:
        if options.crosswalk is None:
            raise
        return from_blocks(sheet, graph, options, notes, files)  # the crosswalk may know blocks by other ids
    if (absent := joined.absent & populated(graph)).any():
        raise InputError(
            f"{sheet.name} has no row for {absent.sum():,} of the graph's {graph.nodes:,} units: "
            f"{graph.name_nodes(absent)}. {' '.join(notes)}".rstrip()
        )
    return texts_of(joined.cells[district_column(sheet, joined.cells, graph.population, notes)])


def object_to_sheet(source: Any, graph: Graph) -> Sheet:
    """Convert a dictionary, a pandas object or a GerryChain partition to a table of ids and districts."""
    if isinstance(source, Mapping):
        return _keys_to_sheet(list(source), list(source.values()), graph)
    if not hasattr(type(source), "iloc"):  # not a pandas object
        return _partition_to_sheet(source, graph)
    if source.ndim == 2:
        is_geo_frame = hasattr(source, "crs")
        layer = shape_readers(_OBJECT_NAME).from_frame(source) if is_geo_frame else None
        return Sheet.of_columns(_OBJECT_NAME, frame_cells(source), layer)
    cells = frame_cells(source.to_frame("district"))
    # A named index has become columns. Match by them if there are several, or if the graph has the same column.
    if len(cells) > 1 and (len(cells) > 2 or source.index.name in graph.columns):
        return Sheet.of_columns(_OBJECT_NAME, cells)
    has_default_index = type(source.index).__name__ == "RangeIndex"
    if has_default_index and "file" in graph.provenance and graph.provenance.get("id_col"):
        raise InputError(
            f"The plan's index only counts its rows. Index it by the units' ids, which are like {graph.ids[0]}."
        )
    return _keys_to_sheet(list(source.index), cells["district"], graph)


def _keys_to_sheet(keys: list[Any], labels: list[Any], graph: Graph, are_nodes: bool = False) -> Sheet:
    """Make a table of ids and districts.

    `keys` are the units' ids, or else the node names or row index of what the graph was read from, which are then
    translated to ids. `are_nodes` says to try that translation even if the keys look like ids.
    """
    id_col, given = graph.provenance.get("id_col"), set(map(text_of, keys))
    node_col = "index" if graph.provenance.get("format") == "GeoDataFrame" else "id"
    if id_col and node_col in graph.columns and (are_nodes or not given <= set(graph.ids)):
        id_of_node = dict(zip(texts_of(graph.columns[node_col]), graph.ids, strict=True))
        if len(id_of_node) == graph.nodes and given <= id_of_node.keys():
            keys = [id_of_node[text_of(key)] for key in keys]
    return Sheet.of_columns(_OBJECT_NAME, {id_col or "id": keys, "district": labels})


def _partition_to_sheet(partition: Any, graph: Graph) -> Sheet:
    """Make a table from a GerryChain partition, whose nodes are renumbered in GerryChain 1.0 and later."""
    source, id_col = partition.graph, graph.provenance.get("id_col")
    nodes = list(partition.assignment)
    labels = [partition.assignment[node] for node in nodes]
    is_renumbered = hasattr(source, "original_nx_node_id_for_internal_node_id")
    records = [source.node_data(node) if is_renumbered else source.nodes[node] for node in nodes]
    if id_col and all(id_col in record for record in records):
        return Sheet.of_columns(_OBJECT_NAME, {id_col: [record[id_col] for record in records], "district": labels})
    keys = [source.original_nx_node_id_for_internal_node_id(node) for node in nodes] if is_renumbered else nodes
    return _keys_to_sheet(keys, labels, graph, are_nodes=True)
