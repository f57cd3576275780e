"""Maps of plans, with their district numbers and the county lines."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from cyclewalk.core.graph import Floats, Graph
from cyclewalk.core.rounding import ceil_div
from cyclewalk.orchestrator.analysis.outlines import outlines
from cyclewalk.orchestrator.inputs.columns import Columns
from cyclewalk.orchestrator.inputs.maps import roles
from cyclewalk.orchestrator.report.figures.canvas import INK, WIDTH, short
from cyclewalk.orchestrator.report.records import QuantityReport

_PIXELS = 1_100  # along a map's longer side
# Paul Tol's light scheme, which is safe under colour blindness. In grey, the lines and numbers tell districts apart.
_PALETTE = to_rgba_array(["#77aadd", "#ee8866", "#eedd88", "#ffaabb", "#99ddff", "#44bb99", "#bbcc33", "#dddddd"])
_PALETTE = 0.3 + 0.7 * _PALETTE
_DISTRICT_LINE, _COUNTY_LINE = (20, 26, 32, 255), (128, 134, 140, 255)
FEW = 30  # districts; with more, the smallest go unnumbered
_TALLEST = 4.2  # inches


@dataclass(frozen=True, eq=False)
class Pixels:
    """The map as a picture of which unit is where."""

    unit: NDArray[np.intp]  # of each pixel, north first; -1 outside the map
    note: str


def base_map(graph: Graph) -> Pixels | None:
    """Picture the map from the units' outlines, or else from their points."""
    return _from_outlines(graph) or _from_points(graph)


def _sides(low: Floats, high: Floats) -> NDArray[np.intp]:
    return np.maximum(np.rint(_PIXELS * (high - low) / (high - low).max()), 2).astype(np.intp)


def _from_outlines(graph: Graph) -> Pixels | None:
    if (units := outlines(graph)) is None:
        return None
    corners = np.concatenate([ring for rings in units for ring in rings])
    low, high = corners.min(axis=0), corners.max(axis=0)
    sides = _sides(low, high)
    canvas, place = (
        RendererAgg(int(sides[0]), int(sides[1]), 72),
        Affine2D().translate(*-low).scale(*sides / (high - low)),
    )
    paths = [Path.make_compound_path(*(Path(ring, closed=True) for ring in rings)) for rings in units]
    # Each unit is painted with its number as its colour. The large go first, so that none covers one within it.
    order = np.argsort([-np.ptp(np.concatenate(rings), axis=0).prod() for rings in units], kind="stable")
    pen = canvas.new_gc()
    pen.set_antialiased(False)
    pen.set_snap(False)
    pen.set_linewidth(0)
    for unit in order.tolist():
        red, green, blue = (byte / 255 for byte in (unit + 1).to_bytes(3, "little"))
        canvas.draw_path(pen, paths[unit], place, (red, green, blue, 1.0))
    painted = np.asarray(canvas.buffer_rgba()).astype(np.intp)
    unit = np.where(painted[..., 3] == 255, painted[..., :3] @ [1, 2**8, 2**16], 0) - 1
    return Pixels(unit, "Units are drawn from their outlines, simplified.")


def _from_points(graph: Graph) -> Pixels | None:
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
    pixels = np.stack(np.meshgrid(*map(np.linspace, low, high, _sides(low, high))), axis=-1)[::-1]
    distance, nearest = KDTree(points[known]).query(pixels)
    # Small units beside a large one leave holes in it.
    inside = ndimage.binary_fill_holes(distance <= np.maximum(reach[nearest], (high - low).max() / _PIXELS))
    return Pixels(
        np.where(inside, np.flatnonzero(known)[nearest], -1),
        "The graph has points and no outlines, so each unit is drawn as the land nearest its point. Borders and "
        "coasts are approximate, and a connected district may seem to be in pieces.",
    )


@dataclass(frozen=True, eq=False)
class TitledPlan:
    title: str
    assignment: NDArray[Any]
    labels: Sequence[str]


@dataclass(frozen=True, eq=False)
class MapDrawer:
    graph: Graph
    pixels: Pixels
    counties: NDArray[Any] | None

    def plans(self, figure: Figure, plans: Sequence[TitledPlan]) -> None:
        for axes, plan in zip(self._panels(figure, len(plans)), plans, strict=False):
            self._paint(axes, plan, _colours(self.graph, plan.assignment)[plan.assignment], plan.title)

    def differences(self, figure: Figure, plan: TitledPlan, differences: Floats, quantity: QuantityReport) -> None:
        """Draw one map of the falls and one of the rises, so that a copy in grey can still be read."""
        amounts = differences * (100 if quantity.is_share else 1)
        scale = Normalize(0, np.abs(amounts).max() or 1)
        sides = ((-1, "Lower", "Oranges"), (1, "Higher", "Blues"))
        for axes, (sign, word, name) in zip(self._panels(figure, 2, below=0.55), sides, strict=True):
            shades = LinearSegmentedColormap.from_list(name, ["white", *colormaps[name](np.linspace(0.2, 0.8, 4))])
            self._paint(axes, plan, shades(scale(sign * amounts)), f"{word} under {plan.title}")
            label = f"{'Percentage points' if quantity.is_share else 'Amount'} {word.lower()} than in the sampled plans"
            bar = figure.colorbar(
                ScalarMappable(scale, shades), ax=axes, location="bottom", shrink=0.8, aspect=35, pad=0.02
            )
            bar.set_ticks(MaxNLocator(6, steps=[1, 2, 5, 10]))
            bar.set_label(label)

    def _panels(self, figure: Figure, count: int, below: float = 0) -> list[Axes]:
        shape = float(np.clip(np.divide(*self.pixels.unit.shape), 0.15, 2))
        columns = 1 if count == 2 and shape < 0.5 else min(count, 2 if shape < 1.1 else 4)
        rows = ceil_div(count, columns)
        each = min(WIDTH / columns * shape, _TALLEST, (7.6 if below else 8.2) / rows - 0.3 - below)
        figure.set_size_inches(WIDTH, rows * (each + 0.3 + below) + 0.25)
        return [figure.add_subplot(rows, columns, place + 1) for place in range(count)]

    def _paint(self, axes: Axes, plan: TitledPlan, colours: Floats, title: str) -> None:
        """Draw a plan with each unit in its one of `colours`."""
        image = np.rint(255 * np.vstack([colours, [1, 1, 1, 1]])).astype(np.uint8)[self.pixels.unit]
        districts = self._of_pixels(plan.assignment.astype(np.intp))
        image[self._county_lines] = _COUNTY_LINE
        borders = _lines(districts, 3 if len(plan.labels) <= FEW else 2)
        image[borders] = _DISTRICT_LINE
        axes.imshow(image, interpolation="antialiased", interpolation_stage="rgba")
        axes.set_title(short(title, 52), color=INK, fontsize=8.5, loc="center")
        axes.set_axis_off()
        inches = axes.get_position().width * WIDTH / image.shape[1]
        for district, (row, column), room in _middles(districts, borders):
            label = short(plan.labels[district], 8)
            size = min(9.0, max(4.0, 1.5 * 72 * room * inches))
            # A number that is far larger than its district would hide its neighbours.
            if 72 * room * inches >= 1.2 or len(plan.labels) <= FEW:
                box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.75}
                axes.text(
                    column, row, label, size=size, weight="bold", ha="center", va="center", bbox=box, in_layout=False
                )

    def _of_pixels(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.append(values, -1)[self.pixels.unit]

    @cached_property
    def _county_lines(self) -> NDArray[np.bool_]:
        return _lines(self._of_pixels(np.zeros(self.graph.nodes) if self.counties is None else self.counties), 2)


def _lines(areas: NDArray[Any], width: int) -> NDArray[np.bool_]:
    """Mark the pixels where `areas` change, and the edge of the map."""
    padded, (rows, columns) = np.pad(areas, 1, constant_values=-1), areas.shape
    found = np.zeros(areas.shape, bool)
    steps = [(0, 1), (1, 0), (2, 1), (1, 2), (0, 0), (0, 2), (2, 0), (2, 2)]
    for down, right in steps[: 4 if width == 2 else 8]:
        found |= padded[down : down + rows, right : right + columns] != areas
    return ndimage.binary_dilation(found) if width > 2 else found


def _middles(districts: NDArray[Any], borders: NDArray[np.bool_]) -> list[tuple[int, tuple[int, int], float]]:
    """List each visible district, its pixel furthest from a border, and how far that is."""
    coarse, step = districts[::2, ::2], 2
    depth = ndimage.distance_transform_edt(~borders[::2, ::2])
    found = []
    for district, box in enumerate(ndimage.find_objects(coarse + 1)):
        if box is not None:
            own = np.where(coarse[box] == district, depth[box], -1)
            row, column = np.unravel_index(own.argmax(), own.shape)
            found.append((district, (step * (box[0].start + row), step * (box[1].start + column)), step * own.max()))
    return found


def _colours(graph: Graph, plan: NDArray[Any]) -> Floats:
    """Colour the districts so that neighbours differ, and no colour is used again until all have been used."""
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
