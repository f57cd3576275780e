"""The format of a chain's checkpoints and of the numbered records that commit them, and how to read both back.

A record is never changed or removed. Only the last two checkpoints are kept. `writer` explains how a commit is made.
"""

import io
import json
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import IO, Any

from numpy.typing import NDArray

from cyclewalk.chain_actor.store import arrays
from cyclewalk.chain_actor.store.files import Files, StoreDamaged
from cyclewalk.chain_actor.store.manifest import Series
from cyclewalk.core.errors import some

Arrays = Mapping[str, NDArray[Any]]

KEPT_CHECKPOINTS = 2


def pack_checkpoint(groups: Mapping[str, Arrays], draws: int, chunks: Mapping[Series, Sequence[bytes]]) -> bytes:
    """Zip named `groups` of arrays, and the `draws` draws in `chunks`, which are encoded as in the public arrays."""
    keys = {f"{group}{arrays.METADATA}": arrays.group_metadata() for group in ("", "draws/")}
    for group, members in groups.items():
        keys[f"{group}/{arrays.METADATA}"] = arrays.group_metadata({"arrays": list(members)})
        for name, values in members.items():
            keys |= arrays.pack(f"{group}/{name}", values)
    for series, encoded in chunks.items():
        shape, chunk = (draws, *series.row), (series.chunk_draws, *series.row)
        keys[f"{_path_in_checkpoint(series)}/{arrays.METADATA}"] = arrays.array_metadata(shape, chunk, series.dtype)
        keys |= {_chunk_key(series, position): data for position, data in enumerate(encoded)}
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for key, data in keys.items():
            archive.writestr(zipfile.ZipInfo(key), data)
    return packed.getvalue()


class Checkpoint:
    """One zipped Zarr group, with a chain's state and its draws that are not yet public."""

    def __init__(self, file: IO[bytes] | None, key: str) -> None:
        if file is None:
            raise StoreDamaged(f"{key} is missing")
        self.key, self._file = key, file
        try:
            self._archive = zipfile.ZipFile(file)
        except (zipfile.BadZipFile, ValueError, OSError, NotImplementedError):
            file.close()
            raise StoreDamaged(f"{key} is damaged") from None

    def close(self) -> None:
        self._file.close()

    def chunk(self, series: Series, position: int) -> bytes:
        """Return a chunk's bytes. `position` counts from the checkpoint's own first chunk."""
        return self._get(_chunk_key(series, position))

    def group(self, group: str) -> dict[str, NDArray[Any]]:
        names = json.loads(self._get(f"{group}/{arrays.METADATA}"))["attributes"]["arrays"]
        return {name: arrays.unpack(self._get, f"{group}/{name}") for name in names}

    def _get(self, key: str) -> bytes:
        try:
            return self._archive.read(key)
        except (zipfile.BadZipFile, KeyError, ValueError, EOFError, OSError, RuntimeError):
            raise StoreDamaged(f"{self.key} is damaged") from None


@dataclass(frozen=True)
class Commit:
    """One commit record. The defaults describe a chain that has not started."""

    number: int = -1
    session: int = 0  # of two writers of a chain, the one with the higher (session, attempt) is the later
    attempt: int = 0
    token: str = ""  # random, so that no two writers' records are equal
    time: float | None = None  # when the checkpoint was taken
    steps: int = 0
    draws: int = 0
    public_chunks: int = 0  # this many chunks were already in the public arrays; the checkpoint has the later ones
    checkpoint: str | None = None  # its file name; None until the chain's first checkpoint
    checkpoint_sha256: str | None = None
    chunks: dict[str, list[str]] = field(default_factory=dict)  # digests of the checkpoint's full chunks, by series
    counters: dict[str, int] = field(default_factory=dict)
    tempering: dict[str, Any] | None = None  # the fields of core.draws.Tempering

    def to_bytes(self) -> bytes:
        return arrays.to_json(arrays.seal(asdict(self)))


@dataclass(frozen=True)
class Recovery:
    """The newest undamaged commit, from which a chain can continue."""

    commit: Commit
    checkpoint: Checkpoint | None  # None if the chain must start from the beginning
    next_number: int  # for the next record
    newest_writer: tuple[int, int]  # the highest (session, attempt) among the records that were read
    damaged: list[str]  # the keys of newer records and checkpoints, which were skipped as missing or damaged


class ChainLog:
    """Reads one chain's commit records and checkpoints."""

    def __init__(self, files: Files, chain: int) -> None:
        self.files, self.chain = files, chain
        self.commits = f"journal/chains/{chain}/commits"
        self.checkpoints = f"journal/chains/{chain}/checkpoints"

    def key(self, number: int) -> str:
        return f"{self.commits}/{number:010d}.json"

    def numbers(self) -> list[int]:
        return record_numbers(self.files, self.commits)

    def read(self, number: int) -> Commit | None:
        """Read a record, or return None if it is missing or altered."""
        record = arrays.unseal(self.files.get(self.key(number)))
        if record is None or record["number"] != number:
            return None
        return Commit(**{known.name: record[known.name] for known in fields(Commit)})

    def newest(self) -> Commit:
        """Return the newest readable record, whatever the state of its checkpoint."""
        return next(filter(None, map(self.read, reversed(self.numbers()))), Commit())

    def open(self, commit: Commit) -> Checkpoint:
        key = f"{self.checkpoints}/{commit.checkpoint}"
        return Checkpoint(self.files.open(key), key)

    def open_checked(self, commit: Commit) -> Checkpoint:
        """Like `open`, but read the whole checkpoint and compare it with the commit's checksum."""
        key = f"{self.checkpoints}/{commit.checkpoint}"
        data = self.files.get(key)
        if data is not None and arrays.digest(data) != commit.checkpoint_sha256:
            raise StoreDamaged(f"{key} has been altered")
        return Checkpoint(None if data is None else io.BytesIO(data), key)

    def recover(self) -> Recovery:
        """Find the newest commit whose record and checkpoint are both sound."""
        while True:
            numbers = self.numbers()
            try:
                recovery = self._recover(numbers)
                if not recovery.damaged or self.numbers() == numbers:
                    return recovery
            except StoreDamaged:
                if self.numbers() == numbers:
                    raise
            # A live writer has committed since the listing, and may have deleted the checkpoints sought. Look again.

    def _recover(self, numbers: list[int]) -> Recovery:
        next_number = numbers[-1] + 1 if numbers else 0
        damaged: list[str] = []
        tried: set[str] = set()
        newest_writer = (0, 0)
        for number in reversed(numbers):
            if (commit := self.read(number)) is None:
                damaged.append(self.key(number))
                continue
            newest_writer = max(newest_writer, (commit.session, commit.attempt))
            if commit.checkpoint is None:
                return Recovery(commit, None, next_number, newest_writer, damaged)
            if commit.checkpoint in tried:  # a new writer's first record repeats the checkpoint before it
                continue
            tried.add(commit.checkpoint)
            try:
                return Recovery(commit, self.open_checked(commit), next_number, newest_writer, damaged)
            except StoreDamaged:
                damaged.append(f"{self.checkpoints}/{commit.checkpoint}")
            if len(tried) == KEPT_CHECKPOINTS:
                raise StoreDamaged(
                    f"Chain {self.chain} of {self.files.location} has no sound checkpoint: {some(damaged)} "
                    "are missing or damaged. Restore them from a copy, or repeat the run from its seed. "
                    "Its published draws can still be read."
                )
        return Recovery(Commit(), None, next_number, newest_writer, damaged)


def record_numbers(files: Files, folder: str) -> list[int]:
    """List the numbers of the files named NUMBER.json in `folder`, ascending."""
    stems = (name.removesuffix(".json") for name in files.names(folder))
    return [int(stem) for stem in stems if stem.isascii() and stem.isdigit()]


def _path_in_checkpoint(series: Series) -> str:
    return f"draws/{series.path.replace('/', '.')}"


def _chunk_key(series: Series, position: int) -> str:
    return arrays.chunk_key(_path_in_checkpoint(series), position, *[0] * len(series.row))
