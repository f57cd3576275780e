"""Rows of cells from a CSV file, however a spreadsheet or an agency saved it."""

import csv
import hashlib
import io
import itertools
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from core.errors import InputError, some
from orchestrator.readers import limits
from orchestrator.readers.files import ZIP_MAGIC, Archive, decode, gunzip, read_bytes
from orchestrator.readers.values import text_of

# Ties go to the earlier: commas also occur inside numbers and names.
_DELIMITERS = "\t|;,"
_SAMPLE_ROWS = 200
_MAX_ROWS = 4 * limits.MAX_NODES  # a national file may be joined to one state
_OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Sheet:
    name: str
    sha256: str
    delimiter: str
    rows: list[list[str]]  # trimmed, none empty, none with empty cells at its end
    lines: list[int]  # where each row ends in the file


def read_sheet(path: Path, encoding: str | None, notes: list[str]) -> Sheet:
    stored, name = read_bytes(path), text_of(path.name)
    text = decode(_unpacked(stored, name), name, encoding, notes).rstrip("\x1a")
    if text.count("\0", 0, 4096) > 32:
        raise InputError(f"{name} is not a text file. Save it as CSV.")
    limits.check_count(max(text.count("\n"), text.count("\r")), _MAX_ROWS, "lines", name)
    declared = re.match(r'"?sep=([^\r\n"])"?[,;]*(?=[\r\n])', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() :]
    delimiter = declared[1] if declared else _delimiter(text)
    if delimiter is None:
        raise InputError(
            f"{name} needs a column of ids and at least one more, separated by commas, semicolons, tabs or "
            "pipes. Rows are matched to units by id, never by position."
        )
    rows, lines = [], []
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if row := _trimmed(cells):
                rows.append(row)
                lines.append(reader.line_num)
    except csv.Error as error:
        line = lines[-1] + 1 if lines else 1
        raise InputError(f"{name} cannot be read from line {line:,} on: {error}. Is a quote left open?") from None
    limits.check_table(len(rows), max(map(len, rows), default=0), name)
    return Sheet(name, hashlib.sha256(stored).hexdigest(), delimiter, rows, lines)


def _unpacked(data: bytes, name: str) -> bytes:
    if data.startswith(_OLD_EXCEL_MAGIC):
        raise InputError(f"{name} is a spreadsheet or document. Save it as CSV.")
    if not data.startswith(ZIP_MAGIC):
        return gunzip(data, name)
    archive = Archive(data, name)
    tables = [member for member in archive.members if member.lower().endswith((".csv", ".tsv", ".txt"))]
    if len(tables) != 1:
        raise InputError(f"{name} must hold exactly one table, but has: {some(archive.members, 10)}. Unpack it.")
    return archive.read(tables[0])


def _delimiter(text: str) -> str | None:
    """The one that cuts the most rows into the same number of cells."""
    head = text[: 2**22]

    def regular_rows(delimiter: str) -> int:
        reader = csv.reader(io.StringIO(head, newline=""), delimiter=delimiter, skipinitialspace=True)
        widths: Counter[int] = Counter()
        try:
            for row in itertools.islice(filter(_trimmed, reader), _SAMPLE_ROWS):
                widths[len(row)] += len(row) > 1
        except csv.Error:
            pass
        return max(widths.values(), default=0)

    counts = {delimiter: regular_rows(delimiter) for delimiter in _DELIMITERS}
    best = max(counts, key=counts.__getitem__)
    if counts[best] <= 1 and regular_rows(" ") > 1:
        return " "
    return best if counts[best] else None


def _trimmed(cells: list[str]) -> list[str]:
    # ="007" is how people keep a spreadsheet from dropping zeros.
    row = [text[2:-1] if text.startswith('="') and text.endswith('"') else text for text in map(text_of, cells)]
    while row and not row[-1]:
        row.pop()
    return row
