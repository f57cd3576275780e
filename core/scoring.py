"""Compute the quantities that are recorded with each plan.

`Scorer` makes them from each district's sums. A running chain has those sums in its kernel. For any other plans,
`score` adds them up with NumPy.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import InputError
from cyclewalk.core.graph import Floats, Graph, Ints, amounts, connected_components, edge_depths
from cyclewalk.core.recording import Recording, has_compactness, observables
from cyclewalk.core.target import Target
from cyclewalk.core.terms.base import Evaluator, cut_lengths
from cyclewalk.core.weights import edge_weights


@dataclass(frozen=True)
class DistrictSums:
    columns: Floats  # (draw, district, column of `Scorer.node_values`)
    cut_length: Floats  # (draw, district): the length of its border with other districts
    cut_edges: NDArray[np.int64]  # (draw,)
    log_trees: Floats  # (draw, district); meaningful only if it is recorded
    diameter: NDArray[Any]  # (draw, district), of the district's tree; meaningful only if it is recorded


class Scorer:
    """Turns `DistrictSums` into recorded values. `node_values` holds what must be summed, by (node, column)."""

    def __init__(self, graph: Graph, target: Target, recording: Recording) -> None:
        self.geometry = graph.geometry if has_compactness(graph, target) else None
        self._recording, self._layout = recording, observables(graph, target, recording)
        self._energies = {
            energy.recorded_as: Evaluator(energy, graph, target.districts)
            for energy in target.energies_with(recording.record)
        }
        # Each entry is summed within each district. Its key is a name such as "area", or a tuple of the columns that
        # it adds up. So a column called "area" has its own key, ("area",).
        summed: dict[str | tuple[str, ...], Floats] = {}
        summed |= {(column,): graph.counts(column) for pair in recording.election.values() for column in pair}
        summed |= {side: amounts(graph, side) for pair in recording.tally.values() for side in pair if side}
        if self.geometry is not None:
            summed["area"], summed["boundary"] = self.geometry.area, self.geometry.boundary
        if "population" in recording.record:
            summed["population"] = graph.population
        self._keys = list(summed)
        self.node_values = np.array(list(summed.values())).reshape(len(summed), graph.nodes).T

    def values(self, sums: DistrictSums, plans: NDArray[Any]) -> Floats:
        """Return the (draw, column) values, laid out as `cyclewalk.core.recording.observables` says."""
        total = dict(zip(self._keys, np.moveaxis(sums.columns, 2, 0), strict=True))
        by_name = {"cut_edges": sums.cut_edges, "log_trees": sums.log_trees, "tree_diameter": sums.diameter}
        if self.geometry is not None:
            by_name["isoperimetric"] = ratio = (total["boundary"] + sums.cut_length) ** 2 / total["area"]
            by_name["polsby_popper"] = ratio_of(np.full_like(ratio, 4 * np.pi), ratio, if_nothing=0.0)
        if "population" in total:
            by_name["population"] = total["population"]
        for name, (dem, rep) in self._recording.election.items():
            by_name[f"{name}_share"] = ratio_of(total[dem,], total[dem,] + total[rep,], if_nothing=0.5)
        for name, (above, below) in self._recording.tally.items():
            by_name[name] = ratio_of(total[above], total[below], if_nothing=0.0) if below else total[above]
        for name, evaluate in self._energies.items():
            by_name[name] = np.array([evaluate(plan) for plan in plans])
        values = np.empty((len(plans), self._layout[-1].stop))
        for observable in self._layout:
            scores = by_name[observable.name]
            values[:, observable.start : observable.stop] = np.sort(scores) if observable.ranked else scores[:, None]
        return values

    def check_finite(self, values: Floats) -> None:
        for observable in self._layout:
            if not np.isfinite(values[:, observable.start : observable.stop]).all():
                raise InputError(f"The recorded quantity {observable.name} is infinite or undefined for some plan.")


def ratio_of(above: Floats, below: Floats, if_nothing: float) -> Floats:
    """Return above / below, or `if_nothing` where `below` is not positive."""
    return np.divide(above, below, out=np.full_like(above, if_nothing), where=below > 0)


def score(graph: Graph, target: Target, recording: Recording, plans: NDArray[Any], count_trees: bool = True) -> Floats:
    """Compute what a chain would record for these (draw, node) plans, whose districts count from 0.

    NaN stands for what a plan does not determine (tree diameters), and for log trees unless `count_trees`.
    """
    scorer, shape = Scorer(graph, target, recording), (len(plans), target.districts)
    sums = DistrictSums(
        columns=np.zeros((*shape, scorer.node_values.shape[1])),
        cut_length=np.zeros(shape),
        cut_edges=np.zeros(len(plans), np.int64),
        log_trees=np.full(shape, np.nan),
        diameter=np.full(shape, np.nan),
    )
    alpha = edge_weights(graph, target)[0] if count_trees and "log_trees" in recording.record else None
    for draw, plan in enumerate(row.astype(np.intp) for row in plans):
        for column, values in enumerate(scorer.node_values.T):
            sums.columns[draw, :, column] = np.bincount(plan, values, target.districts)
        sums.cut_edges[draw] = np.count_nonzero(np.not_equal(*plan.take(graph.edges).T))
        if scorer.geometry is not None:
            sums.cut_length[draw] = cut_lengths(graph, plan, target.districts)
        if alpha is not None:
            sums.log_trees[draw] = _log_trees(graph, alpha, edge_depths(graph, target.levels), target.districts, plan)
    return scorer.values(sums, plans)


def _log_trees(graph: Graph, alpha: Floats, depth: Ints, districts: int, plan: NDArray[Any]) -> Floats:
    """Return the log of each district's weighted count of spanning trees, or NaN for a district in pieces.

    `alpha` is each edge's weight, and `depth` is how many regions that are kept whole, such as a county and a town,
    contain it. Trees are counted on the deepest edges first. Each piece that those connect then shrinks to one node,
    and the next level's edges are counted on what is left. With no such regions there is only one level.
    """
    inside, logs = np.equal(*plan[graph.edges.T]), np.zeros(districts)
    part: NDArray[Any] = np.arange(graph.nodes)  # the node of the shrunken graph that holds each unit
    district_of = plan  # by node of the shrunken graph
    for level in range(int(depth.max()), -1, -1):
        kept = inside & (depth == level) & np.not_equal(*part[graph.edges.T])
        edges = part[graph.edges[kept]]
        joined = connected_components(len(district_of), edges)
        roots = np.unique(joined, return_index=True)[1]
        logs += np.bincount(district_of, _log_pivots(edges, alpha[kept], roots, len(district_of)), districts)
        part, district_of = joined[part], district_of[roots]
    return np.where(np.bincount(district_of, minlength=districts) == 1, logs, np.nan)


def _log_pivots(edges: Ints, weight: Floats, roots: Ints, nodes: int) -> Floats:
    """Return the Laplacian's log pivots. Their sum over a component is its log tree count (matrix-tree theorem)."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    # One factorisation serves all components. A Laplacian is singular, so `tie` is added to the diagonal at one
    # root in each component. Its determinant is then its tree count times `tie`, which is divided out below.
    tie = weight.mean() if len(weight) else 1.0
    (u, v), all_nodes = edges.T.astype(np.int32), np.arange(nodes, dtype=np.int32)
    diagonal = np.bincount(np.r_[u, v, roots], np.r_[weight, weight, np.full(len(roots), tie)])
    laplacian = sparse.csc_array((np.r_[-weight, -weight, diagonal], (np.r_[u, v, all_nodes], np.r_[v, u, all_nodes])))
    factor = splu(laplacian, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    logs: Floats = np.log(np.abs(factor.U.diagonal()))[factor.perm_c]
    logs[roots] -= np.log(tie)
    return logs
