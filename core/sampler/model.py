"""A graph and its settings, turned into the arrays that the kernel reads."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spilu

from cyclewalk.core.graph import Floats, Graph, Ints, connected_regions, edge_depths
from cyclewalk.core.kernel.counts.trees import Front
from cyclewalk.core.kernel.forest.regions import Layers
from cyclewalk.core.kernel.forest.trees import ARCS_A_ROUND, DEEPER, Network
from cyclewalk.core.kernel.pricing.districts import Imbalance, Shape
from cyclewalk.core.legality import zones
from cyclewalk.core.population import balance
from cyclewalk.core.spec import ChainSpec
from cyclewalk.core.weights import edge_weights


@dataclass(frozen=True, eq=False)
class EdgeRegions:
    """By (layer, edge), the region that holds both ends of the edge, or -1."""

    strict: Ints  # regions kept whole or merged: `Target.levels`
    favoured: Ints  # regions that a term favours keeping whole: `Target.favoured_columns`
    depth: Ints  # by edge alone: how many of the strict layers hold it


@dataclass(frozen=True, eq=False)
class Search:
    """The overrides for a walk that is looking for a first plan."""

    alpha: Floats  # in place of the edge weights
    max_excess: int  # how far past the population bounds a district may go


class Model:
    """The parts of the kernel's state that do not depend on the plan.

    The input's node v is the kernel's `position[v]`, and edges are sorted to match, so that neighbours lie close in
    memory. `node_order` and `edge_order` give the input's numbers for the kernel's. Edges between zones are left out:
    they are cut in every plan, and the kernel treats them as the map's outer boundary.
    """

    def __init__(
        self, graph: Graph, spec: ChainSpec, position: NDArray[np.int32], search: Search | None = None
    ) -> None:
        self.graph, self.spec, self.position, self.search = graph, spec, position, search
        self.node_order = np.argsort(position)
        self.zones = zones(graph, spec)
        self.between_zones = np.not_equal(*self.zones.zone[graph.edges.T])
        ends = np.sort(position[graph.edges], axis=1)
        order = np.lexsort(ends.T[::-1])
        self.edge_order = order[~self.between_zones[order]]
        self.ends = ends[self.edge_order]
        self.bounds = balance(graph, spec)
        self.regions = edge_regions(graph, spec)
        self.net = self._network((search.alpha, search.alpha) if search else edge_weights(graph, spec))
        self.priced_terms = [*(energy for energy in spec.energies if energy.weight), *spec.constraints]

    def _network(self, weights: tuple[Floats, Floats]) -> Network:
        alpha, beta = (by_edge[self.edge_order] for by_edge in weights)
        depth = self.regions.depth[self.edge_order]
        tails, heads = self.ends.ravel(), self.ends[:, ::-1].ravel()
        arcs, shift = np.lexsort((heads, tails)), self.bounds.shift  # before sorting, edge e is arcs 2e and 2e + 1
        first_arc = np.searchsorted(tails[arcs], np.arange(self.graph.nodes + 1))
        lowest, highest = self.bounds.widened((self.search or self.bounds).max_excess if self.spec.excursions else 0)
        return Network(
            first_arc=first_arc,
            first_later_arc=first_arc[:-1] + np.bincount(self.ends[:, 1], minlength=self.graph.nodes),
            arc_head=np.pad(heads[arcs], (0, ARCS_A_ROUND)),
            arc_edge=np.pad(arcs // 2, (0, ARCS_A_ROUND)),
            ends=self.ends,
            mass=self.bounds.masses[self.node_order],
            shift=shift,
            lightest=lowest << shift,
            heaviest=((highest + 1) << shift) - 1,
            weighted=(alpha != 1).any(),
            cuts_weighted=(beta != beta[0]).any(),
            alpha=alpha,
            inverse_alpha=1 / alpha,
            inverse_beta=1 / beta,
            # About 1 / beta, quartered for each layer that holds the edge, and clipped to 1/64 .. 1.
            loop_weight=2.0 ** np.clip(np.rint(np.log2(np.median(beta) / beta)) - 2 * depth, -6, 0),
            nested=depth.any(),
            depth=depth,
            count_weight=alpha * DEEPER**depth,
            deep_pivot=np.sqrt(DEEPER * alpha.min() * alpha.max()),
        )

    def imbalance(self) -> Imbalance:
        """Describe the population bounds, widened by half a person so that no district lies exactly on one."""
        bounds = self.bounds
        return Imbalance(
            weight=self.spec.excursions or 0.0,
            middle=(bounds.lowest + bounds.highest) / 2,
            per_tolerance=2 / (bounds.highest - bounds.lowest + 1),
            shift=bounds.shift,
        )

    def shape(self, plan: NDArray[np.integer]) -> Shape:
        """Compute areas and perimeters for a plan in the kernel's order, unless the measure has no use for them."""
        geometry = self.graph.geometry
        needed = any(r.iso_weight for r in self.spec.path) or any(t.needs_geometry for t in self.priced_terms)
        if geometry is None or not needed:
            return Shape()
        area_unit = fixed_point_unit(geometry.area.sum())
        length_unit = fixed_point_unit(geometry.boundary.sum() + geometry.length.sum())
        # Rounded up, so that no area vanishes.
        area = np.ceil(geometry.area[self.node_order] / area_unit).astype(np.int64)
        boundary = np.rint((geometry.boundary + self.zone_borders())[self.node_order] / length_unit).astype(np.int64)
        length = np.rint(geometry.length[self.edge_order] / length_unit).astype(np.int64)
        shape = Shape(
            tracked=True,
            node_area=area,
            node_boundary=boundary,
            arc_length=length[self.net.arc_edge],
            area_unit=area_unit,
            length_unit=length_unit,
            **{name: np.zeros(self.spec.districts) for name in ("area", "perimeter", "new_area", "new_perimeter")},
        )
        np.add.at(shape.area, plan, area)
        np.add.at(shape.perimeter, plan, boundary)
        sides = plan[self.ends.T]
        for side in sides:
            np.add.at(shape.perimeter, side, length * (sides[0] != sides[1]))
        return shape

    def zone_borders(self) -> Floats:
        """Return the length of each unit's border with other zones, in the input's order."""
        graph, cut = self.graph, self.between_zones
        assert graph.geometry is not None
        lengths = np.repeat(graph.geometry.length[cut], 2)
        return np.bincount(graph.edges[cut].ravel(), lengths, graph.nodes).astype(np.float64)

    def end_shares(self, weights: Floats | None = None) -> Floats:
        """Return each edge's share of the total weight at each of its ends. Weights default to `count_weight`."""
        weights = self.net.count_weight if weights is None else weights
        degree = np.bincount(self.ends.ravel(), np.repeat(weights, 2))
        return weights[:, None] / degree[self.ends]

    def front(self) -> Front:
        """Allocate the scratch space for counting trees. It fits the whole graph, and so any district."""
        nodes = self.graph.nodes
        # A node is in the front from when its first neighbour is eliminated until its own turn comes.
        enters = np.arange(nodes)
        np.minimum.at(enters, self.ends[:, 1], self.ends[:, 0])
        widest = int((np.cumsum(np.bincount(enters, minlength=nodes)) - np.arange(nodes)).max())
        words = widest // 64 + 1  # a bit for each node in the front
        slots = 64 * words
        # Zeroed pages cost no memory until they are written, so the unused slots are free.
        return Front(
            slot_of=np.full(nodes, -1),
            taken=np.zeros(words),
            links=np.zeros(words * slots, np.int64),
            weight=np.zeros(slots * (slots + 1) // 2),
            **{name: np.zeros(slots) for name in ("node_in", "neighbour", "value")},
        )


def fixed_point_unit(total: float) -> float:
    """Return the power of two that, as a unit, makes `total` a whole number of about 61 bits."""
    return float(np.ldexp(1.0, np.frexp(total)[1] - 61))


def edge_regions(graph: Graph, spec: ChainSpec) -> EdgeRegions:
    def by_edge(layers: list[Ints]) -> Ints:
        end_a, end_b = np.array(layers, np.int64).reshape(-1, graph.nodes)[:, graph.edges.T].swapaxes(0, 1)
        return np.where(end_a == end_b, end_a, -1)

    strict = [connected_regions(graph, spec.levels[: depth + 1]) for depth in range(len(spec.levels))]
    favoured = [graph.regions(column) for column in spec.favoured_columns]
    return EdgeRegions(by_edge(strict), by_edge(favoured), edge_depths(graph, spec.levels))


def kernel_layers(regions: EdgeRegions, spec: ChainSpec, edge_order: Ints) -> Layers:
    # Merged edges are never cut, so only the `whole` layers decide an edge's kind.
    held = regions.strict[: len(spec.whole), edge_order] >= 0
    kinds = len(held) + 1
    return Layers(
        count=len(regions.strict),
        region=regions.strict[:, edge_order].T,
        kinds=kinds,
        kind=held.sum(axis=0),
        share=np.tri(kinds) / np.tri(kinds).sum(),  # every pair of kinds is equally likely
        on_boundary=np.zeros(kinds),
    )


def elimination_positions(graph: Graph) -> NDArray[np.int32]:
    """Number the nodes for the kernel, in an order that keeps tree counts cheap: sparse factors, narrow fronts."""
    position = _minimum_degree(graph)
    return _postorder(_elimination_tree(graph.nodes, position[graph.edges]))[position]


def _minimum_degree(graph: Graph) -> NDArray[np.int32]:
    half = sparse.coo_array((np.ones(len(graph.edges)), graph.edges.T.astype(np.int32)), (graph.nodes,) * 2)
    adjacency = half + half.T
    matrix = (sparse.diags_array(adjacency.sum(axis=1) + 1) - adjacency).tocsc()
    # SciPy offers the order only with a factorisation. An incomplete one that drops everything is cheapest.
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return spilu(matrix, drop_tol=1, fill_factor=1, **options).perm_c


def _elimination_tree(nodes: int, edges: NDArray[np.int32]) -> list[int]:
    """Return each node's earliest neighbour at the time that it is eliminated, or itself if none (Liu's algorithm)."""
    early, late = np.sort(edges, axis=1)[np.argsort(edges.max(axis=1))].T
    parent, ancestor = list(range(nodes)), list(range(nodes))
    for node, top in zip(early.tolist(), late.tolist(), strict=True):
        while node != top:
            above, ancestor[node] = ancestor[node], top
            if above == node:
                parent[node] = above = top
            node = above
    return parent


def _postorder(parent: list[int]) -> NDArray[np.int32]:
    """Number the tree in postorder, largest subtree first. The factor is no larger, and neighbours lie together."""
    size = [1] * len(parent)
    for node, above in enumerate(parent[:-1]):
        size[above] += size[node]
    position, free = [len(parent) - 1] * len(parent), [0] * len(parent)  # free: a subtree's next unused number
    for node in np.argsort(np.negative(size), kind="stable")[1:].tolist():
        free[node] = free[parent[node]]
        free[parent[node]] += size[node]
        position[node] = free[parent[node]] - 1
    return np.array(position, np.int32)
