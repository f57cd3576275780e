"""The part of the map that a block works on.

On a map of many districts, a ball of nodes is drawn independently of the plan, and the window is the districts that
touch it. Each must keep touching it, so that the ball would choose the same districts at any step of the block.
"""

from cyclewalk.core.kernel.forest.boundaries import Boundaries, pair_between
from cyclewalk.core.kernel.forest.change import Change
from cyclewalk.core.kernel.forest.trees import Forest, Network
from cyclewalk.core.kernel.native import I32, U64, Struct, compiled, inlined
from cyclewalk.core.kernel.rng import below


class Window(Struct):
    reach: int  # the mass of a ball; 0 for no ball, so that the window is the whole map
    held: I32  # by district, how many of its nodes are in the ball (0 outside the window); all 1 with no ball
    district: I32  # the districts in the window
    districts: int
    pairs: int  # the number of adjacent pairs of districts in the window
    tickets_outside: int  # the tickets (see `Sharing`) of the cut edges that are not within the window
    ball: I32
    ball_size: int
    in_ball: I32


@compiled
def move_window(net: Network, forest: Forest, lists: Boundaries, window: Window, rng: U64) -> None:
    """Draw a ball, and set the window to the districts that touch it."""
    for i in range(window.ball_size):
        window.in_ball[window.ball[i]] = 0
    for i in range(window.districts):
        window.held[window.district[i]] = 0
    _grow_ball(net, window, below(rng, len(net.mass)))
    window.districts = window.pairs = 0
    for i in range(window.ball_size):
        district = forest.district[window.ball[i]]
        if window.held[district] == 0:
            for j in range(window.districts):
                window.pairs += pair_between(lists, district, window.district[j]) != 0
            window.district[window.districts] = district
            window.districts += 1
        window.held[district] += 1


@inlined
def _grow_ball(net: Network, window: Window, centre: int) -> None:
    """Grow the ball breadth first, until the nodes whose neighbours have been added weigh `window.reach`."""
    window.ball[0], window.in_ball[centre] = centre, 1
    size, head, mass = 1, 0, 0
    while head < size and mass < window.reach:
        node = window.ball[head]
        for arc in range(net.first_arc[node], net.first_arc[node + 1]):
            other = net.arc_head[arc]
            window.ball[size] = other
            size += 1 - window.in_ball[other]
            window.in_ball[other] = 1
        mass += net.mass[node]
        head += 1
    window.ball_size = size


@inlined
def update_window(window: Window, change: Change, sign: int) -> None:
    """Update `held` for a change, or with sign -1 take the change back."""
    for t in range(change.transfers if window.reach else 0):
        moved = 0
        for i in range(change.node_end[t], change.node_end[t + 1]):
            moved += sign * window.in_ball[change.node[i]]
        window.held[change.source[t]] -= moved
        window.held[change.target[t]] += moved
