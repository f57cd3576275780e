"""What all figures share: their style, their fonts, their stamp, and the way that they are saved."""

import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

import numpy as np
from matplotlib import font_manager, style
from matplotlib.axis import Axis, YAxis
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import Formatter, FuncFormatter, MaxNLocator
from matplotlib.transforms import Bbox

from cyclewalk.core.rounding import ceil_div
from cyclewalk.orchestrator.monitoring.wording import printable
from cyclewalk.orchestrator.report.records import Findings, QuantityReport, Stamp

FAMILIES = ["DejaVu Sans", "sans-serif"]
WIDTH = 7.5  # inches: about a printed page's, so that text keeps its size
INK, FAINT, FILL, ALARM = "#22303c", "#8a97a3", "#c3d3e2", "#b3261e"  # near black, grey, pale blue and red
# Okabe and Ito's colours, which stay distinct under colour blindness. The markers differ in black and white.
COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999933")
_MARKERS = "oDs^vPX*<>hp"
_LONGEST_NAME = 48
_STAMP_HEIGHT = 0.2  # inches

_STYLE = {
    "axes.edgecolor": FAINT,
    "axes.labelcolor": INK,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9,
    "axes.formatter.useoffset": False,
    "axes.axisbelow": True,
    "font.family": FAMILIES,
    "font.size": 8.5,
    "grid.color": "#e6eaee",
    "legend.frameon": False,
    "pdf.fonttype": 42,  # embed TrueType fonts
    "svg.fonttype": "none",  # text stays text, which a browser can set in any script
    "svg.hashsalt": "cyclewalk",  # equal figures give equal files
    "text.color": INK,
    "text.parse_math": False,  # a column's name may hold $ signs
    "xtick.color": INK,
    "ytick.color": INK,
}
_UNDATED: dict[str, dict[str, Any]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


@dataclass(frozen=True)
class ReportFigure:
    """A figure that is drawn only when it is wanted."""

    name: str  # of its file
    section: str  # the part of the page that shows it: a topic, or a name such as `listing.MAPS`
    caption: str
    draw: Callable[[Figure], None]


class Stamped(Protocol):
    """Anything that supplies the stamp for its figures, such as an analysis or a score sheet."""

    @property
    def stamp(self) -> Stamp: ...


class ShownFigure(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        return _saved(self, "png", dpi=110)


def render(item: ReportFigure, source: Stamped, formats: Sequence[str]) -> dict[str, bytes]:
    """Draw a figure, and return the bytes of its file in each format."""
    figure = drawn(item, source, warn=list(formats) != ["svg"])  # an SVG's text is set in the reader's own fonts
    # Lay the figure out once, and then remove the layout engine, which would make each save draw the figure twice.
    with _styled():
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        figure.set_layout_engine(None)
    # The layout's last digits vary from one process to the next, and an SVG's ids are hashes of them.
    for axes in figure.axes:
        axes.set_position(Bbox(axes.get_position(original=True).get_points().round(6)))
    return {format: _saved(figure, format) for format in formats}


def drawn(item: ReportFigure, source: Stamped, warn: bool = True) -> Figure:
    """Draw and stamp a figure. If `warn`, warn of any characters that no installed font has."""
    with _styled():
        figure = ShownFigure(layout="constrained")
        item.draw(figure)
        _stamp(figure, source.stamp)
    if (lacking := _choose_fonts(figure)) and warn:
        message = (
            f"No installed font has {lacking[:20]!r}, so PNG and PDF figures show boxes for it. Install Noto Sans."
        )
        warnings.warn(message, RuntimeWarning, stacklevel=1)
    return figure


def _saved(figure: Figure, format: str, dpi: int = 200) -> bytes:
    with _styled():
        figure.savefig(content := io.BytesIO(), format=format, dpi=dpi, metadata=_UNDATED[format])
    return content.getvalue()


@contextmanager
def _styled() -> Iterator[None]:
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


def _stamp(figure: Figure, stamp: Stamp) -> None:
    margin = _STAMP_HEIGHT / figure.get_figheight()
    figure.set_layout_engine("constrained", rect=(0, margin, 1, 1 - margin))
    figure.text(0.995, margin / 3, short(stamp.source, 84), ha="right", fontsize=7, color="#5d6b78")
    figure.text(0.005, margin / 3, ". ".join(stamp.warnings), weight="bold", color=ALARM if stamp.alarm else INK)
    if stamp.alarm:
        size, watermark = min(36, 15 * figure.get_figheight()), stamp.alarm.partition(":")[0]
        figure.text(0.5, 0.52, watermark, size=size, weight="bold", color=ALARM, alpha=0.17, ha="center")


def short(name: str, most: int = _LONGEST_NAME) -> str:
    """Shorten a user's text for a label. The middle is cut, since names tend to differ at their ends."""
    name = printable(name)
    return name if len(name) <= most else f"{name[: most // 2]}…{name[-(most // 2 - 1) :]}"


def plan_style(findings: Findings, name: str) -> dict[str, Any]:
    """Give a compared plan's marker, which is hollow if the rules would not allow the plan."""
    index = [plan.name for plan in findings.plans].index(name)
    colour = COLOURS[index % len(COLOURS)]
    face = colour if findings.plans[index].allowed else "white"
    return {"marker": _MARKERS[index], "color": colour, "markerfacecolor": face, "linestyle": "none"}


def legend(figure: Figure, findings: Findings, shown: set[str], others: Sequence[tuple[Any, str]] = ()) -> None:
    """Put a legend above the axes: `others` (handle, label), then the plans named in `shown`. The figure grows."""
    entries = list(others)
    for plan in findings.plans:
        if plan.name in shown:
            # The space keeps a name that begins with an underscore from being left out.
            label = f" {short(plan.name)}" + ("" if plan.allowed else " (outside the rules)")
            entries.append((Line2D([], [], **plan_style(findings, plan.name)), label))
    if not entries:
        return
    options: dict[str, Any] = {"loc": "outside upper left", "handletextpad": 0.4, "columnspacing": 1.3}
    for rows in range(1, len(entries) + 1):
        placed = figure.legend(*zip(*entries, strict=True), ncols=ceil_div(len(entries), rows), **options)
        if rows == len(entries) or placed.get_window_extent().width < 0.98 * figure.bbox.width:
            break
        placed.remove()
    figure.set_figheight(figure.get_figheight() + 0.19 * rows)


def scale(axis: Axis, quantity: QuantityReport) -> None:
    """Set an axis's ticks to suit a quantity: whole numbers for a count, and percentages for a share."""
    few_integers = quantity.discrete and np.ptp(axis.get_view_interval()) < 11
    most_intervals = 11 if few_integers else 7 if isinstance(axis, YAxis) else 5
    axis.set_major_locator(MaxNLocator(most_intervals, integer=quantity.discrete, steps=[1, 2, 5, 10], min_n_ticks=1))
    if quantity.is_share:
        in_percent(axis)


def in_percent(axis: Axis) -> None:
    axis.set_major_formatter(FuncFormatter(lambda value, _: Formatter.fix_minus(f"{round(100 * value, 8):z.8g}%")))


def _choose_fonts(figure: Figure) -> str:
    """Give each text of `figure` the fonts that it needs. Return the characters that no installed font has."""
    main_font, lacking = font_manager.get_font(font_manager.findfont(FAMILIES[0])), set()
    for text in figure.findobj(Text):
        unusual = {char for char in text.get_text() if char.isprintable() and not main_font.get_char_index(ord(char))}
        if unusual:
            family_of = {char: _family_with(char) for char in sorted(unusual)}
            lacking |= {char for char in unusual if family_of[char] is None}
            text.set_fontfamily([FAMILIES[0], *dict.fromkeys(filter(None, family_of.values())), *FAMILIES[1:]])
    return "".join(sorted(lacking))


@cache
def _family_with(character: str) -> str | None:
    for path, family, characters in _installed():
        if ord(character) in characters:
            # Matplotlib's list of fonts is made once, and misses those that were installed since.
            if not any(entry.fname == path for entry in font_manager.fontManager.ttflist):
                font_manager.fontManager.addfont(path)
            return family
    return None


@cache
def _installed() -> list[tuple[str, str, frozenset[int]]]:
    """List the plain installed fonts, sans-serif first: the path, family and characters of each."""
    fonts = []
    for path in sorted(font_manager.findSystemFonts()):
        with suppress(OSError, RuntimeError):
            font = FT2Font(path)
            if font.scalable and font.style_name in ("Regular", "Book", "Roman", "Normal", "Medium", "W3"):
                fonts.append((path, font.family_name, frozenset(font.get_charmap())))
    return sorted(fonts, key=lambda one: "Sans" not in one[1])
