"""Maps of plans, with their district numbers, the county lines, and insets where districts are small."""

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
_FRAME = "#9c1f5f"
FEW = 30  # districts; with more, the lines are thinner
_MANY = 60  # districts; with more, a map on its own makes room for a second row of insets
_TALLEST, _PAGE, _TITLE, _BAR = 4.4, 8.6, 0.25, 0.55  # inches
_ACROSS = 3  # insets in a row
_LEGIBLE, _LEAST = 4.0, 1.2  # points from a district's middle to its border: to hold its number, and to get one at all
_ROOMS = (8.0, 6.0, 4.0, 3.0)  # the points that an inset would give a small district, from the most wanted
_LEAST_ZOOM = 2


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
    inset: float  # the side of each
    windows: tuple[Window, ...] = ()

    @property
    def inset_rows(self) -> int:
        return ceil_div(len(self.windows), _ACROSS)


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
        """Explain a figure of these plans, in sentences for its caption. Those on `colours` may be left out."""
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
        """Draw one map of the falls and one of the rises, so that a copy in grey can still be read."""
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
        """List the plans whose districts are coloured together with this one's. They have as many districts."""
        return [one for one in self.references if one.max() == plan.assignment.max()]

    def _layout(self, plans: Sequence[TitledPlan]) -> _Layout:
        """Fit the panels to a page, and add insets if the page has room and some districts are too small to number."""
        count, (wide, high) = len(plans), self.pixels.extent.size
        shape = float(np.clip(high / wide, 0.15, 2))
        columns = 1 if count == 2 and shape < 0.5 else min(count, 2 if shape < 1.1 else 4)
        rows = ceil_div(count, columns)
        plain = _Layout(rows, columns, min(WIDTH / columns * shape, _TALLEST, (_PAGE - 2 * _BAR) / rows - _TITLE), 0)
        if count > 4:
            return plain
        columns = min(count, 2)
        rows, inset = ceil_div(count, columns), WIDTH / columns / _ACROSS - 0.1
        strips = 2 if count == 2 or (count == 1 and len(plans[0].labels) > _MANY) else 1  # the most rows of insets
        height = min(WIDTH / columns * shape, _TALLEST, (_PAGE - 0.3) / rows - strips * (inset + _TITLE) - _TITLE)
        inches = min(height / high, WIDTH / columns / wide)  # for each unit of the map's length
        windows = self._windows(plans, inches, inset, _ACROSS * strips)
        return _Layout(rows, columns, height, inset, windows) if windows else plain

    def _windows(self, plans: Sequence[TitledPlan], inches: float, inset: float, most: int) -> tuple[Window, ...]:
        """Choose the closest views that show all the small districts, or else the views that show most of them."""
        assignments = {id(plan.assignment): plan.assignment for plan in plans}.values()
        if not (small := [one for assignment in assignments for one in self._small(assignment, inches)]):
            return ()
        low, high, middle, room = map(np.array, zip(*small, strict=True))
        for points in _ROOMS:
            widest = inset * np.minimum(1 / (_LEAST_ZOOM * inches), 72 * room / points)[:, None]
            # Of a long district, the part where most of its units are is enough.
            boxes = [np.maximum(low, middle - widest / 5), np.minimum(high, middle + widest / 5), widest]
            windows, left = _squares(np.hstack(boxes), most)
            if not left and len(windows) <= max(_ACROSS, len(small) / 4):
                break
        return tuple(sorted((one.moved_into(self.pixels.extent) for one in windows), key=lambda window: window.west))

    def _small(self, plan: NDArray[Any], inches: float) -> Iterator[tuple[Floats, Floats, Floats, float]]:
        """Yield the corners, the middle and the room of each district that is too small for its number."""
        districts = _of_pixels(plan, self.pixels.unit)
        pixel = self.pixels.extent.size[0] / districts.shape[1]
        rooms = {district: room * pixel for district, _, room in _middles(districts)}
        for district in range(int(plan.max()) + 1):
            is_small = 72 * inches * rooms.get(district, 0) < _LEGIBLE
            if is_small and np.isfinite(boxes := self.pixels.boxes[plan == district]).any():
                low, high = np.nanmin(boxes[:, :2], axis=0), np.nanmax(boxes[:, 2:], axis=0)
                room = max(rooms.get(district, 0), min((high - low).min() / 6, 2 * pixel), pixel / 100)
                yield low, high, np.nanmedian(boxes[:, :2] + boxes[:, 2:], axis=0) / 2, room

    def _panel(
        self, figure: Figure, cell: SubplotSpec, layout: _Layout, plan: TitledPlan, colours: Floats, title: str
    ) -> list[Axes]:
        """Draw a plan and its insets, with a row of `colours` for each unit."""
        extent, across = self.pixels.extent, min(len(layout.windows), _ACROSS)
        heights = [layout.height, *[layout.inset] * layout.inset_rows]
        grid = cell.subgridspec(len(heights), max(across, 1), height_ratios=heights)
        whole, insets = figure.add_subplot(grid[0, :]), []
        lettered = dict(zip(string.ascii_uppercase, layout.windows, strict=False))
        largest = 9.0 if len(plan.labels) <= (_MANY if layout.columns == 1 else FEW) else 6.5
        least = np.full(len(plan.labels), 0 if len(plan.labels) <= FEW else _LEAST, float)
        for place, (letter, window) in enumerate(lettered.items()):
            insets.append(inset := figure.add_subplot(grid[1 + place // across, place % across]))
            self._paint(inset, window, plan, colours)
            numbered = self._number(inset, window, layout.inset, plan, np.full(len(least), _ROOMS[-1] - 0.5), largest)
            least[list(numbered)] = _LEGIBLE
            name = self._county_in(window, int(15 * layout.inset))
            inset.set_title(f"{letter}: {name}" if name else letter, color=_FRAME, fontsize=7.5, loc="center", pad=3)
            inset.set(xticks=[], yticks=[])
            inset.spines[:].set(visible=True, color=_FRAME)
        width = min(WIDTH / layout.columns, layout.height * extent.size[0] / extent.size[1])
        self._paint(whole, extent, plan, colours)
        numbers = list(self._number(whole, extent, width, plan, least, largest).values())
        for letter, window in lettered.items():
            _frame(whole, window, letter, numbers)
        whole.set_title(short(title, 52), color=INK, fontsize=8.5, loc="center")
        whole.set_axis_off()
        return [whole, *insets]

    def _paint(self, axes: Axes, window: Window, plan: TitledPlan, colours: Floats) -> None:
        units, is_whole = self.pixels.picture(window), window == self.pixels.extent
        image = np.rint(255 * np.vstack([colours, [1, 1, 1, 1]])).astype(np.uint8)[units]
        counties = np.zeros(self.graph.nodes) if self.counties is None else self.counties.codes
        image[_lines(_of_pixels(counties, units), 2, is_whole)] = _COUNTY_LINE
        width = 3 if len(plan.labels) <= FEW else 2
        image[_lines(_of_pixels(plan.assignment, units), width, is_whole)] = _DISTRICT_LINE
        sides = window.west, window.east, window.south, window.north
        axes.imshow(image, extent=sides, interpolation="antialiased", interpolation_stage="rgba")
        axes.set(xlim=sides[:2], ylim=sides[2:])

    def _number(
        self, axes: Axes, window: Window, width: float, plan: TitledPlan, least: Floats, largest: float
    ) -> dict[int, Floats]:
        """Number each district that has its `least` points of room in a window `width` inches wide, and say where."""
        districts, places = _of_pixels(plan.assignment, self.pixels.picture(window)), {}
        box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.75}
        style: dict[str, Any] = {"weight": "bold", "ha": "center", "va": "center", "bbox": box, "in_layout": False}
        for district, (row, column), room in _middles(districts):
            # A number that is far larger than its district would hide its neighbours.
            if (points := 72 * room * width / districts.shape[1]) >= least[district]:
                fraction = np.array([column + 0.5, len(districts) - row - 0.5]) / districts.shape[::-1]
                places[district] = x, y = window.low + fraction * window.size
                axes.text(x, y, short(plan.labels[district], 8), size=min(largest, max(4.0, 1.35 * points)), **style)
        return places

    def _county_in(self, window: Window, most: int) -> str:
        """Name a window's most populous county in at most `most` letters. Return "" if it has only a code."""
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
    """Size the figure, with `extra` inches for colour bars, and give the place of each panel."""
    panel = layout.height + _TITLE + layout.inset_rows * (layout.inset + _TITLE)
    figure.set_size_inches(WIDTH, layout.rows * panel + extra + 0.3)
    widths = ([1, 0.06] * layout.columns)[:-1]  # a gap shows which map the insets belong to
    grid = figure.add_gridspec(layout.rows, len(widths), width_ratios=widths)
    return [grid[row, column] for row in range(layout.rows) for column in range(0, len(widths), 2)]


def _squares(small: Floats, most: int) -> tuple[list[Window], int]:
    """Cover boxes with up to `most` squares, and count those left. A row is a box and the widest square for it."""
    squares: list[Window] = []
    while len(small) and len(squares) < most:
        seeds = range(0, len(small), ceil_div(len(small), 40))
        low, high, widest, _ = max((_gather(small, seed) for seed in seeds), key=lambda found: found[3])
        middle, half = (low + high) / 2, max(0.54 * (high - low).max(), 0.4 * widest)
        squares.append(Window(*(middle - half), *(middle + half)))
        # A small district in the square is done with, if the square is not much too wide for it.
        inside = (np.abs((small[:, :2] + small[:, 2:4]) / 2 - middle) <= half).all(axis=1)
        small = small[~(inside & (small[:, 4] >= 1.4 * half))]
    return squares, len(small)


def _gather(small: Floats, seed: int) -> tuple[Floats, Floats, float, int]:
    """Add boxes near one while a square holds them. Return their bounds, the widest such square and their number."""
    middles = small[:, :2] + small[:, 2:4]
    low, high, widest, count = small[seed, :2], small[seed, 2:4], small[seed, 4], 0
    for box in small[np.argsort(np.abs(middles - middles[seed]).max(axis=1), kind="stable")[:200]]:
        wider = np.minimum(low, box[:2]), np.maximum(high, box[2:4]), min(widest, box[4])
        if (wider[1] - wider[0]).max() <= wider[2]:
            (low, high, widest), count = wider, count + 1
    return low, high, widest, count


def _of_pixels(values: NDArray[Any], units: NDArray[np.intp]) -> NDArray[np.intp]:
    return np.append(values.astype(np.intp), -1)[units]


def _lines(areas: NDArray[Any], width: int, with_edge: bool = True) -> NDArray[np.bool_]:
    """Mark the pixels where `areas` change, and those where the picture's edge cuts one."""
    padded = np.pad(areas, 1, constant_values=-1) if with_edge else np.pad(areas, 1, "edge")
    found, (rows, columns) = np.zeros(areas.shape, bool), areas.shape
    steps = [(0, 1), (1, 0), (2, 1), (1, 2), (0, 0), (0, 2), (2, 0), (2, 2)]
    for down, right in steps[: 4 if width == 2 else 8]:
        found |= padded[down : down + rows, right : right + columns] != areas
    return ndimage.binary_dilation(found) if width > 2 else found


def _middles(districts: NDArray[Any]) -> list[tuple[int, tuple[int, int], float]]:
    """List each visible district, its pixel furthest from a border, and how far that is."""
    coarse, step = districts[::2, ::2], 2
    depth = ndimage.distance_transform_edt(np.pad(~_lines(districts, 2)[::2, ::2], 1))[1:-1, 1:-1]
    found = []
    for district, box in enumerate(ndimage.find_objects(coarse + 1)):
        if box is not None:
            own = np.where(coarse[box] == district, depth[box], -1)
            row, column = np.unravel_index(own.argmax(), own.shape)
            found.append((district, (step * (box[0].start + row), step * (box[1].start + column)), step * own.max()))
    return found
