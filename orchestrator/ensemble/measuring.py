"""Every quantity of stored plans and of outside ones, by one set of definitions."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.errors import InputError, some
from core.graph import Floats, Graph
from core.records import Observable, observables
from core.scoring import score
from core.spec import ChainSpec
from core.terms.evaluation import Evaluator
from orchestrator.config import parse_group
from orchestrator.config.validation import refuse_unknown
from orchestrator.ensemble import partisan, quantities
from orchestrator.ensemble.selection import Ensemble
from orchestrator.readers import ReadOptions, join_columns, prepare_columns

# By name: (plan, rank), with one rank for a quantity of the whole plan.
Values = dict[str, Floats]

_SCORING, _READING = ("election", "tally"), ("attributes", "encoding", "decimal")


class Measurer:
    """`additions` are settings of a run that can be applied afterwards: elections, tallies, and their columns."""

    def __init__(self, ensemble: Ensemble, additions: Mapping[str, Any]) -> None:
        given = {key: value for key, value in additions.items() if value is not None}
        refuse_unknown(given, (*_SCORING, *_READING))
        self._ensemble, self._spec = ensemble, ensemble.store.spec
        scoring = {key: given[key] for key in _SCORING if key in given}
        self.added = parse_group(ChainSpec, {"districts": self._spec.districts, **scoring})
        self.reading = parse_group(ReadOptions, {key: given[key] for key in _READING if key in given})

        # A joined column may replace one that the run used, so what was recorded is scored on the run's own graph.
        self.sampled_graph = graph = ensemble.store.graph()
        for path in self.reading.attributes:
            graph = join_columns(graph, path, self.reading)
        self.graph = prepare_columns(graph, self.added, self.reading.decimal)
        self._columns_only = replace(self.graph, edges=graph.edges[:0], edge_columns={}, geometry=None)

        recorded = ensemble.store.observables
        self._new = [one for one in observables(self._columns_only, self.added) if one.name != "cut_edges"]
        taken = {one.name.casefold() for one in recorded}
        if clashes := [one.name for one in self._new if one.name.casefold() in taken]:
            raise InputError(f"The run already recorded {some(clashes)}. Give the new election or tally another name.")
        self.quantities = (
            *(found for one in recorded for found in quantities.described(one, self._spec, "recorded")),
            *(found for one in self._new for found in quantities.described(one, self.added, "added")),
        )
        self._votes = {
            name: [own.counts(column) for column in pair]
            for own, spec in ((self.sampled_graph, self._spec), (self.graph, self.added))
            for name, pair in spec.election.items()
        }

    @property
    def notes(self) -> list[str]:
        """What was assumed in reading the additions."""
        earlier = self.sampled_graph.provenance.get("notes", [])
        return [note for note in self.graph.provenance.get("notes", []) if note not in earlier]

    def width(self, quantity: quantities.Quantity) -> int:
        return self._spec.districts if quantity.ranked else 1

    def of_draws(self, chain: int, span: range) -> Values:
        values = _by_name(self._ensemble.recorded(chain, span), self._ensemble.store.observables)
        if self._votes or self._new:
            self._add_from_plans(values, self._ensemble.plans(chain, span), self._spec.districts)
        return _with_polsby_popper(values)

    def of_plan(self, plan: NDArray[Any], districts: int) -> Values:
        """Of any plan, legal or not. What it does not determine is NaN, or is left out."""
        graph = self.sampled_graph
        spec = self._spec.model_copy(update={"districts": districts})
        spec = spec.model_copy(update={"energy": tuple(_applicable(spec, graph))})
        with np.errstate(all="ignore"):
            values = _by_name(score(graph, spec, plan[None]), observables(graph, spec))
            self._add_from_plans(values, plan[None], districts)
            return _with_polsby_popper(values)

    def _add_from_plans(self, values: Values, plans: NDArray[Any], districts: int) -> None:
        if self._new:
            spec = self.added.model_copy(update={"districts": districts})
            scored = _by_name(score(self._columns_only, spec, plans), observables(self._columns_only, spec))
            values |= {one.name: scored[one.name] for one in self._new}
        for name, columns in self._votes.items():
            first, second = (_totals(plans, votes, districts) for votes in columns)
            values[quantities.SEATS.format(name)] = partisan.seats(first, second)[:, None]
            values[quantities.EFFICIENCY_GAP.format(name)] = partisan.efficiency_gap(first, second)[:, None]
            values[quantities.MEAN_MEDIAN.format(name)] = partisan.mean_median(values[f"{name}_share"])[:, None]


def _totals(plans: NDArray[Any], amounts: Floats, districts: int) -> Floats:
    return np.array([np.bincount(plan, amounts, districts) for plan in plans]).astype(np.float64)


def _by_name(rows: Floats, layout: Iterable[Observable]) -> Values:
    return {one.name: rows[:, one.start : one.stop] for one in layout}


def _with_polsby_popper(values: Values) -> Values:
    if "isoperimetric" in values:
        ratio = values["isoperimetric"]
        scores = np.divide(4 * np.pi, ratio, out=np.zeros_like(ratio), where=ratio != 0)
        values[quantities.MEAN_POLSBY_POPPER] = scores.mean(axis=1, keepdims=True)
        values[quantities.LEAST_POLSBY_POPPER] = scores.min(axis=1, keepdims=True)
    return values


def _applicable(spec: ChainSpec, graph: Graph) -> Iterable[Any]:
    """An energy of the best few districts has no value for a plan with fewer."""
    for energy in spec.energy:
        with suppress(InputError):
            Evaluator(energy, graph, spec.districts)
            yield energy
