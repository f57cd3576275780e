"""What a score is, and how a batch of plans works each one out when it is first asked for."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from cyclewalk.core.graph import Floats, Graph
from cyclewalk.orchestrator.monitoring.progress import Record

COMPACTNESS, SPLITS, OTHER = "Compactness", "Population and splits", "Other quantities"
OWN = "The author's own scores"

Source = Literal["recorded", "added", "derived"]
Sign = Literal["more_compact", "less_compact", "favours_first_party"]
_SIGNS: dict[Sign | None, str] = {
    None: "",
    "more_compact": " Higher is more compact.",
    "less_compact": " Lower is more compact.",
    "favours_first_party": " Higher favours the {} side.",
}

Input = TypeVar("Input")
Formula = Callable[["Batch"], Floats]


class Citation(Record):
    short: str  # the short form that is used in a sentence
    full: str  # the full reference
    remark: str = ""  # how cyclewalk's use of the score differs from the cited work's, if it does


@dataclass(frozen=True)
class Score(Generic[Input]):
    """The whole definition of a score.

    The formula gives a value for each plan or, if the score is `ranked`, for each (plan, district). NaN is undefined.
    A score with no formula has the values that were recorded with the plans.
    """

    name: str
    title: str
    meaning: str
    formula: Callable[[Input], Floats] | None = None
    topic: str = OTHER
    sign: Sign | None = None  # what a higher value means
    citation: Citation | None = None
    ranked: bool = False
    discrete: bool = False  # always a whole number
    is_share: bool = False  # shown as a percentage


class ScoreTable(list[Score[Input]]):
    def define(
        self, name: str, title: str, meaning: str, **details: Any
    ) -> Callable[[Callable[[Input], Floats]], Callable[[Input], Floats]]:
        """Make a decorator that adds a function to this table as a score. `details` are other fields of `Score`."""

        def add(formula: Callable[[Input], Floats]) -> Callable[[Input], Floats]:
            self.append(Score(name, title, meaning, formula, **details))
            return formula

        return add


class Quantity(Record):
    """A score as a report describes it."""

    name: str
    source: Source  # `recorded` during the run, `added` later on request, or `derived` from the plans by default
    topic: str  # the group of scores that it belongs to; a key of `headings`
    title: str  # its name in words
    meaning: str  # its definition in words
    ranked: bool = False  # whether it has a value for each district, and not one for the whole plan
    discrete: bool = False  # whether it is always a whole number
    is_share: bool = False  # whether it is shown as a percentage
    sign: Sign | None = None  # what a higher value means
    citation: Citation | None = None  # the published work that defines it
    columns: str = ""  # the map's columns that it is computed from; empty for many scores, such as seats

    @classmethod
    def of(cls, score: Score[Any], source: Source = "derived", party: str = "", columns: str = "") -> "Quantity":
        """Describe a score. `party` is the first party of its election, if it has one."""
        own = {"source": source, "meaning": score.meaning + _SIGNS[score.sign].format(party), "columns": columns}
        return cls(**{name: getattr(score, name) for name in cls.model_fields if name not in own}, **own)


class Catalogue:
    """The quantities of one report or export, with their formulas."""

    def __init__(self, recorded: Iterable[str], added: Iterable[str]) -> None:
        self._sources: dict[str, Source] = {**dict.fromkeys(recorded, "recorded"), **dict.fromkeys(added, "added")}
        self.quantities: dict[str, Quantity] = {}
        self.formulas: dict[str, Formula] = {}

    def add(self, score: Score["Batch"], party: str = "", columns: str = "") -> None:
        self.quantities[score.name] = Quantity.of(score, self._sources.get(score.name, "derived"), party, columns)
        if score.formula is not None:
            self.formulas[score.name] = score.formula

    def unused_name(self, name: str, *endings: str) -> str:
        """Add underscores to `name` until no quantity has it or, given `endings`, has it plus any of them.

        A user's names cannot contain a dot, so a built-in name with a dot never clashes.
        """
        taken = {one.casefold() for one in (*self._sources, *self.quantities)}
        while any(f"{name}{ending}".casefold() in taken for ending in endings or [""]):
            name += "_"
        return name


class Batch:
    """Some plans, and their scores. `plans` holds each unit's district, by (plan, unit)."""

    def __init__(
        self,
        graph: Graph,
        formulas: Mapping[str, Formula],
        plans: NDArray[Any],
        districts: int,
        recorded: Mapping[str, Floats],
    ) -> None:
        """`recorded` holds what a chain records of these plans, as (plan, rank)."""
        self.graph, self.plans, self.districts = graph, plans, districts
        self._formulas, self._recorded = formulas, recorded
        self._known: dict[Any, Any] = {}

    def __getitem__(self, name: str) -> Floats:
        """Give a score by (plan, district), or by plan if it is of the whole plan."""
        return self.once(self._formulas[name]) if name in self._formulas else self._recorded[name][:, 0]

    def __contains__(self, name: str) -> bool:
        return name in self._formulas or name in self._recorded

    def ranked(self, name: str) -> Floats:
        """Give a score by (plan, rank). A score of the whole plan has one rank.

        If a district has no value, none of its plan's ranks has one, whatever was recorded in its place.
        """
        if name not in self._formulas:
            return self._recorded[name]
        unsorted = self[name].reshape(len(self.plans), -1).astype(np.float64)
        values = self._recorded[name] if name in self._recorded else np.sort(unsorted)
        return np.where(np.isnan(unsorted).any(axis=1, keepdims=True), np.nan, values)

    def once(self, step: Callable[["Batch"], Any]) -> Any:
        """Work out a step that several formulas share, or give its earlier result."""
        if step not in self._known:
            self._known[step] = step(self)
        return self._known[step]

    def total(self, amounts: Floats) -> Floats:
        """Add up the units' `amounts` in each (plan, district)."""
        return (self._members @ amounts).reshape(-1, self.districts)

    @cached_property
    def population(self) -> Floats:
        """The people in each (plan, district). A real plan that splits units has those of its districts as drawn."""
        return self.total(self.graph.population)

    @cached_property
    def cuts(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Every cut edge of every plan, as two parallel arrays: the edge's number and the plan's."""
        one, other = self.graph.edges.T
        by_unit = np.ascontiguousarray(self.plans.T)
        return np.divmod(np.flatnonzero(by_unit[one] != by_unit[other]), len(self.plans))

    @cached_property
    def _members(self) -> Any:
        """A sparse matrix with a row for each (plan, district), and a 1 in the column of each of its units."""
        count, units = self.plans.shape
        rows = np.add(self.plans.T, self.districts * np.arange(count), dtype=np.int32, order="C").ravel()
        starts = count * np.arange(units + 1, dtype=np.int32)
        return sparse.csc_array((np.ones(rows.size), rows, starts), shape=(count * self.districts, units))
