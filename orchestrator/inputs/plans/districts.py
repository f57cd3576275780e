"""Turn each unit's label into a district number: find the column of labels, and place units that have none."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import InputError, plural, some
from cyclewalk.core.graph import Column, Floats, Graph, connected_components
from cyclewalk.core.target import MAX_DISTRICTS
from cyclewalk.orchestrator.inputs.columns import labels_of
from cyclewalk.orchestrator.inputs.tables.formats import Sheet
from cyclewalk.orchestrator.inputs.tables.joins import DISTRICT_TITLE, populated

_NO_PLAN_TITLE = re.compile(
    r"state|county|cnty|tract|block|blkgrp|geoid|vtd|prec|ward|pop|vap|total|area|colou?r|^(dem|rep)$", re.IGNORECASE
)
_WHOLE_NUMBER = re.compile(r"(\d{1,18})([.,]0+)?")
_NO_DISTRICT = re.compile(r"|zz+|-1(\.0)?|unassigned|none|water", re.IGNORECASE)
_ZERO = re.compile(r"0+([.,]0+)?")


def district_column(sheet: Sheet, cells: Mapping[str, Sequence[str]], people: Floats | None, notes: list[str]) -> str:
    """Return the column that the user chose, or the only one that could be a plan. `people` is per row, if known."""
    name = sheet.name
    if (chosen := sheet.chosen_column(cells)) is not None:
        return chosen
    filled = sorted((title for title in cells if any(cells[title])), key=lambda t: not DISTRICT_TITLE.fullmatch(t))
    if not filled:
        raise InputError(f"{name} has ids but no districts.")
    filled = [title for title in filled if len(set(cells[title])) > 1] or filled
    if len(filled) == 1:
        return filled[0]
    plans = [
        title for title in filled if DISTRICT_TITLE.fullmatch(title) or _could_be_plan(title, cells[title], people)
    ]
    if not plans or not all(_same_plan(cells[plans[0]], cells[title]) for title in plans[1:]):
        plans = [title for title in cells if title in (plans or filled)]
        raise InputError(
            f"Any of these columns of {name} could be the districts: {some(plans, 12)}. "
            f"Choose one, as {name}:{plans[-1]}"
        )
    notes.append(f"The districts of {name} are its column {plans[0]!r}.")
    return plans[0]


def _could_be_plan(title: str, cells: Sequence[str], people: Floats | None) -> bool:
    """Whether the column cuts the map into a few parts, none with over four times the people of an inhabited one."""
    labels = set(cells)
    if _NO_PLAN_TITLE.search(title) or not 2 <= len(labels) <= min(len(cells) / 2, MAX_DISTRICTS + 1):
        return False
    if people is None:
        return True
    totals = np.bincount(encode_labels(labels_of(cells))[1], people)
    totals = totals[totals > 0]
    return len(totals) > 1 and bool(totals.max() <= 4 * totals.min())


def _same_plan(one: Sequence[str], other: Sequence[str]) -> bool:
    """Whether two columns group the rows alike, whatever their labels."""
    return len(set(one)) == len(set(other)) == len(set(zip(one, other, strict=True)))


def clean_labels(cells: Sequence[str], zero_is_district: bool = True) -> Column:
    """Return the labels, with "" for each that means no district. 1, 01 and 1.0 are given one spelling."""
    cleaned: dict[str, str] = {}
    first_spelling: dict[int, str] = {}
    distinct = sorted(set(cells))
    for text, label in zip(distinct, labels_of(distinct), strict=True):
        if _NO_DISTRICT.fullmatch(label) or (not zero_is_district and _ZERO.fullmatch(label)):
            label = ""
        elif whole := _WHOLE_NUMBER.fullmatch(label):
            label = first_spelling.setdefault(int(whole[1]), label)
        cleaned[text] = label
    return np.array([cleaned[text] for text in cells], dtype=object)


def encode_labels(labels: Column) -> tuple[Column, NDArray[np.int64]]:
    """Return the sorted distinct labels, and each label's index among them. Faster than np.unique on text."""
    index_of = {label: number for number, label in enumerate(sorted(set(labels)))}
    return np.array(list(index_of), dtype=object), np.fromiter(map(index_of.__getitem__, labels), np.int64, len(labels))


def is_zero_a_district(labels: Column, people: Floats) -> bool:
    """Whether the label 0 is a district, not a mark for none: it has at least a tenth of the smallest one's people."""
    names, codes = encode_labels(labels)
    totals, zero = np.bincount(codes, people), np.array([bool(_ZERO.fullmatch(name)) for name in names])
    others = totals[~zero & (names != "")]
    return not len(others) or bool(totals[zero].sum() >= others.min() / 10)


def label_order(label: str) -> tuple[int, int, str]:
    """Return the sort key of a district's label: 2 comes before 10, and numbers before words."""
    number = _WHOLE_NUMBER.fullmatch(label)
    return (0, int(number[1]), label) if number else (1, 0, label)


def number_districts(
    name: str, cells: Sequence[str], graph: Graph, notes: list[str], strays: NDArray[np.bool_] | None = None
) -> tuple[NDArray[np.int64], tuple[str, ...]]:
    """Return each unit's district, counted from 0, and the label of each district.

    `cells` holds each unit's label, and `name` is for messages. A unit with no label joins a neighbouring district if
    nobody lives there ("water"), or if the mask `strays` marks it as a sliver. Any other such unit is an error.
    """
    strays = np.zeros(graph.nodes, bool) if strays is None else strays
    labels = clean_labels(cells, zero_is_district=is_zero_a_district(clean_labels(cells), graph.population))
    codes = encode_labels(labels)[1]
    labels[~np.isin(codes, codes[populated(graph)])] = ""  # drop any label that only empty units have
    if (missing := (labels == "") & populated(graph) & ~strays).any():
        marks = {cells[v] for v in np.flatnonzero(missing).tolist()} - {""}
        message = f"{name} gives no district to {plural(missing.sum(), 'unit')}: {graph.name_nodes(missing)}."
        if graph.population.any():
            message += f" They hold {graph.population[missing].sum():,.0f} people."
        if marks:
            message += f" The label {some(sorted(marks))} can only mark units where nobody lives."
        raise InputError(f"{message} Give them districts, or take them off the map.")
    districts = sorted(set(labels) - {""}, key=label_order)
    if len({label.casefold() for label in districts}) < len(districts):
        raise InputError(
            f"{name} has districts whose labels differ only in letter case, and may or may not be the same: "
            f"{some(sorted(districts, key=str.casefold), 20)}."
        )
    words = [repr(label) for label in districts if not _WHOLE_NUMBER.fullmatch(label)]
    if 0 < 2 * len(words) < len(districts):
        notes.append(f"{name} numbers most of its districts, but also has {some(words)}; each counts as a district.")
    number = {label: district for district, label in enumerate(districts)} | {"": -1}
    assignment = np.array([number[label] for label in labels], np.int64)
    if (water := assignment < 0).any():
        _assign_water(assignment, graph, name)
    if strays.any():
        joins = [
            f"{graph.name_node(v)} ({graph.population[v]:,.0f} people) joins district {districts[assignment[v]]}"
            for v in np.flatnonzero(strays).tolist()
        ]
        notes.append(f"{name} leaves out {plural(len(joins), 'sliver')} of the map, so {some(joins)}.")
    if (water := water & ~strays).any():
        notes.append(
            f"{name} gives no district to {plural(water.sum(), 'unit')} where nobody lives, such as water. Each joins "
            f"a neighbouring district: {graph.name_nodes(water)}."
        )
    return assignment, tuple(districts)


def _assign_water(assignment: NDArray[np.int64], graph: Graph, name: str) -> None:
    """Fill in each -1 of `assignment` with a district whose pieces the unit links, or else with its longest border."""
    water, (left, right) = assignment < 0, assignment[graph.edges.T]
    piece = connected_components(graph.nodes, graph.edges[left == right])  # of districts, and bodies of water
    length = graph.geometry.length if graph.geometry else np.ones(len(graph.edges))
    # For each water unit, the length of its border with each neighbour.
    borders: dict[int, dict[int, float]] = {unit: {} for unit in np.flatnonzero(water).tolist()}
    for edge in np.flatnonzero((left < 0) | (right < 0)):
        u, v = graph.edges[edge].tolist()
        for near, far in ((u, v), (v, u)):
            if water[near]:
                borders[near][far] = length[edge]
    _link_pieces(assignment, piece, borders)
    while waiting := [unit for unit in borders if assignment[unit] < 0]:
        shores: dict[int, Counter[int]] = {}
        for unit in waiting:
            for neighbour, shared in borders[unit].items():
                if assignment[neighbour] >= 0:
                    shores.setdefault(unit, Counter())[assignment[neighbour]] += shared  # type: ignore[assignment]
        if not shores:
            raise InputError(f"{name} gives no district to {graph.name_nodes(assignment < 0)}, or to any neighbour.")
        for unit, shore in shores.items():
            assignment[unit] = max(sorted(shore), key=shore.__getitem__)


def _link_pieces(
    assignment: NDArray[np.int64], piece: NDArray[np.int32], borders: Mapping[int, Mapping[int, float]]
) -> None:
    """Give each district the shortest paths through unassigned water from its piece with most shore to its others."""
    touching: dict[int, dict[int, list[int]]] = {}  # by district and piece: the water that touches it
    for unit, neighbours in borders.items():
        for land in (v for v in neighbours if v not in borders):
            touching.setdefault(int(assignment[land]), {}).setdefault(int(piece[land]), []).append(unit)
    for district, shores in sorted(touching.items()):
        main_shore, *other_shores = sorted(shores.values(), key=len, reverse=True)
        came_from = {unit: unit for unit in main_shore if other_shores and assignment[unit] < 0}
        # A breadth-first search: the loop also visits what is appended to the queue.
        for unit in (queue := list(came_from)):
            for neighbour in borders[unit]:
                if assignment[neighbour] < 0 and neighbour not in came_from:
                    came_from[neighbour] = unit
                    queue.append(neighbour)
        distance = {unit: rank for rank, unit in enumerate(came_from)}  # the order of the search stands in for distance
        for shore in other_shores:
            if reached := [unit for unit in shore if unit in distance]:
                unit = min(reached, key=distance.__getitem__)
                while assignment[unit] < 0:
                    assignment[unit], unit = district, came_from[unit]
