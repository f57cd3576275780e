"""What the readers of every ensemble format share. A reader gets a `ReadContext`, and yields a `RawPlan` for each plan.

A "code" is a small integer that stands for a district's label. `indices` is an array that gives, for each unit in the
source's order, its index in the map.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import InputError, plural, some
from cyclewalk.core.graph import Column, Graph, Ints
from cyclewalk.orchestrator.inputs.columns import text_of
from cyclewalk.orchestrator.inputs.plans.districts import clean_labels
from cyclewalk.orchestrator.inputs.plans.sources import object_to_sheet
from cyclewalk.orchestrator.inputs.tables.joins import Key, graph_keys, populated

Codes = NDArray[np.uint16]

NUMERIC_CODES = 4_096  # a label that is a whole number below this is its own code
MISSING = NUMERIC_CODES  # the code for "no district". All other labels get higher codes
_MOST_CODES = 2**16


class RawPlan(NamedTuple):
    """One plan as its source gives it."""

    codes: Codes  # the code of each unit's district, in the map's order
    location: str = ""  # where it is in the source, such as "line 12"
    chain: str = ""  # the name of its chain, if the source has several
    weight: Any = 1


class BadPlan(InputError):
    """What is wrong with the plan being read, as a sentence with no subject. The importer names the plan."""

    def __init__(self, fault: str, location: str = "") -> None:
        super().__init__(fault)
        self.location = location


class Labels:
    """Gives each district label a small number, so that a plan is an array whatever its labels are."""

    def __init__(self) -> None:
        self._texts = [*map(str, range(NUMERIC_CODES)), ""]
        self._codes = {text: code for code, text in enumerate(self._texts)}

    def codes(self, labels: Sequence[Any] | NDArray[Any]) -> Codes:
        if isinstance(labels, np.ndarray):
            if labels.dtype.kind in "iu" and labels.size and 0 <= labels.min() <= labels.max() < NUMERIC_CODES:
                return labels.astype(np.uint16)
            labels = labels.tolist()
        try:
            return np.frombuffer(bytes(labels), np.uint8).astype(np.uint16)  # quick, if all are integers below 256
        except (TypeError, ValueError):
            pass
        try:
            code_of = {label: self._code(text_of(label)) for label in set(labels)}
        except TypeError:
            raise BadPlan("has a list or a table where a district's label should be.") from None
        return np.fromiter(map(code_of.__getitem__, labels), np.uint16, len(labels))

    def texts(self, codes: NDArray[Any]) -> list[str]:
        return [self._texts[code] for code in codes.tolist()]

    def _code(self, text: str) -> int:
        if text not in self._codes:
            label = clean_labels([plain_number(text)])[0]
            if label not in self._codes:
                if len(self._texts) == _MOST_CODES:
                    raise BadPlan("brings the district labels to tens of thousands, so these are not all plans.")
                self._codes[label] = len(self._texts)
                self._texts.append(label)
            self._codes[text] = self._codes[label]
        return self._codes[text]


@dataclass(eq=False)
class ReadContext:
    """One source being read, and what its reader has found out about it."""

    name: str
    graph: Graph
    labels: Labels
    encoding: str | None = None
    notes: list[str] = field(default_factory=list)
    matched_by: str | None = None  # the map's column that the source's ids are from; None if it has no ids
    expected: int | None = None  # the number of plans, if the source states it
    references: dict[str, Column] = field(default_factory=dict)  # named plans that are not in the ensemble
    # The ids of the last plan that `from_mapping` read, and their indices. The next plan usually has the same ids.
    _last_ids: list[Any] = field(default_factory=list)
    _last_indices: Ints = field(default_factory=lambda: np.arange(0))

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    @cached_property
    def keys(self) -> list[Key]:
        """The map's ids, and then its other columns that name units, but not plain numbers, which may match by luck."""
        id_key, *others = graph_keys(self.graph)
        return [id_key, *(key for key in others if not key.needs_title)]

    def best_key(self, texts: Sequence[str]) -> tuple[Key, int]:
        """Find the key that most of these texts are ids of, and count the units that they name."""
        best, most, distinct = self.keys[0], 0, set(texts)
        for key in self.keys:
            if (matched := len({position(key, text) for text in distinct} - {None})) > most:
                best, most = key, matched
            if 2 * most > min(len(distinct), self.graph.nodes):  # over half match, which is enough
                break
        return best, most

    def indices_of(self, ids: Sequence[str], key: Key | None = None) -> Ints:
        """Return each id's index in the map. Every unit where people live must be named, and none twice."""
        key = key or self.best_key(ids)[0]
        positions = [position(key, text) for text in ids]
        if unknown := [text[:40] for text, index in zip(ids, positions, strict=True) if index is None]:
            lost = " They have lost zeros, as happens in a spreadsheet." if key.resembles(unknown[0]) else ""
            raise BadPlan(
                f"names {plural(len(unknown), 'unit')} that the map does not have: {some(unknown)}. The map's ids "
                f"are like {some(key.ids[:2])}.{lost or ' Give the map that the plans were drawn on.'}"
            )
        indices = np.array(positions, np.int64)
        self.check_cover(indices)
        self.matched_by = key.name
        return indices

    def check_cover(self, indices: Ints) -> None:
        """Refuse `indices` if it has a unit twice, or lacks a unit where people live."""
        graph = self.graph
        uses = np.bincount(indices, minlength=graph.nodes)
        if (uses > 1).any():
            raise BadPlan(f"names {plural((uses > 1).sum(), 'unit')} more than once: {graph.name_nodes(uses > 1)}.")
        if (absent := (uses == 0) & populated(graph)).any():
            raise BadPlan(
                f"leaves out {absent.sum():,} of the map's {graph.nodes:,} units: {graph.name_nodes(absent)}. It may "
                "be cut off, or be of another map."
            )

    def arranged(self, codes: Codes, indices: Ints | None = None) -> Codes:
        """Put a plan's codes in the map's order. With no `indices`, they must be in that order already."""
        units = self.graph.nodes if indices is None else len(indices)
        if len(codes) != units:
            raise BadPlan(f"has {plural(len(codes), 'unit')}, not {units:,}. It may be cut off, or be of another map.")
        if indices is None:
            return codes
        ordered = np.full(self.graph.nodes, MISSING, np.uint16)
        ordered[indices] = codes
        return ordered

    def from_labels(self, labels: Sequence[Any] | NDArray[Any], indices: Ints | None = None) -> Codes:
        """Read a plan from each unit's label. With no `indices`, the units must be in the map's order."""
        return self.arranged(self.labels.codes(labels), indices)

    def from_mapping(self, plan: Mapping[Any, Any]) -> Codes:
        """Read a plan that maps each unit's id, or its node number, to its district."""
        if (ids := list(plan)) != self._last_ids:
            any_plan = dict.fromkeys(ids, 1)  # only its ids are read
            self._last_ids, self._last_indices = ids, self.indices_in(any_plan)
        return self.from_labels(list(plan.values()), self._last_indices)

    def indices_in(self, plan: Any) -> Ints:
        """Return the `indices` of a dictionary or a GerryChain partition."""
        _header, *rows = object_to_sheet(plan, self.graph).rows
        return self.indices_of([row[0] for row in rows])

    def use_export_metadata(self, metadata: Any) -> int | None:
        """If cyclewalk exported the file with no --where, set `expected` and return the length of a chain."""
        if not isinstance(metadata, dict) or metadata.get("where") != []:
            return None
        chains, draws = metadata.get("chains"), metadata.get("draws_per_chain")
        if not isinstance(chains, list) or not isinstance(draws, int) or draws < 1:
            return None
        self.expected = len(chains) * draws
        return draws


def plain_number(text: str) -> str:
    """Spell a whole number in one way: 01, 1.0 and NumPy's 1.000e+00 are all 1. Other text is returned as it is."""
    if not re.fullmatch(r"-?\d{1,15}([.,]\d{0,30})?([eE][+-]\d\d?)?", text):
        return text
    number = float(text.replace(",", "."))
    return str(int(number)) if number.is_integer() else text


def position(key: Key, text: str) -> int | None:
    """Find a unit by its id. R puts an X before a column's name that begins with a digit."""
    unit = key.position(text)
    return key.position(text[1:]) if unit is None and text[:1] == "X" and text[1:2].isdigit() else unit
