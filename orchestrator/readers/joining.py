"""Matching a table's rows to a graph's units, always by id."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from core.errors import InputError, some
from core.graph import Graph
from orchestrator.readers.delimited import Sheet
from orchestrator.readers.roles import are_positions, as_ids
from orchestrator.readers.values import CENSUS_ID, is_id_name, reads_as_numbers

_SAMPLE_ROWS = 5_000
_HEADER_ROWS = 100
_ROW_NUMBER = re.compile(r"|index|unnamed: 0|row|row_?(id|num(ber)?)|#|no\.?|[of]id|objectid", re.IGNORECASE)
_SCIENTIFIC = re.compile(r"\d([.,]\d+)?E\+\d+", re.IGNORECASE)


@dataclass(frozen=True)
class Joined:
    cells: dict[str, list[str]]  # the table's other columns in the graph's order; "" where a unit has no row
    absent: list[str]  # units with no row
    has_header: bool


class _Key:
    """A column that identifies the graph's units."""

    def __init__(self, name: str, ids: Sequence[str], is_main: bool) -> None:
        self.name, self.ids, self.is_main = name, ids, is_main
        self._exact = {unit: v for v, unit in enumerate(ids)}

    def position(self, cell: str) -> int | None:
        if cell in self._exact:
            return self._exact[cell]
        # A leading apostrophe marks text in a spreadsheet, and a float column writes 7 as 7.0.
        cell = re.sub(r"^(\d+)[.,]0+$", r"\1", cell.removeprefix("'"))
        return self._exact.get(cell, self._folded.get(cell.casefold()))

    def resembles(self, cell: str) -> bool:
        return self.position(cell) is not None or _without_zeros(cell) in self.unpadded

    @cached_property
    def unpadded(self) -> dict[str, str]:
        return {_without_zeros(unit): unit for unit in self.ids}

    @cached_property
    def counts_nodes(self) -> bool:
        return are_positions(self.ids)

    @cached_property
    def _folded(self) -> dict[str, int]:
        folded = [unit.casefold() for unit in self.ids]
        uses = Counter(folded)
        return {unit: v for v, unit in enumerate(folded) if uses[unit] == 1}


@dataclass(frozen=True)
class _Reading:
    """One way to take the table: this column of it holds that key."""

    key: _Key
    column: int
    matches: int
    header: list[str] | None
    first_row: int

    @property
    def title(self) -> str:
        return _cell(self.header or [], self.column)

    @property
    def is_named(self) -> bool:
        return self.title.casefold() == self.key.name.casefold()


def join(sheet: Sheet, graph: Graph, notes: list[str]) -> Joined:
    reading = _choose_reading(sheet, graph)
    key, rows = reading.key, sheet.rows
    width = len(reading.header) if reading.header else max(map(len, rows))
    found: list[list[str] | None] = [None] * graph.nodes
    extra, repeated = [], []
    for row, line in zip(rows[reading.first_row :], sheet.lines[reading.first_row :], strict=True):
        unit = _cell(row, reading.column)
        if (v := key.position(unit)) is None:
            if row != reading.header:
                extra.append(unit)
            continue
        if len(row) > width:
            raise InputError(
                f"Line {line:,} of {sheet.name} has {len(row)} cells, but the header names {width}. Put "
                f"quotes round any value with {sheet.delimiter!r} in it, and name every column."
            )
        if found[v] not in (None, row):
            repeated.append(unit)
        found[v] = row
    absent = [unit for unit, row in zip(key.ids, found, strict=True) if row is None]
    _refuse_spreadsheet_damage(sheet.name, absent, extra)
    if repeated:
        repeated = list(dict.fromkeys(repeated))
        raise InputError(f"{sheet.name} has differing rows for each of {len(repeated):,} ids: {some(repeated)}.")
    if extra:
        notes.append(
            f"Left out {len(extra):,} rows of {sheet.name} whose ids are not in the graph: "
            f"{some([repr(unit[:40]) for unit in extra], 3)}."
        )
    if not key.is_main:
        notes.append(f"Matched the ids of {sheet.name} to the graph's column {key.name!r}.")
    return Joined(_columns(sheet, reading, found, width), absent, reading.header is not None)


def _columns(sheet: Sheet, reading: _Reading, found: list[list[str] | None], width: int) -> dict[str, list[str]]:
    columns: dict[str, list[str]] = {}
    for j in range(width):
        cells = [_cell(row or [], j) for row in found]
        title = _cell(reading.header or [], j)
        if j == reading.column or not (title or any(cells)):
            continue
        if columns.setdefault(title or f"column {j + 1}", cells) != cells:
            raise InputError(f"{sheet.name} has two different columns named {title!r}.")
    return columns


def _choose_reading(sheet: Sheet, graph: Graph) -> _Reading:
    keys = [_Key(graph.provenance.get("id_col") or "id", graph.ids, is_main=True)]
    for name, values in graph.columns.items():
        if name != keys[0].name and is_id_name(name) and (ids := as_ids(values)):
            keys.append(_Key(name, ids, is_main=False))
    sample = sheet.rows[:: max(1, len(sheet.rows) // _SAMPLE_ROWS)]
    width = max(map(len, sample), default=0)
    readings = []
    for column in range(width):
        cells = {_cell(row, column) for row in sample} - {""}
        for key in keys:
            if matches := sum(map(key.resembles, cells)):
                reading = _Reading(key, column, matches, *_find_header(sheet.rows, key, column))
                if not _is_coincidence(reading, width):
                    readings.append(reading)
    if not readings:
        _refuse_spreadsheet_damage(sheet.name, [], [cell for row in sample[:200] for cell in row])
        shown = sheet.delimiter.join(sheet.rows[len(sheet.rows) // 2])[:80] if sheet.rows else ""
        raise InputError(
            f"No column of {sheet.name} holds the graph's ids, which are like {some(graph.ids[:3])}. Its "
            f"rows are like {shown!r}. Both must describe the same units; --id-col chooses the graph's ids."
        )
    most = max(reading.matches for reading in readings)

    def merit(r: _Reading) -> tuple[bool | int, ...]:
        is_real = not r.key.counts_nodes
        return 2 * r.matches > most, is_real, r.is_named, r.key.is_main, is_id_name(r.title), r.matches

    best, *others = sorted(readings, key=merit, reverse=True)
    for other in others:
        differ = (_cell(row, best.column) != _cell(row, other.column) for row in sheet.rows[best.first_row :])
        if merit(other) == merit(best) and any(differ):
            raise InputError(
                f"Columns {best.column + 1} and {other.column + 1} of {sheet.name} could both be the ids. "
                f"Head the right one {best.key.name!r}."
            )
    return best


def _is_coincidence(reading: _Reading, width: int) -> bool:
    """Any column of small numbers matches ids that count the nodes, and that would be a join by position."""
    if not reading.key.counts_nodes or reading.is_named:
        return False
    if not reading.key.is_main or any(CENSUS_ID.fullmatch(title) for title in reading.header or []):
        return not (reading.key.is_main and CENSUS_ID.fullmatch(reading.title))
    if width == 2 and reading.column == 0:
        return False
    if reading.header is None:
        return reading.column > 0
    return bool(_ROW_NUMBER.fullmatch(reading.title)) or not is_id_name(reading.title)


def _find_header(rows: list[list[str]], key: _Key, column: int) -> tuple[list[str] | None, int]:
    """The header, which may follow titles and may be missing, and where the data starts."""
    first = next(i for i, row in enumerate(rows) if _cell(row, column) and key.resembles(row[column]))
    above = [
        i
        for i, row in enumerate(rows[: min(first, _HEADER_ROWS)])
        if len(row) > max(1, column) and not (row[column] and reads_as_numbers([row[column]]))
    ]
    named = [i for i in above if is_id_name(rows[i][column]) or rows[i][column] == key.name]
    worded = [i for i in above if not any(cell and reads_as_numbers([cell]) for cell in rows[i])]
    if choice := named[-1:] or worded[-1:] or above[:1]:
        return rows[choice[0]], choice[0] + 1
    return None, 0


def _refuse_spreadsheet_damage(name: str, absent: list[str], extra: list[str]) -> None:
    remedy = "Export it again from its source, or import the id column into the spreadsheet as text."
    unpadded = {_without_zeros(unit): unit for unit in absent}
    if pairs := [(cell, unpadded[bare]) for cell in extra if (bare := _without_zeros(cell)) in unpadded]:
        cell, unit = pairs[0]
        loser = name if len(cell) < len(unit) else "the graph's file"
        raise InputError(
            f"{len(pairs):,} ids do not match because {loser} has lost leading or trailing zeros, as happens "
            f"in a spreadsheet: {name} has {cell!r} where the graph has {unit!r}. {remedy}"
        )
    if rounded := [cell for cell in extra if _SCIENTIFIC.fullmatch(cell)]:
        raise InputError(
            f"Ids in {name} do not match because a spreadsheet rounded them to numbers like {rounded[0]!r}. {remedy}"
        )


def _without_zeros(unit: str) -> str:
    """What a spreadsheet leaves of an id that it takes for a number."""
    return (unit.rstrip("0").rstrip(".") if "." in unit else unit).lstrip("0") or "0"


def _cell(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""
