"""Weighted spanning-tree counts and effective resistances, by sparse Cholesky elimination of a Laplacian.

A node's pivot is the total weight of its edges. Eliminating it joins each two neighbours by an edge of weight
w1 * w2 / pivot. The tree count is the product of all pivots but the last. Nothing is subtracted, so no digits are lost.
The kernel's nodes are numbered in the order of elimination.
"""

import math

from cyclewalk.core.kernel.forest.trees import DEEPER, Forest, Network
from cyclewalk.core.kernel.native import F64, I32, I64, U16, Struct, compiled, entry, inlined, lowest_bit, pick


class Members(Struct):
    """Each district's nodes in elimination order, and its tree count. Kept only where trees are counted."""

    # Each district's nodes, as a linked list that ends in -1.
    first: I32  # by district
    following: I32  # by node, the next in its list
    log_trees: F64  # by district
    proposed: F64  # by district, its `log_trees` if the change or block is accepted

    # The nodes of the few districts that a step or a block may change. This "region" has nothing to do with counties.
    region: I32  # ascending
    region_size: int
    marked: I64  # scratch, a bit for each node; all zero between uses


@compiled
def gather_members(members: Members, group: I32, districts: int) -> None:
    """List the nodes of the districts `group[:districts]` in `members.region`."""
    for i in range(districts):
        node = members.first[group[i]]
        while node >= 0:
            members.marked[node >> 6] |= 1 << (node & 63)
            node = members.following[node]
    size = 0
    for word in range(len(members.marked)):
        bits, members.marked[word] = members.marked[word], 0
        while bits:
            members.region[size] = 64 * word + lowest_bit(bits)
            bits &= bits - 1
            size += 1
    members.region_size = size


@compiled
def relist_members(members: Members, forest: Forest, group: I32, districts: int) -> None:
    """Put the region's nodes on the lists of the districts that they are in now."""
    for i in range(districts):
        members.first[group[i]] = -1
    for i in range(members.region_size - 1, -1, -1):
        node = members.region[i]
        members.following[node] = members.first[forest.district[node]]
        members.first[forest.district[node]] = node


class Front(Struct):
    """The nodes that have an eliminated neighbour, which are the only part of the Laplacian that is stored.

    Each takes the lowest free slot of a small dense triangle, which in a good order stays in the processor's nearest
    cache. Between counts no node has a slot, and `taken`, `links` and `weight` are all zero.
    """

    slot_of: I32  # -1 for a node outside the front
    node_in: I32  # by slot
    taken: I64  # a bit for each slot
    words: int  # how many 64-bit words of `taken` this count has used
    links: I64  # (word, slot): a bit for each of the slot's neighbours
    weight: F64  # the lower triangle, row by row

    neighbour: I32  # the slots of the neighbours of the node being eliminated, ascending
    value: F64  # the weight of its edge to each
    work: int  # an estimate of the time spent in counting, which warm-up reads to choose the block length


class Factor(Struct):
    """A sparse Cholesky factor, by column. If `row` is empty, `factor_graph` only finds the columns' sizes."""

    weights: F64  # of the edges
    column_start: I64
    row: I32
    multiplier: F64  # by entry, like `row`: the edge's weight over its column's pivot
    pivot: F64


@compiled
def log_tree_count(net: Network, front: Front, members: Members, district_of: U16, district: int) -> float:
    """Return the log of a district's weighted count of spanning trees.

    An edge's `count_weight` is its alpha, times the huge number DEEPER if it lies inside a region that is kept whole.
    So only trees that stay inside regions count. DEEPER dwarfs any alpha, so a pivot's size shows how often it is a
    factor, and it is divided out again.
    """
    total, product, front.words = 0.0, 1.0, 1
    node = members.first[district]
    while True:
        _enter_edges(net, front, district_of, node, net.count_weight)
        size, pivot = _take_column(front, node)
        if size == 0:  # the district is connected, so only its last node has no neighbour left
            return total + math.log(product)
        _eliminate(front, size, pivot)
        while pivot > net.deep_pivot:
            pivot /= DEEPER
        product *= pivot
        if not 1e-100 < product < 1e100:  # a logarithm is slow, so take one only to keep the product in range
            total, product = total + math.log(product), 1.0
        node = members.following[node]


@entry
def count_all_trees(net: Network, front: Front, members: Members, forest: Forest) -> None:
    for district in range(len(members.first)):
        members.first[district] = -1
    for node in range(len(forest.district) - 1, -1, -1):
        members.following[node] = members.first[forest.district[node]]
        members.first[forest.district[node]] = node
    for district in range(len(members.first)):
        members.log_trees[district] = log_tree_count(net, front, members, forest.district, district)


@entry
def factor_graph(net: Network, front: Front, whole: Forest, out: Factor) -> None:
    """Factor the whole graph's Laplacian into `out`. `whole` must put every node in one district."""
    front.words = 1
    for node in range(len(net.mass)):
        _enter_edges(net, front, whole.district, node, out.weights)
        size, out.pivot[node] = _take_column(front, node)
        start = out.column_start[node]
        out.column_start[node + 1] = start + size
        if len(out.row):
            for i in range(size):
                out.row[start + i] = front.node_in[front.neighbour[i]]
                out.multiplier[start + i] = front.value[i] / out.pivot[node]
            _eliminate(front, size, out.pivot[node])


@inlined
def _cell(i: int, j: int) -> int:
    """Return the place of entry (i, j) in the lower triangle."""
    high = max(i, j)
    return (high * (high + 1) >> 1) + min(i, j)


@inlined
def _slot(front: Front, node: int) -> int:
    """Return the node's slot, giving it the lowest free one if it has none."""
    word = 0
    while front.taken[word] == -1:  # all 64 bits are set
        word += 1
    slot = front.slot_of[node]
    slot = pick(slot < 0, 64 * word + lowest_bit(~front.taken[word]), slot)
    front.taken[slot >> 6] |= 1 << (slot & 63)
    front.slot_of[node], front.node_in[slot] = slot, node
    front.words = max(front.words, (slot >> 6) + 1)
    return slot


@inlined
def _enter_edges(net: Network, front: Front, district_of: U16, node: int, weights: F64) -> None:
    """Bring a node's edges to the later nodes of its district into the front."""
    slot, slots = _slot(front, node), len(front.node_in)
    for arc in range(net.first_later_arc[node], net.first_arc[node + 1]):
        if district_of[net.arc_head[arc]] == district_of[node]:
            other = _slot(front, net.arc_head[arc])
            front.links[(other >> 6) * slots + slot] |= 1 << (other & 63)
            front.weight[_cell(slot, other)] += weights[net.arc_edge[arc]]


@inlined
def _take_column(front: Front, node: int) -> tuple[int, float]:
    """Take a node out of the front and link its neighbours. Returns their number and its pivot."""
    slot, slots = front.slot_of[node], len(front.node_in)
    bit = 1 << (slot & 63)
    front.slot_of[node] = -1
    front.taken[slot >> 6] ^= bit
    front.links[(slot >> 6) * slots + slot] &= ~bit  # an earlier elimination may have linked the node to itself
    size, pivot = 0, 0.0
    for word in range(front.words):
        bits = front.links[word * slots + slot]
        while bits:
            other = 64 * word + lowest_bit(bits)
            bits &= bits - 1
            cell = _cell(slot, other)
            front.neighbour[size], front.value[size] = other, front.weight[cell]
            pivot += front.weight[cell]
            front.weight[cell] = 0.0
            size += 1
    for word in range(front.words):  # each neighbour gains the node's links, and loses its link to the node
        bits, front.links[word * slots + slot] = front.links[word * slots + slot], 0
        keep = ~pick(word == slot >> 6, bit, 0)
        for i in range(size):
            at = word * slots + front.neighbour[i]
            front.links[at] = (front.links[at] | bits) & keep
    return size, pivot


@inlined
def _eliminate(front: Front, size: int, pivot: float) -> None:
    inverse = 1.0 / pivot
    for i in range(1, size):
        row, scale = _cell(front.neighbour[i], 0), front.value[i] * inverse
        for j in range(i):
            front.weight[row + front.neighbour[j]] += scale * front.value[j]
    front.work += 100 + size * (20 + size)  # a cost per node, per neighbour and per pair of neighbours


class Resistances(Struct):
    """Each edge's effective resistance in the whole graph, and working space for finding it."""

    by_edge: F64
    diagonal: F64
    column: F64  # one column of the factor, as a dense array; all zero between uses
    product: F64


@entry
def find_resistances(net: Network, factor: Factor, out: Resistances) -> None:
    """Find each edge's effective resistance, overwriting the factor with the same entries of the inverse.

    The inverse is that of the Laplacian without each component's last node, whose row and column count as zero. By
    Takahashi's recurrence, a column of it needs only later columns, and of those only entries that the factor has.
    """
    for node in range(len(net.mass) - 2, -1, -1):
        start, stop = factor.column_start[node], factor.column_start[node + 1]
        if start == stop:  # the last node of its component
            continue
        _multiply_by_later_columns(factor, out, start, stop)  # their `multiplier` already holds the inverse
        diagonal = 1.0 / factor.pivot[node]
        for at in range(start, stop):
            row = factor.row[at]
            diagonal += factor.multiplier[at] * out.product[row]
            factor.multiplier[at], out.column[row] = out.product[row], 0.0
        out.diagonal[node] = diagonal
        for arc in range(net.first_later_arc[node], net.first_arc[node + 1]):
            row = net.arc_head[arc]
            out.by_edge[net.arc_edge[arc]] = diagonal + out.diagonal[row] - 2 * out.product[row]


@inlined
def _multiply_by_later_columns(factor: Factor, out: Resistances, start: int, stop: int) -> None:
    """Set `product` to the inverse times a column of the factor, on that column's rows."""
    for at in range(start, stop):
        row = factor.row[at]
        out.column[row] = factor.multiplier[at]
        out.product[row] = out.diagonal[row] * factor.multiplier[at]
    for at in range(start, stop):
        row, value, total = factor.row[at], factor.multiplier[at], 0.0
        for below in range(factor.column_start[row], factor.column_start[row + 1]):
            other = factor.row[below]
            total += factor.multiplier[below] * out.column[other]
            out.product[other] += factor.multiplier[below] * value
        out.product[row] += total
