"""Write one plan in the forms that a court or a legislature takes: a table of units or census blocks, or shapes.

Each `write_` function adds any cautions to `notes`, and returns a few words that say what it wrote.
"""

import csv
import hashlib
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from cyclewalk.core.errors import InputError, plural
from cyclewalk.core.graph import Graph, Ints
from cyclewalk.orchestrator.analysis.description import id_title
from cyclewalk.orchestrator.analysis.measuring import Measurer
from cyclewalk.orchestrator.destination import open_text
from cyclewalk.orchestrator.exports.formats import as_text, write_header
from cyclewalk.orchestrator.inputs.columns import Caution
from cyclewalk.orchestrator.inputs.plans.sources import Plan
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.inputs.tables import blocks
from cyclewalk.orchestrator.inputs.tables.formats import read_sheet
from cyclewalk.orchestrator.inputs.tables.joins import plain_id, populated
from cyclewalk.orchestrator.report.sheet import district_rows, plan_scores
from cyclewalk.orchestrator.settings.commands import Format


def write_units(measurer: Measurer, plan: Plan, path: Path, notes: list[str]) -> str:
    """Write an equivalency file, which is a table of each unit of the map and its district."""
    graph = measurer.ensemble.graph
    if measurer.additions.reading.crosswalk:
        notes.append(
            Caution(
                "This file lists the map's units, and --crosswalk was used only to read a plan. For a file of census "
                "blocks, give --format blocks."
            )
        )
    _write_table(path, id_title(graph), graph.ids, plan, np.arange(graph.nodes))
    return plural(graph.nodes, "unit")


def write_blocks(measurer: Measurer, plan: Plan, path: Path, notes: list[str]) -> str:
    """Write a table of each census block and its district, in order of the blocks' ids."""
    ids, unit = _census_blocks(measurer.graph, measurer.additions.reading, notes)
    order = sorted(range(len(ids)), key=ids.__getitem__)
    _write_table(path, "GEOID", [ids[block] for block in order], plan, unit[order])
    return plural(len(ids), "census block")


def _write_table(path: Path, title: str, ids: Iterable[str], plan: Plan, units: Ints) -> None:
    """Write a row for each of `ids`, with the district of the corresponding entry of `units`."""
    labels = np.array(_labels(plan, as_text), object)
    with open_text(path) as file:
        write_header(file, [title, "District"])
        rows = zip(map(as_text, ids), labels[plan.assignment[units]], strict=True)
        csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC).writerows(rows)


def _labels(plan: Plan, format_text: Any = str) -> list[Any]:
    """Give the districts' labels as integers if all are numbers of up to 9 digits, or else by `format_text`."""
    are_numbers = all(label.isascii() and label.isdigit() and len(label) < 10 for label in plan.labels)
    return list(map(int if are_numbers else format_text, plan.labels))


def _census_blocks(graph: Graph, options: ReadOptions, notes: list[str]) -> tuple[list[str], Ints]:
    """List the census blocks of the map, and the unit of each."""
    # If the ids or a text column hold a distinct block id for every unit, the units are themselves blocks.
    for cells in (graph.ids, *(column for column in graph.columns.values() if column.dtype.kind == "O")):
        if all(blocks.BLOCK.fullmatch(plain_id(text)) for text in cells) and len(set(cells)) == graph.nodes:
            return [plain_id(text) for text in cells], np.arange(graph.nodes)
    if (path := options.crosswalk or options.block_pop) is None:
        raise InputError(
            "This map's units are not census blocks, so a block file needs --crosswalk FILE: a table of each block and "
            "its unit, or the Census's block assignment file. For a map of counties, tracts or block groups, any "
            "table of the state's blocks will do. --format equivalency lists the map's own units."
        )
    sheet = blocks.with_block_ids(read_sheet(path, options, notes, usual="_vtd.txt"))
    if (column := blocks.id_column(sheet, blocks.BLOCK)) is None:
        raise InputError(f"{sheet.name} has no column of census blocks, whose ids have 15 digits.")
    try:
        placed, unit = blocks.place_blocks(sheet, graph, options, notes, files={})
    except InputError as error:
        try:  # without the crosswalk: a block's id begins with that of its county, tract and block group
            no_crosswalk = options.model_copy(update={"crosswalk": None})
            placed, unit = blocks.place_blocks(sheet, graph, no_crosswalk, notes, files={})
        except InputError:
            raise error from None
    kept = [index for index, block in enumerate(placed.ids) if blocks.BLOCK.fullmatch(block)]
    ids, unit = [placed.ids[index] for index in kept], unit[kept]
    if (missing := populated(graph) & ~np.isin(np.arange(graph.nodes), unit)).any():
        raise InputError(
            f"{sheet.name} has no block for {missing.sum():,} of {graph.nodes:,} units: {graph.name_nodes(missing)}."
        )
    listed = {plain_id(row[column]) for row in sheet.rows if len(row) > column}
    if outside := sorted(filter(blocks.BLOCK.fullmatch, listed - set(ids))):
        notes.append(
            Caution(
                f"{plural(len(outside), 'block')} of {sheet.name} lie in no unit of the map, and are left out, such as "
                f"{outside[0]}. A plan for a whole state must assign them too."
            )
        )
    return ids, unit


def write_shapes(
    measurer: Measurer, plan: Plan, path: Path, notes: list[str], format: str, shapes: Any, options: ReadOptions
) -> str:
    """Write the districts with their scores. `shapes` are the units', or None for those of a synthetic map."""
    from cyclewalk.orchestrator.exports.shapes import UnitShapes, write_geojson, write_geopackage

    graph = measurer.ensemble.graph
    units = UnitShapes.of_synthetic(graph) if shapes is None else UnitShapes.read(shapes, graph, options, notes)
    rows = district_rows(plan_scores(measurer, plan.name, plan), measurer)
    rows = [row | {"district": label} for row, label in zip(rows, _labels(plan), strict=True)]
    (write_geojson if format == Format.geojson else write_geopackage)(units, plan, rows, path, notes)
    return f"{plural(len(rows), 'district')}, from the shapes of {units.name}"


def find_map_shapes(source: Any, measurer: Measurer) -> Any:
    """Find the shapes that a map was made from. Return a GeoDataFrame, a path, or None for a synthetic map.

    A file is recognised by its hash. It may be the source itself, or lie in the working folder or beside the store.
    """
    graph, location = measurer.ensemble.graph, measurer.ensemble.source.location
    provenance = graph.provenance
    if provenance.get("synthetic") and "outline" in graph.columns:
        return None
    if "crs" not in provenance:
        raise InputError(
            "This map was read from a graph, which has no true shapes to make districts from. Give the units' shapes "
            "with --shapes FILE, or write a table with --format equivalency or blocks."
        )
    if hasattr(source, "iloc"):  # a GeoDataFrame
        return source
    name = PurePath(provenance.get("file", "")).name
    for path in (Path(location), Path(name), Path(location).parent / name):
        with suppress(OSError, ValueError):
            if path.is_file():
                with path.open("rb") as file:
                    if hashlib.file_digest(file, "sha256").hexdigest() == provenance.get("file_sha256"):
                        return os.fspath(path)
    raise InputError(
        "A run keeps only simplified outlines, which do not fit together. Give the shapes that it was made from again, "
        f"as --shapes {name or 'FILE'}."
    )
