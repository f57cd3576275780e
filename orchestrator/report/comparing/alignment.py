"""Checking that ensembles are of one map, and giving them all the same columns, elections and tallies."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import InputError, some
from cyclewalk.core.graph import Floats, Graph, amounts
from cyclewalk.core.recording import Observable, Recording
from cyclewalk.orchestrator.analysis.ensemble import Ensemble, PlanSource
from cyclewalk.orchestrator.inputs.columns import text_of
from cyclewalk.orchestrator.inputs.rules.derived import derived_columns

# The least share of edges that two graphs of one map have in common. Reading can add or drop a few, such as bridges to
# islands. Different maps that happen to have the same ids share far fewer.
_SHARED_EDGES = 0.9

Places = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Aligned:
    """An ensemble, with its units matched to those of the first ensemble."""

    ensemble: Ensemble
    places: Places  # where each of its units is in the first ensemble's graph

    @cached_property
    def edges(self) -> frozenset[tuple[int, ...]]:
        """The pairs of neighbours, with the units numbered as in the first graph."""
        return frozenset(map(tuple, np.sort(self.places[self.ensemble.graph.edges]).tolist()))

    def in_common_order(self, values: NDArray[Any]) -> NDArray[Any]:
        """Put a value for each unit into the first graph's order."""
        return values[np.argsort(self.places)]


def aligned(ensembles: Mapping[str, Ensemble]) -> dict[str, Aligned]:
    """Return the ensembles, each able to score what any of them recorded. Raise if any two cannot be compared."""
    (first_name, first), *_ = ensembles.items()
    found = {}
    for name, ensemble in ensembles.items():
        if (districts := ensemble.target.districts) != first.target.districts:
            raise InputError(
                f"{name} has plans of {districts:,} districts, and {first_name} of {first.target.districts:,}. "
                "Only ensembles with the same number can be compared."
            )
        try:
            found[name] = Aligned(ensemble, _places(ensemble.graph, first.graph))
            _check_same_map(found[name], found[first_name])
        except InputError as error:
            raise InputError(f"{name} and {first_name} are of different maps, so cannot be compared: {error}") from None
    columns = _shared_columns(found)
    combined = replace(first.graph, columns=columns)
    recordings = [one.recording for one in ensembles.values()]
    common = {
        "election": _union([one.election for one in recordings], lambda pair: [combined.counts(one) for one in pair]),
        "tally": _union([one.tally for one in recordings], lambda sides: [amounts(combined, one) for one in sides]),
    }
    return {name: replace(one, ensemble=_with_shared_columns(one, columns, common)) for name, one in found.items()}


def _places(graph: Graph, first: Graph) -> Places:
    """Match the units by id. The two may have been read with different columns of ids."""
    if graph.nodes != first.nodes:
        raise InputError(f"one has {graph.nodes:,} units, and the other {first.nodes:,}.")

    def id_columns(of: Graph) -> list[Sequence[str]]:
        texts = (list(map(text_of, values)) for values in of.columns.values() if values.dtype == object)
        return [ids for ids in texts if len(set(ids)) == of.nodes]

    pairs: list[tuple[Sequence[str], Sequence[str]]] = [(graph.ids, first.ids)]
    if set(graph.ids) != set(first.ids):
        pairs = [(ids, first.ids) for ids in id_columns(graph)] + [(graph.ids, ids) for ids in id_columns(first)]
    for own, other in pairs:
        if set(own) == set(other):
            place = {unit: number for number, unit in enumerate(other)}
            return np.array([place[unit] for unit in own])
    raise InputError(f"only one has the units {some(sorted(set(graph.ids) - set(first.ids)))}.")


def _check_same_map(one: Aligned, first: Aligned) -> None:
    edges, graphs = (one.edges, first.edges), (one.ensemble.graph, first.ensemble.graph)
    if (shared := len(edges[0] & edges[1])) < _SHARED_EDGES * min(map(len, edges)):
        raise InputError(f"they have only {shared:,} of {min(map(len, edges)):,} pairs of neighbours in common.")
    if graphs[0].provenance.get("pop_col") == graphs[1].provenance.get("pop_col"):
        differs = ~np.isclose(one.in_common_order(graphs[0].population), graphs[1].population)
        if differs.any():
            raise InputError(f"they differ in the population of {graphs[1].name_nodes(differs)}.")


def _shared_columns(found: Mapping[str, Aligned]) -> dict[str, NDArray[Any]]:
    """Collect every column that was read, in the first graph's order. Those that are scored must agree."""
    columns: dict[str, NDArray[Any]] = {}
    for one in found.values():
        graph = one.ensemble.graph
        new = graph.columns.keys() - columns.keys() - derived_columns(graph).keys()
        columns |= {name: one.in_common_order(values) for name, values in graph.columns.items() if name in new}
    for name, one in found.items():
        graph = one.ensemble.graph
        for column in one.ensemble.recording.tallied_columns(graph.columns):
            columns[column] = values = one.in_common_order(graph.columns[column])
            for other_name, other in found.items():
                own = other.ensemble.graph.columns.get(column)
                if own is None or own.dtype == object:
                    continue
                if not np.allclose(np.nan_to_num(other.in_common_order(own)), values):
                    raise InputError(
                        f"{name} and {other_name} have different numbers in the column {column!r}, so scores made "
                        "from it cannot be compared. Give it another name in one of them."
                    )
    return columns


def _union(tables: Sequence[Mapping[str, Any]], values: Callable[[Any], list[Floats]]) -> dict[str, Any]:
    """Merge the ensembles' elections, or their tallies.

    Two whose columns give the same `values` are kept once, under the earlier name. If two different ones have the
    same name, the later gets "_other" added.
    """
    merged: dict[str, Any] = {}
    for name, columns in (item for table in tables for item in table.items()):
        if not any(np.array_equal(values(columns), values(other)) for other in merged.values()):
            while name in merged:
                name += "_other"
            merged[name] = columns
    return dict(sorted(merged.items()))


def _with_shared_columns(one: Aligned, columns: Mapping[str, NDArray[Any]], common: Mapping[str, Any]) -> Ensemble:
    """Return the ensemble with the shared `columns` on its graph, and the `common` elections and tallies."""
    ensemble, graph = one.ensemble, one.ensemble.graph
    own, recording = ensemble.recording, ensemble.recording.model_copy(update=common)
    copied = (columns.keys() - graph.columns.keys()) | set(recording.tallied_columns(columns))
    graph = replace(graph, columns={**graph.columns, **{k: columns[k][one.places] for k in columns if k in copied}})
    # What was recorded under a name that now means something else is scored afresh.
    stale = _definitions(own).items() - _definitions(recording).items()
    kept = tuple(each for each in ensemble.source.observables if each.name not in dict(stale))
    return replace(ensemble, source=_PlansWithColumns(ensemble.source, graph, kept), recording=recording)


def _definitions(recording: Recording) -> dict[str, Any]:
    """Return the columns behind each election and tally, by the name that it is recorded under."""
    return {f"{name}_share": columns for name, columns in recording.election.items()} | recording.tally


class _PlansWithColumns:
    """A source of plans, on its own graph with more columns."""

    def __init__(self, source: PlanSource, graph: Graph, observables: tuple[Observable, ...]) -> None:
        self.graph, self.observables = graph, observables
        self.location, self.chunk_draws = source.location, source.chunk_draws
        self.plans, self.recorded, self.check_unchanged = source.plans, source.recorded, source.check_unchanged
