"""Exact laws on small graphs, written slowly and plainly and sharing no arithmetic with the product."""

import math
from fractions import Fraction
from functools import cache

import networkx as nx
import numpy as np

from tests.core.formulas import Formulas

# Nothing here reads these settings, so cases that differ only in them share one law.
_SAMPLER_KEYS = {"seed", "warmup", "thin", "inner_steps", "move", "recom_frac", "tree_counts", "excursions", "rungs"}
_laws = {}


def to_networkx(graph, spec):
    """The graph with `pop` on nodes, and `alpha` and `length` on edges."""
    g = nx.Graph()
    for v in range(graph.nodes):
        g.add_node(v, pop=Fraction(repr(float(graph.population[v]))))
    for e, (u, v) in enumerate(graph.edges.tolist()):
        alpha = graph.edge_columns[spec.alpha_col][e] if spec.alpha_col else 1.0
        if spec.county_col and graph.columns[spec.county_col][u] == graph.columns[spec.county_col][v]:
            alpha *= spec.county_weight
        g.add_edge(u, v, alpha=alpha, length=graph.geometry.length[e] if graph.geometry else 0.0)
    return g


def population_bounds(g, spec):
    pops = [g.nodes[v]["pop"] for v in g]
    step = next(Fraction(1, 10**d) for d in range(20) if all((p * 10**d).denominator == 1 for p in pops))
    ideal, deviation = sum(pops) / spec.districts / step, Fraction(repr(spec.pop_dev))
    return (
        Fraction(repr(spec.pop_min)) if spec.pop_min else math.ceil(ideal * (1 - deviation)) * step,
        Fraction(repr(spec.pop_max)) if spec.pop_max else math.floor(ideal * (1 + deviation)) * step,
    )


def all_plans(g, spec):
    """Every balanced division into connected districts, as a tuple of frozensets."""
    lowest, highest = population_bounds(g, spec)
    return _all_plans(tuple(g.nodes(data="pop")), tuple(g.edges), lowest, highest, spec.districts)


@cache
def _all_plans(nodes, edges, lowest, highest, districts):
    g = nx.Graph(edges)
    g.add_nodes_from((v, {"pop": people}) for v, people in nodes)

    def grow(district, people, frontier, free):
        if people >= lowest:
            yield district
        frontier = set(frontier)
        while frontier:
            v = frontier.pop()
            free = free - {v}
            if people + g.nodes[v]["pop"] <= highest:
                yield from grow(district | {v}, people + g.nodes[v]["pop"], frontier | (free & set(g[v])), free)

    def divide(free, left):
        if not free or not left:
            if not free and not left:
                yield ()
            return
        if not left * lowest <= sum(g.nodes[v]["pop"] for v in free) <= left * highest:
            return
        for district in grow(frozenset(), 0, {min(free)}, free):
            for rest in divide(free - district, left - 1):
                yield (district, *rest)

    return list(divide(frozenset(g), districts))


def log_trees(g, district, levels=()):
    """`levels` are lists of regions, from the outermost in. A tree must span each piece by itself."""
    pieces = [{v} for v in district]
    if levels:
        pieces = [district & region for region in levels[0] if district & region]
    number = {v: i for i, piece in enumerate(pieces) for v in piece}
    adjacency = np.zeros((len(pieces), len(pieces)))
    for u, v, alpha in g.subgraph(district).edges(data="alpha"):
        adjacency[[number[u], number[v]], [number[v], number[u]]] += alpha * (number[u] != number[v])
    laplacian = np.diag(adjacency.sum(axis=1)) - adjacency
    within = sum(log_trees(g, piece, levels[1:]) for piece in pieces if len(piece) > 1)
    return np.linalg.slogdet(laplacian[1:, 1:])[1] + within


@cache
def _known_trees(*all_that_they_depend_on):
    """A table of `log_trees` by district, which cases with the same graph, weights and regions fill and share."""
    return {}


def log_weights(graph, spec):
    """(plans, the log of each one's weight before normalising)."""
    g = to_networkx(graph, spec)
    formulas = Formulas(graph, g, spec)
    plans = [plan for plan in all_plans(g, spec) if formulas.keeps_regions(plan)]
    trees = _known_trees(graph, tuple(g.edges(data="alpha")), spec.whole, spec.merge)
    for district in {d for plan in plans for d in plan} - trees.keys():
        trees[district] = log_trees(g, district, formulas.levels)
    log_weight = np.array([(1 - spec.gamma) * sum(trees[d] for d in plan) - formulas.energy(plan) for plan in plans])
    return plans, log_weight


def exact_law(graph, spec):
    """(plans, probabilities). A plan is a row of districts, numbered in order of their first nodes."""
    key = graph, repr([item for item in spec if item[0] not in _SAMPLER_KEYS])
    if key not in _laws:
        _laws[key] = _law(graph, spec)
    return tuple(array.copy() for array in _laws[key])


def _law(graph, spec):
    plans, log_weight = log_weights(graph, spec)
    rows = np.zeros((len(plans), graph.nodes), np.uint8)
    for row, plan in zip(rows, plans, strict=True):
        for number, district in enumerate(plan):
            row[list(district)] = number
    weight = np.exp(log_weight - log_weight.max())
    return rows[weight > 0], weight[weight > 0] / weight.sum()
