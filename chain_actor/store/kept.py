"""Store the plans that `cyclewalk search` keeps. They are picked from its chains' draws, and are what readers see.

A search's chains commit all their draws under `rounds/`. The record `KEPT` lists the draws that are kept. The top-level
groups `posterior` and `plans` hold a copy of those draws, as one chain.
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

DrawIds = Sequence[tuple[int, int]]  # a chain and a draw for each kept plan
Rows = Callable[[Series, DrawIds], NDArray[Any]]  # reads a series at those draws, as `DrawReader.rows` does


def kept_draw_ids(files: Files) -> DrawIds:
    if (data := files.get(KEPT)) is None:
        return []
    if (record := arrays.unseal(data)) is None:
        raise StoreDamaged(f"{KEPT} has been altered; 'cyclewalk resume' writes it again")
    return [(chain, draw) for chain, draw in record["places"]]


def kept_keys(files: Files, manifest: Manifest, draw_ids: DrawIds, rows: Rows) -> dict[str, bytes]:
    """Build the contents of the top-level groups `posterior` and `plans`, by key."""
    # Without its source, the manifest's paths lose the prefix "rounds/".
    top_level, shape = replace(manifest, source=None), Shape(chains=1, draws=len(draw_ids))
    keys = fixed_keys(files, top_level, shape)
    for series, copy in zip(manifest.series, top_level.series, strict=True):
        kept = rows(series, draw_ids)
        for chunk, first in enumerate(range(0, len(draw_ids), copy.chunk_draws)):
            padded, part = copy.blank(), kept[first : first + copy.chunk_draws]
            padded[: len(part)] = part
            keys[copy.key(0, chunk)] = arrays.encode(padded)
    return keys | shape_documents(top_level, shape)


def publish_kept(session: Session, draw_ids: DrawIds, rows: Rows) -> None:
    """Make these committed draws the store's plans. Raise Superseded if a later session has begun."""
    files, keys = session.files, kept_keys(session.files, session.manifest, draw_ids, rows)
    keys[arrays.METADATA] = arrays.consolidate(files.get(arrays.METADATA) or session.manifest.to_bytes(), keys)
    keys[KEPT] = arrays.to_json(arrays.seal({"places": np.array(draw_ids, int).tolist()}))
    for key, data in keys.items():
        session.replace(key, data)
