"""A store in a directory. obstore's local store neither flushes to disk nor compares and swaps."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from filelock import FileLock

from chain_actor.store.files import STAGING, Files

LOCK = "journal/lock"


class LocalFiles(Files):
    def __init__(self, root: Path) -> None:
        super().__init__(str(root))
        self.root = root

    def open(self, key: str) -> IO[bytes] | None:
        return self._retry("read", key, lambda: self._open(key))

    def _open(self, key: str) -> IO[bytes] | None:
        try:
            return (self.root / key).open("rb")
        except (FileNotFoundError, NotADirectoryError):
            return None

    def _get(self, key: str) -> bytes | None:
        file = self._open(key)
        if file is None:
            return None
        with file:
            return file.read()

    def _names(self, folder: str) -> list[str]:
        try:
            with os.scandir(self.root / folder) as entries:
                return [entry.name for entry in entries]
        except FileNotFoundError:
            return []

    def _put(self, key: str, data: bytes) -> None:
        with self._staged(key, data) as (staged, target), self._lock():
            staged.replace(target)

    def _create(self, key: str, data: bytes) -> bool:
        with self._staged(key, data) as (staged, target):
            try:
                os.link(staged, target)
                return True
            except FileExistsError:
                return False
            except OSError as error:
                if error.errno not in (errno.EPERM, errno.ENOTSUP, errno.ENOSYS):
                    raise
        return self._swap(key, data, None)  # a file system without hard links

    def _version(self, key: str) -> object:
        try:
            seen = (self.root / key).stat()
        except FileNotFoundError:
            return None
        return seen.st_ino, seen.st_mtime_ns, seen.st_size

    def _swap(self, key: str, data: bytes, version: object) -> bool:
        with self._staged(key, data) as (staged, target), self._lock():
            if self._version(key) != version:
                return False
            staged.replace(target)
            return True

    def _delete(self, key: str) -> None:
        (self.root / key).unlink(missing_ok=True)

    def _delete_folder(self, folder: str) -> None:
        with suppress(FileNotFoundError):
            shutil.rmtree(self.root / folder)

    def _lock(self) -> FileLock:
        """Held for one rename. Its timeout is an OSError, and so is retried."""
        return FileLock(self.root / LOCK, timeout=10, poll_interval=0.001)

    @contextmanager
    def _staged(self, key: str, data: bytes) -> Iterator[tuple[Path, Path]]:
        """The data are on disk before they get their name, and the name is before the write returns."""
        staged, target = self.root / STAGING / secrets.token_hex(8), self.root / key
        _make_folder(staged.parent)
        _make_folder(target.parent)
        try:
            with staged.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            yield staged, target
            _flush_folder(target.parent)
        finally:
            staged.unlink(missing_ok=True)


def _make_folder(folder: Path) -> None:
    if not folder.is_dir():
        _make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        _flush_folder(folder.parent)


def _flush_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network file systems have no such call
            raise
    finally:
        os.close(descriptor)
