"""Each adjacent pair of districts and its boundary edges, with constant-time insert, delete and draw."""

import numpy as np

from cyclewalk.core.kernel.native import I32, I64, Struct, compiled, inlined


class Boundaries(Struct):
    """Pairs are numbered from 1. Pair 0 stands for any two districts that do not touch, and has no edges."""

    districts: int
    pair_of: I32  # (district, district): their pair number
    adjacent: I32  # every pair number: the first `pairs` are in use, and a random pair is drawn from those
    pairs: int
    rank: I32  # a pair's place in `adjacent`
    cell: I32  # by pair, its two districts packed as `cell >> 16` and `cell & 0xFFFF`

    # Each pair's list of edges is arena[start:start + size], with capacity `room`. Only half of the arena is active.
    # A list that outgrows its room moves to `top`; when the active half is full, all lists move to the other half.
    arena: I32
    start: I64
    size: I32
    room: I32
    top: int  # the first free place in the active half
    end: int  # where the active half ends
    slot: I32  # an edge's place in its pair's list


def empty_boundaries(districts: int, edges: int) -> Boundaries:
    most = min(edges, districts * (districts - 1) // 2)
    half = 4 * edges + 8  # room for all lists at twice their size, and the largest doubled again
    return Boundaries(
        districts=districts,
        pair_of=np.zeros(districts * districts, np.int32),
        adjacent=np.arange(1, most + 1),
        rank=np.zeros(most + 1),
        cell=np.zeros(most + 1),
        arena=np.zeros(2 * half, np.int32),
        start=np.zeros(most + 1),
        size=np.zeros(most + 1),
        room=np.zeros(most + 1),
        end=half,
        slot=np.zeros(edges, np.int32),
    )


@inlined
def pair_between(lists: Boundaries, a: int, b: int) -> int:
    return lists.pair_of[a * lists.districts + b]


@inlined
def insert(lists: Boundaries, a: int, b: int, edge: int) -> None:
    pair = pair_between(lists, a, b)
    if lists.size[pair] == lists.room[pair]:  # also true of pair 0, when the districts do not touch yet
        pair = _make_room(lists, a, b)
    size = lists.size[pair]
    lists.arena[lists.start[pair] + size] = edge
    lists.slot[edge] = size
    lists.size[pair] = size + 1


@inlined
def delete(lists: Boundaries, a: int, b: int, edge: int) -> None:
    pair = pair_between(lists, a, b)
    size, start, slot = lists.size[pair] - 1, lists.start[pair], lists.slot[edge]
    last = lists.arena[start + size]
    lists.arena[start + slot] = last
    lists.slot[last] = slot
    lists.size[pair] = size
    if size == 0:  # the districts no longer touch, so their pair's number is freed
        lists.pair_of[a * lists.districts + b] = lists.pair_of[b * lists.districts + a] = 0
        lists.pairs -= 1
        other, rank = lists.adjacent[lists.pairs], lists.rank[pair]
        lists.adjacent[rank], lists.adjacent[lists.pairs] = other, pair
        lists.rank[other] = rank


@compiled
def _make_room(lists: Boundaries, a: int, b: int) -> int:
    """Make room for one more edge between districts a and b, and return their pair, which may be new."""
    pair = pair_between(lists, a, b)
    if pair == 0:  # they do not touch yet, so take the first free number
        pair = lists.adjacent[lists.pairs]
        lists.pair_of[a * lists.districts + b] = lists.pair_of[b * lists.districts + a] = pair
        lists.rank[pair] = lists.pairs
        lists.cell[pair] = min(a, b) << 16 | max(a, b)
        lists.pairs += 1
    if lists.size[pair] == lists.room[pair]:
        room = 2 * lists.size[pair] + 4
        if lists.top + room > lists.end:
            half = len(lists.arena) // 2
            lists.top = half if lists.end == half else 0
            lists.end = lists.top + half
            for other in range(1, len(lists.size)):
                _move_list(lists, other, 2 * lists.size[other])
        _move_list(lists, pair, room)
    return pair


@inlined
def _move_list(lists: Boundaries, pair: int, room: int) -> None:
    for i in range(lists.size[pair]):
        lists.arena[lists.top + i] = lists.arena[lists.start[pair] + i]
    lists.start[pair], lists.room[pair] = lists.top, room
    lists.top += room
