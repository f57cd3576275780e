"""The surrogate, a cheap estimate of the log tree count, and the sums that warm-up fits it to.

The surrogate is a constant, minus a cost per cut edge, minus a multiple of the sum over nodes of exposure².
A node's exposure is the share of its edge weight that is cut. With regions kept whole, pieces are a further term.
"""

from cyclewalk.core.kernel.forest.change import Change
from cyclewalk.core.kernel.forest.trees import Network
from cyclewalk.core.kernel.native import F64, I32, Struct, compiled, inlined
from cyclewalk.core.kernel.pricing.terms import Terms

FULL_EXPOSURE = 1 << 20  # exposures are whole numbers, so that rounding errors cannot build up


class Surrogate(Struct):
    edge_cost: F64  # by edge, how much cutting it lowers the surrogate
    exposure_cost: float  # the coefficient of exposure², for exposures scaled by FULL_EXPOSURE
    end_share: I32  # what cutting edge e adds to the exposures of its ends, at 2e and 2e + 1
    exposure: I32  # by node, from 0 to FULL_EXPOSURE
    piece_gain: F64  # for each table of regions, what one more piece adds; empty with no whole regions
    squares_gained: int  # how much the last `update_exposures` raised the sum of exposure²
    block_gain: float  # the surrogate's gain so far in this block


@inlined
def update_exposures(net: Network, surrogate: Surrogate, change: Change, sign: int) -> float:
    """Apply a change to the exposures, or with sign -1 take it back. Returns the surrogate's gain."""
    cost, squares = 0.0, 0
    for i in range(change.cuts):
        edge = net.arc_edge[change.cut[i]]
        cost += surrogate.edge_cost[edge]
        squares += _expose_ends(net, surrogate, edge, sign)
    for i in range(change.heals):
        edge = net.arc_edge[change.healed[i]]
        cost -= surrogate.edge_cost[edge]
        squares += _expose_ends(net, surrogate, edge, -sign)
    surrogate.squares_gained = squares
    return -sign * cost - surrogate.exposure_cost * squares


@inlined
def _expose_ends(net: Network, surrogate: Surrogate, edge: int, sign: int) -> int:
    squares = 0
    for end in (2 * edge, 2 * edge + 1):
        old, step = surrogate.exposure[net.ends[end]], sign * surrogate.end_share[end]
        surrogate.exposure[net.ends[end]] = old + step
        squares += step * (2 * old + step)
    return squares


@inlined
def gain_in_pieces(surrogate: Surrogate, terms: Terms) -> float:
    gain = 0.0
    for i in range(len(surrogate.piece_gain)):
        gain += surrogate.piece_gain[i] * terms.by_region[i].pieces_gained
    return gain


class Regression(Struct):
    """Least-squares sums, with a sample for each block. Empty except in warm-up."""

    features: F64  # (edge, feature)
    width: int  # the number of features
    # This block's sample. The predictors are the fall in each feature's sum over cut edges, the pieces gained in each
    # table of regions, and the fall in exposure². The last entry is the true gain in log tree count.
    sample: F64
    moments: F64  # the sum of the samples' outer products
    # Since the last fit: the blocks sampled, how many of them were kept, and their total steps.
    blocks: int
    kept: int
    steps: int


@compiled
def add_to_sample(sums: Regression, net: Network, change: Change, surrogate: Surrogate, terms: Terms) -> None:
    """Add to the sample a change that the surrogate has accepted."""
    sample, width = sums.sample, sums.width
    for i in range(change.cuts + change.heals):
        edge = net.arc_edge[change.cut[i] if i < change.cuts else change.healed[i - change.cuts]]
        for feature in range(width):
            sample[feature] += (-1 if i < change.cuts else 1) * sums.features[edge * width + feature]
    for i in range(len(surrogate.piece_gain)):
        sample[width + i] += terms.by_region[i].pieces_gained
    sample[len(sample) - 2] -= surrogate.squares_gained / FULL_EXPOSURE**2


@compiled
def finish_sample(sums: Regression, gain: float, kept: bool, steps: int) -> None:
    """Finish the block's sample with the true gain in log tree count, and add it to the sums."""
    sample, size = sums.sample, len(sums.sample)
    sample[size - 1] = gain
    for i in range(size):
        for j in range(size):
            sums.moments[i * size + j] += sample[i] * sample[j]
    for i in range(size):
        sample[i] = 0.0
    sums.blocks += 1
    sums.kept += kept
    sums.steps += steps
