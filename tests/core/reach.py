"""Which plans the 2-tree move can join, found without running it.

The walk is not always irreducible, and the harness can only judge a case in which it is.
"""

from collections import defaultdict
from functools import cache
from itertools import combinations

import networkx as nx


def classes(graph, plans):
    """The sets of rows of `plans` that moves join, largest first."""
    edges = [tuple(edge) for edge in graph.edges.tolist()]
    alike = defaultdict(list)
    for row, plan in enumerate(plans.tolist()):
        districts = {frozenset(v for v, own in enumerate(plan) if own == d) for d in set(plan)}
        for pair in combinations(districts, 2):
            alike[frozenset(districts - set(pair))].append((row, pair))

    @cache
    def can_move(old, new):
        region = old[0] | old[1]
        inside = [(u, v) for u, v in edges if u in region and v in region]
        old_cut, new_cut = ({(u, v) for u, v in inside if (u in side[0]) != (v in side[0])} for side in (old, new))
        pieces = nx.utils.UnionFind(region)
        for edge in set(inside) - old_cut - new_cut:
            pieces.union(*edge)
        # The cycle passes through every piece, and changes piece only at the two old and the two new cut edges.
        count = len(list(pieces.to_sets()))
        for added in combinations(old_cut, 2) if count <= 4 else ():
            for removed in combinations(new_cut, 2):
                ring = {*added, *removed}
                ends = [pieces[v] for edge in ring for v in edge]
                closes = len(ring) == count == len(set(ends)) and all(ends.count(end) == 2 for end in ends)
                if closes and len(ring & old_cut) == len(ring & new_cut) == 2:
                    return True
        return False

    joined = nx.utils.UnionFind(range(len(plans)))
    for rows in alike.values():
        for (i, old), (j, new) in combinations(rows, 2):
            if joined[i] != joined[j] and can_move(old, new):
                joined.union(i, j)
    return sorted(joined.to_sets(), key=len, reverse=True)
