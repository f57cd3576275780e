"""The writers of a whole ensemble: CSV tables, Duke's Atlas, and the JSONL, BEN and BENDL of the MGGG lab's tools.

BEN is a compressed binary file of plans. BENDL bundles a BEN stream with its graph and metadata.
"""

import csv
import importlib
import json
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import InputError
from cyclewalk.orchestrator.destination import open_text
from cyclewalk.orchestrator.exports.source import ExportSource
from cyclewalk.orchestrator.synthetic import graphs

# A spreadsheet runs a cell that starts with = + - or @, or in East Asian locales with their full-width forms.
_FORMULA = re.compile("\\s*[=+\\-@\uff1d\uff0b\uff0d\uff20]")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")
_ATLAS_COMMENT = (
    "This is an Atlas for Redistricting Maps. See 'https://github.com/jonmjonm/AtlasIO.jl/blob/main/atlas_format.md' "
    "for more information about the format."
)
_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False, ensure_ascii=False).encode
# BEN's other variants save space only where consecutive plans are alike, and thinned draws are not.
_BEN_VARIANT = "standard"


def as_text(cell: str) -> str:
    """Add the apostrophe that stops a spreadsheet from running a cell. Our readers take it off again."""
    return f"'{cell}" if _FORMULA.match(cell) and not _NEGATIVE_NUMBER.fullmatch(cell) else cell


def write_plans(source: ExportSource, path: Path) -> None:
    """Write a CSV table with a row for each plan and a column for each unit."""
    labels = source.labels()
    with open_text(path) as file:
        write_header(file, ["chain", "draw", *source.graph.ids])
        for chain, draw, plan in source.plans():
            file.write(f"{chain},{draw},{','.join(labels[plan].tolist())}\n")


def write_observables(source: ExportSource, path: Path) -> None:
    """Write a CSV table of scores with a row for each plan. A district's score has a column for each rank."""
    quantities, titles = source.measurer.quantities, ["chain", "draw"]
    by_district = source.measurer.of_districts if source.match else []
    ranks = range(1, source.ensemble.target.districts + 1)
    for one in quantities:
        titles += [f"{one.name}.rank{rank}" for rank in ranks] if one.ranked else [one.name]
    if source.match:
        titles += [f"{one.name}.district{label}" for one in by_district for label in source.match.labels]
    with open_text(path) as file:
        write_header(file, titles)
        for batch in source.batches():
            parts = [_typed(batch.ranked(one.name), one.discrete) for one in quantities]
            parts += [batch.by_district(one.name) for one in by_district]
            for draw, *row in zip(batch.draws, *parts, strict=True):
                file.write(f"{batch.chain},{draw},{_cells(row)}\n")


def write_districts(source: ExportSource, path: Path) -> None:
    with open_text(path) as file:
        for index, columns in enumerate(district_columns(source, source.numbers())):
            if not index:
                write_header(file, columns)
            rows = zip(*(column[:, None] for column in columns.values()), strict=True)
            file.writelines(f"{_cells(row)}\n" for row in rows)


def district_columns(source: ExportSource, numbers: NDArray[Any]) -> Iterator[dict[str, NDArray[Any]]]:
    """Yield a table in parts, with a row for each district of each plan. A whole plan's quantity is in all its rows."""
    measurer = source.measurer
    for batch in source.batches():
        scores = {one.name: batch.by_district(one.name).ravel() for one in measurer.of_districts}
        for one in (one for one in measurer.quantities if not one.ranked):
            scores[one.name] = np.repeat(_typed(batch.ranked(one.name), one.discrete), len(numbers))
        keys = {
            "chain": np.full(len(batch.draws) * len(numbers), batch.chain),
            "draw": np.repeat(batch.draws, len(numbers)),
            "district": np.tile(numbers, len(batch.draws)),
        }
        # A score that is named like a key column gets the ending .value.
        yield keys | {f"{name}.value" if name in keys else name: values for name, values in scores.items()}


def _typed(values: NDArray[Any], discrete: bool) -> NDArray[Any]:
    """Make a count's values integers, unless some are undefined, which an integer cannot show."""
    return values.astype(int if discrete and np.isfinite(values).all() else float)


def _cells(parts: Iterable[NDArray[Any]]) -> str:
    """Join values into CSV cells, which are blank where a value is undefined."""
    return ",".join(repr(cell) for part in parts for cell in part.tolist()).replace("nan", "")


def write_header(file: IO[str], titles: Iterable[str]) -> None:
    # All quoted, since a spreadsheet may also split cells at semicolons and tabs.
    csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_ALL).writerow(map(as_text, titles))


def write_atlas(source: ExportSource, path: Path) -> None:
    """Write the Atlas of Duke's Quantifying Gerrymandering group: three lines of header, then a plan on each line."""
    ensemble, labels = source.ensemble, source.labels() + "}"
    # A plan is a JSON list of {key: district} objects. For speed it is joined from text: the even entries open each
    # unit's object, and the odd entries, which change with the plan, close it. A unit's key is itself JSON text: a
    # list of the unit's names, one for each level of geography.
    entries = np.empty(2 * source.graph.nodes, dtype=object)
    entries[::2] = [f"{',' if v else ''}{{{_encode(_encode([unit]))}:" for v, unit in enumerate(source.graph.ids)]
    with open_text(path) as file:
        file.writelines(f"{_encode(line)}\n" for line in _atlas_header(source))
        for batch in source.batches():
            chain, recorded = batch.chain, {one: batch.ranked(one.name) for one in ensemble.source.observables}
            for row, (draw, plan) in enumerate(zip(batch.draws, batch.plans(), strict=True)):
                data: dict[str, Any] = {"chain": chain, "draw": draw}
                for one, by_draw in recorded.items():
                    values = _typed(by_draw[row], one.discrete).tolist()
                    values = [None if math.isnan(value) else value for value in values]
                    # Lists in an Atlas are usually by district, so the name says that these are by rank.
                    data |= {f"{one.name}.sorted": values} if one.ranked else {one.name: values[0]}
                opening = _encode({"name": f"chain{chain}_step{ensemble.origin.step(draw)}", "weight": 1, "data": data})
                entries[1::2] = labels[plan]
                # Drop the closing brace of `opening`, to add one more key.
                file.write(f'{opening[:-1]},"districting":[{"".join(entries.tolist())}]}}\n')


def _atlas_header(source: ExportSource) -> list[Any]:
    ensemble, metadata = source.ensemble, source.metadata()
    target, run = ensemble.target, metadata["run"]
    weights = [
        ("get_log_spanning_forests", target.gamma),
        ("get_isoperimetric_score", target.iso_weight),
        ("cut_edges", target.cut_edge_weight),
        *((energy.recorded_as, energy.weight) for energy in target.energies),
    ]
    about = {
        "description": f"{run['name']}. {ensemble.origin.label}. {ensemble.extent}.",
        "date": run["created"].removesuffix("+00:00"),
        "atlasParamType": "Dict{String, Any}",
        "mapParamType": "Dict{String, Any}",
        "weightType": "Int64",
    }
    parameters = {
        "energies": [name for name, weight in weights if weight],
        "energy weights": [weight for _, weight in weights if weight],
        "districts": target.districts,
        "population bounds": [int(bound) if bound % 1 == 0 else bound for bound in run["population_bounds"] or ()],
        "popdev": target.pop_dev,
        "package.version": f"cyclewalk {run['versions']['cyclewalk']}",
        "cyclewalk": metadata,
    }
    unknown = [] if ensemble.origin.has_tolerance else ["population bounds", "popdev"]
    unknown += [] if ensemble.origin.has_distribution else ["energies", "energy weights"]
    return [_ATLAS_COMMENT, about, {key: value for key, value in parameters.items() if key not in unknown}]


def write_jsonl(source: ExportSource, path: Path) -> None:
    labels = source.labels()
    with open_text(path) as file:
        for sample, (_, _, plan) in enumerate(source.plans(), 1):
            file.write(f'{{"assignment":[{",".join(labels[plan].tolist())}],"sample":{sample}}}\n')


def write_ben(source: ExportSource, path: Path) -> None:
    with _ben_library().BenEncoder(path, variant=_BEN_VARIANT) as stream:
        _write_ben_plans(source, stream)


def write_bendl(source: ExportSource, path: Path) -> None:
    # `path` is in a temporary folder, so the graph's file may stay beside it. Slicing keeps the name short enough.
    bundle, graph_file = _ben_library().BendlEncoder(path), path.with_name(f"{path.name[:40]}.graph.json")
    write_graph(source, graph_file)
    bundle.add_graph(graph_file, sort=None)
    bundle.add_metadata(source.metadata())
    with bundle.ben_stream(variant=_BEN_VARIANT) as stream:
        _write_ben_plans(source, stream)


def write_graph(source: ExportSource, path: Path) -> None:
    """Write the graph with its nodes in the plans' order, and its geometry under GerryChain's names."""
    graph = source.graph
    columns = {**graph.columns, source.id_title: np.array(graph.ids, dtype=object)}
    edge_columns = dict(graph.edge_columns)
    if (geometry := graph.geometry) is not None:
        outside = (geometry.boundary > 0).astype(np.float64)
        columns |= {"area": geometry.area, "boundary_perim": geometry.boundary, "boundary_node": outside}
        edge_columns["shared_perim"] = geometry.length
    provenance = {**graph.provenance, "id_col": source.id_title}
    graphs.write_graph(replace(graph, columns=columns, edge_columns=edge_columns, provenance=provenance), path)


def _write_ben_plans(source: ExportSource, stream: Any) -> None:
    numbers = source.numbers()
    for _, _, plan in source.plans():
        stream.write(numbers[plan].tolist())


def _ben_library() -> ModuleType:
    try:
        return importlib.import_module("binary_ensemble")
    except ImportError:
        raise InputError("BEN and BENDL need the package binary-ensemble: pip install binary-ensemble") from None
