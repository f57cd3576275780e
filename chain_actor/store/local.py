"""A store in a directory. Each write goes to a temporary file, which is flushed to disk and then moved into place.

obstore, which serves buckets, is not used here: its local store has neither flushing nor compare-and-swap.
"""

import errno
import os
import secrets
import shutil
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from cyclewalk.chain_actor.store.files import STAGING, Files

_LOCK_SECONDS = 1.0  # after this long a lock's holder is taken for dead, and the lock is broken
_REFUSALS = ("EACCES", "EPERM", "EROFS", "ENOENT", "ENOTDIR", "EISDIR", "EEXIST", "ENAMETOOLONG", "ELOOP", "EINVAL")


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
        self._replace(key, data, lambda: True)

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
        return super()._create(key, data)  # a file system without hard links

    def _version(self, key: str) -> object:
        try:
            with (self.root / key).open("rb") as file:  # NFS looks past its cache only when a file is opened
                status, content = os.fstat(file.fileno()), file.read()
        except FileNotFoundError:
            return None
        return status.st_ino, status.st_mtime_ns, content  # with the content, as inodes and times can repeat

    def _swap(self, key: str, data: bytes, version: object) -> bool:
        return self._replace(key, data, lambda: self._version(key) == version)

    def _delete(self, key: str) -> None:
        if key.startswith(STAGING) and (self.root / key).is_dir():
            shutil.rmtree(self.root / key, ignore_errors=True)
        else:
            (self.root / key).unlink(missing_ok=True)

    def _delete_folder(self, folder: str) -> None:
        with suppress(FileNotFoundError):
            shutil.rmtree(self.root / folder)

    def _is_refusal(self, error: Exception) -> bool:
        return errno.errorcode.get(getattr(error, "errno", 0)) in _REFUSALS

    def _replace(self, key: str, data: bytes, allowed: Callable[[], bool]) -> bool:
        """Write if `allowed()`, with no other write of the key in between. It needs no flock, only rename.

        A writer takes the lock by renaming the folder that holds its new file to the lock's name. That fails while
        another writer's file is there. A writer that has waited too long breaks the lock by deleting that file. So
        if the holder was slow and not dead, it has nothing left to move into place, and starts again.
        """
        lock = self.root / STAGING / f"lock-{zlib.crc32(key.encode()):08x}"
        while True:
            with suppress(_LockLostError), self._staged(key, data) as (staged, target):
                try:
                    _take_lock(lock, staged.parent)
                    if not allowed():
                        return False
                    (lock / staged.name).replace(target)
                    return True
                except FileNotFoundError:
                    raise _LockLostError from None
                finally:
                    (lock / staged.name).unlink(missing_ok=True)
                    with suppress(OSError):
                        lock.rmdir()

    @contextmanager
    def _staged(self, key: str, data: bytes) -> Iterator[tuple[Path, Path]]:
        """Write and flush a temporary file, and yield it with its target. Afterwards flush the target's folder."""
        token = secrets.token_hex(8)
        staged, target = self.root / STAGING / token / token, self.root / key
        _make_folder(self.root / STAGING)
        _make_folder(target.parent)
        staged.parent.mkdir()
        try:
            with staged.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            yield staged, target
            _flush_folder(target.parent)
        finally:
            staged.unlink(missing_ok=True)
            with suppress(OSError):
                staged.parent.rmdir()


class _LockLostError(Exception):
    """Another writer has broken this one's lock, by deleting its staged file."""


def _take_lock(lock: Path, staged_folder: Path) -> None:
    """Rename the staged folder to `lock`, waiting while another holds it. Break a lock that is held too long."""
    holders: list[Path] = []
    since = time.monotonic()
    while True:
        try:
            staged_folder.rename(lock)
            return
        except OSError as error:
            if error.errno not in (errno.ENOTEMPTY, errno.EEXIST):
                raise
        with suppress(FileNotFoundError):
            if (present := list(lock.iterdir())) != holders:
                holders, since = present, time.monotonic()
            elif time.monotonic() - since > _LOCK_SECONDS:
                for holder in holders:
                    holder.unlink()
        with suppress(OSError):
            lock.rmdir()  # only if empty; some file systems do not rename over a folder at all
        time.sleep(0.001)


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
