"""Add node columns from a table, and report the values in rows that matched no unit."""

import os
import re
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from cyclewalk.core.errors import InputError, plural, some
from cyclewalk.core.graph import Column, Graph
from cyclewalk.orchestrator.inputs.columns import (
    Caution,
    infer_decimal,
    is_code_name,
    make_columns,
    match_name,
    parse_numbers,
    texts_of,
    texts_with_commas,
    with_columns,
    with_provenance,
)
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.inputs.tables.blocks import is_of_blocks, join_to_blocks, place_blocks, with_block_ids
from cyclewalk.orchestrator.inputs.tables.formats import Sheet, read_sheet
from cyclewalk.orchestrator.inputs.tables.joins import DISTRICT_TITLE, Joined, join_to_graph

_LONGEST_CELL = 1_000  # characters; a column with a longer cell is left out
_NEGLIGIBLE = 0.001  # of a column's total; leaving out more gets a caution
# Titles of columns that make no sense when added up, such as coordinates and percentages.
_NOT_A_COUNT = re.compile(
    r"^(x|y|lat(itude)?|lon(g|gitude)?|lng|state|sumlev|logrecno)$|intpt|share|pct|percent|%|median|mean|avg|density",
    re.IGNORECASE,
)


def join_columns(
    graph: Graph,
    path: str | os.PathLike[str],
    options: ReadOptions = ReadOptions(),  # noqa: B008 (frozen)
    as_text: Collection[str] = (),
) -> Graph:
    """Return `graph` with the columns of a table, matched by id. They replace columns of the same name."""
    notes: list[str] = []
    sheet = read_sheet(path, options, notes)
    if sheet.column is not None:
        raise InputError(f"{sheet.name} has no sheet, layer or zipped file named {sheet.column!r}.")
    blocks = with_block_ids(sheet)
    decimal: str | None = options.decimal
    if is_of_blocks(blocks, graph) and len(blocks.rows) > graph.nodes + 1:  # the 1 is the header
        joined = _summed_blocks(blocks, graph, options, notes)
        decimal = "point"  # the sums have decimal points, whatever the file had
    else:
        joined = join_to_graph(sheet, graph, notes)
    if not joined.has_header:
        raise InputError(f"{sheet.name} needs a header row that names its columns.")
    if joined.absent.any():
        notes.append(
            f"{sheet.name} has no row for {plural(joined.absent.sum(), 'unit')}: {graph.name_nodes(joined.absent)}."
        )
    # Map each column's name in the graph to its title in the table. If two would share a name, use the table's titles.
    titles = {match_name(title, graph.columns) or title: title for title in joined.cells}
    if len(titles) < len(joined.cells):
        titles = {title: title for title in joined.cells}
    titles.pop(graph.provenance.get("id_col") or "", None)
    if too_long := [n for n, t in titles.items() if n != "outline" and max(map(len, joined.cells[t])) > _LONGEST_CELL]:
        notes.append(f"Left out the shapes or other long texts of {sheet.name}: {some(too_long)}.")
    cells = {name: joined.cells[title] for name, title in titles.items() if name not in too_long}
    columns, ambiguous, decimal = _parse_columns(cells, sheet, decimal, as_text)
    existing = [name for name in columns if name in graph.columns]
    if replaced := [name for name in existing if not _are_equal(columns[name], graph.columns[name])]:
        notes.append(f"These columns of {sheet.name} replace the graph's own, which differ: {some(replaced, 10)}.")
    provenance = graph.provenance
    shares = _shares_left_out(joined, {titles[name]: column for name, column in columns.items()}, decimal)
    # For each column, record [its file, the share of its total in unmatched rows]. `unmatched_row_notes` reads this.
    left_out = {name: loss for name, loss in provenance.get("left_out", {}).items() if name not in columns}
    left_out |= {name: [sheet.name, shares[titles[name]]] for name in columns if titles[name] in shares}
    return with_provenance(
        with_columns(graph, columns),
        notes,
        ambiguous=[name for name in provenance.get("ambiguous", []) if name not in columns] + ambiguous,
        attributes=[*provenance.get("attributes", []), {"file": sheet.name, "file_sha256": sheet.sha256}],
        left_out=left_out,
    )


def _summed_blocks(sheet: Sheet, graph: Graph, options: ReadOptions, notes: list[str]) -> Joined:
    """Add up, in each unit, the columns of a table of blocks that hold counts."""
    key, unit = place_blocks(sheet, graph, options, notes, files={})
    joined = join_to_blocks(sheet, key, notes)
    counts = {
        title: np.array(cells, object)[~joined.absent].tolist()
        for title, cells in joined.cells.items()
        if not (is_code_name(title) or DISTRICT_TITLE.fullmatch(title) or _NOT_A_COUNT.search(title))
    }
    columns, ambiguous, _ = _parse_columns(counts, sheet, options.decimal, as_text=())
    if ambiguous:
        raise InputError(f"Give --decimal point or --decimal comma, to read {some(ambiguous)} of {sheet.name}.")
    unit = unit[~joined.absent]
    absent = np.bincount(unit, minlength=graph.nodes) == 0
    sums = {
        title: texts_of(np.where(absent, np.nan, np.bincount(unit, column, graph.nodes))).tolist()
        for title, column in columns.items()
        if column.dtype.kind == "f"
    }
    if not sums:
        raise InputError(f"The rows of {sheet.name} are census blocks, but it has no column of counts to add up.")
    notes.append(f"The rows of {sheet.name} are census blocks. Added up in each unit: {some(list(sums), 10)}.")
    if others := [title for title in joined.cells if title not in sums]:
        notes.append(f"Left out these columns of {sheet.name}, which do not seem to be counts: {some(others, 10)}.")
    return Joined(sums, absent, left_out={}, left_out_ids=[], has_header=joined.has_header)


def unmatched_row_notes(graph: Graph, used: Iterable[str]) -> list[str]:
    """Return notes on how much of each of these columns was in rows that matched no unit."""
    left_out = graph.provenance.get("left_out", {})
    by_file: dict[str, dict[str, float]] = {}
    names = (part.strip() for column in used for part in (column, *column.split("*")))  # a column may be A*B
    for name in (match_name(part, left_out) for part in names):
        if name is not None:
            by_file.setdefault(left_out[name][0], {})[name] = left_out[name][1]
    notes: list[str] = []
    for file, shares in by_file.items():
        amounts = " and ".join(
            f"{100 * share:.{3 if share > 0.995 else 2}g}% of {name}" for name, share in shares.items()
        )
        note = f"The rows of {file} that match no unit hold {amounts}, which no district's total includes."
        notes.append(Caution(note) if max(shares.values()) > _NEGLIGIBLE else note)
    return notes


def _parse_columns(
    cells: Mapping[str, list[str]], sheet: Sheet, decimal: str | None, as_text: Collection[str]
) -> tuple[dict[str, Column], list[str], str | None]:
    """Parse cells. Return the columns, the names of those with an ambiguous decimal mark, and the mark if known."""
    if sheet.delimiter is None:  # not CSV or the like: the file holds numbers, which `text_of` wrote with points
        decimal = decimal or "point"
    # Where commas do not separate cells, they may well mark decimals.
    columns, ambiguous = make_columns(cells, decimal or ("either" if sheet.delimiter != "," else None), as_text)
    if sheet.delimiter is None and decimal == "comma":  # the flag may be meant for another file, so try points too
        unread = {name: cells[name] for name, column in columns.items() if column.dtype.kind == "O"}
        columns |= make_columns(unread, "point", as_text)[0]
    if decimal is None:
        numeric = (name for name in columns if columns[name].dtype.kind == "f")
        decimal = infer_decimal(text for name in numeric for text in cells[name][:1_000] if not text.isdigit())
        if decimal and ambiguous:
            resolved, ambiguous = make_columns({name: cells[name] for name in ambiguous}, decimal, as_text)
            columns |= resolved
    return columns, ambiguous, decimal


def _are_equal(one: Column, other: Column) -> bool:
    return one.dtype == other.dtype and np.array_equal(one, other, equal_nan=one.dtype.kind == "f")


def _shares_left_out(joined: Joined, columns: Mapping[str, Column], decimal: str | None) -> dict[str, float]:
    """Return the share of each column's total that is in unmatched rows, not counting rows of totals."""
    titles = [title for title, column in columns.items() if column.dtype.kind == "f" and not (column < 0).any()]
    if not joined.left_out_ids or not titles:
        return {}
    to_texts = texts_with_commas if decimal == "comma" else texts_of
    unmatched = np.array([parse_numbers(to_texts(joined.left_out[title]), decimal).values for title in titles])
    with np.errstate(over="ignore", invalid="ignore"):
        unmatched = np.nan_to_num(unmatched).clip(0)  # by (column, unmatched row)
        matched = np.array([np.nansum(columns[title]) for title in titles])
        everything = (matched + unmatched.sum(axis=1))[:, None]
        # A row is taken for a row of totals if it equals the sum of the others in two columns, or in the only column.
        columns_summed = (np.isclose(2 * unmatched, everything, rtol=1e-6) & (unmatched > 0)).sum(axis=0)
        lost = unmatched[:, columns_summed < min(2, len(titles))].sum(axis=1)
        shares = lost / (lost + matched)
    return {title: float(share) for title, share in zip(titles, shares, strict=True) if share > 0}
