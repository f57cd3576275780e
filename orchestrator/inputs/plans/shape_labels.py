"""Find which district each of a file's shapes belongs to."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cyclewalk.core.errors import InputError, some
from cyclewalk.core.graph import Column
from cyclewalk.orchestrator.inputs.columns import Caution, is_id_name, texts_of
from cyclewalk.orchestrator.inputs.plans.districts import clean_labels, district_column
from cyclewalk.orchestrator.inputs.tables.formats import Sheet
from cyclewalk.orchestrator.inputs.tables.joins import DISTRICT_TITLE

_UNASSIGNED = re.compile(r"\b(un-?assigned|not (assigned|defined)|no district)\b", re.IGNORECASE)
_NAME_TITLE = re.compile(r"name|dist|label|desc|title", re.IGNORECASE)
_KIND_OF_DISTRICT = re.compile(r"dist(rict)?[_ ]?(id|no?|num|number)?\d*$", re.IGNORECASE)  # such as LEG_DIST


class NoDistrictNote(str):
    """A note that some shapes were read as no district. An error about units that have none repeats it."""


def shape_labels(sheet: Sheet, columns: Mapping[str, Sequence[Any]], count: int, notes: list[str]) -> Column:
    """Return the district label of each of `count` shapes, or "" for one that is no district."""
    cells = {title: texts_of(column) for title, column in columns.items()}
    labels = clean_labels(_chosen_labels(sheet, cells, count, notes).tolist())
    for title, texts in cells.items():
        marked = np.array([bool(_UNASSIGNED.search(text)) for text in texts], bool)
        # Another column, such as the incumbent's, may say "unassigned" of a real district, so the label must be 0 too.
        if not _NAME_TITLE.search(title):
            marked &= np.array([not label.strip("0.") for label in labels], bool)
        if not marked.all() and (marked & (labels != "")).any():
            note = f"What {sheet.name} calls {texts[marked][0]!r}, in column {title!r}, is no district."
            notes.append(NoDistrictNote(note))
            labels[marked] = ""
    return labels


def _chosen_labels(sheet: Sheet, cells: Mapping[str, Column], count: int, notes: list[str]) -> Column:
    """Return each shape's district label. If every shape is a whole district, any column of unique values will do."""
    varied = [title for title in cells if len(set(cells[title])) > 1]
    district_titled = list(filter(DISTRICT_TITLE.fullmatch, varied))
    unique = [title for title in cells if len(set(cells[title]) - {""}) == count]
    # Read the file as a table if the user chose a column, if a column titled as districts repeats values, or if
    # there are more shapes than any chamber has districts.
    if sheet.column is not None or (district_titled and not set(district_titled) <= set(unique)) or count > 450:
        table = {title: cells[title].tolist() for title in cells}
        return cells[district_column(sheet, table, people=None, notes=notes)]
    name_titled = [title for title in unique if "dist" in title.lower() or "name" in title.lower()]
    # A district may consist of several shapes, which then share its number.
    shared = [title for title in varied if title not in unique and _may_number_districts(title, cells[title])]
    if shared and not district_titled and not name_titled:
        if len(shared) == 1 and "dist" in shared[0].lower():
            notes.append(f"The districts of {sheet.name} are its column {shared[0]!r}, and some have several shapes.")
            return cells[shared[0]]
        if unique:
            raise InputError(
                f"Several shapes of {sheet.name} share a value of {some(shared)}, and may be one district. If so, give "
                f"{sheet.name}:{shared[0]}. If each shape is a district, give {sheet.name}:{unique[0]}"
            )
    if chosen := district_titled or name_titled or list(filter(is_id_name, unique)):
        notes.append(f"The districts of {sheet.name} are its shapes, named by column {chosen[0]!r}.")
        return cells[chosen[0]]
    note = f"Each shape of {sheet.name} is a district, numbered in order. {sheet.name}:COLUMN would name them."
    notes.append(Caution(f"{note} Several share a value of {some(shared)}.") if shared else note)
    return texts_of(range(1, count + 1))


def _may_number_districts(title: str, cells: Column) -> bool:
    """Whether the column may number districts: by its title, or as it runs from 1 to over half the shapes' count."""
    labels = {label.lstrip("0") for label in clean_labels(cells.tolist())} - {""}
    counts_from_one = labels == set(map(str, range(1, len(labels) + 1))) and 2 * len(labels) > len(cells)
    return len(labels) > 1 and (counts_from_one or bool(_KIND_OF_DISTRICT.search(title)))
