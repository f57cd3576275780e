"""Observables of plans. A chain gets the district sums from its kernel; `score` gets them from NumPy."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.graph import Floats, Graph
from core.records import has_compactness
from core.spec import ChainSpec


@dataclass(frozen=True)
class DistrictSums:
    columns: Floats  # (draw, district, column of `Scorer.node_values`)
    cut_length: Floats  # (draw, district)
    cut_edges: NDArray[np.int64]  # (draw,)


class Scorer:
    def __init__(self, graph: Graph, spec: ChainSpec) -> None:
        self.geometry = graph.geometry if has_compactness(graph, spec) else None
        columns = [graph.counts(column) for pair in spec.election.values() for column in pair]
        self._elections = len(spec.election)
        if self.geometry is not None:
            columns += [self.geometry.area, self.geometry.boundary]
        self.node_values = np.array(columns).reshape(len(columns), graph.nodes).T

    def values(self, sums: DistrictSums) -> Floats:
        """The (draw, column) values, laid out as `core.records.observables` says."""
        by_district = []
        if self.geometry is not None:
            by_district.append((sums.columns[..., -1] + sums.cut_length) ** 2 / sums.columns[..., -2])
        for election in range(self._elections):
            dem, rep = sums.columns[..., 2 * election], sums.columns[..., 2 * election + 1]
            # A district with no votes counts as a tie.
            by_district.append(np.divide(dem, dem + rep, out=np.full_like(dem, 0.5), where=dem + rep > 0))
        return np.hstack([sums.cut_edges[:, None].astype(float), *(np.sort(part) for part in by_district)])


def score(graph: Graph, spec: ChainSpec, plans: NDArray[Any]) -> Floats:
    """What a chain would record for these (draw, node) plans, whose districts count from 0."""
    scorer, districts = Scorer(graph, spec), spec.districts
    sums = DistrictSums(
        np.zeros((len(plans), districts, scorer.node_values.shape[1])),
        np.zeros((len(plans), districts)),
        np.zeros(len(plans), np.int64),
    )
    for draw, plan in enumerate(plans):
        for column, values in enumerate(scorer.node_values.T):
            sums.columns[draw, :, column] = np.bincount(plan, values, districts)
        sides = plan[graph.edges.T]
        cut = sides[0] != sides[1]
        sums.cut_edges[draw] = cut.sum()
        if scorer.geometry is not None:
            for side in sides:
                sums.cut_length[draw] += np.bincount(side[cut], scorer.geometry.length[cut], districts)
    return scorer.values(sums)
