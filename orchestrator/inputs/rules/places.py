"""Give each unit its town or community, for --towns and --communities. "Place" means either of the two.

The places come from a node column, from shapes, or from a table of units or of census blocks.
"""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from cyclewalk.core.errors import InputError, plural, some
from cyclewalk.core.graph import Column, Graph
from cyclewalk.orchestrator.inputs.columns import CENSUS_ID, Caution, labels_of
from cyclewalk.orchestrator.inputs.maps.roles import county_column, first_of_each_place, shared_names
from cyclewalk.orchestrator.inputs.plans.districts import encode_labels
from cyclewalk.orchestrator.inputs.rules.derived import Derived, column_named, with_derived
from cyclewalk.orchestrator.inputs.settings import COMMUNITY_COLUMN, TOWN_COLUMN, ReadOptions
from cyclewalk.orchestrator.inputs.tables import blocks
from cyclewalk.orchestrator.inputs.tables.formats import Sheet, read_sheet
from cyclewalk.orchestrator.inputs.tables.joins import join_to_graph, lists_the_units

OPTION_BY_COLUMN = {TOWN_COLUMN: "towns", COMMUNITY_COLUMN: "communities"}

# Labels that mean "in no place". The Census has 99999 for no place and 00000 for no county subdivision, alone or at the
# end of a GEOID.
_FILLER = re.compile(
    r"00+|9{3,}|\d\d99999|\d{5}00000|zz+|-1|-9+|[-.?]+|none|no place|unassigned|unincorporated( areas?)?|.*not defined",
    re.IGNORECASE,
)
_PLACE_TITLE = re.compile(r"place|town|muni|city|cousub|mcd|communit|^coi", re.IGNORECASE)
_NAME_TITLE = re.compile(r"name(lsad)?_?\d*", re.IGNORECASE)
_STATEWIDE_CODE = re.compile(r"\d{5,}")  # a code this long is taken to mean one place throughout the state


def with_places(graph: Graph, column: str, source: str, options: ReadOptions) -> Graph:
    """Add the column of towns or of communities. A unit in none has a blank."""
    noun = OPTION_BY_COLUMN[column]  # messages use the column's name as the singular, and the option's as the plural
    notes: list[str] = []
    files: dict[str, Sheet] = {}  # the tables that were read, by the option that named each
    if (source_col := column_named(source, graph, f"--{noun}")) is not None:
        labels = _without_fillers(graph.columns[source_col].tolist(), column, f"column {source_col!r}", notes)
        name, method = f"the map's column {source_col!r}", ""
    else:
        sheet = files[noun] = blocks.with_block_ids(read_sheet(source, options, notes, usual="_incplace_cdp.txt"))
        name, (labels, method) = sheet.name, _from_sheet(sheet, graph, column, options, notes, files)
    if column == TOWN_COLUMN:
        labels = _separate_namesakes(labels, graph, notes)
    if not (count := len(set(labels) - {""})):
        raise InputError(f"--{noun}: {name} puts none of the map's {graph.nodes:,} units in a {column}.")
    outside = labels == ""
    detail = f"Column {column!r} has {count:,} {noun if count > 1 else column}, from {name}.{method}"
    if outside.any():
        detail += (
            f" It puts {plural(outside.sum(), 'unit')} with {graph.population[outside].sum():,.0f} people in none."
        )
    summary = f"The {noun} are approximated by whole units of the map." if method else ""
    hashes = {option: sheet.sha256 for option, sheet in files.items()}
    return with_derived(graph, Derived(summary, detail, column, noun, files=hashes), labels, notes)


def _from_sheet(
    sheet: Sheet, graph: Graph, kind: str, options: ReadOptions, notes: list[str], files: dict[str, Sheet]
) -> tuple[Column, str]:
    """Return each unit's place, and a sentence on how units were assigned, which is "" if that was exact."""
    if blocks.is_of_blocks(sheet, graph) and (sheet.layer is None or options.crosswalk):
        return _from_blocks(sheet, graph, kind, options, notes, files)
    if sheet.layer is not None and not lists_the_units(sheet, graph):
        from cyclewalk.orchestrator.inputs.rules.overlay import places_of_units

        cells = sheet.layer.cells
        labels = _without_fillers(_shape_labels(sheet, cells, len(sheet.layer.shapes), notes), kind, sheet.name, notes)
        return places_of_units(sheet.layer, labels, graph, sheet.name, kind, notes)
    joined = join_to_graph(sheet, graph, notes)
    return _without_fillers(joined.cells[_label_column(sheet, joined.cells)], kind, sheet.name, notes), ""


def _label_column(sheet: Sheet, cells: Mapping[str, Sequence[str]]) -> str:
    if (chosen := sheet.chosen_column(cells)) is not None:
        return chosen
    titles = list(filter(_PLACE_TITLE.search, cells)) or list(cells)
    if not titles:
        raise InputError(f"{sheet.name} has ids, but no column that names a place.")
    if len(titles) > 1:
        raise InputError(
            f"Any of these columns of {sheet.name} could name the places: {some(titles, 12)}. Choose one, as "
            f"{sheet.name}:{titles[0]}"
        )
    return titles[0]


def _shape_labels(sheet: Sheet, cells: Mapping[str, Sequence[str]], shapes: int, notes: list[str]) -> Sequence[str]:
    """Return each shape's label. Census ids come before names, which two places may share."""
    if (chosen := sheet.chosen_column(cells)) is not None:
        return cells[chosen]
    titles = [*filter(CENSUS_ID.fullmatch, cells), *filter(_NAME_TITLE.fullmatch, cells)]
    if not (titles := titles or list(filter(_PLACE_TITLE.search, cells))):
        notes.append(f"Each shape of {sheet.name} is a place, numbered in order. {sheet.name}:COLUMN would name them.")
        return [f"shape {number}" for number in range(1, shapes + 1)]
    notes.append(f"The shapes of {sheet.name} are named by its column {titles[0]!r}.")
    return cells[titles[0]]


def _without_fillers(cells: Sequence[str], kind: str, name: str, notes: list[str]) -> Column:
    """Return the labels, with "" for each code that means no place. `kind` is "town" or "community"."""
    labels = labels_of(cells)
    # A spreadsheet turns 00000 into 0. Communities, though, may be numbered from 0.
    fillers = {label for label in set(labels) if _FILLER.fullmatch(label) or (label == "0" and kind == TOWN_COLUMN)}
    if fillers:
        notes.append(f"In {name}, these mean no {kind}: {some([repr(label) for label in sorted(fillers)])}.")
    return np.array(["" if label in fillers else label for label in labels], dtype=object)


def _from_blocks(
    sheet: Sheet, graph: Graph, kind: str, options: ReadOptions, notes: list[str], files: dict[str, Sheet]
) -> tuple[Column, str]:
    """Give each unit the place with most of its people or blocks. Being in no place counts as one of the choices."""
    table = blocks.read_blocks(sheet, graph, options, notes, files)
    cells, people = table.cells[_label_column(sheet, table.cells)], table.people
    names, codes = encode_labels(_without_fillers(cells, kind, sheet.name, notes))
    # A part is the blocks of one unit that are in one place. `largest` indexes each unit's largest part.
    part_unit, part_place, _, largest = blocks.divide_units(table.unit, codes, people)
    labels = np.full(graph.nodes, "", object)
    labels[part_unit[largest]] = names[part_place[largest]]
    if not (divided := int((np.bincount(part_unit) > 1).sum())):
        return labels, ""
    if people is None:
        notes.append(f"--block-pop FILE would place the units that {sheet.name} divides by people, and not by blocks.")
    return labels, (
        f" Their borders divide {plural(divided, 'unit')}, and each goes whole to the {kind} with most of its "
        f"{'blocks' if people is None else 'people'}, or to none if more are in none."
    )


def _separate_namesakes(labels: Column, graph: Graph, notes: list[str]) -> Column:
    """Add the county to the names of towns that share a name, but neither touch nor share a county."""
    if (column := county_column(graph)) is None:
        return labels
    counties, first_of_place = labels_of(graph.columns[column]), first_of_each_place(graph, labels, column)
    if not (shared := [name for name in shared_names(labels, first_of_place) if not _STATEWIDE_CODE.fullmatch(name)]):
        return labels
    listed = some([repr(name) for name in shared])
    notes.append(Caution(f"Towns of one name that lie apart, in different counties, count as different: {listed}."))
    return np.where(np.isin(labels, shared), labels + " (" + counties[first_of_place] + ")", labels)
