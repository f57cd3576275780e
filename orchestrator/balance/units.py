"""Put a plan of precincts or other units on a map of census blocks, for `balancing`.

A plan does not say what its units are. So each known grouping of the blocks is tried, and the one whose ids best match
the plan's is taken. The groupings also give the precincts that balancing should avoid dividing.
"""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cyclewalk.core.errors import InputError, some
from cyclewalk.core.graph import Column, Graph, Ints
from cyclewalk.orchestrator.inputs.columns import find, labels_of, text_of
from cyclewalk.orchestrator.inputs.maps.roles import census_ids, county_column
from cyclewalk.orchestrator.inputs.plans.districts import encode_labels
from cyclewalk.orchestrator.inputs.plans.sources import Plan, read_plan
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.inputs.tables.blocks import BLOCK, with_block_ids
from cyclewalk.orchestrator.inputs.tables.formats import read_sheet, split_choices
from cyclewalk.orchestrator.inputs.tables.joins import NoKeyError, join_to_graph, plain_id, same_title

_PREFIXES = {"block groups": 12, "tracts": 11, "counties": 5}  # how many leading digits of a block's id name each
_PRECINCT_TITLE = re.compile(r"(prec(inct)?|pct|vtd(st)?)_?(id|code|no|num)?_?\d*", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Units:
    """A grouping of the blocks into larger units, such as precincts or tracts."""

    noun: str  # what messages call the units
    title: str  # the heading that a table of these units would give their ids
    labels: Column  # each block's unit, or ""
    is_precinct: bool = False

    @classmethod
    def of_column(cls, graph: Graph, title: str, is_given: bool = False) -> "Units":
        is_precinct = bool(_PRECINCT_TITLE.fullmatch(title))
        noun = "precincts" if is_precinct else "counties" if title == county_column(graph) else f"units of {title}"
        return cls(noun, title, labels_of(graph.columns[title]), is_precinct or is_given)

    def codes(self) -> Ints:
        """Return each block's unit as a number, or -1 if it has none."""
        return np.where(self.labels == "", -1, encode_labels(self.labels)[1])


@dataclass(frozen=True, eq=False)
class LaidPlan:
    plan: Plan  # on the blocks
    drawn_on: str  # the plan's own units, in words
    precincts: list[Units]  # what should be divided as little as possible, besides counties


def lay_plan(source: Any, graph: Graph, unit_col: str | None, options: ReadOptions) -> LaidPlan:
    """Read a plan of blocks, or of any units that the blocks' ids, their columns or a crosswalk name."""
    notes: list[str] = []
    groupings = list(_groupings(graph, unit_col, options, notes))
    columns, rows, are_shapes = _possible_ids(source, options)

    def likeness(ids: Any) -> float:
        """How nearly the plan has one row for each of these ids, from 0 to 1."""
        known = {plain_id(text).casefold() for text in set(ids)} - {""}
        matching = max((len(known.intersection(cells)) / len(cells) for cells in columns), default=0.0)
        return matching * min(rows / max(len(known), 1), 1)

    # The plan's units are the best match, or None for blocks. A likeness of 0.9 to the blocks settles it. A file of
    # shapes needs about as much for any grouping: it usually holds districts, whose ids can look like counties' ids.
    plan_units, best_likeness = None, max(likeness(graph.ids), 0.89 if are_shapes else 0.01)
    for units in groupings if best_likeness < 0.9 else ():
        if (score := likeness(units.labels)) > best_likeness:
            plan_units, best_likeness = units, score
    options = options.model_copy(update={"crosswalk": None, "block_pop": None})  # `groupings` has used any crosswalk
    try:
        if plan_units is None:
            plan = read_plan(source, graph, options)
        else:
            coarse, unit_of_block = _contracted(graph, plan_units)
            plan = read_plan(source, coarse, options)
            plan = replace(plan, assignment=plan.assignment[unit_of_block])
    except NoKeyError as error:
        tried = some(list(dict.fromkeys(units.noun for units in groupings)), 8) or "no larger units"
        raise InputError(
            f"{error} Besides its blocks, the map gives {tried}. Say which unit of the plan each block is in with "
            "--crosswalk FILE or --unit-col COLUMN."
        ) from None
    if plan.as_drawn is not None:
        notes.append(f"{plan.name} does not follow the map's units, so it was rounded to them before it was balanced.")
    plan = replace(plan, notes=(*notes, *plan.notes), as_drawn=None)
    return LaidPlan(plan, plan_units.noun if plan_units else "blocks", _precincts(plan_units, groupings))


def _precincts(plan_units: Units | None, groupings: list[Units]) -> list[Units]:
    """Choose what to keep whole: the plan's units unless they are counties, and any precincts; else block groups."""
    chosen = [plan_units] if plan_units and plan_units.noun != "counties" else []
    if not (plan_units and plan_units.is_precinct):
        chosen += [units for units in groupings if units.is_precinct][:1]
    return chosen or [units for units in groupings if units.noun == "block groups"]


def _groupings(graph: Graph, unit_col: str | None, options: ReadOptions, notes: list[str]) -> Iterator[Units]:
    """Yield every known way to group the blocks, those that the user named first."""
    ids = census_ids(graph)
    ids = ids if ids and all(map(BLOCK.fullmatch, ids)) else None
    if unit_col is not None:
        yield from _with_counties(Units.of_column(graph, find(unit_col, graph.columns), is_given=True), ids)
    if options.crosswalk is not None:
        sheet = with_block_ids(read_sheet(options.crosswalk, options, notes, usual="_vtd.txt"))
        cells = join_to_graph(sheet, graph, notes).cells
        titles = [sheet.column] if sheet.column else [title for title in cells if not same_title(title, "county")]
        if not titles:
            raise InputError(f"{sheet.name} needs a column of blocks and one of their precincts.")
        for title in sorted(titles, key=lambda title: not _PRECINCT_TITLE.fullmatch(title)):
            labels = labels_of(cells[sheet.chosen_column(cells) or title])
            yield from _with_counties(Units("precincts", title, labels, is_precinct=True), ids)
    if ids:
        for noun, digits in _PREFIXES.items():
            yield Units(noun, "GEOID", np.array([block[:digits] for block in ids], object))
    for title, column in graph.columns.items():
        is_named = bool(_PRECINCT_TITLE.fullmatch(title)) or title == county_column(graph)
        if is_named or (column.dtype.kind == "O" and len(set(column)) < graph.nodes):  # or text with repeats
            yield from _with_counties(Units.of_column(graph, title), ids)


def _with_counties(units: Units, ids: list[str] | None) -> Iterator[Units]:
    """Yield `units`. Short precinct codes repeat across counties, so first yield them with the county's id in front."""
    if ids and units.is_precinct and max(map(len, units.labels)) <= 6:
        for width in (6, 0):  # 2020's codes have 6 digits, whose leading zeros may be lost; 2010's are not padded
            full = [code and block[:5] + code.zfill(width) for block, code in zip(ids, units.labels, strict=True)]
            yield replace(units, title="GEOID", labels=np.array(full, object))
    yield units


def _possible_ids(source: Any, options: ReadOptions) -> tuple[list[list[str]], int, bool]:
    """Return a sample of each column that may hold the plan's ids, the plan's row count, and whether it has shapes."""
    if isinstance(source, Mapping) or hasattr(type(source), "iloc"):  # a dictionary, or a pandas object
        columns = [list(source if isinstance(source, Mapping) else source.index)]
        columns += [list(values) for _, values in source.items()] if getattr(source, "ndim", 1) == 2 else []
        rows, are_shapes = len(source), hasattr(source, "crs")
        columns = [[text_of(value) for value in values[:: max(1, rows // 5_000)]] for values in columns]
    elif isinstance(source, str | os.PathLike) and split_choices(source)[0].is_file():
        sheet = with_block_ids(read_sheet(source, options, notes=[]))
        columns, rows, are_shapes = sheet.sample(), len(sheet.rows), sheet.layer is not None
    else:
        return [], 0, False
    return [[plain_id(text).casefold() for text in cells] for cells in columns if cells], rows, are_shapes


def _contracted(graph: Graph, units: Units) -> tuple[Graph, Ints]:
    """Return the graph of these units, and each block's node in it. A block in no unit becomes a node of its own."""
    ids, unit = encode_labels(np.where(units.labels == "", np.array(graph.ids, object), units.labels))
    edges = np.unique(np.sort(unit[graph.edges], axis=1), axis=0)
    people = np.bincount(unit, graph.population).astype(np.float64)
    edges = edges[np.not_equal(*edges.T)]
    return Graph(tuple(ids), edges, people, columns={units.title: ids}, provenance={"id_col": units.title}), unit
