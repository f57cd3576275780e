"""The messages between the coordinator and an actor. Draws go through the store, never through these."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

from numpy.typing import NDArray

from cyclewalk.core.draws import Tempering
from cyclewalk.core.errors import CyclewalkError

# Called as (graph, manifest, chain number, snapshot=..., progress=...). It returns an object with a `Chain`'s methods.
ChainMaker = Callable[..., Any]


@dataclass(frozen=True)
class Job:
    """What every actor of a session (one `run` or `resume`) is given."""

    location: str  # of the store
    session: int
    session_token: str
    max_draws: int  # for each chain
    store_retry_seconds: float
    versions: dict[str, str] | None  # the versions that each machine of a cluster must have; None with no cluster
    threads: int = 1  # how many threads one chain may use for its tempering rungs
    new_chain: ChainMaker | None = None  # makes chains that do other work than sampling, such as a search's


@dataclass(frozen=True)
class Turn:
    """An actor's assignment to one chain. Attempts count up, so the store can tell a successor from a stale actor."""

    chain: int
    attempt: int
    until: int | None = None  # the actor releases the chain by itself at this many draws


@dataclass(frozen=True)
class Order:
    """What the coordinator wants an actor to be doing."""

    turn: Turn | None  # an actor that owns another chain first commits and releases it; None means to stay idle
    commit_seconds: float  # between commits, which save the chain's state and draws to the store
    wait_seconds: float  # the reply comes after this long, or as soon as a turn ends


@dataclass(frozen=True)
class Report:
    """How one turn is going, or how it ended. "released" means that the chain was committed and given up."""

    turn: Turn
    phase: Literal["starting", "running", "released", "failed"]
    searched: float = 0.0  # share of the search for an initial plan that is done
    counters: dict[str, int] = field(default_factory=dict)
    proposals: dict[str, NDArray[Any]] = field(default_factory=dict)  # histograms, from `Chain.proposals`
    tempering: Tempering | None = None
    saved_steps: int = 0  # this and `saved_draws` are as of the last commit
    saved_draws: int = 0
    public_chunks: int = 0  # chunks of draws that have been copied to the store's public arrays
    checkpoint_time: float | None = None
    switch_seconds: float = 0.0  # the cost of changing chains: the time to restore this one, plus that of a commit
    damaged: tuple[str, ...] = ()  # damaged files of the store that were skipped in restoring the chain
    refusal: CyclewalkError | None = None  # a failure that no restart would cure
    crash: str = ""  # the traceback of any other failure


@dataclass(frozen=True)
class Reply:
    reports: list[Report]  # of the turns that ended since the last reply, then of the present one
    store_errors: int  # failed attempts to use the store since the last reply
