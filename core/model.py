"""A graph and its settings, turned into the arrays that the kernels read."""

import numpy as np
from numpy.typing import NDArray

from core.graph import Floats, Graph
from core.kernel.network import Network
from core.kernel.shape import Shape
from core.kernel.tree_count import TreeCounts, limit_columns
from core.population import balance
from core.spec import ChainSpec
from core.weights import edge_weights


class Model:
    """Nodes are renumbered by `position`, and edges sorted to match so that neighbours lie close in memory."""

    def __init__(self, graph: Graph, spec: ChainSpec, position: NDArray[np.int32]) -> None:
        self.graph, self.spec, self.position = graph, spec, position
        self.node_order = np.argsort(position)
        ends = np.sort(position[graph.edges], axis=1)
        self.edge_order = np.lexsort(ends.T[::-1])
        self.ends = ends[self.edge_order]
        self.bounds = balance(graph, spec)
        self.net = self._network()

    def _network(self) -> Network:
        alpha, beta = (weights[self.edge_order] for weights in edge_weights(self.graph, self.spec))
        tails, heads = self.ends.ravel(), self.ends[:, ::-1].ravel()
        arcs, shift = np.lexsort((heads, tails)), self.bounds.shift
        return Network(
            first_arc=np.searchsorted(tails[arcs], np.arange(self.graph.nodes + 1)),
            arc_head=heads[arcs],
            arc_edge=arcs // 2,
            ends=self.ends,
            mass=self.bounds.masses[self.node_order],
            shift=shift,
            lightest=self.bounds.lowest << shift,
            heaviest=((self.bounds.highest + 1) << shift) - 1,
            weighted=(alpha != 1).any(),
            cuts_weighted=(beta != beta[0]).any(),
            alpha=alpha,
            inverse_alpha=1 / alpha,
            inverse_beta=1 / beta,
        )

    def shape(self, plan: NDArray[np.integer]) -> Shape:
        """Areas and perimeters for a plan in the kernels' order; untracked if the measure has no use for them."""
        geometry = self.graph.geometry
        if geometry is None or not self.spec.needs_geometry:
            return Shape()
        area_unit = _unit(geometry.area.sum())
        length_unit = _unit(geometry.boundary.sum() + geometry.length.sum())
        # Rounded up, so that no area vanishes.
        area = np.ceil(geometry.area[self.node_order] / area_unit).astype(np.int64)
        boundary = np.rint(geometry.boundary[self.node_order] / length_unit).astype(np.int64)
        length = np.rint(geometry.length[self.edge_order] / length_unit).astype(np.int64)
        shape = Shape(
            tracked=True,
            node_area=area,
            node_boundary=boundary,
            arc_length=length[self.net.arc_edge],
            unit=length_unit**2 / area_unit,
            area=np.zeros(self.spec.districts),
            perimeter=np.zeros(self.spec.districts),
        )
        np.add.at(shape.area, plan, area)
        np.add.at(shape.perimeter, plan, boundary)
        sides = plan[self.ends.T]
        for side in sides:
            np.add.at(shape.perimeter, side, length * (sides[0] != sides[1]))
        return shape

    def tree_counts(self) -> TreeCounts:
        nodes, districts = self.graph.nodes, self.spec.districts
        counts = TreeCounts(log_trees=np.zeros(districts), first=np.zeros(districts + 1))
        for name in (
            "following",
            "region",
            "column_limit",
            "member",
            "row_of",
            "elimination_parent",
            "visited",
        ):
            setattr(counts, name, np.zeros(nodes + 1, np.int32))
        for name in ("stack", "column_start", "column_stop", "inverse_pivot", "work"):
            setattr(counts, name, np.zeros(nodes + 1))
        limit_columns(self.net, counts)
        # Only the start of this is ever touched, as much as the largest district needs.
        entries = int(counts.column_limit.sum(dtype=np.int64))
        counts.entry_row, counts.entry_value = np.empty(entries, np.int32), np.empty(entries)
        return counts


def _unit(total: float | Floats) -> float:
    """The power of two in which `total` is a whole number of about 61 bits."""
    return float(np.ldexp(1.0, np.frexp(total)[1] - 61))
