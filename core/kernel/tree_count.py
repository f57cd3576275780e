"""Weighted spanning-tree counts, by sparse LDL' of a district's Laplacian less its last row and column."""

import math

from core.kernel.forest import Forest
from core.kernel.intrinsics import pick
from core.kernel.jit import compiled, entry, inlined
from core.kernel.network import Network
from core.kernel.struct import F64, I32, I64, Struct


class TreeCounts(Struct):
    log_trees: F64  # by district
    gain: float  # in the two districts last counted, kept or not

    # Each district's nodes in ascending order, as a linked list that ends in the number of nodes.
    first: I32  # with one more list, always empty, for gathering a single district
    following: I32
    region: I32  # the nodes of the two districts last gathered, ascending
    region_size: int

    # A district's factor fills no entry that the whole graph's leaves empty, so these bound its columns.
    column_limit: I32
    member: I32
    row_of: I32
    column_start: I64
    column_stop: I64
    entry_row: I32
    entry_value: F64
    inverse_pivot: F64
    work: F64  # all zero between rows
    elimination_parent: I32
    visited: I32
    stack: I32
    entries: int  # in the last factor: a measure of its cost


@entry
def limit_columns(net: Network, counts: TreeCounts) -> None:
    """Count the entries in each column of the whole graph's factor."""
    for row in range(len(net.mass)):
        counts.elimination_parent[row], counts.visited[row] = -1, row
        for arc in range(net.first_arc[row], net.first_arc[row + 1]):
            column = net.arc_head[arc]
            while column < row and counts.visited[column] != row:
                counts.visited[column] = row
                counts.column_limit[column] += 1
                if counts.elimination_parent[column] < 0:
                    counts.elimination_parent[column] = row
                column = counts.elimination_parent[column]


@compiled
def gather(counts: TreeCounts, a: int, b: int) -> None:
    """Merge the lists of two districts into `region`."""
    u, v, size = counts.first[a], counts.first[b], 0
    while u != v:
        node = min(u, v)
        counts.region[size] = node
        size += 1
        u, v = counts.following[node], max(u, v)
    counts.region_size = size


@compiled
def relink(forest: Forest, counts: TreeCounts, a: int, b: int) -> None:
    """Deal `region` back into the lists of its two districts."""
    counts.first[a] = counts.first[b] = len(forest.parent)
    for i in range(counts.region_size - 1, -1, -1):
        node = counts.region[i]
        counts.following[node] = counts.first[forest.district[node]]
        counts.first[forest.district[node]] = node


@compiled
def log_tree_count(net: Network, forest: Forest, counts: TreeCounts, district: int) -> float:
    """The log tree count of a district whose nodes are all in `region`."""
    size = 0
    for i in range(counts.region_size):
        node = counts.region[i]
        counts.member[size], counts.row_of[node] = node, size
        size += forest.district[node] == district
    total, product, room, entries = 0.0, 1.0, 0, 0
    for row in range(size - 1):
        counts.column_start[row] = counts.column_stop[row] = room
        room += min(counts.column_limit[counts.member[row]], size - row)
        pivot, top = _scatter_row(net, forest, counts, district, row, size)
        entries += size - top
        for i in range(top, size):
            column = counts.stack[i]
            value, counts.work[column] = counts.work[column], 0.0
            stop = counts.column_stop[column]
            for at in range(counts.column_start[column], stop):
                counts.work[counts.entry_row[at]] += counts.entry_value[at] * value
            multiplier = value * counts.inverse_pivot[column]
            pivot -= multiplier * value
            counts.entry_row[stop], counts.entry_value[stop] = row, multiplier
            counts.column_stop[column] = stop + 1
        counts.inverse_pivot[row] = 1.0 / pivot
        product *= pivot
        if not 1e-100 < product < 1e100:
            total, product = total + math.log(product), 1.0
    counts.entries = entries
    return total + math.log(product)


@inlined
def _scatter_row(
    net: Network, forest: Forest, counts: TreeCounts, district: int, row: int, size: int
) -> tuple[float, int]:
    """Spread a row's edge weights over `work`, and stack the columns that it fills, earliest on top.

    Returns the diagonal entry and the top of the stack. Off-diagonal entries are held without their
    minus sign.
    """
    node, diagonal, top = counts.member[row], 0.0, size
    counts.elimination_parent[row], counts.visited[row] = -1, row
    for arc in range(net.first_arc[node], net.first_arc[node + 1]):
        other = net.arc_head[arc]
        if forest.district[other] != district:
            continue
        weight = net.alpha[net.arc_edge[arc]] if net.weighted else 1.0
        diagonal += weight
        if other < node:
            column, found = counts.row_of[other], 0
            counts.work[column] = weight
            while counts.visited[column] != row:
                counts.visited[column], counts.stack[found] = row, column
                found += 1
                above = counts.elimination_parent[column]
                counts.elimination_parent[column] = column = pick(above < 0, row, above)
            top -= found
            for i in range(found - 1, -1, -1):
                counts.stack[top + i] = counts.stack[i]
    return diagonal, top
