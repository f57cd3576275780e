"""Count each unit's incumbents for --incumbents, from a node column or from a table of their homes."""

import re
from collections.abc import Collection

import numpy as np

from cyclewalk.core.errors import InputError, plural, some
from cyclewalk.core.graph import Floats, Graph, Ints
from cyclewalk.orchestrator.inputs.columns import Columns, parse_numbers, texts_of, with_provenance
from cyclewalk.orchestrator.inputs.maps.formats import require_geo
from cyclewalk.orchestrator.inputs.rules.derived import Derived, column_named, with_derived
from cyclewalk.orchestrator.inputs.rules.rows import UnitFinder
from cyclewalk.orchestrator.inputs.settings import INCUMBENTS_COLUMN, ReadOptions, check_count
from cyclewalk.orchestrator.inputs.tables.formats import Sheet, cell, read_sheet

_MAX_HOMES = 5_000
# For each kind of coordinates, the patterns for the titles of its eastward and northward columns.
_AXES = {"degrees": (r"lon(g(itude)?)?|lng", r"lat(itude)?"), "plane": ("x", "y")}
_UNIT_TITLE = re.compile(r"(home|unit|node|geo|prec(inct)?|vtd|tract|block)[_ ]?(id|code|name)?_?\d*", re.IGNORECASE)
# The titles of columns that can label an incumbent, in order of preference.
_LABEL_TITLES = (r"(incumbent|member|legislator|candidate|(full|last)?[_ ]?name|label)", r"(dist(rict)?|seat|cd)")


def with_incumbents(graph: Graph, source: str, options: ReadOptions) -> Graph:
    """Add the column that counts each unit's incumbents. The provenance names them, and keeps no coordinates."""
    if (column := column_named(source, graph, "--incumbents")) is not None:
        counts = Columns.of_nodes(graph, options.decimal).amounts(column)
        detail = f"Column {INCUMBENTS_COLUMN!r} counts {plural(counts.sum(), 'incumbent')}, from the map's {column!r}."
        return with_derived(graph, Derived("", detail, INCUMBENTS_COLUMN), counts)
    notes: list[str] = []
    sheet = read_sheet(source, options, notes)
    check_count(len(sheet.rows), _MAX_HOMES, "rows", sheet.name)
    labels, units, method = _homes(sheet, graph, notes)
    homes = [[label, unit] for label, unit in zip(labels, units.tolist(), strict=True)]
    listed = [f"{label} in {graph.name_node(unit)}" for label, unit in zip(labels, units.tolist(), strict=True)]
    notes.append(f"The incumbents' units: {some(listed, 60)}.")
    detail = f"Column {INCUMBENTS_COLUMN!r} counts {plural(len(units), 'incumbent')}, from {sheet.name}.{method}"
    record = Derived("", detail, INCUMBENTS_COLUMN, files={"incumbents": sheet.sha256})
    counts = np.bincount(units, minlength=graph.nodes).astype(np.float64)
    return with_provenance(with_derived(graph, record, counts, notes), homes=homes)


def _homes(sheet: Sheet, graph: Graph, notes: list[str]) -> tuple[list[str], Ints, str]:
    """Return each incumbent's label and unit, and a sentence on how the units were found if they were not given."""
    finder = UnitFinder(graph)
    if sheet.layer is not None:
        cells = {title: texts_of(column).tolist() for title, column in sheet.layer.cells.items()}
        row_names = [f"feature {number:,}" for number in range(1, len(sheet.layer.shapes) + 1)]
    else:
        cells, row_names = _under_header(sheet, graph)
    if not row_names:
        raise InputError(f"{sheet.name} lists no incumbents.")
    axes = _axes(cells)
    unit_col = _unit_column(sheet, cells, graph, finder, has_points=bool(axes or sheet.layer))
    labels = _labels({title: cells[title] for title in cells if title != unit_col}, row_names)
    if unit_col is not None:
        subjects = [f"{row_name.capitalize()} of {sheet.name}" for row_name in row_names]
        return labels, np.array(list(map(finder.find, cells[unit_col], subjects)), np.int64), ""
    require_geo(sheet.name)
    from cyclewalk.orchestrator.inputs.maps.shapes import DEGREES
    from cyclewalk.orchestrator.inputs.rules.overlay import points_of, units_at

    if sheet.layer is not None:
        points, crs = points_of(sheet.layer, sheet.name), sheet.layer.crs
    else:
        kind, titles = next(iter(axes.items()))
        points = np.column_stack([_coordinates(cells[title], title, row_names, sheet.name) for title in titles])
        crs = DEGREES if kind == "degrees" else None
    units, method = units_at(points, crs, labels, graph, sheet.name, notes)
    return labels, units, f" Each is in the unit {method}."


def _under_header(sheet: Sheet, graph: Graph) -> tuple[dict[str, list[str]], list[str]]:
    """Find the header by its titles of units or coordinates. Return the columns below it, and each row's "line N"."""
    id_titles = [name.casefold() for name in (sheet.column, graph.provenance.get("id_col"), "id") if name]
    for i, header in enumerate(sheet.rows):
        if _axes(header) or any(_UNIT_TITLE.fullmatch(title) or title.casefold() in id_titles for title in header):
            rows = sheet.rows[i + 1 :]
            cells = {title: [cell(row, j) for row in rows] for j, title in enumerate(header) if title}
            return cells, [f"line {line:,}" for line in sheet.lines[i + 1 :]]
    raise _no_homes(sheet, graph)


def _no_homes(sheet: Sheet, graph: Graph) -> InputError:
    return InputError(
        f"{sheet.name} needs a header, with the columns lat and lon or with a column unit of ids such as "
        f"{graph.ids[0]}. Its first row has: {some(sheet.rows[0], 12)}. {sheet.name}:COLUMN names the column of units."
    )


def _axes(titles: Collection[str]) -> dict[str, list[str]]:
    """Return the (eastward, northward) titles of each kind of coordinates that the table has."""
    found = {
        kind: [next((title for title in titles if re.fullmatch(axis, title, re.IGNORECASE)), "") for axis in axes]
        for kind, axes in _AXES.items()
    }
    return {kind: pair for kind, pair in found.items() if all(pair)}


def _unit_column(
    sheet: Sheet, cells: dict[str, list[str]], graph: Graph, finder: UnitFinder, has_points: bool
) -> str | None:
    """Choose the column of units, or None to use coordinates. Go by titles, as district numbers could pass for ids."""
    if (chosen := sheet.chosen_column(cells)) is not None:
        return chosen
    id_col = (graph.provenance.get("id_col") or "id").casefold()
    # A column titled just "id" may number the incumbents, so it is only a last resort.
    titles = [title for title in cells if _UNIT_TITLE.fullmatch(title) or title.casefold() == id_col != "id"]
    if has_points:
        return next((title for title in titles if all(map(finder.knows, cells[title]))), None)
    if not (titles := titles or [title for title in cells if title.casefold() == "id"]):
        raise _no_homes(sheet, graph)
    return max(titles, key=lambda title: sum(map(finder.knows, cells[title])))


def _labels(cells: dict[str, list[str]], row_names: list[str]) -> list[str]:
    """Name each incumbent from a column of names or districts, or else by `row_names`, such as "line 3"."""
    titles = [title for form in _LABEL_TITLES for title in cells if re.fullmatch(form, title, re.IGNORECASE)]
    texts = cells[titles[0]] if titles else [""] * len(row_names)
    return [
        f"{titles[0]} {text}" if text.isdigit() else text or row for text, row in zip(texts, row_names, strict=True)
    ]


def _coordinates(cells: list[str], title: str, row_names: list[str], name: str) -> Floats:
    # No coordinate has a thousands separator, so either mark is the decimal one.
    values = parse_numbers(texts_of(text.replace(",", ".") for text in cells), "point").values
    if (bad := np.isnan(values)).any():
        row = int(bad.argmax())
        raise InputError(
            f"{row_names[row].capitalize()} of {name} has {cells[row]!r} in column {title!r}. Give a number, such as "
            "-76.49, or remove the row if the seat is vacant."
        )
    return values
