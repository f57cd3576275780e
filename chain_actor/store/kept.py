"""The plans that a search keeps. They are a choice among its chains' draws, and are what readers of its store see.

The chains commit their draws under `ROUNDS`, as any run's do. One record names those that are kept, and the usual
groups, `posterior` and `plans`, hold a copy of them, as one chain.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.chain_actor.store import arrays
from cyclewalk.chain_actor.store.files import Files, StoreDamaged
from cyclewalk.chain_actor.store.manifest import Manifest, Series
from cyclewalk.chain_actor.store.publishing import Shape, fixed_keys, shape_documents
from cyclewalk.chain_actor.store.sessions import Session

KEPT = "journal/kept.json"

Places = Sequence[tuple[int, int]]  # a chain and a draw for each kept plan
Rows = Callable[[Series, Places], NDArray[Any]]


def kept_places(files: Files) -> Places:
    if (data := files.get(KEPT)) is None:
        return []
    if (record := arrays.unseal(data)) is None:
        raise StoreDamaged(f"{KEPT} has been altered; 'cyclewalk resume' writes it again")
    return [(chain, draw) for chain, draw in record["places"]]


def kept_keys(files: Files, manifest: Manifest, places: Places, rows: Rows) -> dict[str, bytes]:
    """Build every key of the usual groups."""
    public, shape = replace(manifest, source=None), Shape(1, len(places))
    keys = fixed_keys(files, public, shape)
    for series, copy in zip(manifest.series, public.series, strict=True):
        kept = rows(series, places)
        for chunk, first in enumerate(range(0, len(places), copy.chunk_draws)):
            padded, part = copy.blank(), kept[first : first + copy.chunk_draws]
            padded[: len(part)] = part
            keys[copy.key(0, chunk)] = arrays.encode(padded)
    return keys | shape_documents(public, shape)


def publish_kept(session: Session, places: Places, rows: Rows) -> None:
    """Make these committed draws the store's plans. As in `publish`, a stale session's write cannot land."""
    files, keys = session.files, kept_keys(session.files, session.manifest, places, rows)
    keys[arrays.METADATA] = arrays.consolidate(files.get(arrays.METADATA) or session.manifest.to_bytes(), keys)
    keys[KEPT] = arrays.to_json(arrays.seal({"places": np.array(places, int).tolist()}))
    for key, data in keys.items():
        session.replace(key, data)
