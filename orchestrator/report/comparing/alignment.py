"""Check that ensembles are of one map, and give them all the same columns, elections and tallies.

Each graph keeps its own order of units. Values pass between graphs in the *common order*, which is the first graph's.
"""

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

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Aligned:
    """An ensemble, with its units matched to those of the first ensemble."""

    ensemble: Ensemble
    common_indices: Indices  # where each of its units is in the first ensemble's graph

    @cached_property
    def edges(self) -> frozenset[tuple[int, ...]]:
        """The pairs of neighbours, with the units numbered as in the first graph."""
        return frozenset(map(tuple, np.sort(self.common_indices[self.ensemble.graph.edges]).tolist()))

    def in_common_order(self, values: NDArray[Any]) -> NDArray[Any]:
        """Put a value for each unit into the first graph's order."""
        return values[np.argsort(self.common_indices)]


def aligned(ensembles: Mapping[str, Ensemble]) -> dict[str, Aligned]:
    """Return the ensembles, each able to score what any of them recorded. Raise if they cannot be compared."""
    (first_name, first), *_ = ensembles.items()
    matched = {}
    for name, ensemble in ensembles.items():
        if (districts := ensemble.target.districts) != first.target.districts:
            raise InputError(
                f"{name} has plans of {districts:,} districts, and {first_name} of {first.target.districts:,}. "
                "Only ensembles with the same number can be compared."
            )
        try:
            matched[name] = Aligned(ensemble, _common_indices(ensemble.graph, first.graph))
            _check_same_map(matched[name], matched[first_name])
        except InputError as error:
            raise InputError(f"{name} and {first_name} are of different maps, so cannot be compared: {error}") from None
    columns = _shared_columns(matched)
    combined = replace(first.graph, columns=columns)
    recordings = [one.recording for one in ensembles.values()]
    elections = _union([one.election for one in recordings], lambda pair: [combined.counts(party) for party in pair])
    tallies = _union([one.tally for one in recordings], lambda ratio: [amounts(combined, side) for side in ratio])
    common = {"election": elections, "tally": tallies}
    return {name: replace(one, ensemble=_with_shared_columns(one, columns, common)) for name, one in matched.items()}


def _common_indices(graph: Graph, first: Graph) -> Indices:
    """Return the index in `first` of each unit of `graph`. They may have been read with different columns of ids."""
    if graph.nodes != first.nodes:
        raise InputError(f"one has {graph.nodes:,} units, and the other {first.nodes:,}.")

    def id_columns(of: Graph) -> list[Sequence[str]]:
        """List the text columns that have a different value for every unit."""
        texts = (list(map(text_of, values)) for values in of.columns.values() if values.dtype == object)
        return [ids for ids in texts if len(set(ids)) == of.nodes]

    candidates: list[tuple[Sequence[str], Sequence[str]]] = [(graph.ids, first.ids)]
    if set(graph.ids) != set(first.ids):
        candidates = [(ids, first.ids) for ids in id_columns(graph)] + [(graph.ids, ids) for ids in id_columns(first)]
    for unit_ids, first_ids in candidates:
        if set(unit_ids) == set(first_ids):
            index_of = {unit: number for number, unit in enumerate(first_ids)}
            return np.array([index_of[unit] for unit in unit_ids])
    raise InputError(f"only one has the units {some(sorted(set(graph.ids) - set(first.ids)))}.")


def _check_same_map(later: Aligned, first: Aligned) -> None:
    shared, fewest = len(later.edges & first.edges), min(len(later.edges), len(first.edges))
    if shared < _SHARED_EDGES * fewest:
        raise InputError(f"they have only {shared:,} of {fewest:,} pairs of neighbours in common.")
    graph, first_graph = later.ensemble.graph, first.ensemble.graph
    if graph.provenance.get("pop_col") == first_graph.provenance.get("pop_col"):
        differs = ~np.isclose(later.in_common_order(graph.population), first_graph.population)
        if differs.any():
            raise InputError(f"they differ in the population of {first_graph.name_nodes(differs)}.")


def _shared_columns(ensembles: Mapping[str, Aligned]) -> dict[str, NDArray[Any]]:
    """Collect every column that any ensemble read, in the common order. Raise if a tallied column's numbers differ."""
    columns: dict[str, NDArray[Any]] = {}
    for member in ensembles.values():
        graph = member.ensemble.graph
        new = graph.columns.keys() - columns.keys() - derived_columns(graph).keys()
        columns |= {name: member.in_common_order(values) for name, values in graph.columns.items() if name in new}
    for name, member in ensembles.items():
        graph = member.ensemble.graph
        for column in member.ensemble.recording.tallied_columns(graph.columns):
            columns[column] = values = member.in_common_order(graph.columns[column])
            for other_name, other in ensembles.items():
                other_values = other.ensemble.graph.columns.get(column)
                if other_values is None or other_values.dtype == object:
                    continue
                if not np.allclose(np.nan_to_num(other.in_common_order(other_values)), values):
                    raise InputError(
                        f"{name} and {other_name} have different numbers in the column {column!r}, so scores made "
                        "from it cannot be compared. Give it another name in one of them."
                    )
    return columns


def _union(tables: Sequence[Mapping[str, Any]], values: Callable[[Any], list[Floats]]) -> dict[str, Any]:
    """Merge the ensembles' elections, or their tallies. Each table maps a name to the columns that define it.

    Two entries whose columns give the same `values` are kept once, under the earlier name. If two different entries
    have the same name, the later one gets "_other" added.
    """
    merged: dict[str, Any] = {}
    for name, columns in (item for table in tables for item in table.items()):
        if not any(np.array_equal(values(columns), values(other)) for other in merged.values()):
            while name in merged:
                name += "_other"
            merged[name] = columns
    return dict(sorted(merged.items()))


def _with_shared_columns(member: Aligned, columns: Mapping[str, NDArray[Any]], common: Mapping[str, Any]) -> Ensemble:
    """Return the ensemble with the shared `columns` on its graph, and the `common` elections and tallies."""
    ensemble, graph = member.ensemble, member.ensemble.graph
    original, recording = ensemble.recording, ensemble.recording.model_copy(update=common)
    copied = (columns.keys() - graph.columns.keys()) | set(recording.tallied_columns(columns))
    in_own_order = {name: values[member.common_indices] for name, values in columns.items() if name in copied}
    graph = replace(graph, columns={**graph.columns, **in_own_order})
    # If a name now has another definition, or none, the values recorded under it must not be used.
    stale = _definitions(original).items() - _definitions(recording).items()
    kept = tuple(observable for observable in ensemble.source.observables if observable.name not in dict(stale))
    return replace(ensemble, source=_PlansWithColumns(ensemble.source, graph, kept), recording=recording)


def _definitions(recording: Recording) -> dict[str, Any]:
    """Return the columns behind each election and tally, by the name that it is recorded under."""
    return {f"{name}_share": columns for name, columns in recording.election.items()} | recording.tally


class _PlansWithColumns:
    """A `PlanSource` that gives the plans of `source`, but with another graph and list of observables."""

    def __init__(self, source: PlanSource, graph: Graph, observables: tuple[Observable, ...]) -> None:
        self.graph, self.observables = graph, observables
        self.location, self.chunk_draws = source.location, source.chunk_draws
        self.plans, self.recorded, self.check_unchanged = source.plans, source.recorded, source.check_unchanged
