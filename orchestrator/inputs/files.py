"""Open, unpack and decode the user's files. Every reader gets its bytes and text from here."""

import codecs
import contextlib
import gc
import gzip
import io
import lzma
import os
import stat
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO

from cyclewalk.core.errors import InputError, did_you_mean
from cyclewalk.orchestrator.inputs import settings

ZIP_MAGIC = b"PK\x03\x04"
SHAPEFILE_MAGIC = b"\x00\x00\x27\x0a"
_GZIP_MAGIC = b"\x1f\x8b"
_CHUNK_BYTES = 2**22
# UTF-32 comes first, because its byte-order mark begins with UTF-16's.
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_DAMAGE_ERRORS = (OSError, EOFError, RuntimeError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
# A table for `str.translate`. "surrogateescape" decodes a bad byte b as U+DC00 + b, and this maps that to b's character
# in Windows-1252. The five bytes that Windows-1252 lacks keep their Latin-1 meaning, so different names stay different.
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0x100)}


def read_bytes(path: Path, most: int = settings.MAX_FILE_BYTES) -> bytes:
    """Read a file or pipe as it is stored, without unpacking it."""
    # Recognise a URL. Path has made its "://" into ":/", and the slice skips a Windows drive such as C:/.
    if ":/" in str(path)[2:12] and not os.path.exists(path):  # noqa: PTH110 (never raises)
        raise InputError(f"{path.name} is given as an address. Download it, and give the path of the copy.")
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder. Give a file.")
        if stat.S_ISCHR(status.st_mode) or stat.S_ISBLK(status.st_mode):
            raise InputError(f"{path} is a device. Give a file.")
        settings.check_count(status.st_size, most, "bytes", str(path))
        with path.open("rb") as file:
            # A pipe is not packed. Giving `most` as its packed size turns off the check on expansion.
            data = file.read() if stat.S_ISREG(status.st_mode) else _read_limited(file, lambda: most, path.name, most)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"There is no file {path}.{_suggest_file(path)}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.") from None
    if not data:
        raise InputError(f"{path} is empty.")
    return data


def gunzip(data: bytes, name: str) -> bytes:
    """Unpack `data` if it is gzipped, whatever its file is called."""
    if not data.startswith(_GZIP_MAGIC):
        return data
    packed = io.BytesIO(data)
    with _reporting_damage(name), gzip.GzipFile(fileobj=packed) as file:
        return _read_limited(file, packed.tell, name)


def real_members(archive: zipfile.ZipFile) -> list[str]:
    """List a zip's files, without the folders, the hidden files and the entries that macOS adds."""
    files = [member for member in archive.namelist() if not member.endswith("/") and "__MACOSX" not in member]
    return [file for file in files if not PurePosixPath(file).name.startswith(".")]


def is_document(members: list[str]) -> bool:
    """Whether a zip with these members is a spreadsheet or a document, such as .xlsx or .ods."""
    return "[Content_Types].xml" in members or "mimetype" in members


class Archive:
    """A zip file in memory, which is unpacked only within the limits on size."""

    def __init__(self, data: bytes, name: str) -> None:
        self._name, self._packed = name, len(data)
        with _reporting_damage(name):
            self._zip = zipfile.ZipFile(io.BytesIO(data))
        entries = self._zip.infolist()
        settings.check_count(len(entries), settings.MAX_ARCHIVE_MEMBERS, "files", name)
        settings.check_unpacked(sum(entry.file_size for entry in entries), len(data), name)
        self.members = real_members(self._zip)
        self.is_document = is_document(self.members)

    def read(self, member: str) -> bytes:
        entry = self._zip.getinfo(member)
        if entry.flag_bits & 1:  # encrypted
            raise InputError(f"{self._name} has a password. Unpack it, and give the result.")
        # With the other methods, zipfile may unpack any amount in one read, before the limits can be checked.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{self._name} is packed by an unusual method. Unpack it, and give the result.")
        with _reporting_damage(self._name), self._zip.open(entry) as file:
            return _read_limited(file, lambda: self._packed, self._name)


def decode(data: bytes, name: str, encoding: str | None, notes: list[str], has_lines: bool = True) -> str:
    """Decode `data` as Unicode if possible, or else as `encoding`, or else as Windows-1252 with a note.

    Unicode is tried first because one `encoding` is given for all of a run's files, and only some may need it.
    `has_lines` is false if the lines are cells that the caller has joined, so that their numbers mean nothing.
    """
    detected = next((codec for mark, codec in _BOMS if data.startswith(mark)), None) or _detect_wide_encoding(data)
    try:
        return data.decode(detected or "utf-8").lstrip("\ufeff")
    except UnicodeDecodeError as error:
        if detected:
            raise InputError(f"{name} starts as {detected} but is damaged at byte {error.start:,}.") from None
        bad_byte = error.start
    if encoding is not None:
        try:
            return data.decode(encoding)
        except UnicodeError:
            raise InputError(f"{name} is neither UTF-8 nor {encoding}; check --encoding.") from None
    # A file that is mostly UTF-8, with a few lines pasted in from elsewhere, keeps its valid UTF-8.
    mixed = data.decode("utf-8", "surrogateescape")
    invalid_bytes = len(data) - len(mixed.encode("utf-8", "ignore"))
    continuation_bytes = len(data) - len(mixed)  # all but the first byte of each valid multi-byte character
    is_mixed = continuation_bytes >= invalid_bytes
    text = (mixed if is_mixed else data.decode("ascii", "surrogateescape")).translate(_WINDOWS_1252)
    bad_character = len(data[:bad_byte].decode()) if is_mixed else bad_byte
    line = data.count(b"\n", 0, bad_byte) + 1
    nearby = text[max(0, bad_character - 12) : bad_character + 12]
    example = f"line {line:,} has {nearby!r}" if has_lines else "it has " + repr(text.split("\n")[line - 1][:60])
    notes.append(
        f"{name} is not {'all UTF-8, and the rest' if is_mixed else 'UTF-8, and'} was read as Windows-1252: "
        f"{example}. If that looks wrong, give --encoding."
    )
    return text


def _detect_wide_encoding(data: bytes) -> str | None:
    """Detect UTF-16 or UTF-32 that has no byte-order mark, from where ASCII characters leave zero bytes."""
    zeros = tuple(byte == 0 for byte in data[:4])
    return {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }.get(zeros)  # type: ignore[arg-type]


def _read_limited(
    file: IO[bytes] | gzip.GzipFile, packed: Callable[[], int], name: str, most: int = settings.MAX_FILE_BYTES
) -> bytes:
    """Read all of `file`. `packed` returns the packed bytes read so far, to catch a decompression bomb early."""
    contents = io.BytesIO()
    while chunk := file.read(_CHUNK_BYTES):
        contents.write(chunk)
        settings.check_unpacked(contents.tell(), packed(), name, most)
    return contents.getvalue()


@contextlib.contextmanager
def without_garbage_collection() -> Iterator[None]:
    """Pause the garbage collector, which would keep rescanning the millions of objects that parsing makes."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextlib.contextmanager
def _reporting_damage(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE_ERRORS as error:
        raise InputError(f"{name} is damaged or cut short, and cannot be unpacked: {error}.") from None


def _suggest_file(path: Path) -> str:
    try:
        return did_you_mean(path.name, [other.name for other in path.parent.iterdir()][:5_000])
    except OSError:
        return ""
