"""Write output files atomically, and never overwrite one unless the user asks."""

import bz2
import gzip
import io
import os
import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Self

from cyclewalk.core.errors import CyclewalkError, InputError


@dataclass(frozen=True)
class Destination:
    """A file to write. Make one with `checked` before doing the work, and then write the file inside `staged`."""

    shown: str  # the path as the user wrote it, for messages
    path: Path  # absolute, with links resolved
    overwrite: bool

    @classmethod
    def checked(cls, out: str | os.PathLike[str], overwrite: bool, sources: Iterable[str] = ()) -> Self:
        """Check that `out` can be written, and that it neither is nor lies within any of the inputs in `sources`."""
        shown = os.fspath(out)
        if "://" in shown or shown in ("", "-") or "\0" in shown or shown.endswith(("/", os.sep)):
            raise InputError(f"Cannot write {shown!r}: give the path of a file on this machine.")
        path = Path(os.path.realpath(os.path.expanduser(shown)))  # noqa: PTH111 (Path.expanduser can raise)
        for source in sources:
            if path.is_relative_to(os.path.realpath(source)):
                raise InputError(f"Will not write {shown}: it is, or is within, {source}, which is being read.")
        if os.path.lexists(path):
            if not path.is_file():
                raise InputError(f"Cannot write {shown}: it is not an ordinary file.")
            if not overwrite:
                raise _exists_error(shown)
        folder = next(parent for parent in path.parents if os.path.lexists(parent))
        if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
            raise InputError(f"Cannot write {shown}: {folder} is not a folder that can be written in.")
        return cls(shown, path, overwrite)

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """Yield a temporary path with the same name, and move its file into place if the block succeeds."""
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            # The folder is not hidden, so that the user can see and remove what a killed process leaves.
            folder = Path(tempfile.mkdtemp(prefix=f"{self.path.name[:40]}.partial-", dir=self.path.parent))
            try:
                yield (partial := folder / self.path.name)
                with partial.open("rb+") as written:
                    os.fsync(written.fileno())
                self._move_into_place(partial)
            finally:
                shutil.rmtree(folder, ignore_errors=True)
        except OSError as error:
            first = error
            while isinstance(first.__context__, OSError):  # closing after a failed write fails too, and says less
                first = first.__context__
            raise CyclewalkError(f"Could not write {self.shown}: {first.strerror or first}.") from None

    def _move_into_place(self, partial: Path) -> None:
        if not self.overwrite:
            try:
                os.link(partial, self.path)  # unlike a rename, fails if a file has appeared meanwhile
                return
            except OSError:  # also raised by a file system that has no hard links
                if os.path.lexists(self.path):
                    raise _exists_error(self.shown) from None
        partial.replace(self.path)


def _exists_error(shown: str) -> InputError:
    return InputError(f"{shown} exists. Give --overwrite to replace it.")


@contextmanager
def open_text(path: Path, compressions: Collection[str] = (".gz", ".bz2")) -> Iterator[IO[str]]:
    """Open a file for writing UTF-8, compressed if its suffix says so. The same text always gives the same bytes."""
    with ExitStack() as stack:
        stream: Any = stack.enter_context(path.open("wb"))
        suffix = path.suffix.lower() if path.suffix.lower() in compressions else ""
        if suffix == ".gz":
            stream = gzip.GzipFile(filename="", mode="wb", compresslevel=4, fileobj=stream, mtime=0)
        elif suffix == ".bz2":
            stream = bz2.BZ2File(stream, "wb")
        yield stack.enter_context(io.TextIOWrapper(stream, encoding="utf-8", newline=""))
