"""Read a table in any format into rows of text. `FILE:PART` chooses a zipped file, a sheet, a layer or a column."""

import contextlib
import csv
import io
import itertools
import os
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

from cyclewalk.core.errors import InputError, some
from cyclewalk.orchestrator.inputs import settings
from cyclewalk.orchestrator.inputs.columns import NumberText, match_name, suggestion, text_of
from cyclewalk.orchestrator.inputs.files import SHAPEFILE_MAGIC, ZIP_MAGIC, Archive, decode, gunzip
from cyclewalk.orchestrator.inputs.maps.formats import (
    GEOPACKAGE_MAGIC,
    MAP_SUFFIXES,
    File,
    shape_readers,
    zipped_parts,
)
from cyclewalk.orchestrator.inputs.maps.raw import parse_json, transpose
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.inputs.tables import publishers

if TYPE_CHECKING:
    from cyclewalk.orchestrator.inputs.maps.shapes import Layer

# In a tie the earlier delimiter wins. The comma is last because it also occurs inside numbers and names.
_DELIMITERS = "\t|;,"
_DIALECT_ROWS = 200  # read to guess the delimiter
_SAMPLE_ROWS = 5_000
_OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"
_PARQUET_MAGIC = b"PAR1"
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".parquet", ".dbf", *MAP_SUFFIXES)
_DOCUMENTATION = re.compile(r"read_?me|licen[cs]e|metadata|notes|information|_graph\.json", re.IGNORECASE)


@dataclass(frozen=True)
class Sheet:
    """A table as rows of text, whatever format it was saved in."""

    name: str
    rows: list[list[str]]  # cells are stripped; empty rows, and empty cells at a row's end, are dropped
    lines: Sequence[int]  # the number of the file's line on which each row ends
    delimiter: str | None = None  # None unless the file is CSV or the like
    is_titled: bool = False  # the first row is known to be the header
    layer: "Layer | None" = None  # the shapes, if each row has one
    sha256: str | None = None  # of its file
    column: str | None = None  # the column that the user chose, as FILE:COLUMN

    def __post_init__(self) -> None:
        settings.check_table(len(self.rows), max(map(len, self.rows), default=0), self.name)

    @classmethod
    def of_rows(cls, name: str, given: Iterable[Iterable[Any]], **facts: Any) -> "Sheet":
        filled = {line: row for line, row in enumerate(map(_trimmed, given), 1) if row}
        return cls(name, list(filled.values()), list(filled), **facts)

    @classmethod
    def of_columns(cls, name: str, cells: Mapping[str, Sequence[Any]], layer: "Layer | None" = None) -> "Sheet":
        return cls.of_rows(name, [cells.keys(), *zip(*cells.values(), strict=True)], is_titled=True, layer=layer)

    @property
    def sample_stride(self) -> int:
        """The stride between sampled rows. A count in the sample, times this, estimates the count in the table."""
        return max(1, len(self.rows) // _SAMPLE_ROWS)

    def sample(self) -> list[list[str]]:
        """Return each column's cells from every `sample_stride`-th row."""
        rows = self.rows[:: self.sample_stride]
        return [[cell(row, column) for row in rows] for column in range(max(map(len, rows), default=0))]

    def chosen_column(self, titles: Collection[str]) -> str | None:
        """Return the one of `titles` that the user named as FILE:COLUMN, or None if the user named none."""
        if self.column is None:
            return None
        if (title := match_name(self.column, titles)) is None:
            raise InputError(f"{self.name} has no column {self.column!r}.{suggestion(self.column, titles)}")
        return title


def cell(row: Sequence[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def read_sheet(given: str | os.PathLike[str], options: ReadOptions, notes: list[str], usual: str = "") -> Sheet:
    """Read a table in any format. From a zip, prefer a file whose name ends in `usual`, if the user chose none."""
    path, choices = split_choices(given)
    file = File.open(path)
    data, name, parts = file.data, file.name, None
    if data.startswith(ZIP_MAGIC) and not (archive := Archive(data, name)).is_document:
        member = _choose_member(archive, name, choices, usual)
        data = gunzip(archive.read(member), name)
        parts = zipped_parts(archive, member) if member.lower().endswith((".shp", ".dbf")) else None
    elif data.startswith(SHAPEFILE_MAGIC) or path.suffix.lower() == ".dbf":
        parts = file.parts()

    if parts is not None and data.startswith(SHAPEFILE_MAGIC):
        sheet = _of_layer(shape_readers(name).from_shapefile(parts, name, options, notes), name)
    elif parts is not None and ".dbf" in parts:
        sheet = Sheet.of_columns(name, shape_readers(name).from_dbf(parts, name, options, notes))
    elif data.startswith(GEOPACKAGE_MAGIC):
        layer = shape_readers(name).from_geopackage(data, name, lambda layers: _choose_name(layers, choices, name))
        sheet = _of_layer(layer, name)
    elif data.startswith((ZIP_MAGIC, _OLD_EXCEL_MAGIC)):
        sheet = _of_workbook(data, name, choices)
    elif data.startswith(_PARQUET_MAGIC) and data.endswith(_PARQUET_MAGIC):
        sheet = _of_parquet(data, name)
    elif data.startswith(publishers.PL_MAGIC):
        rows = publishers.pl_blocks(data, name)
        sheet = Sheet(name, rows, range(1, len(rows) + 1), is_titled=True)
    # JSON begins with {" or [[" or [{.
    elif re.match(r'\s*(\{\s*"|\[\s*\[\s*"|\[\s*\{)', text := decode(data, name, options.encoding, notes)):
        sheet = _of_json(text, name)
    else:
        delimiter, rows, lines = _parse_delimited(text, name)
        sheet = Sheet(name, rows, lines, delimiter)
    if not sheet.rows and sheet.layer is None:
        raise InputError(f"{name} has no rows.")
    if publishers.is_districtr_table(sheet.rows):
        sheet = replace(sheet, rows=publishers.districtr_table_rows(sheet.rows, name), is_titled=True)
        notes.append(
            f"{name} is from Districtr, and counts districts from 0. They are numbered from 1, as on its screen."
        )
    return replace(sheet, sha256=file.sha256, column=":".join(choices) or None)  # `_choose_name` took the other choices


def split_choices(given: str | os.PathLike[str]) -> tuple[Path, list[str]]:
    """Split FILE:PART:... into the file and the words after its colons. A file's own name may have colons too."""
    words = os.fspath(given).split(":")
    for count in range(len(words), 0, -1):
        if os.path.isfile(path := ":".join(words[:count])):  # noqa: PTH113 (never raises)
            return Path(path), words[count:]
    return Path(given), []


def _choose_name(names: Sequence[str], choices: list[str], file: str) -> str:
    """Return the name that `choices[0]` matches, and remove that choice from the list. Else return the only name."""
    by_word = {word: name for name in names for word in (PurePosixPath(name).stem, PurePosixPath(name).name, name)}
    if choices and (word := match_name(choices[0], by_word)):
        choices.pop(0)
        return by_word[word]
    if len(names) != 1:
        raise InputError(f"{file} holds several tables or maps: {some(names, 12)}. Choose one, as {file}:{names[0]}")
    return names[0]


def _choose_member(archive: Archive, name: str, choices: list[str], usual: str) -> str:
    """Choose which file of a zip to read. Skip documentation, and any .dbf that belongs to a shapefile."""
    members = list(filter(publishers.PL_GEOGRAPHY.search, archive.members))
    members += [member for member in archive.members if member.lower().endswith(_TABLE_SUFFIXES)]
    members = [member for member in members if not _DOCUMENTATION.search(PurePosixPath(member).name)] or members
    shapefiles = {member[:-4] for member in members if member.lower().endswith(".shp")}
    members = [member for member in members if not (member.lower().endswith(".dbf") and member[:-4] in shapefiles)]
    if not members:
        raise InputError(f"{name} holds no table or map: {some(archive.members, 10)}.")
    if not choices:
        members = [member for member in members if member.lower().endswith(usual)] or members
    return _choose_name(members, choices, name)


def _of_layer(layer: "Layer", name: str) -> Sheet:
    return Sheet.of_columns(name, layer.cells, layer)


def _of_workbook(data: bytes, name: str, choices: list[str]) -> Sheet:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {title: book.get_sheet_by_name(title) for title in book.sheet_names}
        # These two "totals" are the indices of the last column and row, so a sheet needs two of each to be kept.
        filled = [title for title, sheet in sheets.items() if sheet.total_width and sheet.total_height]
        if not filled:
            raise InputError(f"{name} has no sheet with a column of ids and at least one more.")
        if not choices:
            filled = [title for title in filled if not _DOCUMENTATION.search(title)] or filled
        sheet = sheets[_choose_name(filled, choices, name)]
        settings.check_table(sheet.height, sheet.width, name)
        return Sheet.of_rows(name, sheet.iter_rows())
    except CalamineError as error:
        raise InputError(f"{name} cannot be read as a spreadsheet: {error}. Save it as CSV.") from None


def _of_parquet(data: bytes, name: str) -> Sheet:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise InputError(
            f"Reading {name} needs the parquet extra. In cyclewalk's source: pip install '.[parquet]'"
        ) from None
    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        flat = [col.name for col in file.schema_arrow if "binary" not in str(col.type) and not col.type.num_fields]
        settings.check_count(file.metadata.num_rows, settings.MAX_ROWS, "rows", name)
        settings.check_table(file.metadata.num_rows, len(flat), name)
        return Sheet.of_columns(name, file.read(flat).to_pydict())
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{name} is damaged or cannot be read: {error}") from None


def _of_json(text: str, name: str) -> Sheet:
    try:
        document = parse_json(text, name)
        if isinstance(document, list):  # rows under a header, as the Census's API gives them, or records
            if all(isinstance(row, list) for row in document):
                return Sheet.of_rows(name, document, is_titled=True)
            if all(isinstance(row, dict) for row in document):
                return Sheet.of_columns(name, transpose(document, name))
        elif document.get("type") == "FeatureCollection":
            return _of_layer(shape_readers(name).from_geojson(document, name), name)
        elif isinstance(document.get("assignment"), dict):
            return Sheet.of_rows(name, publishers.districtr_json_rows(document, name), is_titled=True)
        elif not any(isinstance(value, dict | list) for value in document.values()):
            return Sheet.of_rows(name, document.items())
    except RecursionError:
        raise InputError(f"{name} is nested too deeply to be a table.") from None
    raise InputError(f"{name} is JSON, but not a table, GeoJSON, a Districtr plan or each id's district.")


def _parse_delimited(text: str, name: str) -> tuple[str, list[list[str]], list[int]]:
    """Parse CSV-like text. Return the delimiter, the rows that are not empty, and the line where each ends."""
    text = text.rstrip("\x1a")  # the end-of-file mark of DOS
    if text.count("\0", 0, 4096) > 32:
        raise InputError(f"{name} is not a text file. Save it as CSV.")
    settings.check_count(max(text.count("\n"), text.count("\r")), settings.MAX_ROWS, "lines", name)
    # Excel's way to name the delimiter: a first line such as sep=;
    declared = re.match(r'"?sep=([^\r\n"])"?[,;]*(?=[\r\n])', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() :]
    with _cells_of_any_size():
        delimiter = declared[1] if declared else _guess_delimiter(text)
        if delimiter is None:
            raise InputError(
                f"{name} needs a column of ids and at least one more, separated by commas, semicolons, tabs or "
                "pipes. Rows are matched to units by id, never by position."
            )
        rows, lines = [], []
        is_plain = text.isascii() and '="' not in text and "\0" not in text  # then str.strip cleans a cell
        # Add an empty last line. It is read as an empty row, unless a quote that was left open has swallowed it.
        reader = csv.reader(
            itertools.chain(io.StringIO(text, newline=""), ["\n"]), delimiter=delimiter, skipinitialspace=True
        )
        try:
            for cells in reader:
                if row := _without_empty_end(list(map(str.strip, cells))) if is_plain else _trimmed(cells):
                    rows.append(row)
                    lines.append(reader.line_num)
        except csv.Error as error:
            raise InputError(f"{name} cannot be read at line {reader.line_num:,}: {error}.") from None
    if cells:  # the added last line was swallowed
        raise InputError(f"{name} has a quote that is never closed, after line {max(lines[:-1], default=0):,}.")
    return delimiter, rows, lines


@contextlib.contextmanager
def _cells_of_any_size() -> Iterator[None]:
    """Lift the csv module's limit on the size of a cell, since one cell may hold a whole shape."""
    old_limit = csv.field_size_limit(2**31 - 1)
    try:
        yield
    finally:
        csv.field_size_limit(old_limit)


def _guess_delimiter(text: str) -> str | None:
    """Guess the delimiter: the one that cuts the most rows into the same number of cells."""
    head = text[: 2**22]

    def regular_rows(delimiter: str) -> int:
        reader = csv.reader(io.StringIO(head, newline=""), delimiter=delimiter, skipinitialspace=True)
        widths: Counter[int] = Counter()
        with contextlib.suppress(csv.Error):
            for row in itertools.islice(filter(_trimmed, reader), _DIALECT_ROWS):
                if len(row) > 1:
                    widths[len(row)] += 1
        return max(widths.values(), default=0)

    counts = {delimiter: regular_rows(delimiter) for delimiter in _DELIMITERS}
    best = max(counts, key=counts.__getitem__)
    if counts[best] <= 1 and regular_rows(" ") > 1:
        return " "
    return best if counts[best] else None


def _trimmed(cells: Iterable[Any]) -> list[str]:
    texts = (NumberText(text_of(value)) if isinstance(value, (float, Decimal)) else text_of(value) for value in cells)
    # ="007" is how people keep a spreadsheet from dropping zeros.
    return _without_empty_end([text[2:-1] if text.startswith('="') and text.endswith('"') else text for text in texts])


def _without_empty_end(row: list[str]) -> list[str]:
    while row and not row[-1]:
        row.pop()
    return row
