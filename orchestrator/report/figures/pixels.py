"""Makes the pictures that `maps` colours: arrays of the unit at each pixel, for the whole map or a window on it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.path import Path
from matplotlib.transforms import Affine2D
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from cyclewalk.core.graph import Floats, Graph
from cyclewalk.orchestrator.analysis.outlines import outlines
from cyclewalk.orchestrator.inputs.columns import Columns
from cyclewalk.orchestrator.inputs.maps import roles

_WHOLE_PIXELS, _WINDOW_PIXELS = 1_100, 520  # along the longer side
_OUTLINE_ERROR = 1 / 3_000  # how far a simplified outline may stray, as a share of the map's longer side

Units = NDArray[np.intp]  # the unit at each pixel, north first; -1 outside the map


@dataclass(frozen=True)
class Window:
    west: float
    south: float
    east: float
    north: float

    @property
    def low(self) -> Floats:
        """The south-west corner."""
        return np.array([self.west, self.south])

    @property
    def size(self) -> Floats:
        return np.array([self.east - self.west, self.north - self.south])

    def moved_into(self, other: "Window") -> "Window":
        """Slide this window until it lies in `other`, as far as it fits."""
        low = np.maximum(np.minimum(self.low, other.low + other.size - self.size), other.low)
        return Window(*low, *(low + self.size))


class BaseMap(ABC):
    """Paints and caches the picture of any window. A subclass paints from the units' outlines or from their points."""

    note: str  # a sentence for captions, on how units are drawn

    def __init__(self, boxes: Floats) -> None:
        self.boxes = boxes  # each unit's west, south, east and north; NaN if it has no place
        self.extent = Window(*np.nanmin(boxes[:, :2], axis=0), *np.nanmax(boxes[:, 2:], axis=0))
        self._pictures: dict[Window, Units] = {}

    @property
    def full_picture(self) -> Units:
        """The picture of the whole map."""
        return self.picture(self.extent)

    def picture(self, window: Window) -> Units:
        if window not in self._pictures:
            pixels = _WHOLE_PIXELS if window == self.extent else _WINDOW_PIXELS
            sides = np.maximum(np.rint(pixels * window.size / window.size.max()), 2).astype(np.intp)
            self._pictures[window] = self._paint(window, sides)
        return self._pictures[window]

    @abstractmethod
    def _paint(self, window: Window, sides: NDArray[np.intp]) -> Units: ...  # `sides`: width, height in pixels


def base_map(graph: Graph) -> BaseMap | None:
    """Picture the map from the units' outlines, or else from their points. Return None if it has neither."""
    units = outlines(graph)
    return _from_points(graph) if units is None else _Outlines(units)


class _Outlines(BaseMap):
    note = "Units are drawn from their outlines, simplified."

    def __init__(self, units: list[list[Floats]]) -> None:
        corners = [np.concatenate(rings) for rings in units]
        super().__init__(np.array([[*points.min(axis=0), *points.max(axis=0)] for points in corners]))
        self._paths = [Path.make_compound_path(*(Path(ring, closed=True) for ring in rings)) for rings in units]

    def _paint(self, window: Window, sides: NDArray[np.intp]) -> Units:
        canvas = RendererAgg(int(sides[0]), int(sides[1]), dpi=72)
        to_pixels = Affine2D().translate(*-window.low).scale(*sides / window.size)
        low, high = self.boxes[:, :2], self.boxes[:, 2:]
        unseen = np.maximum(window.low - high, low - window.low - window.size).max(axis=1) > 0
        # A unit's colour encodes its number plus 1. Large units go first, so that none hides a unit that it surrounds.
        order = np.argsort(-(high - low).prod(axis=1), kind="stable")
        pen = canvas.new_gc()
        pen.set_antialiased(False)
        pen.set_snap(False)
        pen.set_linewidth(0)
        for unit in order[~unseen[order]].tolist():
            red, green, blue = (byte / 255 for byte in (unit + 1).to_bytes(3, "little"))
            canvas.draw_path(pen, self._paths[unit], to_pixels, (red, green, blue, 1.0))
        painted = np.asarray(canvas.buffer_rgba()).astype(np.intp)
        units = np.where(painted[..., 3] == 255, painted[..., :3] @ [1, 2**8, 2**16], 0) - 1
        return _without_gaps(units, 1 + _OUTLINE_ERROR * self.extent.size.max() * sides[0] / window.size[0])


def _without_gaps(units: Units, reach: float) -> Units:
    """Fill the gaps that simplified outlines leave between neighbours, which are at most twice `reach` pixels wide."""
    if (units < 0).all():
        return units
    distance, nearest = ndimage.distance_transform_edt(units < 0, return_indices=True)
    # Wider gaps, such as lakes and the outside of the map, stay empty right up to their shores.
    stays_empty = ndimage.binary_dilation(distance > reach, np.ones((3, 3)), iterations=int(np.ceil(reach)))
    return np.where(stays_empty, units, units[tuple(nearest)])


class _Points(BaseMap):
    note = (
        "The graph has points and no outlines, so each unit is drawn as the land nearest its point. Borders and "
        "coasts are approximate, and a connected district may seem to be in pieces."
    )

    def __init__(self, points: Floats, reach: Floats) -> None:
        super().__init__(np.column_stack([points - reach[:, None], points + reach[:, None]]))
        self._known = np.flatnonzero(np.isfinite(points).all(axis=1))
        self._points, self._reach = points[self._known], reach[self._known]

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._points)

    def _paint(self, window: Window, sides: NDArray[np.intp]) -> Units:
        pixels = np.stack(np.meshgrid(*map(np.linspace, window.low, window.low + window.size, sides)), axis=-1)[::-1]
        distance, nearest = self._tree.query(pixels)
        inside = distance <= np.maximum(self._reach[nearest], self.extent.size.max() / _WHOLE_PIXELS)
        if window != self.extent:  # a hole that the window's edge cuts is not filled below, so ask the whole map
            land = self.full_picture[::-1] >= 0
            places = (pixels - self.extent.low) / self.extent.size * land.shape[::-1] - 0.5
            inside |= ndimage.map_coordinates(land.astype(float), places.T[::-1], order=1).T > 0.99
        # Where small units lie beside a large one, their reaches may not meet. Fill the holes that this leaves.
        return np.where(ndimage.binary_fill_holes(inside), self._known[nearest], -1)


def _from_points(graph: Graph) -> BaseMap | None:
    if not (coordinates := roles.coordinates(Columns.of_nodes(graph))):
        return None
    points = np.column_stack([coordinates["x"], coordinates["y"]])
    known = np.isfinite(points).all(axis=1)
    if known.mean() < 0.9:
        return None
    points[~known] = np.nan
    if roles.look_like_degrees(*points[known].T):
        points[:, 0] *= np.cos(np.radians(points[known, 1].mean()))
    # A unit is drawn no further from its point than 85% of the mean distance to its neighbours. So the map has an edge.
    edges = graph.edges[known[graph.edges].all(axis=1)]
    lengths = np.repeat(np.hypot(*(points[edges[:, 0]] - points[edges[:, 1]]).T), 2)
    degrees = np.maximum(np.bincount(edges.ravel(), minlength=graph.nodes), 1)
    reach = 0.85 * np.bincount(edges.ravel(), lengths, graph.nodes) / degrees
    return _Points(points, reach) if reach.any() else None
