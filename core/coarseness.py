"""Telling from its size and bounds whether a map's legal plans may be islands. Importing this needs no Numba."""

import numpy as np

from cyclewalk.core.graph import Graph
from cyclewalk.core.population import balance
from cyclewalk.core.regions import connected_regions
from cyclewalk.core.spec import ChainSpec
from cyclewalk.core.zones import zones

ENOUGH_SCOUTS = 16  # random plans, for a search for missed plans to count
_SMALL_MAP = 100  # units
_SMALL_DISTRICT = 12  # units
_FEW_CUTS = 0.5


def is_small(graph: Graph, spec: ChainSpec) -> bool:
    """Whether the map has so few units that parts of it may be out of reach, however well the walk moves."""
    return _free_units_and_districts(graph, spec)[0] <= _SMALL_MAP


def is_coarse(graph: Graph, spec: ChainSpec) -> bool:
    """Whether the map is small, or its units are large beside a district or beside the tolerance."""
    units, districts = _free_units_and_districts(graph, spec)
    if units <= max(_SMALL_MAP, _SMALL_DISTRICT * districts):
        return True
    bounds = balance(graph, spec)
    width = (bounds.highest - bounds.lowest + 1) / (bounds.units.sum() / spec.districts)
    # A path through a tree of n units has about n^(5/8) edges, and a cut is a pair of edges that falls in the bounds.
    return bool((units / districts) ** 1.25 * width < _FEW_CUTS)


def modest_excursions(districts: int) -> float:
    """A weight to suggest with no trial. The more districts there are, the more can stray at once."""
    return 0.1 / districts


def _free_units_and_districts(graph: Graph, spec: ChainSpec) -> tuple[int, int]:
    """Those that the rules do not fix. Units that may never be parted count as one."""
    found = zones(graph, spec)
    free = found.districts[found.zone] > 1
    undivided = [depth for depth, column in enumerate(spec.whole, 1) if spec.max_extra_pieces.get(column) == 0]
    depth = min(undivided, default=len(spec.levels) if spec.merge is not None else 0)
    group = (connected_regions(graph, spec.levels[:depth]) if depth else np.full(graph.nodes, -1))[free]
    units = np.count_nonzero(group < 0) + len(np.unique(group[group >= 0]))
    return int(units), int(found.districts[found.districts > 1].sum())
