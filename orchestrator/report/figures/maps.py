"""Maps of plans, from the units' outlines or else from their points."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.path import Path
from numpy.typing import NDArray
from scipy.spatial import KDTree

from core.graph import Floats, Graph
from orchestrator.readers import roles
from orchestrator.readers.columns import Columns
from orchestrator.report.figures.canvas import INK, WIDTH

_PALETTE = np.array([colormaps["tab20"](i) for i in (*range(0, 20, 2), *range(1, 20, 2))])
_PIXELS = 900  # along a map's longer side
_TALLEST = 3.6  # inches
_RING = re.compile(r"\(([^()]+)\)")


@dataclass(frozen=True, eq=False)
class Outlines:
    paths: list[Path]
    bounds: Floats  # (low and high, x and y)

    note = "Units are drawn from their outlines, simplified."

    def paint(self, axes: Axes, colours: Floats, plan: NDArray[Any]) -> None:
        shapes = PathCollection(self.paths, facecolors=colours[plan], edgecolors="face", linewidths=0.3)
        shapes.set(transform=axes.transData, rasterized=True)
        axes.add_collection(shapes, autolim=False)


@dataclass(frozen=True, eq=False)
class Cells:
    nearest: NDArray[np.intp]  # each pixel's unit; -1 outside the map
    bounds: Floats

    note = (
        "The graph has points and no outlines, so each unit is drawn as the land nearest its point. Borders and "
        "coasts are approximate, and a connected district may seem to be in pieces."
    )

    def paint(self, axes: Axes, colours: Floats, plan: NDArray[Any]) -> None:
        districts = np.append(plan.astype(np.intp), -1)[self.nearest]
        image = np.vstack([colours, [1, 1, 1, 1]])[districts]
        for here, next_to in ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])):
            image[here][districts[here] != districts[next_to]] = 1
        (west, south), (east, north) = self.bounds
        axes.imshow((255 * image).astype(np.uint8), origin="lower", extent=(west, east, south, north))


def base_map(graph: Graph) -> Outlines | Cells | None:
    return _outlines(graph) or _cells(graph)


def maps(figure: Figure, graph: Graph, base: Outlines | Cells, plans: Sequence[tuple[str, NDArray[Any]]]) -> None:
    (west, south), (east, north) = base.bounds
    shape = float(np.clip((north - south) / (east - west), 0.15, 2))
    columns = min(len(plans), 2 if shape < 0.9 else 4)
    rows = -(-len(plans) // columns)
    figure.set_size_inches(WIDTH, rows * (min(WIDTH / columns * shape, _TALLEST) + 0.35) + 0.3)
    for place, (title, plan) in enumerate(plans):
        axes = figure.add_subplot(rows, columns, place + 1)
        base.paint(axes, _colours(graph, plan), plan)
        axes.set(xlim=(west, east), ylim=(south, north), aspect="equal")
        axes.set_title(title, color=INK, fontsize=9.5, loc="center")
        axes.set_axis_off()


def _colours(graph: Graph, plan: NDArray[Any]) -> Floats:
    """Neighbours differ, and a colour is used again only when all have been."""
    districts, sides = int(plan.max()) + 1, plan[graph.edges]
    neighbours: list[set[int]] = [set() for _ in range(districts)]
    for one, other in np.unique(sides[sides[:, 0] != sides[:, 1]], axis=0).tolist():
        neighbours[one].add(other)
        neighbours[other].add(one)
    chosen, uses = np.full(districts, -1), np.zeros(len(_PALETTE), int)
    for district in sorted(range(districts), key=lambda district: -len(neighbours[district])):
        clashes = np.isin(np.arange(len(_PALETTE)), chosen[list(neighbours[district])])
        chosen[district] = colour = np.lexsort((uses, clashes))[0]
        uses[colour] += 1
    return _PALETTE[chosen]


def _outlines(graph: Graph) -> Outlines | None:
    """From the column of WKT polygons that the readers keep; None if any unit's cannot be read."""
    texts = graph.columns.get("outline")
    if texts is None or texts.dtype.kind != "O":
        return None
    try:
        paths = [
            Path.make_compound_path(*(Path(_corners(ring), closed=True) for ring in _RING.findall(text)))
            for text in texts
        ]
    except ValueError:
        return None
    corners = np.concatenate([np.asarray(path.vertices).reshape(-1, 2) for path in paths])
    if not all(map(len, paths)) or not np.isfinite(corners).all() or not np.ptp(corners, axis=0).all():
        return None
    return Outlines(paths, np.array([corners.min(axis=0), corners.max(axis=0)]))


def _corners(ring: str) -> Floats:
    return np.array([corner.split()[:2] for corner in ring.split(",")], float)


def _cells(graph: Graph) -> Cells | None:
    if not (found := roles.coordinates(Columns.of_nodes(graph))):
        return None
    points = np.column_stack([found["x"], found["y"]])
    known = np.isfinite(points).all(axis=1)
    if known.mean() < 0.9:
        return None
    if roles.look_like_degrees(*points[known].T):
        points[:, 0] *= np.cos(np.radians(points[known, 1].mean()))
    # A unit reaches most of the way to its neighbours, and no further, which gives the map an edge.
    edges = graph.edges[known[graph.edges].all(axis=1)]
    lengths = np.repeat(np.hypot(*(points[edges[:, 0]] - points[edges[:, 1]]).T), 2)
    degrees = np.maximum(np.bincount(edges.ravel(), minlength=graph.nodes), 1)
    reach = (0.85 * np.bincount(edges.ravel(), lengths, graph.nodes) / degrees)[known]
    if not reach.any():
        return None
    low, high = (points[known] - reach[:, None]).min(axis=0), (points[known] + reach[:, None]).max(axis=0)
    sides = np.maximum(np.rint(_PIXELS * (high - low) / (high - low).max()), 2).astype(int)
    pixels = np.stack(np.meshgrid(*(np.linspace(*ends) for ends in zip(low, high, sides, strict=True))), axis=-1)
    distance, nearest = KDTree(points[known]).query(pixels, k=min(8, int(known.sum())))
    # Any of the near units may vouch for a pixel, or small units beside a large one would leave holes in it.
    inside = (distance <= np.maximum(reach[nearest], (high - low).max() / _PIXELS)).any(axis=-1)
    return Cells(np.where(inside, np.flatnonzero(known)[nearest[..., 0]], -1), np.array([low, high]))
