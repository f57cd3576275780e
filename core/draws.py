"""What a chain produces: its draws, counters and tempering statistics. Importing this needs no Numba."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.kernel.outcomes import OUTCOMES

COUNTERS = ("steps", *OUTCOMES, "blocks", "blocks_kept")
# Only in a run with excursions: their number, their moves after the first, and how many were undone as too long.
EXCURSION_COUNTERS = ("excursions", "excursion_moves", "excursions_undone")
LONGEST_EXCURSION = 100_000  # an excursion is undone after this many moves, which take under a second on a coarse map


def move_counter(move: str, count: str) -> str:
    """Name one of a move's own counters. `count` is "steps" or "accepted"."""
    return f"{move.replace('-', '_')}_{count}"


# The bins' lower edges, for the histograms of the sizes of proposed changes. The last bin has no upper edge.
PROPOSAL_BINS: dict[str, NDArray[Any]] = {
    "population_moved": np.arange(32) / 32,  # people who change district, over the ideal population
    "nodes_moved": 2 ** np.arange(32),
    "cycle_length": 2 ** np.arange(32),
}


@dataclass(frozen=True)
class Draws:
    """Consecutive draws of one chain."""

    first: int  # the first draw's number in its chain
    values: NDArray[np.float64]  # (draw, column), always finite; `recording.observables` lays out the columns
    plans: NDArray[np.unsignedinteger[Any]]  # (draw, node): districts from 0, nodes in the input's order

    def __len__(self) -> int:
        return len(self.values)


@dataclass(frozen=True)
class Tempering:
    """A chain's ladder. Each list runs from the easiest rung to the target. The counts restart when warm-up ends."""

    gamma: list[float]
    iso_weight: list[float]
    energy_scale: list[float]
    swaps_proposed: list[int]  # between each rung and the next
    swaps_accepted: list[int]
    round_trips: int  # from the target to the easiest rung and back
    log_ratio: float | None = None  # of the target's normalising constant to the easiest rung's


def plan_dtype(districts: int) -> np.dtype[Any]:
    return np.dtype(np.uint8 if districts <= 256 else np.uint16)
