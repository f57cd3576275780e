"""Diagnostics of the plans themselves: how often each chain cuts each edge, and the districts that never change.

Both look only at which edges are cut, so it does not matter how a plan numbers its districts.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from cyclewalk.core.diagnostics.distance import POOLS
from cyclewalk.core.diagnostics.mixing import Floats, Ints

Plans = NDArray[Any]  # (draw, node); `blocks` are consecutive arrays of these, as read from a store

BATCHES = 16  # each chain's draws are divided into this many batches; the spread of their means measures the noise
# The chance that noise alone makes any two chains seem to differ on any edge, if batch means are independent normals.
_FALSE_ALARMS = 0.01


def cuts(plans: Plans, edges: Ints) -> NDArray[np.bool_]:
    """Mark the edges that each plan cuts, as (draw, edge)."""
    return plans.take(edges[:, 0], axis=1) != plans.take(edges[:, 1], axis=1)


def cut_shares(blocks: Iterable[Plans], edges: Ints, batch: int) -> tuple[Floats, Floats]:
    """Given BATCHES batches of `batch` plans, return the share that cut each edge, and its variance among batches."""
    total, squares, counts = np.zeros((3, len(edges)))  # `counts` is of the current batch; the others add up batches
    seen = 0
    for block in blocks:
        while len(block):
            part, block = np.split(block, [batch - seen % batch])
            counts += cuts(part, edges).sum(axis=0, dtype=np.int32)
            seen += len(part)
            if seen % batch == 0:
                total += counts
                squares += counts**2
                counts[:] = 0
    return total / seen, (squares - total**2 / BATCHES) / (BATCHES - 1) / batch**2


@dataclass(frozen=True)
class Extremes:
    """For each edge, the chain that cuts it most (row 0) and the one that cuts it least (row 1)."""

    chain: Ints  # (2, edge)
    share: Floats  # (2, edge): the share of that chain's plans that cut the edge
    noise: Floats  # the gap between the two shares that chance could give
    settled: NDArray[np.bool_]  # every chain cut the edge either always or never

    @property
    def gap(self) -> Floats:
        return self.share[0] - self.share[1]


def extremes(shares: Iterable[tuple[Floats, Floats]], edges: int, batch: int) -> Extremes:
    """Find the extremes from two or more chains' `cut_shares`, in memory that does not grow with the chains."""
    sign = np.array([[1], [-1]])  # row 0 seeks the greatest share, and row 1 the least
    share, variance = -sign * np.ones(edges) * np.inf, np.zeros((2, edges))
    chain, variance_sum, settled, chains = np.zeros((2, edges), np.int64), np.zeros(edges), np.ones(edges, bool), 0
    total, squares = np.zeros((2, edges))
    for chain_share, chain_variance in shares:
        is_new_extreme = sign * chain_share > sign * share
        for kept, new in ((share, chain_share), (variance, chain_variance), (chain, chains)):
            np.copyto(kept, new, where=is_new_extreme)
        variance_sum += chain_variance
        total += chain_share
        squares += chain_share**2
        settled &= (chain_share == 0) | (chain_share == 1)
        chains += 1
    # A chain that by chance seldom cut an edge shows too little variance. So a chain's variance is raised to that of
    # the average chain, or to that of independent draws, if either is higher.
    middle = share.mean(axis=0)
    least_variance = np.maximum(variance_sum / chains, middle * (1 - middle) / batch)
    gap_error = np.sqrt(np.maximum(variance, least_variance).sum(axis=0) / BATCHES)
    # Student's quantile, with the chance of a false alarm shared among all edges and ordered pairs of chains.
    z_limit = -stdtrit(2 * (BATCHES - 1), _FALSE_ALARMS / (edges * chains * (chains - 1)))
    noise = z_limit * gap_error
    if chains > POOLS:
        # With many chains each is short, so a slowly changing edge makes batches alike and the noise above too small.
        # A gap then counts only if it looks as if chains are trapped: the chains' shares vary more than batches do,
        # or one chain is far from the rest.
        others_mean = (total - share) / (chains - 1)
        others_sd = np.sqrt(np.maximum((squares - share**2) / (chains - 1) - others_mean**2, 0))
        one_apart = (np.abs(share - others_mean) > z_limit * others_sd).any(axis=0)
        between_chains = squares / chains - (total / chains) ** 2
        trapped = one_apart | (between_chains > variance_sum / chains)
        noise = np.where(trapped, noise, np.maximum(noise, share[0] - share[1]))
    return Extremes(chain, share, noise, settled)


def unmoved_districts(plan: Plans, blocks: Iterable[Plans], edges: Ints, watched: NDArray[np.bool_]) -> Ints:
    """Find the districts of `plan` that have a `watched` unit and are unchanged in every plan of `blocks`.

    It reads no further than the block in which the last of them changes.
    """
    sides = plan[edges]  # (edge, 2): the district at each end
    unmoved = np.bincount(plan, watched) > 0
    blocks = iter(blocks)
    while unmoved.any() and (block := next(blocks, None)) is not None:
        # The last plan is the likeliest to differ, and usually leaves nothing to look for in the rest.
        for plans in (block[-1:], block):
            near = np.flatnonzero(unmoved[sides].any(axis=1))
            changed = (cuts(plans, edges[near]) != np.not_equal(*sides[near].T)).any(axis=0)
            unmoved[sides[near[changed]]] = False
    return np.flatnonzero(unmoved)
