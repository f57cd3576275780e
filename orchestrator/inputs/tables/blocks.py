"""Tables of census blocks: find the blocks' ids, and the unit of the map that each block lies in.

A block's id is its state, county, tract and block codes in a row, so it begins with the id of each census area that
holds it. For other units, such as precincts, a "crosswalk" is needed: a table of each block's unit.
Other census areas that are smaller than the map's units, such as tracts on a map of counties, count as blocks here.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import InputError, plural, some
from cyclewalk.core.graph import Floats, Graph, Ints
from cyclewalk.orchestrator.inputs.columns import Columns, make_columns, match_name
from cyclewalk.orchestrator.inputs.maps.roles import census_ids, population_candidates
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.inputs.tables.formats import Sheet, cell, read_sheet
from cyclewalk.orchestrator.inputs.tables.joins import (
    Joined,
    Key,
    NoKeyError,
    find_key,
    join,
    match_key,
    no_key_error,
    plain_id,
    populated,
    same_title,
)
from cyclewalk.orchestrator.inputs.tables.publishers import PL_TITLES

BLOCK = re.compile(r"\d{15}")
_SUBCOUNTY = re.compile(r"\d{5}\w{6}(\d|\d{4})?")  # a tract, voting district, block group or block
_DIGITS = {"state": 2, "county": 3, "tract": 6, "block": 4}
_ASSIGNMENT_FILES = "https://www.census.gov/geographies/reference-files/time-series/geo/block-assignment-files.html"


@dataclass(frozen=True, eq=False)
class Blocks:
    """The census blocks that lie in the map, and what a table says of them. All fields are in the order of `key`."""

    key: Key  # the blocks' ids
    unit: Ints  # the unit that each block lies in
    cells: Mapping[str, Sequence[str]]  # by column title; "" where the table has no row for a block
    people: Floats | None  # from --block-pop


def read_blocks(sheet: Sheet, graph: Graph, options: ReadOptions, notes: list[str], files: dict[str, Sheet]) -> Blocks:
    """Find each block's unit and people. Any other table that is read is added to `files`, under its option's name."""
    pop_sheet = None
    if options.block_pop is not None:
        pop_sheet = files["block_pop"] = with_block_ids(read_sheet(options.block_pop, options, notes))
    key, unit = place_blocks(sheet, graph, options, notes, files)
    joined = join_to_blocks(sheet, key, notes)
    if min(joined.absent.sum(), len(joined.left_out_ids)) > len(unit) / 10:
        raise InputError(
            f"{sheet.name} lacks {joined.absent.sum():,} of the map's {len(unit):,} blocks, and has "
            f"{len(joined.left_out_ids):,} others. Both must be of the same census."
        )
    people = None if pop_sheet is None else _block_populations(pop_sheet, key, options, notes)
    return Blocks(key, unit, joined.cells, people)


def divide_units(unit: Ints, code: Ints, people: Floats | None) -> tuple[Ints, Ints, NDArray[Any], Ints]:
    """Group the blocks that share a unit and a code into parts. A block's code is the number of its district or town.

    Return three arrays by part: its unit, its code, and its people (its number of blocks if `people` is None). The
    fourth array holds the index of the largest part of each unit that has blocks.
    """
    width = int(code.max(initial=0)) + 1
    parts, part_of_block, block_counts = np.unique(unit * width + code, return_inverse=True, return_counts=True)
    units, codes = np.divmod(parts, width)
    size = block_counts if people is None else np.bincount(part_of_block, people, len(parts))
    order = np.lexsort((codes, -block_counts, -size, units))
    return units, codes, size, order[np.unique(units[order], return_index=True)[1]]


def _block_populations(sheet: Sheet, key: Key, options: ReadOptions, notes: list[str]) -> Floats:
    """Return the people in each block of `key`, from the table that --block-pop names."""
    joined = join_to_blocks(sheet, key, notes=[])
    titles = [title for title in joined.cells if title.casefold() != "name"]
    likely = population_candidates(dict.fromkeys(titles, np.array([], object)))  # by their titles alone
    chosen = [match_name(sheet.column, titles) or ""] if sheet.column else likely or titles
    # Identical columns, such as POP100 and P0010001, are not a real choice.
    if not chosen or not chosen[0] or any(joined.cells[title] != joined.cells[chosen[0]] for title in chosen):
        raise InputError(f"Say which column holds the people, as {sheet.name}:COLUMN. It has: {some(titles, 20)}.")
    if joined.absent.any():
        notes.append(
            f"{sheet.name} has no row for {plural(joined.absent.sum(), 'block')}, which are taken to be empty."
        )
    title = chosen[0]
    cells = ["0" if absent else text for text, absent in zip(joined.cells[title], joined.absent.tolist(), strict=True)]
    columns, ambiguous = make_columns({title: cells}, options.decimal)
    blocks = Columns(columns, "node", lambda mask: some(np.array(key.ids)[mask].tolist()), ambiguous, options.decimal)
    try:
        people = blocks.numbers(title)
        blocks.refuse(~(np.abs(people) < 1e100), title, "is missing or not finite")
    except InputError as error:
        raise InputError(f"{sheet.name}: {error}") from None
    if (people < 0).any():
        notes.append(
            f"Column {title!r} of {sheet.name} is negative in {plural((people < 0).sum(), 'block')}, as counts that "
            f"are adjusted for prisoners can be: {blocks.describe(people < 0)}. They are added up as they stand."
        )
    return people


def id_column(sheet: Sheet, form: re.Pattern[str]) -> int | None:
    """Return the column with the most distinct ids that match `form`, if they number over half of the rows."""
    counts = [sum(bool(form.fullmatch(plain_id(text))) for text in set(cells)) for cells in sheet.sample()]
    return counts.index(max(counts)) if counts and 2 * max(counts) * sheet.sample_stride > len(sheet.rows) else None


def with_block_ids(sheet: Sheet) -> Sheet:
    """Build block ids from columns of state, county, tract and block, as the Census's API gives them."""
    header = sheet.rows[0] if sheet.rows else []
    code_columns = [next((j for j, title in enumerate(header) if same_title(title, part)), -1) for part in _DIGITS]
    if -1 in code_columns or id_column(sheet, BLOCK) is not None:
        return sheet
    widths = list(zip(code_columns, _DIGITS.values(), strict=True))  # tract 12.01 has the code 001201
    ids = ["".join(cell(row, j).replace(".", "").zfill(digits) for j, digits in widths) for row in sheet.rows[1:]]
    rest = ([text for j, text in enumerate(row) if j not in code_columns] for row in sheet.rows)
    return replace(sheet, rows=[[block, *row] for block, row in zip(["GEOID", *ids], rest, strict=True)])


def is_of_blocks(sheet: Sheet, graph: Graph) -> bool:
    """Whether the table's rows are blocks, and the map's units are not."""
    first_unit_texts = (graph.ids[0], *(column[0] for column in graph.columns.values() if column.dtype.kind == "O"))
    return id_column(sheet, BLOCK) is not None and not any(BLOCK.fullmatch(plain_id(text)) for text in first_unit_texts)


def divides_the_units(sheet: Sheet, graph: Graph) -> bool:
    """Whether the table's rows are census areas, such as tracts, that lie inside the map's larger census units."""
    return len(sheet.rows) > graph.nodes and _match_by_prefix(graph, sheet) is not None


def place_blocks(
    sheet: Sheet, graph: Graph, options: ReadOptions, notes: list[str], files: dict[str, Sheet]
) -> tuple[Key, Ints]:
    """Return the blocks that lie in the map, and the unit of each. Adds any crosswalk that it reads to `files`."""
    pop_sheet = files.get("block_pop")
    prefers_crosswalk = options.crosswalk and id_column(sheet, BLOCK) is not None
    matched = None if prefers_crosswalk else _match_by_prefix(graph, sheet, pop_sheet)
    if matched is None and options.crosswalk is not None:
        files["crosswalk"] = read_sheet(options.crosswalk, options, notes, usual="_vtd.txt")
        matched = _match_by_crosswalk(_without_people(with_block_ids(files["crosswalk"])), graph)
    if matched is None and (matched := _match_without_counties(graph, sheet, pop_sheet)):
        notes.append(
            f"The ids in {sheet.name} match the map's but for the county digits, as in Connecticut since 2022, so they "
            "were matched by state and tract. Counties are the map's."
        )
    # As a last resort, use a PL 94-171 file as the crosswalk, since it gives each block's voting district.
    for pl_sheet in (table for table in (pop_sheet, sheet) if table and table.rows[:1] == [PL_TITLES]):
        with suppress(NoKeyError):
            matched = matched or _match_by_crosswalk(_without_people(pl_sheet), graph)
    if matched is None:
        raise InputError(
            f"The rows of {sheet.name} are census blocks, but their ids do not begin with the ids of this map's units, "
            f"which are like {some(graph.ids[:2])}. Say which unit each block is in with --crosswalk FILE: a table of "
            f"block and unit or, for the Census's voting districts, the state's zip from {_ASSIGNMENT_FILES}"
        )
    return Key("GEOID", matched[0]), matched[1]


def _without_people(sheet: Sheet) -> Sheet:
    """Keep only the blocks and voting districts of a PL 94-171 file, which make a crosswalk."""
    return replace(sheet, rows=[row[:2] for row in sheet.rows]) if sheet.rows[:1] == [PL_TITLES] else sheet


def _match_by_prefix(graph: Graph, sheet: Sheet, pop_sheet: Sheet | None = None) -> tuple[list[str], Ints] | None:
    """Return the blocks that lie in the map and the unit of each, if their ids begin with the units' ids."""
    ids = census_ids(graph, with_counties=True)
    if ids is None:
        return None
    return _blocks_inside(graph, {unit: v for v, unit in enumerate(ids)}, _smaller_ids(sheet, pop_sheet, len(ids[0])))


def _match_without_counties(graph: Graph, sheet: Sheet, pop_sheet: Sheet | None) -> tuple[list[str], Ints] | None:
    """Like `_match_by_prefix`, but ignore the ids' county digits. A code that two counties use matches nothing."""
    ids = census_ids(graph)
    if ids is None:
        return None
    blocks = _smaller_ids(sheet, pop_sheet, len(ids[0]))
    prefixes = {block[: len(ids[0])] for block in blocks}  # the units' ids, as the table has them
    # A "code" is an id without its county digits.
    table_code, map_code = ({text: text[:2] + text[5:] for text in each} for each in (prefixes, ids))
    in_table, in_map = Counter(table_code.values()), Counter(map_code.values())
    unit_of = {code: v for v, code in enumerate(map_code[unit] for unit in ids) if in_table[code] == in_map[code] == 1}
    return _blocks_inside(graph, {text: unit_of[code] for text, code in table_code.items() if code in unit_of}, blocks)


def _smaller_ids(sheet: Sheet, pop_sheet: Sheet | None, id_length: int) -> list[str]:
    """List the census ids in the two tables that are longer than a unit's id, and so are of smaller areas."""
    listed = _subcounty_ids(sheet)
    ids = listed + _subcounty_ids(pop_sheet) if listed and pop_sheet else listed
    return [block for block in dict.fromkeys(ids) if len(block) > id_length]


def _blocks_inside(graph: Graph, unit_of_id: dict[str, int], blocks: list[str]) -> tuple[list[str], Ints] | None:
    """Return the blocks whose ids begin with a unit's id, and their units, or None unless they fill most of the map."""
    id_length = len(next(iter(unit_of_id), ""))
    blocks = [block for block in blocks if block[:id_length] in unit_of_id]
    unit = np.array([unit_of_id[block[:id_length]] for block in blocks], np.int64)
    # A few matches prove nothing, since a voting district's id can equal a tract's by chance.
    return (blocks, unit) if np.isin(np.flatnonzero(populated(graph)), unit).mean() > 0.8 else None


def _subcounty_ids(sheet: Sheet) -> list[str]:
    column = id_column(sheet, BLOCK)
    column = id_column(sheet, _SUBCOUNTY) if column is None else column
    return [] if column is None else [plain_id(cell(row, column)) for row in sheet.rows]


def _match_by_crosswalk(sheet: Sheet, graph: Graph) -> tuple[list[str], Ints]:
    """Return the crosswalk's blocks that lie in the map, and the unit of each."""
    sample, block_column = sheet.sample(), id_column(sheet, BLOCK)
    if len(sample) < 2:
        raise InputError(f"{sheet.name} needs a column of blocks and one of the map's units.")
    if block_column is None:  # the blocks have no census ids, so take the column with the most distinct values
        block_column = max(range(len(sample)), key=lambda j: len(set(sample[j])))
    rows = [row for row in sheet.rows if len(row) > max(1, block_column)] or sheet.rows
    first_row = next((i for i, row in enumerate(rows) if BLOCK.fullmatch(plain_id(cell(row, block_column)))), 1)
    unit_columns = [j for j in range(len(sample)) if j != block_column]
    titles = [cell(rows[first_row - 1], j) if first_row else "" for j in unit_columns]
    blocks = [plain_id(cell(row, block_column)) for row in rows]
    # A "place" is how a row names its unit: the block's state and county code, followed by the row's other cells.
    places = [(block[:5], *(cell(row, j) for j in unit_columns)) for block, row in zip(blocks, rows, strict=True)]
    # The Census gives a voting district as a code within its block's county, under the title DISTRICT.
    titles = ["vtd" if title.upper() == "DISTRICT" else title for title in titles]
    # Make a table with a row for each distinct place, and let `find_key` match it to the map. The table gives each code
    # twice: as it stands, and as a GEOID with the state and county in front.
    header = ["county", *titles, *["GEOID"] * len(unit_columns)]
    # Restore zeros that a spreadsheet dropped. Voting districts' codes have six characters in 2020, but vary in 2010.
    width = 6 if {len(unit) for unit in census_ids(graph) or ()} == {11} else 0
    place_rows = {
        place: [place[0][2:], *place[1:], *(place[0] + code.zfill(width) for code in place[1:])]
        for place in dict.fromkeys(places)
    }
    place_table = Sheet(sheet.name, [header, *place_rows.values()], range(len(place_rows) + 1), is_titled=True)
    try:
        match = find_key(place_table, graph)
    except InputError:
        raise no_key_error(sheet, "the graph's ids", graph.ids) from None
    unit_of_place = {place: match.key.position(match.id_in(row)) for place, row in place_rows.items()}
    unit: dict[str, int] = {}
    for block, place in zip(blocks, places, strict=True):
        if (v := unit_of_place[place]) is not None and unit.setdefault(block, v) != v:
            raise InputError(f"{sheet.name} puts block {block} in both {graph.ids[unit[block]]} and {graph.ids[v]}.")
    if (missing := populated(graph) & ~np.isin(np.arange(graph.nodes), list(unit.values()))).any():
        raise InputError(
            f"{sheet.name} has no block for {missing.sum():,} of {graph.nodes:,} units: {graph.name_nodes(missing)}."
        )
    return list(unit), np.array(list(unit.values()), np.int64)


def join_to_blocks(sheet: Sheet, key: Key, notes: list[str]) -> Joined:
    if (match := match_key(sheet, key, sheet.sample())) is None:
        raise no_key_error(sheet, "the blocks' ids", key.ids)
    return join(sheet, match, notes)
