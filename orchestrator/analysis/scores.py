"""What a score is, and how a batch of plans works each one out when it is first asked for."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from cyclewalk.core.graph import Floats, Graph
from cyclewalk.orchestrator.monitoring.progress import Record

# MERGED: Some plans, and their quantities, each worked out when it is first asked for.
# Gives (plan, district) in the plans' own numbering, or (plan,) for a quantity of the whole plan. NaN is undefined.
Formula = Callable[["Batch"], Floats]


class Batch:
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
        """(plan, district), or (plan,) for a quantity of the whole plan."""
        return self.once(self._formulas[name]) if name in self._formulas else self._recorded[name][:, 0]

    def __contains__(self, name: str) -> bool:
        return name in self._formulas or name in self._recorded

    def ranked(self, name: str) -> Floats:
        """(plan, rank), with one rank for a quantity of the whole plan."""
        if name in self._recorded:
            return self._recorded[name]
        return np.sort(self[name].reshape(len(self.plans), -1)).astype(np.float64)

    def once(self, step: Callable[["Batch"], Any]) -> Any:
        """The result of a step that several formulas share."""
        if step not in self._known:
            self._known[step] = step(self)
        return self._known[step]

    def total(self, amounts: Floats) -> Floats:
        """Each district's sum of its units' `amounts`."""
        return (self._members @ amounts).reshape(-1, self.districts)

    @cached_property
    def cuts(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The edge and the plan of each cut."""
        one, other = self.graph.edges.T
        by_unit = np.ascontiguousarray(self.plans.T)
        return np.divmod(np.flatnonzero(by_unit[one] != by_unit[other]), len(self.plans))

    @cached_property
    def _members(self) -> Any:
        """A row for each district of each plan, and a column for each unit."""
        count, units = self.plans.shape
        rows = np.add(self.plans.T, self.districts * np.arange(count), dtype=np.int32, order="C").ravel()
        starts = count * np.arange(units + 1, dtype=np.int32)
        return sparse.csc_array((np.ones(rows.size), rows, starts), shape=(count * self.districts, units))


# MERGED: What each quantity is called, what it means, and how it is found.
Source = Literal["recorded", "added", "derived"]

COMPACTNESS, SPLITS, OTHER = "Compactness", "Population and splits", "Other quantities"


class Quantity(Record):
    name: str
    source: Source  # added: asked for afterwards; derived: worked out from the stored plans unasked
    topic: str
    title: str
    meaning: str
    ranked: bool = False
    discrete: bool = False
    is_share: bool = False  # shown as a percentage


class Catalogue:
    """The quantities of one report or export, with their formulas."""

    def __init__(self, recorded: Iterable[str], added: Iterable[str]) -> None:
        self._sources: dict[str, Source] = {**dict.fromkeys(recorded, "recorded"), **dict.fromkeys(added, "added")}
        self.quantities: dict[str, Quantity] = {}
        self.formulas: dict[str, Formula] = {}

    def add(self, name: str, topic: str, title: str, meaning: str, formula: Formula | None, **kind: bool) -> None:
        """With no formula, the values are those that the run recorded."""
        source = self._sources.get(name, "derived")
        self.quantities[name] = Quantity(name=name, source=source, topic=topic, title=title, meaning=meaning, **kind)
        if formula is not None:
            self.formulas[name] = formula

    def free(self, name: str, *endings: str) -> str:
        """`name`, lengthened if a user's quantity has it, alone or with one of `endings`.

        No name that a user gives has a point in it, so those with one need no such care.
        """
        taken = {one.casefold() for one in (*self._sources, *self.quantities)}
        while any(f"{name}{ending}".casefold() in taken for ending in endings or [""]):
            name += "_"
        return name
