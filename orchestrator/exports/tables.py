"""CSV files: plans, one plan by unit, and observables."""

import csv
import re
from collections.abc import Iterable
from pathlib import Path
from typing import IO

from orchestrator.exports.destination import open_text
from orchestrator.exports.source import Source

# The last four are the full-width forms, which spreadsheets in East Asian locales accept.
_FORMULA = re.compile("\\s*[=+\\-@\uff1d\uff0b\uff0d\uff20]")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")


def as_text(cell: str) -> str:
    """With the apostrophe that stops a spreadsheet from running it. Our readers take that off again."""
    return f"'{cell}" if _FORMULA.match(cell) and not _NEGATIVE_NUMBER.fullmatch(cell) else cell


def write_plans(source: Source, path: Path) -> None:
    labels = source.labels()
    with open_text(path) as file:
        _write_header(file, ["chain", "draw", *source.graph.ids])
        for chain, draw, plan in source.plans():
            file.write(f"{chain},{draw},{','.join(labels[plan].tolist())}\n")


def write_equivalency(source: Source, path: Path) -> None:
    ((_, _, plan),) = source.plans()
    with open_text(path) as file:
        _write_header(file, [source.id_title, "District"])
        rows = zip(map(as_text, source.graph.ids), (district + 1 for district in plan.tolist()), strict=True)
        csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC).writerows(rows)


def write_observables(source: Source, path: Path) -> None:
    measurer, titles = source.measurer, ["chain", "draw"]
    for one in measurer.quantities:
        titles += [f"{one.name}.rank{rank + 1}" for rank in range(measurer.width(one))] if one.ranked else [one.name]
    with open_text(path) as file:
        _write_header(file, titles)
        for chain, span in source.spans():
            values = measurer.of_draws(chain, span)
            blocks = [values[one.name].astype(int if one.discrete else float) for one in measurer.quantities]
            for draw, *parts in zip(span, *blocks, strict=True):
                file.write(f"{chain},{draw},{','.join(repr(cell) for part in parts for cell in part.tolist())}\n")


def _write_header(file: IO[str], titles: Iterable[str]) -> None:
    # All quoted, since a spreadsheet may also split cells at semicolons and tabs.
    csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_ALL).writerow(map(as_text, titles))
