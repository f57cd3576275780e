"""Work that the coordinator sends to other machines: checking a node, and summarising stored draws.

A summary depends on the draws alone, and summaries merge exactly however the chains were divided. So any actor can
summarise any chains, and so can the coordinator.
"""

import socket
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from cyclewalk.chain_actor.messages import Job
from cyclewalk.chain_actor.store.files import STAGING, Files, StoreUnavailable, in_parallel
from cyclewalk.chain_actor.store.manifest import version_changes, versions
from cyclewalk.chain_actor.store.sessions import session_token
from cyclewalk.core.diagnostics.cuts import Plans, cut_shares
from cyclewalk.core.diagnostics.mixing import Floats, Ints
from cyclewalk.core.diagnostics.streamed import Cells, Stream, Sums
from cyclewalk.core.errors import InputError

# read(chain, start, stop, columns) gives committed draws as (draw, column).
Reader = Callable[[int, int, int, slice], Floats]
# read(chain, draws) gives those committed plans, in order, in blocks.
PlanReader = Callable[[int, Ints], Iterator[Plans]]

_STREAM_DRAWS = 2**15  # how many draws `read_in_pieces` reads at a time
_GROUP_DRAWS = 2**10  # the most that one read of `chosen_draws` spans


def check_node(files: Files, job: Job) -> None:
    """Raise InputError if this machine of a cluster has other code than the driver, or sees another store."""
    if job.versions is None:  # the run uses no cluster
        return
    node = socket.gethostname()
    if changes := version_changes(job.versions, versions()):
        raise InputError(
            f"Node {node} differs from the driver: it has {'; '.join(changes)}. Install the same cyclewalk, "
            "with the same NumPy, Numba and SciPy, on every node."
        )
    # The token is new in this session, so a copy of the store does not pass for the store.
    if session_token(files, job.session) != job.session_token:
        raise InputError(
            f"Node {node} does not see the run at {job.location}. Keep the run in a bucket (s3://, gs://), "
            "or on a file system that every node mounts at the same path."
        )


def probe_node(files: Files, job: Job, name: str) -> None:
    """Run `check_node`, and check that this machine can write to the store."""
    try:
        check_node(files, job)
        files.put(f"{STAGING}/probe-{name}", b"")
        files.delete(f"{STAGING}/probe-{name}")
    except StoreUnavailable as error:
        raise InputError(
            f"Node {socket.gethostname()} cannot use the store. {error} Every node needs its own access: "
            "the driver's credentials are never sent to it."
        ) from None


def _no_plans(chain: int, draws: Ints) -> Iterator[Plans]:
    raise ValueError("this source has no plans")


@dataclass(frozen=True)
class DrawSource:
    """The functions through which a task reads draws."""

    values: Reader
    plans: PlanReader = _no_plans


# task(source, chains) summarises those chains. The functions below are tasks once their other arguments are bound.
Task = Callable[[DrawSource, range], Any]


def chosen_draws(draws: Ints, source: DrawSource, chains: range) -> list[Floats]:
    """Read these ascending draws of each chain, as (draw, column). Long gaps between them are not read."""
    groups = np.split(draws, np.flatnonzero(np.diff(draws // _GROUP_DRAWS)) + 1)

    def read_chain(chain: int) -> Floats:
        # Each group is read from its first draw to its last, and then its own draws are picked out.
        return np.concatenate([source.values(chain, int(g[0]), int(g[-1]) + 1, slice(None))[g - g[0]] for g in groups])

    return in_parallel(read_chain, chains)


def read_in_pieces(read: Reader, chain: int, start: int, stop: int, columns: slice) -> Iterator[tuple[int, Floats]]:
    """Yield draws `start:stop` as (column, draw), a piece at a time, each with its offset from `start`."""
    breaks = range((start // _STREAM_DRAWS + 1) * _STREAM_DRAWS, stop, _STREAM_DRAWS)
    for first, end in pairwise([start, *breaks, stop]):
        yield first - start, np.ascontiguousarray(read(chain, first, end, columns).T)


def column_sums(
    cells: Sequence[Cells], columns: slice, start: int, stop: int, batch: int, source: DrawSource, chains: range
) -> list[Sums]:
    """Stream these chains' draws, and return each column's `Sums`."""
    streams = [Stream(column_cells, len(chains), stop - start, batch) for column_cells in cells]
    for row, chain in enumerate(chains):
        for first, piece in read_in_pieces(source.values, chain, start, stop, columns):
            for stream, column in zip(streams, piece, strict=True):
                stream.add(row, first, column)
    return [stream.sums for stream in streams]


def edge_shares(edges: Ints, draws: Ints, batch: int, source: DrawSource, chains: range) -> list[tuple[Floats, Floats]]:
    """Return each chain's `cut_shares` over these draws."""
    return [cut_shares(source.plans(chain, draws), edges, batch) for chain in chains]
