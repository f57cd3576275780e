"""Open a file of many plans as a stream, and tell its format from its first bytes.

`importing/` reads the plans themselves. `sources` uses this module to refuse an ensemble that is given as one plan.
"""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any, Literal

from cyclewalk.core.errors import InputError, some
from cyclewalk.orchestrator.inputs.files import ZIP_MAGIC, decode, is_document, real_members

Format = Literal["ben", "xben", "bendl", "atlas", "jsonl", "json", "table"]
FORMAT_NAMES = {  # as users see them
    "json": "JSON",
    "ben": "BEN",
    "xben": "XBEN",
    "bendl": "BENDL",
    "atlas": "Atlas",
    "jsonl": "JSONL",
    "table": "CSV",
}

_XZ_MAGIC = b"\xfd7zXZ\0"
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, _XZ_MAGIC: lzma.open}
_DAMAGE_ERRORS = (OSError, EOFError, UnicodeError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_LONGEST_LINE = 2**28
_HEAD_BYTES = 256  # few, so that a packed file that is cut short still shows its format
_OTHER_FORMATS = {
    b"X\n\0\0": "an R object. In R, save its plans with write.csv(get_plans_matrix(plans), 'plans.csv')",
    b"RDX": "an R workspace. In R, save its plans with write.csv(get_plans_matrix(plans), 'plans.csv')",
    b"PAR1": "a Parquet file. Read it in Python, and give the table to cyclewalk.import_plans",
    b"\x93NUMPY": "a NumPy array. Load it in Python, and give it to cyclewalk.import_plans",
    b"\xd0\xcf\x11\xe0": "a spreadsheet. Save it as CSV",
}


class Unreadable(InputError):
    """The rest of a file cannot be read. The importer adds the file's name and the plan's number to the message."""


@contextmanager
def unpacked(path: Path) -> Iterator[Any]:
    """Open a file's bytes. It may be packed by gzip, bzip2 or xz, or be alone in a zip."""
    with ExitStack() as stack:
        try:
            stream: Any = stack.enter_context(path.open("rb"))
            magic = stream.peek(8)
            if magic.startswith(ZIP_MAGIC):
                archive = stack.enter_context(zipfile.ZipFile(stream))
                stream = stack.enter_context(archive.open(_only_member(archive, path.name)))
            elif unpack := next((opener for prefix, opener in _UNPACKERS.items() if magic.startswith(prefix)), None):
                stream = stack.enter_context(unpack(stream))
            yield stream
        except _DAMAGE_ERRORS as error:
            raise Unreadable(f"it is damaged or cut off ({getattr(error, 'strerror', None) or error})") from None


def _only_member(archive: zipfile.ZipFile, name: str) -> str:
    members = real_members(archive)
    if is_document(members):
        raise InputError(f"{name} is a spreadsheet. Save it as CSV.")
    members = [member for member in members if not re.match(r"read_?me", PurePosixPath(member).name, re.IGNORECASE)]
    if len(members) != 1:
        raise InputError(f"{name} holds {len(members):,} files: {some(members)}. Unpack it, and give those of plans.")
    return members[0]


@contextmanager
def text_of_file(path: Path) -> Iterator[io.TextIOWrapper]:
    """Open a file as UTF-8 or UTF-16. Bytes that are neither are kept as surrogates."""
    with unpacked(path) as stream:
        is_utf16 = stream.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        with io.TextIOWrapper(stream, "utf-16" if is_utf16 else "utf-8-sig", "surrogateescape") as text:
            yield text


def lines_of(path: Path, encoding: str | None = None) -> Iterator[tuple[int, str]]:
    """Yield each line that is not blank, with its number and its line ending."""
    with text_of_file(path) as text:
        for number, line in enumerate(iter(lambda: text.readline(_LONGEST_LINE), ""), 1):
            if len(line) == _LONGEST_LINE:
                raise InputError(f"Line {number:,} of {path.name} has over {_LONGEST_LINE:,} characters.")
            if not line.isascii():
                line = decode(line.encode("utf-8", "surrogateescape"), path.name, encoding, notes=[])
            if line.strip(" \t\n\x1a"):
                yield number, line


def format_of(path: Path) -> Format:
    with unpacked(path) as stream:
        head = stream.read(_HEAD_BYTES)
    if head.startswith(b"BENDL\0"):
        return "bendl"
    if head[8:17] == b" BEN FILE":  # after a word of eight letters, such as STANDARD
        with path.open("rb") as file:
            return "xben" if file.read(len(_XZ_MAGIC)) == _XZ_MAGIC else "ben"
    for magic, what in _OTHER_FORMATS.items():
        if head.startswith(magic):
            raise InputError(f"{path.name} is {what}.")
    # Drop UTF-16's zero bytes, any byte order mark, and leading space.
    text = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if re.match(rb'"[^"]*\batlas\b[^"]*"\s*(\{|$)', text, re.IGNORECASE):
        return "atlas"
    if re.match(rb"\[\s*[\[{]", text):
        return "json"
    return "jsonl" if text.startswith((b"{", b"[")) else "table"


def signs_of_many_plans(path: Path, units: int) -> tuple[str, bool] | None:
    """If a file looks like an ensemble, return words for its kind, and whether that is certain. Else return None."""
    if not path.is_file():  # a pipe can be read only once
        return None
    with suppress(InputError):
        kind = format_of(path)
        if kind == "json":  # a table of one plan may be a JSON list too
            return "a JSON list of plans", False
        if kind not in ("jsonl", "table"):
            return FORMAT_NAMES[kind], True
        lines = [line.strip() for _, line in islice(lines_of(path), 3)]
        if kind == "jsonl":
            has_assignment_list = re.match(r'\{[^{]{0,200}"assignment":\s*\[', lines[0])
            are_records = len(lines) > 1 and all(line[0] + line[-1] in ("{}", "[]") for line in lines)
            return ("JSONL", True) if has_assignment_list or are_records else None
        # Count the cells that could be district numbers, of up to three digits, in the second and third lines.
        counts = [len(re.findall(r'(?:^|[,;\t| ])"?\d{1,3}"?(?=[,;\t| ]|$)', line[: 2**20])) for line in lines[1:]]
        if counts and min(counts) >= units:
            return "a table with a row or a column for each plan", min(counts) >= 500  # fewer may be other data
        if counts and min(counts) >= 3:
            return "a table with a column for each plan", False
    return None
