"""The messages between the coordinator and an actor. Draws go through the store, never through these."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

from numpy.typing import NDArray

from cyclewalk.core.draws import Tempering
from cyclewalk.core.errors import CyclewalkError

# Takes a graph, a manifest, an index, and a `Chain`'s `snapshot` and `progress`. The result has a `Chain`'s methods.
ChainMaker = Callable[..., Any]


@dataclass(frozen=True)
class Job:
    """What every actor of a session is given."""

    location: str
    session: int
    session_token: str
    max_draws: int
    store_retry_seconds: float
    versions: dict[str, str] | None  # that the actor's node must have; None on the driver's own machine
    threads: int = 1  # for the rungs of one chain
    new_chain: ChainMaker | None = None  # in place of the sampler


@dataclass(frozen=True)
class Turn:
    """An actor's assignment to one chain. Attempts count up, so the store can tell a successor from a stale actor."""

    chain: int
    attempt: int
    until: int | None = None  # the actor releases the chain by itself at this many draws


@dataclass(frozen=True)
class Order:
    turn: Turn | None  # any other chain is committed and given up first
    commit_seconds: float
    wait_seconds: float  # the reply comes after this long, or as soon as there is news


@dataclass(frozen=True)
class Report:
    turn: Turn
    phase: Literal["starting", "running", "released", "failed"]
    searched: float = 0.0
    counters: dict[str, int] = field(default_factory=dict)
    proposals: dict[str, NDArray[Any]] = field(default_factory=dict)
    tempering: Tempering | None = None
    saved_steps: int = 0
    saved_draws: int = 0
    public_chunks: int = 0
    checkpoint_time: float | None = None
    swap_seconds: float = 0.0  # to take the chain up from its checkpoint, and to commit it
    damaged: tuple[str, ...] = ()
    refusal: CyclewalkError | None = None  # a failure that no restart would cure
    crash: str = ""


@dataclass(frozen=True)
class Reply:
    reports: list[Report]  # of the turns that ended since the last reply, then of the present one
    store_errors: int  # since the last reply
