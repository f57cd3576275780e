"""Districting plans from files, columns or Python's objects."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import InputError, did_you_mean
from cyclewalk.core.graph import Column, Graph
from cyclewalk.orchestrator.inputs.columns import find, spelling, text_of, texts_of
from cyclewalk.orchestrator.inputs.files import without_garbage_collection
from cyclewalk.orchestrator.inputs.maps.formats import geo
from cyclewalk.orchestrator.inputs.maps.raw import frame_cells
from cyclewalk.orchestrator.inputs.plans import blocks
from cyclewalk.orchestrator.inputs.plans.districts import district_column, numbered, peopled
from cyclewalk.orchestrator.inputs.settings import ReadOptions, is_plan_object
from cyclewalk.orchestrator.inputs.tables.formats import Sheet, read_sheet, split_choices
from cyclewalk.orchestrator.inputs.tables.joins import NoKeyError, find_key, join_to_graph

# MERGED: Dictionaries, pandas objects and GerryChain's partitions as tables of ids and districts.
_NAME = "the plan"


def sheet_of(source: Any, graph: Graph) -> Sheet:
    if isinstance(source, Mapping):
        return _keyed(list(source), list(source.values()), graph)
    if not hasattr(type(source), "iloc"):
        return _of_partition(source, graph)
    if source.ndim == 2:
        layer = geo("maps.shape_files", _NAME).from_frame(source) if hasattr(source, "crs") else None
        return Sheet.of_columns(_NAME, frame_cells(source), layer)
    cells = frame_cells(source.to_frame("district"))
    if len(cells) > 1 and (len(cells) > 2 or source.index.name in graph.columns):
        return Sheet.of_columns(_NAME, cells)
    is_default = type(source.index).__name__ == "RangeIndex"
    if is_default and "file" in graph.provenance and graph.provenance.get("id_col"):
        raise InputError(
            f"The plan's index only counts its rows. Index it by the units' ids, which are like {graph.ids[0]}."
        )
    return _keyed(list(source.index), cells["district"], graph)


def _keyed(keys: list[Any], labels: list[Any], graph: Graph, are_nodes: bool = False) -> Sheet:
    """The keys are the units' ids, or what the graph's source called its nodes."""
    id_col, given = graph.provenance.get("id_col"), set(map(text_of, keys))
    node_col = "index" if graph.provenance.get("format") == "GeoDataFrame" else "id"
    if id_col and node_col in graph.columns and (are_nodes or not given <= set(graph.ids)):
        unit = dict(zip(texts_of(graph.columns[node_col]), graph.ids, strict=True))
        if len(unit) == graph.nodes and given <= unit.keys():
            keys = [unit[text_of(key)] for key in keys]
    return Sheet.of_columns(_NAME, {id_col or "id": keys, "district": labels})


def _of_partition(partition: Any, graph: Graph) -> Sheet:
    """From version 1, GerryChain numbers a partition's nodes afresh."""
    theirs, id_col = partition.graph, graph.provenance.get("id_col")
    nodes = list(partition.assignment)
    labels = [partition.assignment[node] for node in nodes]
    is_renumbered = hasattr(theirs, "original_nx_node_id_for_internal_node_id")
    records = [theirs.node_data(node) if is_renumbered else theirs.nodes[node] for node in nodes]
    if id_col and all(id_col in record for record in records):
        return Sheet.of_columns(_NAME, {id_col: [record[id_col] for record in records], "district": labels})
    keys = [theirs.original_nx_node_id_for_internal_node_id(node) for node in nodes] if is_renumbered else nodes
    return _keyed(keys, labels, graph, are_nodes=True)


_SUFFIXES = re.compile(r"(\.(csv|tsv|txt|gz|zip|xlsx?|ods|parquet|dbf|shp|gpkg|(geo)?json))+$", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Plan:
    """Every unit's district. Whether the plan obeys a run's rules is not checked here."""

    name: str
    assignment: NDArray[np.int64]  # districts from 0, units in the graph's order
    labels: tuple[str, ...]  # what the source calls each district
    notes: tuple[str, ...] = ()
    sha256: str | None = None  # of its file
    other_files: Mapping[str, str | None] = field(default_factory=dict)  # their hashes, by the option that named them
    path: str | None = None  # of its file as it was given, with any choice after a colon

    @property
    def unit_labels(self) -> Column:
        return np.array(self.labels, dtype=object)[self.assignment]


def read_plan(source: Any, graph: Graph, options: ReadOptions = ReadOptions()) -> Plan:  # noqa: B008 (frozen)
    """The plan in a file, in a node column of that name, or in a dictionary, a pandas object or a partition."""
    if not isinstance(source, str | os.PathLike) and not is_plan_object(source):
        raise InputError(
            "A plan is a path, a column's name or a dictionary, a pandas Series or a GerryChain partition, "
            f"not {type(source).__name__}."
        )
    if isinstance(source, str) and not os.path.isfile(split_choices(source)[0]):  # noqa: PTH113 (never raises)
        if spelling(source, graph.columns) is not None:
            return plan_in_column(graph, source)
        if hint := did_you_mean(source, graph.columns):
            raise InputError(f"There is no file or node column {source!r}.{hint}")
    notes: list[str] = []
    files: dict[str, Sheet] = {}
    with without_garbage_collection():
        sheet = sheet_of(source, graph) if is_plan_object(source) else read_sheet(source, options, notes)
        assignment, labels = numbered(sheet.name, _labels(sheet, graph, options, notes, files).tolist(), graph, notes)
    name = _SUFFIXES.sub("", sheet.name) + (f":{sheet.column}" if sheet.column else "")
    hashes, path = {key: one.sha256 for key, one in files.items()}, os.fspath(source) if sheet.sha256 else None
    return Plan(name, assignment, labels, tuple(notes), sheet.sha256, hashes, path)


def plan_in_column(graph: Graph, name: str) -> Plan:
    name = find(name, graph.columns)
    notes: list[str] = []
    assignment, labels = numbered(f"Column {name!r}", texts_of(graph.columns[name]).tolist(), graph, notes)
    return Plan(name, assignment, labels, tuple(notes))


def _labels(sheet: Sheet, graph: Graph, options: ReadOptions, notes: list[str], files: dict[str, Sheet]) -> Column:
    sheet = blocks.with_block_ids(sheet)
    is_of_blocks = blocks.id_column(sheet, blocks.BLOCK) is not None and not blocks.has_blocks(graph)
    if sheet.layer is not None and not (is_of_blocks and options.crosswalk) and not _lists_the_units(sheet, graph):
        return geo("plans.overlay", sheet.name).from_districts(sheet, sheet.layer, graph, notes)
    if is_of_blocks or blocks.divides_the_units(sheet, graph):
        return blocks.from_blocks(sheet, graph, options, notes, files)
    try:
        joined = join_to_graph(sheet, graph, notes)
    except NoKeyError:
        if options.crosswalk is None:
            raise
        return blocks.from_blocks(sheet, graph, options, notes, files)
    if (absent := joined.absent & peopled(graph)).any():
        raise InputError(
            f"{sheet.name} has no row for {absent.sum():,} of the graph's {graph.nodes:,} units: "
            f"{graph.name_nodes(absent)}. {' '.join(notes)}".rstrip()
        )
    return texts_of(joined.cells[district_column(sheet, joined.cells, graph.population, notes)])


def _lists_the_units(sheet: Sheet, graph: Graph) -> bool:
    """Whether these shapes are the map's own units, each with its district."""
    try:
        reading = find_key(sheet, graph)
    except InputError:
        return False
    # Legislative districts have ids like those of counties.
    return not reading.key.is_row_number and reading.matches > 0.9 * max(peopled(graph).sum(), len(sheet.rows) - 1)
