"""Whole regions: choose boundary edges by their kind, and find paths through the regions that districts share.

An edge is *inner* if one region holds both of its ends, and otherwise lies on a *line*, such as a county line. Two
districts share a region if an inner edge joins them. Edges are drawn as in a raffle, each holding some *tickets*.
"""

from cyclewalk.core.kernel.forest.boundaries import Boundaries
from cyclewalk.core.kernel.forest.change import Change
from cyclewalk.core.kernel.forest.trees import Network
from cyclewalk.core.kernel.native import F64, I32, I64, U16, U64, Struct, compiled, inlined, lowest_bit, pick
from cyclewalk.core.kernel.rng import below, uniform

LINE_TICKETS = 4  # an edge on a line is drawn this many times as often as an inner edge, which has one ticket


class Layers(Struct):
    """The regions to keep whole, with one layer for each column. A district's tree spans each of its pieces."""

    count: int
    region: I32  # (edge, layer): the region that holds both ends, or -1

    kinds: int
    kind: I32  # by edge: in how many `--whole` layers it is inner
    share: F64  # (kind, kind), lower triangle: the probability of drawing that pair of kinds
    on_boundary: I32  # by kind, the number of boundary edges between the present pair of districts


@inlined
def choose_by_kind(layers: Layers, lists: Boundaries, pair: int, rng: U64) -> tuple[int, int]:
    """Draw two kinds by their share, then a uniform boundary edge of each. Return -1, -1 if there are none.

    A cycle has another allowed cut only if it is closed by the right kinds of edge: most often one inside the county
    that the two districts share, and one on a county line.
    """
    target, cell = uniform(rng) - layers.share[0], 0
    while target >= 0 and cell < len(layers.share) - 1:
        cell += 1
        target -= layers.share[cell]
    kind_a, kind_b = cell // layers.kinds, cell % layers.kinds
    start, stop = lists.start[pair], lists.start[pair] + lists.size[pair]
    for kind in range(layers.kinds):
        count = 0
        for at in range(start, stop):
            count += layers.kind[lists.arena[at]] == kind
        layers.on_boundary[kind] = count
    if _edge_pairs(layers, kind_a, kind_b) == 0:
        return -1, -1
    i, j = below(rng, layers.on_boundary[kind_a]), below(rng, layers.on_boundary[kind_b] - (kind_a == kind_b))
    j += (kind_a == kind_b) & (j >= i)
    first = second = 0
    for at in range(start, stop):
        edge = lists.arena[at]
        kind = layers.kind[edge]
        first, second = pick((kind == kind_a) & (i == 0), edge, first), pick((kind == kind_b) & (j == 0), edge, second)
        i -= kind == kind_a
        j -= kind == kind_b
    return first, second


@inlined
def _edge_pairs(layers: Layers, kind_a: int, kind_b: int) -> int:
    """Count the pairs of boundary edges that are of these two kinds."""
    count = layers.on_boundary[kind_a]
    return count * (count - 1) // 2 if kind_a == kind_b else count * layers.on_boundary[kind_b]


@inlined
def chance_of_edges(layers: Layers, first: int, second: int) -> float:
    """Return the chance that `choose_by_kind` draws these two edges, in either order."""
    kind_a, kind_b = max(layers.kind[first], layers.kind[second]), min(layers.kind[first], layers.kind[second])
    return layers.share[kind_a * layers.kinds + kind_b] / _edge_pairs(layers, kind_a, kind_b)


@inlined
def update_kinds(layers: Layers, net: Network, change: Change) -> None:
    """Update `on_boundary` to the proposed plan."""
    for i in range(change.cuts):
        layers.on_boundary[layers.kind[net.arc_edge[change.cut[i]]]] += 1
    for i in range(change.heals):
        layers.on_boundary[layers.kind[net.arc_edge[change.healed[i]]]] -= 1


class Sharing(Struct):
    """Which districts share a region. Kept up to date only if a move of the run needs it."""

    tracked: bool
    inner: U16  # by edge: 1 if it is inner, or 0
    cut_weight: F64  # by edge, its weight in choosing where to cut: a power of two, or 0 on a line

    # A loop's first joint is drawn by ticket.
    ticket: I32  # by ticket, the edge that holds it
    cut_tickets: int  # how many the cut edges hold

    inner_edges: I32  # (district, district): the number of inner edges between them
    neighbours: I64  # (district, word): a bit for each district that it shares a region with

    # The results of the last `count_detours`. `distance` and `paths` are by district.
    reached: I32  # the districts that it reached
    reached_count: int
    distance: I32  # the districts on a shortest path from the start, both ends included; 0 if not reached
    paths: F64  # how many shortest paths reach it


@inlined
def tickets(edges: int, inner: int) -> int:
    """Count the tickets of `edges` edges, of which `inner` are inner."""
    return LINE_TICKETS * (edges - inner) + inner


@inlined
def inner_edges(sharing: Sharing, a: int, b: int) -> int:
    return sharing.inner_edges[a * len(sharing.distance) + b]


@inlined
def tickets_outside(sharing: Sharing, lists: Boundaries, held: I32) -> int:
    """Count the tickets of the cut edges that do not lie between two districts of the window (see `Window.held`)."""
    total = 0
    for rank in range(lists.pairs):
        pair = lists.adjacent[rank]
        a, b = lists.cell[pair] >> 16, lists.cell[pair] & 0xFFFF
        total += tickets(lists.size[pair], inner_edges(sharing, a, b)) * ((held[a] == 0) | (held[b] == 0))
    return total


@compiled
def update_sharing(net: Network, sharing: Sharing, change: Change, sign: int) -> None:
    """Update `sharing` for a change, or with sign -1 take the change back."""
    all_gained = 0
    for t in range(change.transfers):
        source, target, gained = change.source[t], change.target[t], 0
        for i in range(change.cut_end[t], change.cut_end[t + 1]):
            gained += sharing.inner[net.arc_edge[change.cut[i]]]
        for i in range(change.heal_end[t], change.heal_end[t + 1]):
            gained -= sharing.inner[net.arc_edge[change.healed[i]]]
        _add_edges(sharing, source, target, sign * gained)
        all_gained += gained
        for i in range(change.outer_end[t], change.outer_end[t + 1]):
            if sharing.inner[net.arc_edge[change.outer[i]]]:
                _add_edges(sharing, source, change.third[i], -sign)
                _add_edges(sharing, target, change.third[i], sign)
    sharing.cut_tickets += sign * tickets(change.cuts - change.heals, all_gained)


@compiled
def _add_edges(sharing: Sharing, a: int, b: int, gained: int) -> None:
    districts, before = len(sharing.distance), inner_edges(sharing, a, b)
    sharing.inner_edges[a * districts + b] = sharing.inner_edges[b * districts + a] = before + gained
    if (before == 0) != (before + gained == 0):
        words = (districts + 63) >> 6
        sharing.neighbours[a * words + (b >> 6)] ^= 1 << (b & 63)
        sharing.neighbours[b * words + (a >> 6)] ^= 1 << (a & 63)


@compiled
def count_detours(sharing: Sharing, held: I32, start: int, goal: int, longest: int) -> int:
    """Count the shortest paths of inner edges from `start` to `goal` through other districts of the window.

    The count goes in `paths[goal]`. Return the number of districts on such a path, or 0 if it exceeds `longest`.
    """
    distance, paths, words = sharing.distance, sharing.paths, (len(sharing.distance) + 63) >> 6
    for i in range(sharing.reached_count):
        distance[sharing.reached[i]] = 0
    sharing.reached[0], distance[start], paths[start] = start, 1, 1.0
    head, size = 0, 1
    while head < size and distance[sharing.reached[head]] < pick(distance[goal] > 0, distance[goal], longest):
        here = sharing.reached[head]
        for word in range(words):
            bits = sharing.neighbours[here * words + word]
            while bits:
                there = 64 * word + lowest_bit(bits)
                bits &= bits - 1
                if (held[there] > 0) & ((here != start) | (there != goal)):
                    if distance[there] == 0:
                        sharing.reached[size], distance[there], paths[there] = there, distance[here] + 1, 0.0
                        size += 1
                    paths[there] += paths[here] * inner_edges(sharing, here, there) * (distance[there] > distance[here])
        head += 1
    sharing.reached_count = size
    return distance[goal]


@inlined
def step_back(sharing: Sharing, here: int, rng: U64) -> int:
    """Draw the district before `here` on a path chosen uniformly from those that `count_detours` last counted."""
    target, chosen = uniform(rng) * sharing.paths[here], here
    for i in range(sharing.reached_count):
        there = sharing.reached[i]
        ways = sharing.paths[there] * inner_edges(sharing, here, there)
        ways *= sharing.distance[there] == sharing.distance[here] - 1
        chosen = pick((target >= 0) & (ways > 0), there, chosen)
        target -= ways
    return chosen
