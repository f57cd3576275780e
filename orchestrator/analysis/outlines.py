"""Read the units' outlines, and measure each district's convex hull and smallest enclosing circle.

A graph has outlines if it was made from shapes. The Reock and convex-hull scores need them.
"""

import importlib.util
import re
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.graph import Floats, Graph
from cyclewalk.orchestrator.analysis.scores import Batch

_RING = re.compile(r"\(([^()]+)\)")  # in WKT, the innermost brackets hold one ring, as "x y, x y, ..."
_MOST_CORNERS = 2**20  # roughly the most corners that `enclosing` gathers at once


def outlines(graph: Graph) -> list[list[Floats]] | None:
    """Read each unit's rings from the column of WKT polygons. Return None if any are missing or degenerate."""
    texts = graph.columns.get("outline")
    if texts is None or texts.dtype.kind != "O":
        return None
    try:
        units = [
            [np.array([corner.split()[:2] for corner in ring.split(",")], float) for ring in _RING.findall(text)]
            for text in texts
        ]
    except ValueError:
        return None
    rings = [ring for unit in units for ring in unit]
    if not all(units) or any(len(ring) < 3 or ring.shape[1] != 2 for ring in rings):
        return None
    corners = np.concatenate(rings)
    return units if np.isfinite(corners).all() and np.ptp(corners, axis=0).all() else None


@dataclass(frozen=True, eq=False)
class Hulls:
    """The corners of each unit's convex hull, which are all that a district's hull or circle can touch."""

    corners: Floats  # (corner, x and y), one unit after another
    counts: NDArray[np.intp]  # how many corners each unit has
    # Units that may be on their district's border even with no cut edge: those on the map's edge, and those with
    # several rings, since a detached ring may lie in another district with no edge of the graph to show it.
    outside: NDArray[np.bool_]

    @classmethod
    def of(cls, graph: Graph) -> Self | None:
        """Find the hulls. Return None if shapely or the outlines are missing, or if outlines and areas disagree."""
        if graph.geometry is None or not importlib.util.find_spec("shapely") or (units := outlines(graph)) is None:
            return None
        import shapely

        points = [np.concatenate(rings) for rings in units]
        owner = np.repeat(np.arange(graph.nodes), list(map(len, points)))
        hulls = shapely.convex_hull(shapely.linestrings(np.concatenate(points), indices=owner))
        # Units fill much of their hulls, and no more. Any other ratio means that the areas are on another scale.
        if not 0.25 < graph.geometry.area.sum() / max(shapely.area(hulls).sum(), 1e-300) < 1.02:
            return None
        corners, owner = shapely.get_coordinates(hulls, return_index=True)
        outside = (graph.geometry.boundary > 0) | np.array([len(rings) > 1 for rings in units])
        return cls(corners, np.bincount(owner, minlength=graph.nodes), outside)

    def enclosing(self, batch: Batch) -> tuple[Floats, Floats]:
        """Measure the area of each (plan, district)'s convex hull, and of its smallest circle."""
        import shapely

        # Only a unit on a district's border can reach its hull.
        edge, plan = batch.cuts
        border = np.tile(self.outside, (len(batch.plans), 1))
        border[plan[:, None], batch.graph.edges[edge]] = True
        first_corner = np.cumsum(self.counts) - self.counts  # by unit, its first row of `corners`
        areas = np.zeros((2, len(batch.plans), batch.districts))
        at_once = max(1, _MOST_CORNERS // len(self.corners))
        for first in range(0, len(batch.plans), at_once):
            plan, unit = np.nonzero(border[first : first + at_once])
            district = plan * batch.districts + batch.plans[first + plan, unit]  # numbered across these plans
            order = np.argsort(district, kind="stable")
            unit, counts = unit[order], self.counts[unit[order]]
            within_unit = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)  # 0, 1, 2, 0, 1, ...
            corner_rows = np.repeat(first_corner[unit], counts) + within_unit
            # Join the corners of each district's border units into one line, which has the same hull as the district.
            lines = np.full((plan[-1] + 1) * batch.districts, None)
            shapely.linestrings(self.corners[corner_rows], indices=np.repeat(district[order], counts), out=lines)
            hulls = shapely.convex_hull(lines).reshape(-1, batch.districts)
            areas[:, first : first + at_once] = shapely.area(hulls), np.pi * shapely.minimum_bounding_radius(hulls) ** 2
        return areas[0], areas[1]
