"""Scores of a two-party election, from each district's votes, laid out (plan, district).

Each is above zero, or higher, when the plan favours the first party.
"""

import numpy as np

from core.graph import Floats


def seats(first: Floats, second: Floats) -> Floats:
    return (first > second).sum(axis=1).astype(np.float64)


def efficiency_gap(first: Floats, second: Floats) -> Floats:
    """A loser wastes every vote, and a winner those above half. In a tie both waste as many."""
    total = first + second
    net_waste = second - first + np.sign(first - second) * total / 2
    cast = total.sum(axis=1)
    return np.divide(net_waste.sum(axis=1), cast, out=np.zeros_like(cast), where=cast > 0)


def mean_median(shares: Floats) -> Floats:
    return np.median(shares, axis=1) - shares.mean(axis=1)
