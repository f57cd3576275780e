"""Small maps of blocks with census ids, and plain NetworkX versions of what balancing promises."""

from collections import Counter

import networkx
import numpy as np


def block_map(rows=16, columns=16, seed=0, side=4, most=20):
    """A grid whose block groups are squares of `side`, and whose two counties are its top and bottom halves."""
    rng = np.random.default_rng(seed)
    grid, names = networkx.grid_2d_graph(rows, columns), {}
    for row, column in grid:
        county = "44001" if row < rows // 2 else "44003"
        name = names[row, column] = (
            f"{county}{row // side:03}{column // side:03}1{row % side * side + column % side:03}"
        )
        people = int(rng.integers(1, most) * (rng.random() > 0.3))
        black = round(people * rng.uniform(0.2, 0.8))
        grid.nodes[row, column].update(GEOID20=name, pop=people, black=black, row=row, column=column)
    return networkx.relabel_nodes(grid, names)


def at(graph, row, column):
    return next(block for block, data in graph.nodes(data=True) if (data["row"], data["column"]) == (row, column))


def by_place(graph, rule, digits=15):
    """Make a plan of blocks, or of the units that the first `digits` of their ids name."""
    return {block[:digits]: str(rule(data["row"], data["column"])) for block, data in graph.nodes(data=True)}


def totals(graph, plan, column="pop"):
    sums = Counter()
    for block, amount in graph.nodes(data=column):
        sums[plan[block]] += amount
    return sums


def spread(graph, plan):
    return max(totals(graph, plan).values()) - min(totals(graph, plan).values())


def is_connected(graph, plan):
    districts = {plan[block] for block in graph}
    return all(networkx.is_connected(graph.subgraph(b for b in graph if plan[b] == one)) for one in districts)


def extra_pieces(plan, digits):
    return len({(block[:digits], plan[block]) for block in plan}) - len({block[:digits] for block in plan})


def cut_edges(graph, plan):
    return sum(plan[one] != plan[other] for one, other in graph.edges)
