"""Match a table's rows with the units of a map, by whichever columns identify them.

A "key" is a set of values that tells the units apart. `find_key` tries the graph's keys in order: its ids, its other
unique columns (ids before names), several columns together, ids that match only a few rows, and last its row numbers.
It returns a `KeyMatch`, which says where the table holds the key, and `join` then puts the rows in the units' order.
"""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import InputError, plural, some
from cyclewalk.core.graph import Graph
from cyclewalk.orchestrator.inputs.columns import (
    CENSUS_ID,
    census_id,
    is_code_name,
    is_id_name,
    reads_as_numbers,
    texts_of,
)
from cyclewalk.orchestrator.inputs.maps.roles import are_row_numbers, as_ids, census_ids
from cyclewalk.orchestrator.inputs.tables.formats import Sheet, cell

DISTRICT_TITLE = re.compile(
    r"(district|dist|assignment|plan|cd|cong|sld[ul]|[hs]d|send|hdist)[_ ]?\d*[_ ]?(id|fp|st|no?|num|number)?\d*",
    re.IGNORECASE,
)
_HEADER_ROWS = 100  # the header is looked for among this many rows
_ROW_TITLE = re.compile(r"|index|unnamed: 0|row|row_?(id|num(ber)?)|#|no\.?|[of]?id|objectid(_1)?", re.IGNORECASE)
_TITLE = re.compile(r"(.+?)(?:fp|fips|id|code|ce|st|no|num|number|name?)?(\d*)")  # captures the stem and the year
_SYNONYMS = {"cnty": "county", "prec": "precinct", "pct": "precinct", "votingdistrict": "vtd", "blkgrp": "blockgroup"}
# Where each code starts and stops within a census id.
_CENSUS_PARTS = {"county": (2, 5), "tract": (5, 11), "vtd": (5, 11), "blockgroup": (11, 12), "block": (11, 15)}
_SCIENTIFIC = re.compile(r"\d([.,]\d+)?E\+\d+", re.IGNORECASE)
_REEXPORT = "Export it again from its source, or import the id column into the spreadsheet as text."


class NoKeyError(InputError):
    """No column of the table identifies the units."""


class Key:
    """Values that tell units apart, from the column or columns `name`.

    With `needs_title`, a table's column matches only if it also has a title like `name`.
    """

    def __init__(self, name: str, ids: Sequence[str], needs_title: bool = False) -> None:
        self.name, self.ids = name, ids
        self.is_counting = are_row_numbers(ids)  # the ids only count the units, from 0 or 1
        self.is_row_number = self.is_counting and bool(_ROW_TITLE.fullmatch(name))  # and are titled as row numbers
        self.needs_title = needs_title or self.is_counting  # else any column of small numbers would match
        self._exact = {unit: v for v, unit in enumerate(ids)}

    def position(self, text: str) -> int | None:
        """Return the index of the unit that `text` names, or None. Ignore letter case and what `plain_id` removes."""
        if text in self._exact:
            return self._exact[text]
        text = plain_id(text)
        return self._exact[text] if text in self._exact else self._loose.get(text.casefold())

    def resembles(self, text: str) -> bool:
        """Whether `text` names a unit, or would but for lost zeros, which `join` then reports."""
        return bool(text) and (self.position(text) is not None or _without_zeros(text) in self._unpadded)

    @cached_property
    def _unpadded(self) -> set[str]:
        return set(map(_without_zeros, self.ids))

    @cached_property
    def _loose(self) -> dict[str, int]:
        loose = [plain_id(unit).casefold() for unit in self.ids]
        uses = Counter(loose)
        return {unit: v for v, unit in enumerate(loose) if uses[unit] == 1}


@dataclass(frozen=True)
class KeyMatch:
    """Where a table holds a key: in which columns, under which header, and from which row on."""

    key: Key
    columns: tuple[int, ...]
    header: list[str] | None
    first_row: int
    matches: int  # the number of units that the table names, estimated from a sample of its rows

    def id_in(self, row: list[str]) -> str:
        return _compound_id(cell(row, j) for j in self.columns) if len(self.columns) > 1 else cell(row, self.columns[0])

    @property
    def title(self) -> str:
        return cell(self.header or [], self.columns[0])


@dataclass(frozen=True)
class Joined:
    """A table whose rows have been matched to units."""

    cells: dict[str, list[str]]  # the table's other columns in the units' order; "" where a unit has no row
    absent: NDArray[np.bool_]  # units with no row
    left_out: dict[str, list[str]]  # the same columns, for the rows that match no unit
    left_out_ids: list[str]
    has_header: bool


def populated(graph: Graph) -> NDArray[np.bool_]:
    """Return a mask of the units where people live, or of all units if the graph has no population."""
    return graph.population > 0 if graph.population.any() else np.ones(graph.nodes, bool)


def join_to_graph(sheet: Sheet, graph: Graph, notes: list[str]) -> Joined:
    match = find_key(sheet, graph)
    joined = join(sheet, match, notes)
    if match.key.is_row_number:
        if beyond := [unit for unit in joined.left_out_ids if unit.isdigit()]:
            raise InputError(
                f"{sheet.name} could only be matched to the graph's row numbers, but has others: {some(beyond)}. "
                "Give it a column of the units' ids."
            )
        if "crs" in graph.provenance:
            notes.append(f"Matched {sheet.name} to the numbers of the map's features, for want of ids.")
    elif match.key.ids is not graph.ids:
        notes.append(f"Matched the rows of {sheet.name} to units by {match.key.name}.")
    return joined


def join(sheet: Sheet, match: KeyMatch, notes: list[str]) -> Joined:
    """Put the table's rows in the order of the key's units. Refuse damaged ids, and differing rows for one unit."""
    key, rows = match.key, sheet.rows
    width = len(match.header) if match.header else max(map(len, rows))
    unit_rows: list[list[str] | None] = [None] * len(key.ids)
    unmatched, repeated, before_data = [], [], True
    for row, line in itertools.islice(zip(rows, sheet.lines, strict=True), match.first_row, None):
        if (v := key.position(unit := match.id_in(row))) is None:
            # Skip what is not data: lines of words before the first data, one-cell notes, and repeats of the header.
            before_data = before_data and _has_no_numbers(row)
            if not before_data and len(row) > 1 and row != match.header:
                unmatched.append(row)
            continue
        before_data = False
        if len(row) > width:
            raise InputError(
                f"Line {line:,} of {sheet.name} has {len(row)} cells, but the header names {width}. Name every "
                "column"
                + (f", and put quotes round any value with {sheet.delimiter!r} in it." if sheet.delimiter else ".")
            )
        if unit_rows[v] not in (None, row):
            repeated.append(unit)
        unit_rows[v] = row
    absent = np.array([row is None for row in unit_rows])
    unknown_ids = list(map(match.id_in, unmatched))
    _refuse_lost_zeros(sheet.name, list(itertools.compress(key.ids, absent)), unknown_ids)
    _refuse_rounded(sheet.name, unknown_ids)
    if repeated := list(dict.fromkeys(repeated)):
        raise InputError(f"{sheet.name} has differing rows for each of {len(repeated):,} ids: {some(repeated)}.")
    if unknown_ids:
        notes.append(
            f"Left out {plural(len(unknown_ids), 'row')} of {sheet.name} that the map has no unit for: "
            f"{some([repr(unit[:40]) for unit in unknown_ids], 3)}."
        )

    cells: dict[str, list[str]] = {}
    left_out = {}
    for j in range(width):
        column = [row[j] if row and j < len(row) else "" for row in unit_rows] if j not in match.columns else []
        if column and (title := cell(match.header or [], j) or (f"column {j + 1}" if any(column) else "")):
            if cells.setdefault(title, column) != column:
                raise InputError(f"{sheet.name} has two different columns named {title!r}.")
            left_out[title] = [cell(row, j) for row in unmatched]
    return Joined(cells, absent, left_out, unknown_ids, match.header is not None)


def _refuse_lost_zeros(name: str, absent: list[str], unknown: list[str]) -> None:
    unpadded = {_without_zeros(unit): unit for unit in absent}
    if pairs := [(text, unpadded[bare]) for text in unknown if text and (bare := _without_zeros(text)) in unpadded]:
        text, unit = pairs[0]
        damaged = name if len(text) < len(unit) else "the graph's file"
        raise InputError(
            f"{len(pairs):,} ids do not match because {damaged} has lost leading or trailing zeros, as happens "
            f"in a spreadsheet: {name} has {text!r} where the graph has {unit!r}. {_REEXPORT}"
        )


def find_key(sheet: Sheet, graph: Graph) -> KeyMatch:
    """Find the table's columns that identify the graph's units, in the order that the module's docstring gives."""
    sample = sheet.sample()
    enough, tried, partial_matches = min(graph.nodes, len(sheet.rows)) / 2, [], []
    for key in graph_keys(graph):
        tried.append(key)
        if not key.is_row_number and (match := match_key(sheet, key, sample, graph.columns)):
            if match.matches > enough:
                return match
            if key.ids is graph.ids or is_id_name(key.name):
                partial_matches.append(match)
    if (match := _match_several_columns(sheet, graph)) and match.matches > enough:
        return match
    if partial_matches:
        return max(partial_matches, key=lambda match: match.matches)
    if match := _match_row_numbers(sheet, graph, tried, sample):
        return match
    raise no_key_error(sheet, "the graph's ids", graph.ids)


def lists_the_units(sheet: Sheet, graph: Graph) -> bool:
    """Whether a file of shapes holds the map's own units, and not districts or places to lay over them."""
    try:
        match = find_key(sheet, graph)
    except InputError:
        return False
    # Nearly all must match, since a few ids can match by chance: legislative districts have ids like counties'.
    return not match.key.is_row_number and match.matches > 0.9 * max(populated(graph).sum(), len(sheet.rows) - 1)


def no_key_error(sheet: Sheet, wanted: str, ids: Sequence[str]) -> NoKeyError:
    """Make the error for a table that lacks these ids. If a spreadsheet rounded its ids, raise that error instead."""
    _refuse_rounded(sheet.name, [text for column in sheet.sample() for text in column[:200]])
    shown = (sheet.delimiter or ",").join(sheet.rows[len(sheet.rows) // 2])[:80] if sheet.rows else ""
    return NoKeyError(
        f"No column of {sheet.name} holds {wanted}, which are like {some(ids[:3])}. Its rows are like {shown!r}. "
        "Both must describe the same units. Head numbers, such as county and precinct, as the graph heads them."
    )


def graph_keys(graph: Graph) -> Iterator[Key]:
    """Yield the graph's own ids, and then each other column that tells its units apart."""
    id_col = graph.provenance.get("id_col") or "id"
    yield Key(id_col, graph.ids)
    order = sorted(graph.columns, key=lambda name: (not is_id_name(name), "name" in name.lower()))
    for name in order:
        column = graph.columns[name]
        is_amount = column.dtype.kind == "f" and ((column % 1).any() or len(np.unique(column)) < len(column))
        if name not in (id_col, "outline") and not is_amount and (ids := as_ids(column)):
            yield Key(name, ids, needs_title=not is_id_name(name) and reads_as_numbers(ids))


def match_key(sheet: Sheet, key: Key, sample: list[list[str]], taken: Iterable[str] = ()) -> KeyMatch | None:
    """Find the column that holds `key`. `sample` is `sheet.sample()`, and `taken` names the graph's columns."""
    other_titles = {name.casefold() for name in taken} - {key.name.casefold()}
    candidates = _candidates(sheet, key, sample)
    if key.needs_title:  # a title like the key's will do, unless it is exactly that of another column of the graph
        candidates = [r for r in candidates if same_title(r.title, key.name) and r.title.casefold() not in other_titles]
    if not candidates:
        return None
    most = max(r.matches for r in candidates)
    candidates = [r for r in candidates if 2 * r.matches > most]
    # Prefer a column titled as the key is, then one titled like an id, then any with the most matches.
    best, *rivals = (
        [r for r in candidates if r.title.casefold() == key.name.casefold()]
        or [r for r in candidates if is_id_name(r.title) and r.matches == most]
        or [r for r in candidates if r.matches == most]
    )
    for rival in rivals:
        if any(key.position(best.id_in(row)) != key.position(rival.id_in(row)) for row in sheet.rows[best.first_row :]):
            raise InputError(
                f"Columns {best.columns[0] + 1} and {rival.columns[0] + 1} of {sheet.name} could both be the ids. "
                f"Head the right one {key.name!r}."
            )
    return best


def _candidates(sheet: Sheet, key: Key, sample: list[list[str]]) -> list[KeyMatch]:
    """List a match for each column in which any sampled cell resembles the key."""
    counts = [sum(map(key.resembles, set(cells))) for cells in sample]
    return [
        KeyMatch(key, (j,), *_find_header(sheet, key, j), count * sheet.sample_stride)
        for j, count in enumerate(counts)
        if count
    ]


def _match_row_numbers(sheet: Sheet, graph: Graph, keys: list[Key], sample: list[list[str]]) -> KeyMatch | None:
    """Match by row numbers, but only if nothing in the table or the graph suggests that they mean something else."""
    id_titles = [key.name for key in keys if not key.is_row_number and is_id_name(key.name)]
    counting = [key for key in keys if key.is_counting]
    candidates = [candidate for key in counting if (candidate := match_key(sheet, key, sample, graph.columns))]
    # If the graph numbers its units in only one way, a first column or a column of ids may match under any title.
    own_ids, width = keys[0], len(sample)
    if own_ids.is_counting and all(list(key.ids) == list(own_ids.ids) for key in counting if not key.is_row_number):
        for candidate in _candidates(sheet, own_ids, sample):
            is_first = candidate.columns == (0,) and (width == 2 or candidate.header is None)
            is_id = is_id_name(candidate.title) and not _ROW_TITLE.fullmatch(candidate.title)
            if (is_first or is_id) and candidate.title.casefold() not in map(str.casefold, graph.columns):
                candidates.append(candidate)
    # Pass over a match if the table also has a column of real ids, since those have failed to match.
    for match in candidates:
        others = [title for j, title in enumerate(match.header or []) if j not in match.columns]
        is_named = match.title.casefold() == match.key.name.casefold()
        if not any(title in id_titles or (CENSUS_ID.fullmatch(title) and not is_named) for title in others):
            return match
    return None


def _match_several_columns(sheet: Sheet, graph: Graph) -> KeyMatch | None:
    """Match by the fewest columns of codes, titled alike in the table and the graph, that tell the units apart."""
    codes = [
        (name, texts_of(column))
        for name, column in graph.columns.items()
        if (column.dtype.kind == "O" or is_code_name(name)) and len(set(column)) < len(column)
    ]
    if ids := census_ids(graph):
        codes += [(name, texts_of(unit[start:stop] for unit in ids)) for name, (start, stop) in _CENSUS_PARTS.items()]
    for header_row, header in enumerate(sheet.rows[: 1 if sheet.is_titled else _HEADER_ROWS]):
        # `shared` maps a column of the table to the (name, cells) of the graph's column with a like title and values.
        rows, shared = sheet.rows[header_row + 1 :: sheet.sample_stride], {}
        for (j, title), (name, cells) in itertools.product(enumerate(header), codes):
            if j not in shared and same_title(title, name):
                in_graph, in_table = set(map(_normalised_code, cells)), {_normalised_code(cell(row, j)) for row in rows}
                if 2 * len(in_graph & in_table) > min(len(in_graph), len(in_table)):
                    shared[j] = name, cells
        for columns in (group for size in (2, 3, 4) for group in itertools.combinations(list(shared)[:8], size)):
            ids = [_compound_id(parts) for parts in zip(*(shared[j][1] for j in columns), strict=True)]
            if len(set(ids)) == len(ids):
                key = Key(" and ".join(shared[j][0] for j in columns), ids)
                matched = {_compound_id(cell(row, j) for j in columns) for row in rows} & set(ids)
                return KeyMatch(key, columns, header, header_row + 1, len(matched) * sheet.sample_stride)
    return None


def _find_header(sheet: Sheet, key: Key, column: int) -> tuple[list[str] | None, int]:
    """Return the header, which may follow a caption or be missing, and the index of the row after it."""
    rows = sheet.rows
    if sheet.is_titled:
        return rows[0], 1
    first_data = next(i for i, row in enumerate(rows) if key.resembles(cell(row, column)))
    candidates = [
        i
        for i, row in enumerate(rows[: min(first_data, _HEADER_ROWS)])
        if len(row) > max(1, column) and not (row[column] and reads_as_numbers([row[column]]))
    ]
    # A title like GEO_ID comes first, because data.census.gov follows that header with a second one, in words.
    id_titled = [i for i in candidates if CENSUS_ID.fullmatch(rows[i][column])]
    id_titled = id_titled or [i for i in candidates if is_id_name(rows[i][column]) or rows[i][column] == key.name]
    without_numbers = [i for i in candidates if _has_no_numbers(rows[i])]
    if choice := id_titled[-1:] or without_numbers[-1:] or candidates[:1]:
        return rows[choice[0]], choice[0] + 1
    return None, 0


def _has_no_numbers(row: list[str]) -> bool:
    return not any(text and reads_as_numbers([text]) for text in row)


def same_title(one: str, other: str) -> bool:
    """Whether two titles name the same thing, as county and COUNTYFP20 do, and WARD10 and WARD20 do not."""
    first, second = (_TITLE.fullmatch(re.sub(r"[\W_]", "", title.casefold())) for title in (one, other))
    if not first or not second:
        return one == other != ""
    stems = {_SYNONYMS.get(title[1], title[1]) for title in (first, second)}
    return len(stems) == 1 and len({first[2], second[2]} - {""}) < 2


def plain_id(text: str) -> str:
    """Remove what programs add to an id: a leading ', a float's .0, and prefixes such as 1400000US, vtd: or bg:."""
    if not text.isdigit():
        text = text.removeprefix("vtd:").removeprefix("bg:")
        text = census_id(re.sub(r"^(\d+)[.,]0+$", r"\1", text.removeprefix("'")))
    # No census id has 14 digits, so this is a block's id of 15 digits that has lost its leading zero.
    return f"0{text}" if len(text) == 14 and text.isdigit() else text


def _without_zeros(unit: str) -> str:
    """Remove the leading and trailing zeros that a spreadsheet drops from an id that it takes for a number."""
    return (unit.rstrip("0").rstrip(".") if "." in unit else unit).lstrip("0") or "0"


def _normalised_code(text: str) -> str:
    text = plain_id(text)
    return _without_zeros(text) if text.isdigit() else text.casefold()


def _compound_id(parts: Iterable[str]) -> str:
    return " / ".join(map(_normalised_code, parts))


def _refuse_rounded(name: str, ids: Iterable[str]) -> None:
    if rounded := next(filter(_SCIENTIFIC.fullmatch, ids), None):
        raise InputError(
            f"Ids in {name} do not match because a spreadsheet rounded them to numbers like {rounded!r}. {_REEXPORT}"
        )
