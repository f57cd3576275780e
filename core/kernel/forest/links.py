"""Link trees: sets of cut edges that connect the districts with no loop.

They are the spanning trees of the multigraph that has a node for each district and an edge for each cut edge.
"""

import math

from cyclewalk.core.kernel.forest.boundaries import Boundaries, pair_between
from cyclewalk.core.kernel.forest.change import Change, border
from cyclewalk.core.kernel.forest.cycle import MOST_PARTS, Cycle
from cyclewalk.core.kernel.forest.trees import Forest, Network
from cyclewalk.core.kernel.native import F64, I32, U64, Struct, compiled, inlined
from cyclewalk.core.kernel.rng import below

_UNSEEN = -2


class Links(Struct):
    """Cut edges that join the trees of the forest into one, or into one for each zone."""

    edge: I32
    edges: int
    drawn: bool  # True if `edge[:edges]` is valid for the present plan and window; otherwise a move draws new links

    every_district: I32  # 0, 1, 2, ...: the `group` for the whole map
    matrix: F64  # scratch: the number of edges between each two districts
    # Scratch, by district.
    joined: I32  # whether it is in the tree yet
    toward: I32  # the next edge on a path from it


@compiled
def log_link_trees(links: Links, lists: Boundaries, change: Change, group: I32, size: int, after: bool) -> float:
    """Return the log of the number of link trees on the districts `group[:size]`, before the change or `after` it.

    Matrix-tree theorem: eliminate the districts one by one, and the count is the product of the nonzero pivots.
    Each component's last district has pivot 0. It is marked as `joined`, to be a root for `draw_links`.
    """
    matrix, total = links.matrix, 0.0
    for i in range(size):
        for j in range(i):
            matrix[i * size + j] = border(lists, change, group[i], group[j], after)
    for i in range(size - 1, -1, -1):
        pivot = 0.0
        for j in range(i):
            pivot += matrix[i * size + j]
        links.joined[group[i]] = pivot == 0
        total += math.log(pivot) if pivot > 0 else 0.0
        for j in range(i):
            if matrix[i * size + j] > 0:
                scale = matrix[i * size + j] / pivot
                for k in range(j):
                    matrix[j * size + k] += scale * matrix[i * size + k]
    return total


@compiled
def draw_links(net: Network, forest: Forest, lists: Boundaries, links: Links, group: I32, size: int, rng: U64) -> None:
    """Draw a uniform link tree, by Wilson's algorithm. Call `log_link_trees` just before, to mark the roots."""
    links.edges, links.drawn = 0, True
    for i in range(size):
        district = group[i]
        while not links.joined[district]:
            links.toward[district] = _any_edge_of(lists, district, group, size, rng)
            district = _across(net, forest, links.toward[district], district)
        district = group[i]
        while not links.joined[district]:
            links.joined[district], links.edge[links.edges] = 1, links.toward[district]
            links.edges += 1
            district = _across(net, forest, links.toward[district], district)


@inlined
def _any_edge_of(lists: Boundaries, district: int, group: I32, size: int, rng: U64) -> int:
    edges = 0
    for i in range(size):
        edges += lists.size[pair_between(lists, district, group[i])]
    place, i = below(rng, edges), 0
    while place >= lists.size[pair_between(lists, district, group[i])]:
        place -= lists.size[pair_between(lists, district, group[i])]
        i += 1
    return lists.arena[lists.start[pair_between(lists, district, group[i])] + place]


@inlined
def _across(net: Network, forest: Forest, edge: int, district: int) -> int:
    """Return the district at the other end of an edge from `district`."""
    return forest.district[net.ends[2 * edge]] + forest.district[net.ends[2 * edge + 1]] - district


@compiled
def find_loop(net: Network, forest: Forest, links: Links, cycle: Cycle, added: int) -> int:
    """Find the loop that the cut edge `added` closes in the link tree, and put its districts and joints in `cycle`.

    Return the number of districts, or 0 if `added` is already a link or the loop has more than MOST_PARTS.
    """
    first, last, toward = forest.district[net.ends[2 * added]], forest.district[net.ends[2 * added + 1]], links.toward
    for district in range(len(toward)):
        toward[district] = _UNSEEN
    toward[last] = added
    while toward[first] == _UNSEEN:  # spread out from `last`, so that `toward` leads back to it
        for i in range(links.edges):
            edge = links.edge[i]
            a, b = forest.district[net.ends[2 * edge]], forest.district[net.ends[2 * edge + 1]]
            if (toward[a] == _UNSEEN) != (toward[b] == _UNSEEN):
                toward[a if toward[a] == _UNSEEN else b] = edge
    if toward[first] == added:  # `added` is already a link
        return 0
    district, joint = first, added
    for part in range(MOST_PARTS):
        cycle.district[part], cycle.joint[part] = district, joint
        if district == last:
            return part + 1
        joint = toward[district]
        district = _across(net, forest, joint, district)
    return 0


@inlined
def relink_loop(links: Links, cycle: Cycle, rng: U64) -> None:
    """Replace the loop's links (all joints but the first) by the edges of its new cut, leaving one out at random."""
    left_out = below(rng, cycle.parts)
    for i in range(links.edges):
        edge = links.edge[i]
        for part in range(1, cycle.parts):
            if edge == cycle.joint[part]:
                new_part = part - 1 if part <= left_out else part  # takes every value but `left_out`
                links.edge[i] = cycle.edge[cycle.gap[new_part]]
    links.drawn = True
