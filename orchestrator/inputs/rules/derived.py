"""Record the columns that rules add and the edges that they drop. The store keeps this, and reports quote it."""

import os
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field

from cyclewalk.core.errors import InputError, did_you_mean
from cyclewalk.core.graph import Column, Graph
from cyclewalk.orchestrator.inputs.columns import match_name, with_columns, with_provenance
from cyclewalk.orchestrator.inputs.tables.formats import split_choices


@dataclass(frozen=True)
class Derived:
    """A column that an option made, or edges that one dropped, with the sentences in which a report says so."""

    summary: str  # for a report's first page; empty if the rule that uses the column says enough
    detail: str  # the particulars, which follow the summary in `statement`
    column: str | None = None  # None if edges were dropped
    noun: str = ""  # plural; what a report calls the column's regions
    county_col: str | None = None  # the column of counties that `column` was made from, if any
    files: Mapping[str, str | None] = field(default_factory=dict)  # each input file's hash, by its option's name

    @property
    def statement(self) -> str:
        return f"{self.summary} {self.detail}".strip()


def derived_from(graph: Graph) -> list[Derived]:
    return [Derived(**record) for record in graph.provenance.get("derived", ())]


def derived_columns(graph: Graph) -> dict[str, Derived]:
    return {record.column: record for record in derived_from(graph) if record.column}


def with_derived(graph: Graph, record: Derived, values: Column | None = None, notes: Collection[str] = ()) -> Graph:
    """Return `graph` with `record` in its provenance, and with `values` as the column that `record` names, if any."""
    notes = [*notes, record.statement]
    if record.column is not None and values is not None:
        if record.column in graph.columns and graph.columns[record.column].tolist() != values.tolist():
            notes.append(f"That replaces the map's own column {record.column!r}.")
        graph = with_columns(graph, {record.column: values})
    return with_provenance(graph, notes, derived=[*graph.provenance.get("derived", ()), asdict(record)])


def column_named(source: str, graph: Graph, flag: str) -> str | None:
    """Return the node column that a FILE|COLUMN option names, or None if it names a file."""
    if os.path.isfile(split_choices(source)[0]):  # noqa: PTH113 (never raises)
        return None
    if (column := match_name(source, graph.columns)) is None:
        raise InputError(f"{flag}: there is no file or node column {source!r}.{did_you_mean(source, graph.columns)}")
    return column
