"""Read a plan that is drawn on census blocks onto a map of larger units."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cyclewalk.core.errors import InputError, plural, some
from cyclewalk.core.graph import Column, Floats, Graph, Ints
from cyclewalk.orchestrator.inputs.columns import Caution, Columns, make_columns, spelling
from cyclewalk.orchestrator.inputs.maps.roles import census_ids, population_candidates
from cyclewalk.orchestrator.inputs.plans.districts import (
    clean_labels,
    district_column,
    encode_labels,
    is_zero_a_district,
    populated,
)
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.inputs.tables.formats import Sheet, cell, read_sheet
from cyclewalk.orchestrator.inputs.tables.joins import (
    Joined,
    Key,
    find_key,
    join,
    match_key,
    no_key_error,
    plain_id,
    same_title,
)

BLOCK = re.compile(r"\d{15}")
_SUBCOUNTY = re.compile(r"\d{5}\w{6}(\d|\d{4})?")  # a tract, voting district, block group or block
_DIGITS = {"state": 2, "county": 3, "tract": 6, "block": 4}
_ASSIGNMENT_FILES = "https://www.census.gov/geographies/reference-files/time-series/geo/block-assignment-files.html"


def id_column(sheet: Sheet, form: re.Pattern[str]) -> int | None:
    """Find the column in which most cells are distinct census ids of this form."""
    counts = [sum(bool(form.fullmatch(plain_id(text))) for text in set(cells)) for cells in sheet.sample()]
    return counts.index(max(counts)) if counts and 2 * max(counts) * sheet.step > len(sheet.rows) else None


def with_block_ids(sheet: Sheet) -> Sheet:
    """Build block ids from columns of state, county, tract and block, as the Census's API gives them."""
    header = sheet.rows[0] if sheet.rows else []
    parts = [next((j for j, title in enumerate(header) if same_title(title, part)), -1) for part in _DIGITS]
    if -1 in parts or id_column(sheet, BLOCK) is not None:
        return sheet
    places = list(zip(parts, _DIGITS.values(), strict=True))
    ids = ["".join(cell(row, j).replace(".", "").zfill(digits) for j, digits in places) for row in sheet.rows[1:]]
    rest = ([text for j, text in enumerate(row) if j not in parts] for row in sheet.rows)
    return replace(sheet, rows=[[block, *row] for block, row in zip(["GEOID", *ids], rest, strict=True)])


def has_blocks(graph: Graph) -> bool:
    """Whether the graph's own units are blocks."""
    firsts = (graph.ids[0], *(column[0] for column in graph.columns.values() if column.dtype.kind == "O"))
    return any(BLOCK.fullmatch(plain_id(text)) for text in firsts)


def divides_the_units(sheet: Sheet, graph: Graph) -> bool:
    """Whether the plan is of tracts, voting districts or block groups, and the map of larger census units."""
    return len(sheet.rows) > graph.nodes and _match_by_prefix(graph, sheet) is not None


def from_blocks(sheet: Sheet, graph: Graph, options: ReadOptions, notes: list[str], files: dict[str, Sheet]) -> Column:
    """Return each unit's label, or "" if the plan has none of its blocks. Adds the tables it reads to `files`."""
    pop_sheet = None
    if options.block_pop is not None:
        pop_sheet = files["block_pop"] = with_block_ids(read_sheet(options.block_pop, options, notes))
    prefers_crosswalk = options.crosswalk and id_column(sheet, BLOCK) is not None
    found = None if prefers_crosswalk else _match_by_prefix(graph, sheet, pop_sheet)
    if found is None and options.crosswalk is not None:
        files["crosswalk"] = read_sheet(options.crosswalk, options, notes, usual="_vtd.txt")
        found = _match_by_crosswalk(with_block_ids(files["crosswalk"]), graph)
    if found is None:
        raise InputError(
            f"{sheet.name} assigns census blocks, but their ids do not begin with the ids of this map's units, which "
            f"are like {some(graph.ids[:2])}. Say which unit each block is in with --crosswalk FILE: a table of block "
            f"and unit or, for the Census's voting districts, the state's zip from {_ASSIGNMENT_FILES}"
        )
    key, unit = Key("GEOID", found[0]), found[1]
    joined = _join_to_blocks(sheet, key, notes)
    if min(joined.absent.sum(), len(joined.left_out_ids)) > len(unit) / 10:
        raise InputError(
            f"{sheet.name} lacks {joined.absent.sum():,} of the map's {len(unit):,} blocks, and has "
            f"{len(joined.left_out_ids):,} others. Both must be of the same census."
        )
    cells = joined.cells[district_column(sheet, joined.cells, None, notes)]
    people = None if pop_sheet is None else _block_populations(pop_sheet, key, options, notes)
    labels = _block_labels(cells, unit, people, graph)
    if people is not None and (lost := (labels == "") & (people > 0)).any():
        raise InputError(
            f"{sheet.name} gives no district to {people[lost].sum():,.0f} people in {plural(lost.sum(), 'block')}: "
            f"{some([key.ids[block] for block in np.flatnonzero(lost).tolist()])}."
        )
    if people is None and (lost := (labels == "") & populated(graph)[unit]).any():
        notes.append(
            f"{sheet.name} gives no district to {plural(lost.sum(), 'block')}, which are taken to be empty. "
            "--block-pop FILE would check that."
        )
    return _assign_by_majority(sheet.name, labels, unit, people, graph, notes)


def _match_by_prefix(graph: Graph, plan: Sheet, people: Sheet | None = None) -> tuple[list[str], Ints] | None:
    """Return the blocks that lie in the map and the unit of each, if their ids begin with the units' ids."""
    ids = census_ids(graph, with_counties=True)
    if ids is None or not (planned := _subcounty_ids(plan)):
        return None
    place, size = {unit: v for v, unit in enumerate(ids)}, len(ids[0])
    smaller = dict.fromkeys(planned + (_subcounty_ids(people) if people else []))
    blocks = [block for block in smaller if len(block) > size and block[:size] in place]
    unit = np.array([place[block[:size]] for block in blocks], np.int64)
    # The ids of voting districts look like those of tracts, and a few are the same.
    return (blocks, unit) if np.isin(np.flatnonzero(populated(graph)), unit).mean() > 0.8 else None


def _subcounty_ids(sheet: Sheet) -> list[str]:
    column = id_column(sheet, BLOCK)
    column = id_column(sheet, _SUBCOUNTY) if column is None else column
    return [] if column is None else [plain_id(cell(row, column)) for row in sheet.rows]


def _match_by_crosswalk(sheet: Sheet, graph: Graph) -> tuple[list[str], Ints]:
    """Return the crosswalk's blocks that lie in the map, and the unit of each."""
    sample, column = sheet.sample(), id_column(sheet, BLOCK)
    if len(sample) < 2:
        raise InputError(f"{sheet.name} needs a column of blocks and one of the map's units.")
    if column is None:
        column = max(range(len(sample)), key=lambda j: len(set(sample[j])))
    rows = [row for row in sheet.rows if len(row) > max(1, column)] or sheet.rows
    first = next((i for i, row in enumerate(rows) if BLOCK.fullmatch(plain_id(cell(row, column)))), 1)
    others = [j for j in range(len(sample)) if j != column]
    titles = [cell(rows[first - 1], j) if first else "" for j in others]
    blocks = [plain_id(cell(row, column)) for row in rows]
    places = [(block[:5], *(cell(row, j) for j in others)) for block, row in zip(blocks, rows, strict=True)]
    # The Census gives a voting district as a code within its block's county, under the title DISTRICT.
    titles = ["vtd" if title.upper() == "DISTRICT" else title for title in titles]
    header = ["county", *titles, *["GEOID"] * len(others)]
    # A spreadsheet drops the zeros of 2020's codes, which have six characters. Those of 2010 vary in length.
    width = 6 if {len(unit) for unit in census_ids(graph) or ()} == {11} else 0
    place_rows = {
        place: [place[0][2:], *place[1:], *(place[0] + code.zfill(width) for code in place[1:])]
        for place in dict.fromkeys(places)
    }
    units = Sheet(sheet.name, [header, *place_rows.values()], range(len(place_rows) + 1), is_titled=True)
    try:
        reading = find_key(units, graph)
    except InputError:
        raise no_key_error(sheet, "the graph's ids", graph.ids) from None
    position = {place: reading.key.position(reading.id_in(row)) for place, row in place_rows.items()}
    unit: dict[str, int] = {}
    for block, place in zip(blocks, places, strict=True):
        if (v := position[place]) is not None and unit.setdefault(block, v) != v:
            raise InputError(f"{sheet.name} puts block {block} in both {graph.ids[unit[block]]} and {graph.ids[v]}.")
    if (missing := populated(graph) & ~np.isin(np.arange(graph.nodes), list(unit.values()))).any():
        raise InputError(
            f"{sheet.name} has no block for {missing.sum():,} of {graph.nodes:,} units: {graph.name_nodes(missing)}."
        )
    return list(unit), np.array(list(unit.values()), np.int64)


def _join_to_blocks(sheet: Sheet, key: Key, notes: list[str]) -> Joined:
    if (reading := match_key(sheet, key, sheet.sample())) is None:
        raise no_key_error(sheet, "the blocks' ids", key.ids)
    return join(sheet, reading, notes)


def _block_populations(sheet: Sheet, key: Key, options: ReadOptions, notes: list[str]) -> Floats:
    joined = _join_to_blocks(sheet, key, [])
    titles = [title for title in joined.cells if title.casefold() != "name"]
    named = population_candidates(Columns(dict.fromkeys(titles, np.array([], object)), "node", str, (), None))
    chosen = [spelling(sheet.column, titles) or ""] if sheet.column else named or titles
    if len(chosen) != 1 or not chosen[0]:
        raise InputError(f"Say which column holds the people, as {sheet.name}:COLUMN. It has: {some(titles, 20)}.")
    if joined.absent.any():
        notes.append(
            f"{sheet.name} has no row for {plural(joined.absent.sum(), 'block')}, which are taken to be empty."
        )
    title = chosen[0]
    cells = ["0" if absent else text for text, absent in zip(joined.cells[title], joined.absent.tolist(), strict=True)]
    columns, ambiguous = make_columns({title: cells}, options.decimal)
    blocks = Columns(columns, "node", lambda these: some(np.array(key.ids)[these].tolist()), ambiguous, options.decimal)
    try:
        return blocks.amounts(title)
    except InputError as error:
        raise InputError(f"{sheet.name}: {error}") from None


def _block_labels(cells: Sequence[str], unit: Ints, people: Floats | None, graph: Graph) -> Column:
    labels = clean_labels(cells)
    if people is None:  # Only a unit that lies wholly in one district says where its people are.
        codes = encode_labels(labels)[1]
        low, high = np.full(graph.nodes, len(codes)), np.full(graph.nodes, -1)
        np.minimum.at(low, unit, codes)
        np.maximum.at(high, unit, codes)
        people = (graph.population * (low == high) / np.bincount(unit, minlength=graph.nodes).clip(1))[unit]
    return labels if is_zero_a_district(labels, people) else clean_labels(cells, zero_is_district=False)


def _assign_by_majority(
    name: str, labels: Column, unit: Ints, people: Floats | None, graph: Graph, notes: list[str]
) -> Column:
    """Give each unit the district with most of its people, or most of its blocks if `people` is None."""
    assigned = labels != ""
    names, codes = encode_labels(labels[assigned])
    shares, share, blocks = np.unique(unit[assigned] * len(names) + codes, return_inverse=True, return_counts=True)
    units, districts = np.divmod(shares, max(1, len(names)))
    weight = blocks if people is None else np.bincount(share, people[assigned], len(shares))
    order = np.lexsort((districts, -blocks, -weight, units))
    largest = order[np.unique(units[order], return_index=True)[1]]
    result = np.full(graph.nodes, "", object)
    result[units[largest]] = names[districts[largest]]

    split = np.bincount(units, minlength=graph.nodes) > 1
    if not split.any():
        notes.append(f"{name} assigns {plural(assigned.sum(), 'block')}, and splits no unit of the map.")
        return result
    if people is None:
        effect = (
            "blocks, so its districts here are approximate. --block-pop FILE would go by people, and count those moved"
        )
    else:
        moved = weight.sum() - weight[largest].sum()
        effect = f"people, which moves {moved:,.0f} {'person' if moved == 1 else 'people'} to another district"
    notes.append(f"Units that {name} splits: {graph.name_nodes(split)}.")
    notes.append(
        Caution(
            f"{name} splits {plural(split.sum(), 'unit')} with {graph.population[split].sum():,.0f} people. "
            f"Each goes whole to the district with most of its {effect}."
        )
    )
    return result
