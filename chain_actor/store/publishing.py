"""Publish draws: set the shape of the public arrays, so that any Zarr reader sees committed draws and no others.

A chain's writer copies each full chunk to the public arrays, but the chunk lies outside their shape, unseen, until the
coordinator calls `publish`.
"""

from contextlib import closing
from typing import NamedTuple

import numpy as np

from cyclewalk.chain_actor.store import arrays
from cyclewalk.chain_actor.store.commits import ChainLog
from cyclewalk.chain_actor.store.files import Files, NotCommitted, in_parallel
from cyclewalk.chain_actor.store.manifest import GROUP, Manifest
from cyclewalk.chain_actor.store.sessions import Session
from cyclewalk.core.rounding import ceil_div

PUBLISHED = "journal/published.json"  # a sealed record of the published `Shape`
GROUPS = ("posterior", "plans")
_COORDINATE_CHUNK = 65_536  # the chunk length of the arrays that number the chains and the draws for xarray


class Shape(NamedTuple):
    chains: int
    draws: int

    def draws_of(self, chain: int) -> int:
        """Return how many of a chain's draws lie within this shape. A chain that was added later has none."""
        return self.draws if chain < self.chains else 0


def published_shape(files: Files) -> Shape | None:
    record = arrays.unseal(files.get(PUBLISHED))
    return None if record is None else Shape(record["chains"], record["draws"])


def _groups(manifest: Manifest) -> list[str]:
    return [manifest.prefix + group for group in GROUPS]


def shape_documents(manifest: Manifest, shape: Shape) -> dict[str, bytes]:
    """Build the metadata files that state the arrays' shape, by key."""
    documents = {f"{series.path}/{arrays.METADATA}": series.metadata(*shape) for series in manifest.series}
    for group in _groups(manifest):
        for name, size in zip(("chain", "draw"), shape, strict=True):
            metadata = arrays.array_metadata((size,), (_COORDINATE_CHUNK,), np.dtype(np.int64), (name,))
            documents[f"{group}/{name}/{arrays.METADATA}"] = metadata
    return documents


def fixed_keys(files: Files, manifest: Manifest, shape: Shape) -> dict[str, bytes]:
    """Build the keys of the groups and coordinates. Coordinate chunks are written full, so no shape changes one."""
    about = {"inference_library": "cyclewalk", "inference_library_version": manifest.versions["cyclewalk"]}
    keys = {f"{group}/{arrays.METADATA}": arrays.group_metadata(about) for group in _groups(manifest)}
    if prefix := manifest.prefix:
        keys[prefix + arrays.METADATA] = arrays.group_metadata()
    for name, size in zip(("chain", "draw"), shape, strict=True):
        for chunk, first in enumerate(range(0, size, _COORDINATE_CHUNK)):
            data = arrays.encode(np.arange(first, first + _COORDINATE_CHUNK, dtype=np.int64))
            keys |= {arrays.chunk_key(f"{group}/{name}", chunk): data for group in _groups(manifest)}
    if any(observable.ranked for observable in manifest.observables):
        keys |= arrays.pack(f"{prefix}posterior/rank", np.arange(1, manifest.spec.districts + 1), ("rank",))
    return keys | arrays.pack(f"{prefix}plans/node", arrays.unpack(files.get, f"{GROUP}/node"), ("node",))


def publish(session: Session, shape: Shape, whole_chunks: bool = False) -> None:
    """Make `shape` what Zarr readers see. Give `whole_chunks` if the public arrays already hold these draws.

    Keys that depend on the shape are written by `Session.replace`, so a stale session cannot overwrite them.
    """
    files, manifest = session.files, session.manifest
    session.check()
    if shape.draws and not whole_chunks:
        in_parallel(lambda chain: _copy_chunks(session, chain, shape.draws), range(shape.chains))
    fixed, documents = fixed_keys(files, manifest, shape), shape_documents(manifest, shape)
    files.put_changed(fixed)
    in_parallel(lambda key: session.replace(key, documents[key]), documents)
    # Readers prefer the consolidated copy, so for them the shape changes in this one write.
    root = arrays.consolidate(files.get(arrays.METADATA) or manifest.to_bytes(), fixed | documents)
    session.replace(arrays.METADATA, root)
    session.replace(PUBLISHED, arrays.to_json(arrays.seal(shape._asdict())))


def _copy_chunks(session: Session, chain: int, draws: int) -> None:
    """Copy to the public arrays the chunks that may exist only in the chain's checkpoint."""
    files, chunk_draws, log = session.files, session.manifest.chunk_draws, ChainLog(session.files, chain)
    while True:
        recovery = log.recover()
        commit = recovery.commit
        if recovery.checkpoint is None or commit.draws < draws:
            raise NotCommitted(f"Chain {chain} has committed {commit.draws:,} draws, not {draws:,}.")
        full: dict[str, bytes] = {}
        partial: dict[str, bytes] = {}
        with closing(recovery.checkpoint) as checkpoint:
            for chunk in range(commit.public_chunks, ceil_div(draws, chunk_draws)):
                keys = full if chunk < commit.draws // chunk_draws else partial
                for series in session.manifest.series:
                    keys[series.key(chain, chunk)] = checkpoint.chunk(series, chunk - commit.public_chunks)
        files.put_changed(full)

        # A later commit may fill the partial chunk, which must then not be overwritten. If one comes, start again.
        def still_newest(next_key: str = log.key(recovery.next_number)) -> bool:
            return files.get(next_key) is None

        if all(session.replace(key, data, still_newest) for key, data in partial.items()):
            return
