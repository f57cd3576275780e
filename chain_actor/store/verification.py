"""Check a store for `cyclewalk verify`: every checksum, every plan against the rules, every value against its plan.

A chunk is "public" once it has been copied from a checkpoint to the arrays that Zarr readers open. Its draws are
"published" only later, when those arrays' shape grows to include them. A "document" here is a `zarr.json`.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.chain_actor.store import arrays
from cyclewalk.chain_actor.store.commits import ChainLog, Commit, Recovery, record_numbers
from cyclewalk.chain_actor.store.files import StoreDamaged, in_parallel
from cyclewalk.chain_actor.store.kept import KEPT, kept_keys
from cyclewalk.chain_actor.store.manifest import RUN_ID, Series, graph_keys, read_graph_array
from cyclewalk.chain_actor.store.publishing import PUBLISHED, fixed_keys, shape_documents
from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.chain_actor.store.sessions import FOLDER, read_session
from cyclewalk.core.graph import Graph
from cyclewalk.core.legality import PlanRules
from cyclewalk.core.scoring import score

MOST_FAULTS = 1_000  # more are counted, but not kept
_RECORDS_AT_ONCE = 256  # commit records that are read in parallel
_RESUME_REPAIRS = "; 'cyclewalk resume' writes it again"
_LAYOUT_FIELDS = ("node_type", "shape", "data_type", "chunk_grid", "chunk_key_encoding", "codecs", "dimension_names")


@dataclass
class Verification:
    chunks: int = 0  # checked so far
    plans: int = 0  # checked so far
    plans_in_all: int = 0  # how many plans the chains had committed when the check began
    fault_count: int = 0
    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what was not checked, and damage that costs the run nothing

    def fault(self, text: str) -> None:
        self.fault_count += 1
        if len(self.faults) < MOST_FAULTS:
            self.faults.append(text)

    def note(self, text: str) -> None:
        if len(self.notes) < MOST_FAULTS and text not in self.notes:
            self.notes.append(text)


def verify(store: RunStore, progress: Callable[[Verification], None] = lambda _: None) -> Verification:
    """Check the whole store a chunk at a time, including committed draws that are not yet published."""
    result = Verification()
    graph = _check_graph(store, result)
    for number in range(max(record_numbers(store.files, FOLDER)) + 1):
        try:
            read_session(store.files, number)
        except StoreDamaged as error:
            result.fault(str(error))
    if store.files.get(RUN_ID) != store.run_id.encode():
        result.fault(f"{RUN_ID} is missing or altered; it must hold the text {store.run_id}")
    if store.state != "running":
        _check_publication(store, result, has_graph=graph is not None)
    chains = range(store.settings["run"]["chains"])
    committed = in_parallel(lambda chain: store.commit(chain).draws, chains)
    result.plans_in_all = sum(max(committed[chain], store.published.draws_of(chain)) for chain in chains)
    for chain in chains:
        _ChainCheck(store, graph, chain, result).run(progress)
    return result


def is_well_published(store: RunStore) -> bool:
    """Whether the published shape, the coordinates and a search's kept plans are intact."""
    result = Verification()
    _check_publication(store, result, has_graph=True)
    return not result.fault_count


def _check_graph(store: RunStore, result: Verification) -> Graph | None:
    """Check the stored graph and return it, or return None if its arrays are damaged."""
    before = result.fault_count
    for name in store.manifest.graph["arrays"]:
        try:
            read_graph_array(store.files, store.manifest.graph, name)
        except StoreDamaged as error:
            result.fault(str(error))
    if result.fault_count > before:
        result.note("Plans were not checked, since the graph is damaged.")
        return None
    graph = store.graph()
    _check_keys(store, result, {key: data for key, data in graph_keys(graph).items() if key.endswith(arrays.METADATA)})
    return graph


def _check_publication(store: RunStore, result: Verification, has_graph: bool) -> None:
    """Check what publishing writes. The units' ids are copied from the graph, so some checks need `has_graph`."""
    if not store.published.chains:  # there is no sound record of a published shape
        if store.state not in ("killed", "failed"):
            result.fault(f"{PUBLISHED} is missing or altered{_RESUME_REPAIRS}")
        return
    if has_graph:
        _check_keys(store, result, fixed_keys(store.files, store.manifest, store.published), _RESUME_REPAIRS)
    documents = shape_documents(store.manifest, store.published)
    _check_keys(store, result, documents, _RESUME_REPAIRS)
    if store.manifest.is_search and has_graph:  # a search also publishes the plans that it kept
        documents |= _check_kept(store, result)
    root = json.loads(store.files.get(arrays.METADATA) or b"{}")
    copies = (root.get("consolidated_metadata") or {}).get("metadata", {})
    for key, expected in documents.items():
        copy = arrays.to_json(copies.get(key.removesuffix(f"/{arrays.METADATA}")))
        if _decoded(key, copy) != _decoded(key, expected):
            result.fault(f"the consolidated copy of {key} in {arrays.METADATA} is missing or altered{_RESUME_REPAIRS}")


def _check_kept(store: RunStore, result: Verification) -> dict[str, bytes]:
    """Check that the top-level `posterior` and `plans` hold a search's kept plans. Return those groups' documents."""
    try:
        if store.files.get(KEPT) is None:
            if store.state not in ("killed", "failed"):
                result.fault(f"{KEPT} is missing{_RESUME_REPAIRS}")
            return {}
        keys = kept_keys(store.files, store.manifest, store.kept, store.chain_reader.rows)
    except StoreDamaged as error:
        result.fault(str(error))
        return {}
    _check_keys(store, result, keys, _RESUME_REPAIRS)
    return {key: data for key, data in keys.items() if key.endswith(arrays.METADATA)}


def _check_keys(store: RunStore, result: Verification, expected: dict[str, bytes], remedy: str = "") -> None:
    for (key, wanted), data in zip(expected.items(), in_parallel(store.files.get, expected), strict=True):
        if data is None:
            result.fault(f"{key} is missing{remedy}")
        elif data != wanted and _decoded(key, data) != _decoded(key, wanted):
            result.fault(f"{key} has been altered{remedy}")


def _decoded(key: str, data: bytes) -> object:
    """Decode a key as a reader would, so that bytes written by different libraries can be compared."""
    try:
        if key.endswith(arrays.METADATA):
            return [json.loads(data).get(name) for name in _LAYOUT_FIELDS]
        return arrays.decode(data, np.dtype(np.uint8), (-1,), key).tobytes()
    except (ValueError, AttributeError, StoreDamaged):
        return None


class _ChainCheck:
    def __init__(self, store: RunStore, graph: Graph | None, chain: int, result: Verification) -> None:
        self._store, self._graph, self._chain, self._result = store, graph, chain, result
        self._log, self._chunk_draws = ChainLog(store.files, chain), store.manifest.chunk_draws
        self._published_draws = store.published.draws_of(chain)
        self._digests: dict[tuple[str, int], str] = {}  # the committed checksums, by (series path, chunk)
        self._recovery: Recovery | None = None  # the newest sound commit; None if the chain cannot be recovered
        source = store.manifest.source
        self._rules = PlanRules(graph, store.spec) if graph and (source is None or source.keeps_rules) else None

    def run(self, progress: Callable[[Verification], None]) -> None:
        """Check the chain, calling `progress` after each chunk."""
        self._check_journal()
        committed = self._recovery.commit.draws if self._recovery else 0
        if self._recovery and committed < self._published_draws:
            self._result.fault(
                f"chain {self._chain} has sound commits for only {committed:,} of its {self._published_draws:,} "
                "published draws; 'cyclewalk resume' samples the rest again"
            )
        draws = max(committed, self._published_draws)
        for chunk, first in enumerate(range(0, draws, self._chunk_draws)):
            rows = {series: self._checked_rows(series, chunk) for series in self._store.manifest.series}
            count = min(self._chunk_draws, draws - first)
            self._check_draws(first, {series: block[:count] for series, block in rows.items() if block is not None})
            progress(self._result)

    def _check_journal(self) -> None:
        """Check the commit records and the two kept checkpoints, and collect the chunks' checksums."""
        try:
            self._recovery = self._log.recover()
        except StoreDamaged as error:
            self._result.fault(str(error))
        damaged_newest = self._recovery.damaged if self._recovery else []
        for key in damaged_newest:
            self._result.fault(f"{key} is missing or damaged; 'cyclewalk resume' repeats any steps that were lost")
        numbers = range(self._recovery.next_number if self._recovery else max(self._log.numbers(), default=-1) + 1)
        latest, spare = Commit(), Commit()  # the commits of the newest checkpoint, and of the one before
        for at in range(0, len(numbers), _RECORDS_AT_ONCE):
            batch = numbers[at : at + _RECORDS_AT_ONCE]
            for number, commit in zip(batch, in_parallel(self._log.read, batch), strict=True):
                if commit is None:
                    latest = spare = Commit()  # the lost record may have named either, so forget both
                    if self._log.key(number) not in damaged_newest:
                        self._result.note(f"{self._log.key(number)}, an old record, is missing or damaged.")
                    continue
                for path, digests in commit.chunks.items():
                    self._digests |= {(path, commit.public_chunks + i): digest for i, digest in enumerate(digests)}
                if commit.checkpoint != latest.checkpoint:
                    latest, spare = commit, latest
        if spare.checkpoint and self._recovery and not damaged_newest and self._store.state != "running":
            try:
                self._log.open_checked(spare)
            except StoreDamaged as error:
                self._result.fault(f"{error}; it is the spare checkpoint, and no draw is lost")

    def _checked_rows(self, series: Series, chunk: int) -> NDArray[Any] | None:
        """Return a chunk's rows, after checking its public copy against what was committed; None if unreadable."""
        key, newest, first = series.key(self._chain, chunk), self._recovery, chunk * self._chunk_draws
        self._result.chunks += 1
        try:
            if newest and newest.checkpoint and chunk >= newest.commit.public_chunks and first < newest.commit.draws:
                # The checkpoint holds this chunk. The public copy must match it in the rows that are published.
                rows = series.decode(newest.checkpoint.chunk(series, chunk - newest.commit.public_chunks), key)
                if (published_rows := min(self._published_draws, newest.commit.draws) - first) <= 0:
                    return rows
                public = series.decode(self._store.files.get(key), key)
                if not np.array_equal(public[:published_rows], rows[:published_rows], equal_nan=True):
                    raise StoreDamaged(f"{key} has been altered")
                # After a fall back to an older checkpoint, the public copy may have more draws.
                return rows if newest.commit.draws >= self._published_draws else public
            data, digest = self._store.files.get(key), self._digests.get((series.path, chunk))
            if data is not None and digest is not None and arrays.digest(data) != digest:
                raise StoreDamaged(f"{key} has been altered")
            if digest is None and newest and chunk < newest.commit.public_chunks:
                self._result.fault(f"{key} has no checksum, since its commit record is missing or damaged")
            return series.decode(data, key)
        except StoreDamaged as error:
            self._result.fault(f"{error} (chain {self._chain}, draws {first:,} to {first + self._chunk_draws - 1:,})")
            return None

    def _check_draws(self, first: int, rows: dict[Series, NDArray[Any]]) -> None:
        """Check one chunk's plans and recompute their recorded values. `first` is the number of its first draw."""
        manifest, graph = self._store.manifest, self._graph
        plans = rows.get(manifest.plans)
        if graph is None or plans is None:
            return
        # On a small map most plans are repeats, so each is checked once. `same_as` maps a row to its plan's first row.
        first_rows: dict[bytes, int] = {}
        same_as = np.array([first_rows.setdefault(plan.tobytes(), row) for row, plan in enumerate(plans)])
        faults = {row: self._rules.faults(plans[row]) if self._rules else [] for row in first_rows.values()}
        for row in faults:
            if plans[row].max() >= manifest.spec.districts:
                faults[row].append(f"It has a district {plans[row].max()}.")
        valid = np.array([not faults[row] for row in same_as])
        for row in np.flatnonzero(~valid).tolist():
            cause = " ".join(faults[same_as[row]])
            self._result.fault(f"chain {self._chain}, draw {first + row:,} is no valid plan: {cause}")
        self._result.plans += len(plans)
        if not valid.any():
            return
        distinct, index_in_distinct = np.unique(same_as[valid], return_inverse=True)
        scores = score(graph, manifest.spec.target, manifest.spec.recording, plans[distinct])[index_in_distinct]
        for observable in manifest.observables:
            if (stored := rows.get(manifest.posterior[observable.name])) is None:
                continue
            computed = scores[:, observable.start : observable.stop]
            recorded, undetermined = stored[valid].reshape(computed.shape), np.isnan(computed)
            if undetermined.any():
                self._result.note(f"A plan does not determine {observable.name}, so only its checksums were checked.")
            agree = np.where(undetermined, np.isfinite(recorded), np.isclose(recorded, computed, rtol=1e-6, atol=1e-9))
            for row in np.flatnonzero(valid)[~agree.all(axis=1)].tolist():
                self._result.fault(
                    f"chain {self._chain}, draw {first + row:,}: {observable.name} is not what its plan gives"
                )
