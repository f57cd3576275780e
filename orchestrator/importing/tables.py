"""Read a CSV file with a row for each plan, or with a column for each, as the R package redist writes.

The first few lines decide the layout. A header of the map's ids means a row for each plan, and a column
of ids means a column for each. With no ids the table's shape decides, and units must be in the map's order.
"""

import csv
import re
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

import numpy as np

from cyclewalk.core.errors import InputError, plural, some
from cyclewalk.core.graph import Ints
from cyclewalk.orchestrator.importing.reading import (
    NUMERIC_CODES,
    BadPlan,
    Codes,
    RawPlan,
    ReadContext,
    plain_number,
    position,
)
from cyclewalk.orchestrator.inputs.columns import is_id_name, match_name, text_of
from cyclewalk.orchestrator.inputs.plans.ensemble_files import lines_of
from cyclewalk.orchestrator.inputs.tables.joins import Key

Line = tuple[int, str]  # its number in the file, and its text

_PEEK_LINES = 24  # this many lines decide the layout
_END_COLUMNS = 12  # ids are looked for in this many columns at either end. Also the most reference plans that are kept
_BLOCK_CODES = 2**21  # how many labels are transposed from columns into plans at a time
# What R and pandas call a column that has no name.
_UNNAMED = re.compile(r"|NA|(V|X|Var)?\.*\d*|Unnamed: \d+")
_WEIGHT_TITLES = ("weight", "weights", "wgt", "count", "n_reps", "repeats")


def read_table(path: Path, context: ReadContext) -> Iterator[RawPlan]:
    table = _Table(lines_of(path, context.encoding), context)
    units = context.graph.nodes
    is_map_wide = table.width - units in (0, 1)  # a cell for each unit, and perhaps one for a plan's name
    is_square = is_map_wide and _is_square_of_columns(path, table)
    for start, line in enumerate(table.first):
        titles = table.cells(line)
        header = _header(titles, context) if 2 * len(set(titles)) > max(units, len(titles)) else None
        if header and not (is_square and header[1].is_counting):
            return _read_plan_rows(table, start + 1, titles, *header)
        if len(titles) >= table.width and sum(map(bool, titles)) > 2:  # a full row, so no header follows
            break
    id_column = _id_column(table)
    start = next(at for at, line in enumerate(table.first) if len(table.cells(line)) >= table.width - 1)
    # In rows of plans, the plans' own names or numbers can look like a column of ids.
    if is_map_wide and not is_square and (id_column is None or not _names_units(table, *id_column)):
        return _read_plan_rows_without_ids(table, start)
    return _read_plan_columns(table, *(id_column or (start, None, None)))


def _names_units(table: "_Table", row: int, column: int, key: Key) -> bool:
    """Whether this cell is a real id of the map, and not just a row number."""
    return not key.is_counting and position(key, table.cells(table.first[row])[column]) is not None


class _Table:
    """The lines of a table. `first` holds the first few, and `width` is their commonest number of cells."""

    def __init__(self, lines: Iterable[Line], context: ReadContext) -> None:
        self.context = context
        self._rest = (line for line in lines if line[1].strip(',;|\t\n" '))
        self.first = list(islice(self._rest, _PEEK_LINES))
        if not self.first:
            raise InputError(f"{context.name} holds no plans.")
        if any("\0" in text for _, text in self.first):
            raise InputError(f"{context.name} is not CSV, JSONL, Atlas, BEN, XBEN or BENDL.")
        middle = self.first[len(self.first) // 2][1].strip(" \n")
        if re.match(r'\{\s*"|\[\s*\d+\s*,', middle):
            raise InputError(f"{context.name} holds JSON, but line {self.first[0][0]:,} does not. Delete that line.")
        self._delimiter = next((mark for mark in "\t;|," if middle.count(mark) > middle.count(",") / 2), " ")
        self._allowed = f"0123456789{self._delimiter}".encode()  # the bytes that `_parse_digits` can read
        # Drop captions: several words, then empty cells. One word there may be the title of a reference plan.
        while len(self.first) > 1 and " " in (top := self.cells(self.first[0]))[0] and not any(top[1:]):
            del self.first[0]
        widths = Counter(len(self.cells(line)) for line in self.first)
        self.width = max(widths, key=lambda width: (widths[width], width))

    def rows(
        self, start: int, width: int, chosen: Ints, header: str | None = None
    ) -> Iterator[tuple[str, list[str], Codes]]:
        """Yield each line from `start` on: its place in the file, its cells, and the codes in the columns `chosen`.

        For speed, the list of cells may stop before the chosen ones. A line that repeats `header` is refused.
        """
        may_be_cut_off = False
        for line in chain(self.first[start:], self._rest):
            location = f"line {line[0]:,}"
            if line[1] == header:
                raise BadPlan("is the header again. Give each file by itself, as a chain.", location)
            cells, codes = self._split(line, width, chosen)
            may_be_cut_off = not line[1].endswith("\n") and int(codes[-1]) < NUMERIC_CODES
            yield location, cells, codes
        if may_be_cut_off:
            self.context.notes.append(
                f"{self.context.name} ends with no line break. If it was cut off, its last label may be wrong."
            )

    def cells(self, line: Line) -> list[str]:
        text = line[1].strip(" \n\x1a")
        try:
            cells = next(csv.reader([text], delimiter=self._delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise BadPlan(f"cannot be read: {error}.", f"line {line[0]:,}") from None
        if text.isascii() and "=" not in text:
            return list(map(str.strip, cells))
        # ="007" is how people keep a spreadsheet from dropping zeros.
        return [cell[2:-1] if cell.startswith('="') else cell for cell in map(text_of, cells)]

    def _split(self, line: Line, width: int, chosen: Ints) -> tuple[list[str], Codes]:
        """Split one line for `rows`. If the chosen cells come last and are small numbers, parse them all at once."""
        lead = width - len(chosen)
        if chosen[0] == lead:
            *cells, tail = line[1].rstrip("\n").split(self._delimiter, lead)
            if len(cells) == lead and (codes := self._parse_digits(tail)) is not None and len(codes) == len(chosen):
                # Parse the leading cells as CSV. The dummy cell stands for the tail, and exposes a split inside quotes.
                cells = self.cells((line[0], self._delimiter.join([*cells, "0"])))[:-1]
                if len(cells) == lead:
                    return cells, codes
        cells = self.cells(line)
        if len(cells) < width or any(cells[width:]):
            cause = "It may be cut off." if len(cells) < width else "It may be of another map."
            raise _Ragged(f"has {plural(len(cells), 'cell')}, not {width:,}. {cause}", line[0], len(cells))
        return cells, self.context.labels.codes([cells[column] for column in chosen.tolist()])

    def _parse_digits(self, text: str) -> Codes | None:
        """Parse cells of one to three digits by arithmetic on their bytes, or return None if any cell is otherwise."""
        mark = self._delimiter
        if not text.isascii() or (data := f"{mark * 2}{text}{mark}".encode()).translate(None, self._allowed):
            return None
        digits = np.frombuffer(data, np.uint8) - np.uint8(ord("0"))
        is_digit = digits < 10
        last = np.flatnonzero(~is_digit[2:]) + 1  # the index of each cell's last digit
        if not is_digit[last].all() or (is_digit[3:] & is_digit[2:-1] & is_digit[1:-2] & is_digit[:-3]).any():
            return None  # a cell is blank, or has four digits
        digits = (digits * is_digit).astype(np.uint16)
        # The number that ends at each byte. The two delimiters in front make room to look back.
        values = digits[2:] + 10 * digits[1:-1] + 100 * digits[:-2] * is_digit[1:-1]
        return values.take(last - 2)


class _Ragged(BadPlan):
    """A line has too few cells or too many."""

    def __init__(self, fault: str, line: int, cells: int) -> None:
        super().__init__(fault, f"line {line:,}")
        self.cells = cells


def _counts_up(texts: Sequence[str], prefix: str = "") -> bool:
    """Whether the texts count up from 0 or from 1, once the pattern `prefix` is removed from each."""
    return any(
        all(plain_number(re.sub(f"^{prefix}", "", text)) == str(number) for number, text in enumerate(texts, first))
        for first in (0, 1)
    )


def _are_ids(texts: Sequence[str]) -> bool:
    """Whether the texts are all different, and too long to be districts' labels."""
    is_long = [len(text if text.isdigit() else plain_number(text)) > 3 for text in texts]
    return len(set(texts)) == len(texts) > 3 and 2 * sum(is_long) > len(texts)


def _header(titles: list[str], context: ReadContext) -> tuple[Ints, Key] | None:
    """If these titles are mostly the map's ids, return the columns that have one, and their key."""
    key, matched = context.best_key(titles)
    if 2 * matched <= max(context.graph.nodes, len(titles)):
        return None
    columns = [column for column, title in enumerate(titles) if position(key, title) is not None]
    # Columns that are numbered from 1, or that go on past the last unit, are not the ids of a map numbered from 0.
    if key.is_counting and not matched == context.graph.nodes == sum(map(str.isdigit, titles)):
        return None
    return np.array(columns), key


def _read_plan_rows(table: _Table, start: int, titles: list[str], columns: Ints, key: Key) -> Iterator[RawPlan]:
    """Read a row for each plan. `columns` are those whose `titles` are ids of `key`."""
    context = table.context
    others = {titles[column].lower(): column for column in np.setdiff1d(np.arange(len(titles)), columns).tolist()}
    # Another title with as many digits as an id is taken for a unit that the map lacks, and `indices_of` refuses it.
    # One, two or four digits prove nothing, since ordinary titles have them too, as in a year.
    id_digits = {sum(map(str.isdigit, unit)) for unit in key.ids} - {0}
    unknown_ids = [titles[at] for title, at in others.items() if sum(map(str.isdigit, title)) in id_digits - {1, 2, 4}]
    unknown_ids += [title for title in others if title.isdigit() and title not in unknown_ids]
    indices = context.indices_of([*(titles[column] for column in columns.tolist()), *unknown_ids], key)
    chain_at = others.pop("chain", None)
    weight_at = next((others.pop(title) for title in _WEIGHT_TITLES if title in others), None)
    if unused := [titles[column] for title, column in others.items() if title not in ("", "draw", "step", "sample")]:
        context.notes.append(f"These columns of {context.name} are not units, and were left out: {some(unused)}.")
    for location, cells, codes in table.rows(start, len(titles), columns, header=table.first[start - 1][1]):
        chain_name = "" if chain_at is None else cells[chain_at]
        weight = 1 if weight_at is None else cells[weight_at]
        yield RawPlan(context.arranged(codes, indices), location, chain_name, weight)


def _is_square_of_columns(path: Path, table: _Table) -> bool:
    """Whether a table with about as many columns as the map has units also has as many rows, and plans as columns."""
    context = table.context
    units = context.graph.nodes
    if sum(1 for _ in islice(lines_of(path, context.encoding), units + 2)) - units not in (0, 1):
        return False
    # Every plan uses the same set of labels, so rows whose sets differ must be units.
    rows = [set(table.cells(line)[table.width - units :]) for line in table.first[1:]]
    return any(row != rows[0] for row in rows)


def _read_plan_rows_without_ids(table: _Table, start: int) -> Iterator[RawPlan]:
    """Read rows whose cells are in the map's order, perhaps under numbered titles and after a name."""
    units = table.context.graph.nodes
    titles = table.cells(table.first[start])[-units:]
    if _counts_up(titles, r"\D*"):
        start += 1
    elif _are_ids(titles):
        table.context.indices_of(titles)  # raises an error that says that these are not the map's ids
    for location, _, codes in table.rows(start, table.width, np.arange(table.width - units, table.width)):
        yield RawPlan(codes, location)


def _id_column(table: _Table) -> tuple[int, int, Key] | None:
    """Find a column of the map's ids. Return the first row that has one, the column and its key."""
    context, width = table.context, table.width
    end_columns = list(dict.fromkeys([*range(min(_END_COLUMNS, width)), *range(max(0, width - _END_COLUMNS), width)]))
    rows = [[cells[j] if j < len(cells) else "" for j in end_columns] for cells in map(table.cells, table.first)]
    candidates: list[tuple[bool, int, int, int]] = []  # (only counts rows, key's index, column, first row); least wins
    foreign = None  # a column of another map's ids. It is returned so that the rows are refused, not taken in order
    for column, texts in zip(end_columns, zip(*rows, strict=True), strict=True):
        key, matched = context.best_key(texts)
        matches = [position(key, text) is not None for text in texts]
        if 2 * matched > len(texts) and matched == sum(matches):
            start = matches.index(True)
            candidates.append((_counts_up(texts[start:]), context.keys.index(key), column, start))
        elif _are_ids(texts[1:]) and not any(re.fullmatch(r"\d{1,3}[.,]\d+", text) for text in texts):
            has_title = not any(map(str.isdigit, texts[0])) or is_id_name(texts[0])
            foreign = foreign or (int(has_title), column, key)
    if not candidates:
        return foreign
    is_counting, key_at, column, start = min(candidates)
    # A column that counts the rows holds ids only if the map's ids count too, and from the same number.
    key = context.keys[key_at]
    if is_counting and not (key.is_counting and rows[start][end_columns.index(column)] == min(key.ids, key=int)):
        return foreign
    return start, column, key


def _read_plan_columns(table: _Table, start: int, id_column: int | None, key: Key | None) -> Iterator[RawPlan]:
    """Read a row for each unit into a temporary file, and then yield its columns, a block at a time."""
    context, width, units = table.context, table.width, table.context.graph.nodes
    while key is None and start < len(table.first) - 1 and _is_header(table, start):
        start += 1
    titles = table.cells(table.first[start - 1]) if start else []
    # R writes no title over its row names, so a header may be one cell short.
    titles = ([""] * width + titles)[-width:] if width - len(titles) in (0, 1) else [""] * width
    plan_columns, reference_columns = _plan_columns(table, start, titles, id_column)
    chosen = np.array(sorted([*plan_columns, *reference_columns]))
    ids: list[str] = []
    with tempfile.TemporaryFile() as spool:
        try:
            for _, cells, codes in table.rows(start, width, chosen):
                ids.append("" if id_column is None else cells[id_column])
                if len(ids) > units and key is None:
                    break
                spool.write(codes.tobytes())
        except _Ragged as error:
            plan = min(int(np.searchsorted(plan_columns, error.cells)) + 1, len(plan_columns))
            raise InputError(f"At plan {plan:,} of {context.name}, {error.location} {error}") from None
        if key is None and len(ids) != units:
            rows = f"over {units:,} rows" if len(ids) > units else plural(len(ids), "row")
            raise BadPlan(
                f"does not fit the map, which has {units:,} units, with ids like {some(context.graph.ids[:2])}. The "
                f"table has none of those ids, and has {rows} and {plural(len(chosen), 'column')} of labels. It may be "
                "cut off, or be of another map."
            )
        indices = None if key is None else context.indices_of(ids, key)

        def read_columns(first: int, count: int) -> Codes:
            block = np.empty((len(ids), count), np.uint16)
            for row, buffer in enumerate(block):
                spool.seek(2 * (row * len(chosen) + first))  # a code takes two bytes
                spool.readinto(buffer.data)
            return np.ascontiguousarray(block.T)

        for column in reference_columns:
            codes = read_columns(int(np.searchsorted(chosen, column)), 1)[0]
            labels = context.labels.texts(context.arranged(codes, indices))
            context.references[titles[column]] = np.array(labels, object)
        is_plan, step = np.isin(chosen, plan_columns), max(1, _BLOCK_CODES // len(ids))
        for first in range(0, len(chosen), step):
            for at, codes in enumerate(read_columns(first, min(step, len(chosen) - first)), first):
                if is_plan[at]:
                    yield RawPlan(context.arranged(codes, indices), f"column {chosen[at] + 1:,}")


def _is_header(table: _Table, start: int) -> bool:
    """Whether a line is a header: it is short, counts the columns, or is mostly words that later lines lack."""
    first, *others = table.first[start:]
    cells = table.cells(first)
    if len(cells) < table.width or (len(cells) > 3 and (_counts_up(cells) or _counts_up(cells[1:]))):
        return True
    words = {cell for cell in set(cells) if not plain_number(cell).isdigit()}
    for line in others if words else ():
        words -= set(table.cells(line))
    return 2 * sum(cell in words for cell in cells) > len(cells)


def _plan_columns(table: _Table, start: int, titles: list[str], id_column: int | None) -> tuple[list[int], list[int]]:
    """Return the columns of the ensemble's plans, and those of named plans beside them, such as redist's reference."""
    context = table.context
    columns = [column for column in range(table.width) if column != id_column]
    if len(table.first) - start > 2 and _counts_up([table.cells(line)[0] for line in table.first[start:]]):
        columns = [column for column in columns if column]  # the numbers of the rows
    if start < len(table.first):
        cells = table.cells(table.first[start])
        while columns and not titles[columns[-1]] and not any(cells[columns[-1] :]):
            columns.pop()
    # Plans' titles differ only in their numbers, so they share a "stem". A column with another stem is a reference.
    stems = {
        column: "" if _UNNAMED.fullmatch(titles[column]) else re.sub(r"\d+", "0", titles[column]) for column in columns
    }
    uses = Counter(stems.values())
    if uses[""] > 1:
        references = [column for column in columns if stems[column]]
    else:
        references = [column for column in columns if uses[stems[column]] == 1 < max(uses.values())]
    known = context.graph.columns
    map_columns = [
        column for column in columns if stems[column] and match_name(titles[column], known) and uses[stems[column]] < 3
    ]
    if left_out := sorted({*references, *map_columns}):
        context.notes.append(
            f"These columns of {context.name} are named unlike its plans, as a reference plan is, so they are not in "
            f"the ensemble: {some([titles[column] for column in left_out], 10)}."
        )
    plans = sorted(set(columns) - set(left_out))
    if not plans:
        raise InputError(f"{context.name} has no column of districts.")
    return plans, [column for column in references if column not in map_columns][:_END_COLUMNS]
