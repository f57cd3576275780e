"""The part of the map that a block works on.

On a map of many districts that is those that touch a ball of nodes, drawn with no regard to the plan. Each
must go on touching it, so that the same ball would choose the same districts at any point of the block.
"""

from core.kernel.boundaries import Boundaries, pair_between
from core.kernel.change import Change
from core.kernel.forest import Forest
from core.kernel.intrinsics import pick
from core.kernel.jit import compiled, inlined
from core.kernel.members import Members
from core.kernel.network import Network
from core.kernel.rng import below
from core.kernel.struct import I32, U64, Struct


class Window(Struct):
    reach: int  # the mass of a ball; 0 opens the window on the whole map
    held: I32  # each district's nodes in the ball; 1 for all when there is no ball
    pairs: int  # adjacent pairs of districts in the window
    ball: I32
    ball_size: int
    in_ball: I32


@compiled
def move_window(net: Network, forest: Forest, lists: Boundaries, members: Members, window: Window, rng: U64) -> None:
    """Draw a ball, and make the districts that touch it the group."""
    for i in range(window.ball_size):
        window.in_ball[window.ball[i]] = 0
    for i in range(members.group_size):
        window.held[members.group[i]] = 0
    _grow_ball(net, window, below(rng, len(net.mass)))
    members.group_size = window.pairs = 0
    for i in range(window.ball_size):
        district = forest.district[window.ball[i]]
        if window.held[district] == 0:
            for j in range(members.group_size):
                window.pairs += pair_between(lists, district, members.group[j]) != 0
            members.group[members.group_size] = district
            members.group_size += 1
        window.held[district] += 1


@inlined
def _grow_ball(net: Network, window: Window, centre: int) -> None:
    """Breadth first, until the nodes whose neighbours are all in hold the mass asked for."""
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
def ball_nodes_gained(window: Window, change: Change) -> int:
    """By district a, from district b."""
    gained = 0
    for i in range(change.nodes):
        gained += pick(i < change.into_b, -1, 1) * window.in_ball[change.node[i]]
    return gained
