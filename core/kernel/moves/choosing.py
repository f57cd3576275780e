"""The random choices that moves share, and their proposal ratios. In a block, they stay within its window."""

from cyclewalk.core.kernel.forest.boundaries import pair_between
from cyclewalk.core.kernel.forest.change import border, pairs_gained
from cyclewalk.core.kernel.native import inlined
from cyclewalk.core.kernel.rng import below
from cyclewalk.core.kernel.state import State


@inlined
def give_up(outcome: int) -> float:
    """Return what `propose` returns when it has no change to offer: minus the outcome's code."""
    return -float(outcome)


@inlined
def choose_pair(s: State) -> tuple[int, int, int]:
    """Draw a uniform pair of adjacent districts. Return its number, or 0 if there is none, and the two districts."""
    lists, window, pair = s.boundaries, s.window, 0
    if window.reach:  # the window is only part of the map
        while pair == 0 and window.pairs:  # draw two of the window's districts until they touch
            i, j = below(s.rng, window.districts), below(s.rng, window.districts)
            pair = pair_between(lists, window.district[i], window.district[j])
    else:
        pair, window.pairs = lists.adjacent[below(s.rng, lists.pairs)], lists.pairs
    return pair, lists.cell[pair] >> 16, lists.cell[pair] & 0xFFFF


@inlined
def pair_factor(s: State) -> float:
    """Return the proposal ratio of `choose_pair`."""
    return s.window.pairs / (s.window.pairs + pairs_gained(s.boundaries, s.change, s.window.held))


@inlined
def any_border_edge(s: State, pair: int) -> int:
    return s.boundaries.arena[s.boundaries.start[pair] + below(s.rng, s.boundaries.size[pair])]


@inlined
def border_factor(s: State, a: int, b: int) -> float:
    """Return the proposal ratio of `any_border_edge`: the edges between districts a and b, before over after."""
    return border(s.boundaries, s.change, a, b, False) / border(s.boundaries, s.change, a, b, True)


@inlined
def any_spare_slot(s: State) -> int:
    """Draw a uniform index into `forest.spare`, or -1 if it is empty. No move changes its length."""
    return below(s.rng, s.forest.spares) if s.forest.spares else -1
