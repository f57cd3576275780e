"""Read a plan that is drawn on census blocks onto a map of larger units."""

import re
from collections.abc import Sequence

import numpy as np

from cyclewalk.core.errors import InputError, plural, some
from cyclewalk.core.graph import Column, Floats, Graph, Ints
from cyclewalk.orchestrator.inputs.columns import Caution
from cyclewalk.orchestrator.inputs.plans.districts import (
    clean_labels,
    district_column,
    encode_labels,
    is_zero_a_district,
)
from cyclewalk.orchestrator.inputs.plans.parts import Overlay, totals
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.inputs.tables.blocks import divide_units, read_blocks
from cyclewalk.orchestrator.inputs.tables.formats import Sheet
from cyclewalk.orchestrator.inputs.tables.joins import populated

_ALL_NINES = re.compile(r"9{2,4}")  # 99, 999 or 9999, which may mean no district
_NEGLIGIBLE = 0.0001  # of the map's people; a larger disagreement with the blocks gets a caution


def from_blocks(sheet: Sheet, graph: Graph, options: ReadOptions, notes: list[str], files: dict[str, Sheet]) -> Overlay:
    """Find each district's part of each unit. Adds the tables that it reads to `files`."""
    blocks = read_blocks(sheet, graph, options, notes, files)
    key, unit, people = blocks.key, blocks.unit, blocks.people
    cells = blocks.cells[district_column(sheet, blocks.cells, people=None, notes=notes)]
    if people is not None:
        _compare_with_map(files["block_pop"].name, totals(unit, people, graph.nodes), graph, notes)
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
    return _by_majority(sheet.name, labels, unit, people, graph)


def _compare_with_map(name: str, people: Floats, graph: Graph, notes: list[str]) -> None:
    """Check the blocks' people, added up by unit, against the map's."""
    if (people < 0).any():
        raise InputError(
            f"The blocks of {name} add up to a negative number of people in {graph.name_nodes(people < 0)}."
        )
    if not people.any():
        raise InputError(f"{name} has no people in any block of the map. Choose another column, as {name}:COLUMN.")
    gap = np.abs(people - graph.population)
    if graph.population.any() and (gap >= 0.5).any():
        note = (
            f"The blocks of {name} hold {people.sum():,.0f} people and the map {graph.population.sum():,.0f}, and they "
            f"differ in {plural((gap >= 0.5).sum(), 'unit')}. If the plan splits units, its own populations are from "
            "the blocks, and the sampled plans' from the map. Both should be the count that the plan was drawn on."
        )
        notes.append(Caution(note) if gap.sum() > _NEGLIGIBLE * graph.population.sum() else note)


def _block_labels(cells: Sequence[str], unit: Ints, people: Floats | None, graph: Graph) -> Column:
    """Return each block's district label, or "" for no district. A 0 with almost no people means none."""
    labels = clean_labels(cells)
    names, codes = encode_labels(labels)
    if people is None:  # Estimate them. A unit with one label shares its people among its blocks; any other counts 0.
        lowest_code, highest_code = np.full(graph.nodes, len(codes)), np.full(graph.nodes, -1)
        np.minimum.at(lowest_code, unit, codes)
        np.maximum.at(highest_code, unit, codes)
        has_one_label = lowest_code == highest_code
        people = (graph.population * has_one_label / np.bincount(unit, minlength=graph.nodes).clip(1))[unit]
    # 99 or 999 means no district too, if it has no people and is too high to number a district.
    for name, total in zip(names, np.bincount(codes, people), strict=True):
        if _ALL_NINES.fullmatch(name) and int(name) > len(names) and not total:
            labels[labels == name] = ""
    return labels if is_zero_a_district(labels, people) else clean_labels(labels.tolist(), zero_is_district=False)


def _by_majority(name: str, labels: Column, unit: Ints, people: Floats | None, graph: Graph) -> Overlay:
    """Give each unit the district with most of its people, or most of its blocks if `people` is None."""
    assigned = labels != ""
    names, codes = encode_labels(labels[assigned])
    units, districts, size, largest = divide_units(unit[assigned], codes, None if people is None else people[assigned])
    rounded = np.full(graph.nodes, "", object)
    rounded[units[largest]] = names[districts[largest]]
    is_counted, notes = people is not None, list[str]()  # the overlay keeps this list, which is filled below
    overlay = Overlay(units, names[districts], size.astype(float), "blocks", is_counted, rounded, notes)
    split = np.bincount(units, minlength=graph.nodes) > 1
    if not split.any():
        notes.append(f"{name} assigns {plural(assigned.sum(), 'block')}, and splits no unit of the map.")
        return overlay
    if people is None:
        effect = (
            "blocks, so its districts here are approximate. --block-pop FILE would go by people, and count those moved"
        )
    else:
        moved = size.sum() - size[largest].sum()
        effect = f"people, which moves {moved:,.0f} {'person' if moved == 1 else 'people'} to another district"
    notes.append(f"Units that {name} splits: {graph.name_nodes(split)}.")
    notes.append(
        Caution(
            f"{name} splits {plural(split.sum(), 'unit')} with {graph.population[split].sum():,.0f} people. "
            f"Each goes whole to the district with most of its {effect}."
        )
    )
    return overlay
