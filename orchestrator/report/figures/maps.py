"""Draws maps of plans, with their district numbers, the county lines, and insets where districts are small.

A map is an image: `pixels` says which unit is at each pixel, and this module colours the pixels. A district's "room" is
the distance from its innermost pixel to its border. It decides whether the district's number fits, or needs an inset.
Lengths are in the map's coordinates, in pixels, or on the page in inches or points (72 to an inch).
"""

import string
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from scipy import ndimage

from cyclewalk.core.graph import Floats, Graph
from cyclewalk.core.rounding import ceil_div
from cyclewalk.orchestrator.analysis.criteria import Regions
from cyclewalk.orchestrator.analysis.measuring import Measurer
from cyclewalk.orchestrator.analysis.regions import region_names
from cyclewalk.orchestrator.analysis.scores import Quantity
from cyclewalk.orchestrator.report.figures.canvas import INK, WIDTH, in_percent, short
from cyclewalk.orchestrator.report.figures.pixels import BaseMap, Window, base_map
from cyclewalk.orchestrator.report.figures.shading import Shading, district_colours

_DISTRICT_LINE, _COUNTY_LINE = (20, 26, 32, 255), (128, 134, 140, 255)
_FRAME = "#9c1f5f"  # the colour of the insets' boxes and letters
FEW = 30  # districts; with more, the lines are thinner
_MANY = 60  # districts; with more, a map on its own makes room for a second row of insets
_TALLEST, _PAGE, _TITLE, _BAR = 4.4, 8.6, 0.25, 0.55  # inches high: a map, a page, a title and a colour bar
_INSETS_A_ROW = 3
_LEGIBLE_ROOM, _LEAST_ROOM = 4.0, 1.2  # points: to hold a number well, and to be given one at all
_INSET_ROOMS = (8.0, 6.0, 4.0, 3.0)  # points of room for an inset to give a small district, best first
_LEAST_ZOOM = 2  # of an inset


@dataclass(frozen=True, eq=False)
class TitledPlan:
    title: str
    assignment: NDArray[Any]
    labels: Sequence[str]


@dataclass(frozen=True)
class _Layout:
    """How a figure's panels are arranged. Each is a whole map, with the same insets below it. Lengths are in inches."""

    rows: int
    columns: int
    height: float  # of the whole map
    inset: float  # the side of each square inset
    windows: tuple[Window, ...] = ()  # the part of the map that each inset shows

    @property
    def inset_rows(self) -> int:
        return ceil_div(len(self.windows), _INSETS_A_ROW)


@dataclass(frozen=True, eq=False)
class MapDrawer:
    graph: Graph
    pixels: BaseMap
    counties: Regions | None
    county_names: Sequence[str]
    references: Sequence[NDArray[Any]]
    shading: Shading | None

    @classmethod
    def of(cls, measurer: Measurer, references: Sequence[NDArray[Any]], shade: str | None = None) -> Self | None:
        """Make the drawer of a set of maps, or return None if the graph has neither outlines nor points.

        `references` are all the plans that will be shown. Each takes its colours from the first with as many districts.
        """
        graph, shading = measurer.ensemble.graph, None if shade is None else Shading.parsed(shade, measurer)
        if (pixels := base_map(graph)) is None:
            return None
        counties = measurer.regions[0] if measurer.regions else None
        names = region_names(measurer.graph, counties) if counties else []
        return cls(graph, pixels, counties, names, references, shading)

    def key(self, plans: Sequence[TitledPlan], colours: bool = True) -> str:
        """Explain a figure of these plans, in sentences for its caption. Explain the colours only if `colours`."""
        grey = f", and grey lines those of {self.counties.noun}" if self.counties else ""
        sentences = [f"Black lines are district borders{grey}."]
        if self._layout(plans).windows:
            sentences.append("Each lettered box is enlarged below its map.")
        if any(len(plan.labels) > FEW for plan in plans):
            sentences.append("The smallest districts may not be numbered.")
        if colours and self.shading:
            sentences.append(f"Each {self.shading.whose} is shaded by its own value, and is grey if it has none.")
        elif colours:
            sentences.append("Colours only tell districts apart.")
            if len(self._coloured_with(plans[0])) > 1:
                sentences.append(
                    "Districts are matched by the people they share, and keep their colours from map to map."
                )
        return " ".join(sentences)

    def plans(self, figure: Figure, plans: Sequence[TitledPlan]) -> None:
        layout, shading = self._layout(plans), self.shading
        cells = _cells(figure, layout, _BAR if shading else 0)
        scale = shading.scale(self.references) if shading else None
        for cell, plan in zip(cells, plans, strict=False):
            if shading and scale:
                colours = scale.to_rgba(np.ma.masked_invalid(shading.values(plan.assignment)))
            else:
                colours = district_colours(self.graph, plan.assignment, self._coloured_with(plan))[plan.assignment]
            self._panel(figure, cell, layout, plan, colours, plan.title)
        if shading and scale:
            bar = figure.colorbar(scale, ax=figure.axes, location="bottom", shrink=0.5, aspect=35, pad=0.02)
            bar.set_label(f"{short(shading.title, 70)}, by {shading.whose}")
            if shading.is_share:
                in_percent(bar.ax.xaxis)

    def differences(self, figure: Figure, plan: TitledPlan, differences: Floats, quantity: Quantity) -> None:
        """Map each unit's difference. Negative and positive ones get a panel each, so that a grey copy can be read."""
        amounts = differences * (100 if quantity.is_share else 1)
        scale, layout = Normalize(0, np.abs(amounts).max() or 1), self._layout([plan, plan])
        sides = ((-1, "Lower", "Oranges"), (1, "Higher", "Blues"))
        for cell, (sign, word, name) in zip(_cells(figure, layout, _BAR * layout.rows), sides, strict=True):
            shades = LinearSegmentedColormap.from_list(name, ["white", *colormaps[name](np.linspace(0.2, 0.8, 4))])
            axes = self._panel(figure, cell, layout, plan, shades(scale(sign * amounts)), f"{word} under {plan.title}")
            label = f"{'Percentage points' if quantity.is_share else 'Amount'} {word.lower()} than in the sampled plans"
            bar = figure.colorbar(
                ScalarMappable(scale, shades), ax=axes, location="bottom", shrink=0.8, aspect=35, pad=0.02
            )
            bar.set_ticks(MaxNLocator(6, steps=[1, 2, 5, 10]))
            bar.set_label(label)

    def _coloured_with(self, plan: TitledPlan) -> list[NDArray[Any]]:
        """List the references that have as many districts as `plan`, and so share their colours with it."""
        return [one for one in self.references if one.max() == plan.assignment.max()]

    def _layout(self, plans: Sequence[TitledPlan]) -> _Layout:
        """Fit the panels to a page, and add insets if the page has room and some districts are too small to number."""
        count, (wide, high) = len(plans), self.pixels.extent.size
        aspect = float(np.clip(high / wide, 0.15, 2))
        columns = 1 if count == 2 and aspect < 0.5 else min(count, 2 if aspect < 1.1 else 4)
        rows = ceil_div(count, columns)
        height = min(WIDTH / columns * aspect, _TALLEST, (_PAGE - 2 * _BAR) / rows - _TITLE)
        no_insets = _Layout(rows, columns, height, inset=0)
        if count > 4:
            return no_insets
        columns = min(count, 2)
        rows, inset = ceil_div(count, columns), WIDTH / columns / _INSETS_A_ROW - 0.1
        inset_rows = 2 if count == 2 or (count == 1 and len(plans[0].labels) > _MANY) else 1  # at most
        height = min(WIDTH / columns * aspect, _TALLEST, (_PAGE - 0.3) / rows - inset_rows * (inset + _TITLE) - _TITLE)
        map_scale = min(height / high, WIDTH / columns / wide)  # inches for a length of 1 on the map
        windows = self._windows(plans, map_scale, inset, _INSETS_A_ROW * inset_rows)
        return _Layout(rows, columns, height, inset, windows) if windows else no_insets

    def _windows(self, plans: Sequence[TitledPlan], map_scale: float, inset: float, most: int) -> tuple[Window, ...]:
        """Choose up to `most` windows to show in insets that are `inset` inches wide.

        Take the closest zoom at which a few windows show all the small districts, or else the widest zoom.
        """
        assignments = {id(plan.assignment): plan.assignment for plan in plans}.values()  # two panels may show one plan
        if not (small := [one for assignment in assignments for one in self._small_districts(assignment, map_scale)]):
            return ()
        low, high, middle, room = map(np.array, zip(*small, strict=True))
        for points in _INSET_ROOMS:
            # The side of the widest window that gives each district this many points of room.
            widest = inset * np.minimum(1 / (_LEAST_ZOOM * map_scale), 72 * room / points)[:, None]
            # An inset need not show all of a long district, so clip each box to the part around its middle.
            boxes = [np.maximum(low, middle - widest / 5), np.minimum(high, middle + widest / 5), widest]
            windows, uncovered = _cover_with_squares(np.hstack(boxes), most)
            if not uncovered and len(windows) <= max(_INSETS_A_ROW, len(small) / 4):
                break
        return tuple(sorted((one.moved_into(self.pixels.extent) for one in windows), key=lambda window: window.west))

    def _small_districts(self, plan: NDArray[Any], map_scale: float) -> Iterator[tuple[Floats, Floats, Floats, float]]:
        """Yield the south-west and north-east corners, middle and room of each small district, in map coordinates."""
        districts = _of_pixels(plan, self.pixels.full_picture)
        pixel_width = self.pixels.extent.size[0] / districts.shape[1]
        rooms = {district: room * pixel_width for district, _, room in _innermost_pixels(districts)}
        for district in range(int(plan.max()) + 1):
            is_small = 72 * map_scale * rooms.get(district, 0) < _LEGIBLE_ROOM
            if is_small and np.isfinite(boxes := self.pixels.boxes[plan == district]).any():
                low, high = np.nanmin(boxes[:, :2], axis=0), np.nanmax(boxes[:, 2:], axis=0)
                # A district of a pixel or two has no measurable room, so estimate it from the district's box.
                room = max(rooms.get(district, 0), min((high - low).min() / 6, 2 * pixel_width), pixel_width / 100)
                yield low, high, np.nanmedian(boxes[:, :2] + boxes[:, 2:], axis=0) / 2, room

    def _panel(
        self, figure: Figure, cell: SubplotSpec, layout: _Layout, plan: TitledPlan, colours: Floats, title: str
    ) -> list[Axes]:
        """Draw a plan and its insets, and return their axes. `colours` has an RGBA row for each unit."""
        extent, across = self.pixels.extent, min(len(layout.windows), _INSETS_A_ROW)
        heights = [layout.height, *[layout.inset] * layout.inset_rows]
        grid = cell.subgridspec(len(heights), max(across, 1), height_ratios=heights)
        whole, insets = figure.add_subplot(grid[0, :]), []
        lettered = dict(zip(string.ascii_uppercase, layout.windows, strict=False))
        max_font = 9.0 if len(plan.labels) <= (_MANY if layout.columns == 1 else FEW) else 6.5
        least_room = np.full(len(plan.labels), 0 if len(plan.labels) <= FEW else _LEAST_ROOM, float)
        for index, (letter, window) in enumerate(lettered.items()):
            insets.append(inset := figure.add_subplot(grid[1 + index // across, index % across]))
            self._paint(inset, window, plan, colours)
            least_in_inset = np.full(len(least_room), _INSET_ROOMS[-1] - 0.5)
            numbered = self._number(inset, window, layout.inset, plan, least_in_inset, max_font)
            least_room[list(numbered)] = _LEGIBLE_ROOM  # the whole map repeats a number only if it fits well
            name = self._county_in(window, int(15 * layout.inset))
            inset.set_title(f"{letter}: {name}" if name else letter, color=_FRAME, fontsize=7.5, loc="center", pad=3)
            inset.set(xticks=[], yticks=[])
            inset.spines[:].set(visible=True, color=_FRAME)
        width = min(WIDTH / layout.columns, layout.height * extent.size[0] / extent.size[1])
        self._paint(whole, extent, plan, colours)
        number_places = list(self._number(whole, extent, width, plan, least_room, max_font).values())
        for letter, window in lettered.items():
            _frame(whole, window, letter, number_places)
        whole.set_title(short(title, 52), color=INK, fontsize=8.5, loc="center")
        whole.set_axis_off()
        return [whole, *insets]

    def _paint(self, axes: Axes, window: Window, plan: TitledPlan, colours: Floats) -> None:
        units, is_whole = self.pixels.picture(window), window == self.pixels.extent
        # A pixel outside the map has unit -1, and so takes the white row that is added last.
        image = np.rint(255 * np.vstack([colours, [1, 1, 1, 1]])).astype(np.uint8)[units]
        counties = np.zeros(self.graph.nodes) if self.counties is None else self.counties.codes
        image[_border_pixels(_of_pixels(counties, units), width=2, with_edge=is_whole)] = _COUNTY_LINE
        width = 3 if len(plan.labels) <= FEW else 2
        image[_border_pixels(_of_pixels(plan.assignment, units), width, with_edge=is_whole)] = _DISTRICT_LINE
        sides = window.west, window.east, window.south, window.north
        axes.imshow(image, extent=sides, interpolation="antialiased", interpolation_stage="rgba")
        axes.set(xlim=sides[:2], ylim=sides[2:])

    def _number(
        self, axes: Axes, window: Window, width: float, plan: TitledPlan, least_room: Floats, max_font: float
    ) -> dict[int, Floats]:
        """Number each district that has its `least_room` in points, at `width` inches wide. Return their positions."""
        districts, places = _of_pixels(plan.assignment, self.pixels.picture(window)), {}
        box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.75}
        style: dict[str, Any] = {"weight": "bold", "ha": "center", "va": "center", "bbox": box, "in_layout": False}
        for district, (row, column), room in _innermost_pixels(districts):
            # A number that is far larger than its district would hide its neighbours.
            if (points := 72 * room * width / districts.shape[1]) >= least_room[district]:
                fraction = np.array([column + 0.5, len(districts) - row - 0.5]) / districts.shape[::-1]
                places[district] = x, y = window.low + fraction * window.size
                axes.text(x, y, short(plan.labels[district], 8), size=min(max_font, max(4.0, 1.35 * points)), **style)
        return places

    def _county_in(self, window: Window, most: int) -> str:
        """Name the county with most people in a window, in up to `most` letters. Return "" if it has only a code."""
        units = np.unique(self.pixels.picture(window))
        if self.counties is None or not self.county_names:
            return ""
        if not (units := units[(units >= 0) & (self.counties.codes[units] >= 0)]).size:
            return ""
        name = self.county_names[int(np.bincount(self.counties.codes[units], self.graph.population[units]).argmax())]
        if (name := name.partition(" (")[0]).isdigit():
            return ""
        return short(f"around {name}" if len(name) + 7 <= most else name.removesuffix(" County"), most)


def _frame(axes: Axes, window: Window, letter: str, numbers: Sequence[Floats]) -> None:
    """Draw an inset's box, with its letter in the corner that is furthest from the districts' numbers."""
    axes.add_patch(
        Rectangle((window.west, window.south), *window.size, fill=False, color=_FRAME, lw=0.9, clip_on=False)
    )
    corners = window.low + window.size * np.array([[0, 1], [1, 1], [0, 0], [1, 0]])
    x, y = max(corners, key=lambda corner: min((np.hypot(*(corner - one)) for one in numbers), default=0))
    tag = {"boxstyle": "square,pad=0.12", "facecolor": _FRAME, "edgecolor": "none"}
    axes.text(x, y, letter, size=6.5, color="white", weight="bold", ha="center", va="center", bbox=tag, in_layout=False)


def _cells(figure: Figure, layout: _Layout, extra: float) -> list[SubplotSpec]:
    """Size the figure, with `extra` inches for colour bars, and return the grid cell of each panel."""
    panel = layout.height + _TITLE + layout.inset_rows * (layout.inset + _TITLE)
    figure.set_size_inches(WIDTH, layout.rows * panel + extra + 0.3)
    widths = ([1, 0.06] * layout.columns)[:-1]  # a gap shows which map the insets belong to
    grid = figure.add_gridspec(layout.rows, len(widths), width_ratios=widths)
    return [grid[row, column] for row in range(layout.rows) for column in range(0, len(widths), 2)]


def _cover_with_squares(small: Floats, most: int) -> tuple[list[Window], int]:
    """Cover boxes greedily with up to `most` squares. Return the squares, and the number of boxes left uncovered.

    A row of `small` is a box's west, south, east and north, and the side of the widest square that may show it.
    """
    squares: list[Window] = []
    while len(small) and len(squares) < most:
        seeds = range(0, len(small), ceil_div(len(small), 40))  # try at most 40, and keep the largest cluster
        low, high, widest, _ = max((_grow_cluster(small, seed) for seed in seeds), key=lambda cluster: cluster[3])
        middle, half = (low + high) / 2, max(0.54 * (high - low).max(), 0.4 * widest)
        squares.append(Window(*(middle - half), *(middle + half)))
        # A box is covered if its middle is in the square, and the square's side is at most about 1.4 times its limit.
        inside = (np.abs((small[:, :2] + small[:, 2:4]) / 2 - middle) <= half).all(axis=1)
        small = small[~(inside & (small[:, 4] >= 1.4 * half))]
    return squares, len(small)


def _grow_cluster(small: Floats, seed: int) -> tuple[Floats, Floats, float, int]:
    """Add the boxes nearest to row `seed` while a square may hold them. Return corners, widest side and count."""
    middles = small[:, :2] + small[:, 2:4]  # doubled, which does not change which are nearest
    low, high, widest, count = small[seed, :2], small[seed, 2:4], small[seed, 4], 0
    for box in small[np.argsort(np.abs(middles - middles[seed]).max(axis=1), kind="stable")[:200]]:
        new_low, new_high, new_widest = np.minimum(low, box[:2]), np.maximum(high, box[2:4]), min(widest, box[4])
        if (new_high - new_low).max() <= new_widest:
            low, high, widest, count = new_low, new_high, new_widest, count + 1
    return low, high, widest, count


def _of_pixels(values: NDArray[Any], units: NDArray[np.intp]) -> NDArray[np.intp]:
    """Turn a picture of units into a picture of their `values`, with -1 outside the map."""
    return np.append(values.astype(np.intp), -1)[units]


def _border_pixels(areas: NDArray[Any], width: int, with_edge: bool = True) -> NDArray[np.bool_]:
    """Mark the pixels where `areas` change, thickly if `width` > 2. If `with_edge`, the picture's edge counts too."""
    padded = np.pad(areas, 1, constant_values=-1) if with_edge else np.pad(areas, 1, "edge")
    is_border, (rows, columns) = np.zeros(areas.shape, bool), areas.shape
    neighbours = [(0, 1), (1, 0), (2, 1), (1, 2), (0, 0), (0, 2), (2, 0), (2, 2)]  # in `padded`: sides, then corners
    for down, right in neighbours[: 4 if width == 2 else 8]:
        is_border |= padded[down : down + rows, right : right + columns] != areas
    return ndimage.binary_dilation(is_border) if width > 2 else is_border


def _innermost_pixels(districts: NDArray[Any]) -> list[tuple[int, tuple[int, int], float]]:
    """List each visible district, the (row, column) of its pixel furthest from a border, and its room in pixels."""
    coarse, step = districts[::2, ::2], 2  # every other pixel, for speed
    depth = ndimage.distance_transform_edt(np.pad(~_border_pixels(districts, width=2)[::2, ::2], 1))[1:-1, 1:-1]
    found = []
    for district, box in enumerate(ndimage.find_objects(coarse + 1)):
        if box is not None:
            depths = np.where(coarse[box] == district, depth[box], -1)
            row, column = np.unravel_index(depths.argmax(), depths.shape)
            found.append((district, (step * (box[0].start + row), step * (box[1].start + column)), step * depths.max()))
    return found
