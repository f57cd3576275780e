"""Read and write a store's files by key, with retries and atomic writes. `local` and `bucket` are the two back ends."""

import io
import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import IO, TypeVar

from cyclewalk.core.errors import CyclewalkError

T = TypeVar("T")
R = TypeVar("R")

Location = str | os.PathLike[str]

STAGING = "journal/staging"  # for temporary keys, which readers ignore
RETRY_SECONDS = 30.0  # the default; a run that has begun uses its own setting


class StoreUnavailable(CyclewalkError):
    """The disk is full, or the store cannot be reached. What was committed is safe."""


class StoreDamaged(CyclewalkError):
    """Something that was committed is missing or altered."""


class NotCommitted(StoreDamaged):
    """The draws that were asked for go beyond the chain's newest undamaged commit."""


class Superseded(CyclewalkError):
    """A later writer has taken over, so this one must stop."""


class Files(ABC):
    """A store's keys. Every write is atomic, and durable once it returns. A failure is retried for `retry_seconds`.

    A refusal, such as a wrong name or credential, fails at once. But after any write has succeeded, the name and the
    credential are known to be right, so refusals are retried too.
    """

    failures: tuple[type[Exception], ...] = (OSError,)  # the exceptions that `_retry` catches

    def __init__(self, location: str) -> None:
        self.location = location
        self.retry_seconds = 0.0
        self.errors = 0  # failed attempts, including those whose retry succeeded
        self._errors_reported = 0
        self._has_written = False

    def new_errors(self) -> int:
        """Count the failed attempts since this was last called."""
        before, self._errors_reported = self._errors_reported, self.errors
        return self._errors_reported - before

    def get(self, key: str) -> bytes | None:
        return self._retry("read", key, lambda: self._get(key))

    def open(self, key: str) -> IO[bytes] | None:
        """Open a key as a file, for a caller that may want only a part of it."""
        data = self.get(key)
        return None if data is None else io.BytesIO(data)

    def names(self, folder: str = "") -> list[str]:
        """List the names directly in `folder`, sorted."""
        return sorted(self._retry("list", folder, lambda: self._names(folder)))

    def put(self, key: str, data: bytes) -> None:
        self._retry("write", key, lambda: self._put(key, data))

    def put_all(self, items: Mapping[str, bytes]) -> None:
        in_parallel(lambda key: self.put(key, items[key]), items)

    def put_changed(self, items: Mapping[str, bytes]) -> None:
        """Write only the keys that do not hold these bytes already."""
        same = in_parallel(lambda key: self.get(key) == items[key], items)
        self.put_all({key: items[key] for key, is_same in zip(items, same, strict=True) if not is_same})

    def create(self, key: str, data: bytes) -> bool:
        """Write unless the key exists, and return whether it holds `data`. Of racing writers, exactly one writes."""
        # An attempt can write and still report an error. Its retry then finds the key present, with the same bytes.
        return self._retry("write", key, lambda: self._create(key, data) or self._get(key) == data)

    def replace(self, key: str, data: bytes, allowed: Callable[[], bool]) -> bool:
        """Write if `allowed()`, and return whether it did. If another writer changes the key meanwhile, ask again."""
        while True:
            version = self._retry("read", key, lambda: self._version(key))
            if not allowed():
                return False
            if self._retry("write", key, partial(self._swap, key, data, version)):
                return True

    def delete(self, key: str) -> None:
        self._retry("delete", key, lambda: self._delete(key))

    def delete_folder(self, folder: str) -> None:
        self._retry("delete", folder, lambda: self._delete_folder(folder))

    def _retry(self, verb: str, key: str, attempt: Callable[[], T]) -> T:
        began, pause = time.monotonic(), 0.1
        while True:
            try:
                result = attempt()
                self._has_written |= verb == "write"
                return result
            except self.failures as error:
                self.errors += 1
                time_left = began + self.retry_seconds - time.monotonic()  # another thread may lower `retry_seconds`
                if time_left <= 0 or (self._is_refusal(error) and not self._has_written):
                    where = f"{self.location}/{key}".rstrip("/")
                    raise StoreUnavailable(f"Could not {verb} {where}: {self._explain(error)}.") from None
            time.sleep(min(pause, time_left))
            pause = min(2 * pause, 2.0)

    def _create(self, key: str, data: bytes) -> bool:
        return self._swap(key, data, None)

    def _explain(self, error: Exception) -> str:
        return getattr(error, "strerror", None) or str(error)

    @abstractmethod
    def _is_refusal(self, error: Exception) -> bool: ...
    @abstractmethod
    def _get(self, key: str) -> bytes | None: ...
    @abstractmethod
    def _names(self, folder: str) -> list[str]: ...
    @abstractmethod
    def _put(self, key: str, data: bytes) -> None: ...
    @abstractmethod
    def _version(self, key: str) -> object: ...  # changes with every write of the key; None if it is absent
    @abstractmethod
    def _swap(self, key: str, data: bytes, version: object) -> bool: ...  # write only if the key is still at `version`
    @abstractmethod
    def _delete(self, key: str) -> None: ...
    @abstractmethod
    def _delete_folder(self, folder: str) -> None: ...


def in_parallel(job: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Map `job` over `items` on threads, to overlap the waits for a disk's flushes or a bucket's replies."""
    items = list(items)
    if len(items) < 2:
        return [job(item) for item in items]
    pool = ThreadPoolExecutor(8)
    try:
        return list(pool.map(job, items))
    finally:
        pool.shutdown(cancel_futures=True)
