"""Import ensembles: read each source's plans, number their districts, store them in chains, and audit the result."""

import hashlib
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.chain_actor.store.manifest import Source
from cyclewalk.chain_actor.store.reader import DrawReader, RunStore
from cyclewalk.chain_actor.store.streaming import StreamWriter, check_free, streamed_store
from cyclewalk.chain_actor.tasks import DrawSource
from cyclewalk.core.diagnostics.marginals import LEAST_DRAWS, Statistics
from cyclewalk.core.draws import plan_dtype
from cyclewalk.core.errors import InputError, plural, some
from cyclewalk.core.graph import Graph
from cyclewalk.core.settings import only_given
from cyclewalk.core.spec import ChainSpec
from cyclewalk.core.target import MAX_DISTRICTS
from cyclewalk.orchestrator.analysis.description import file_names
from cyclewalk.orchestrator.analysis.imported import NO_TOLERANCE, Import, ImportedFile
from cyclewalk.orchestrator.convergence.draws import Sample, TaskSplitter, diagnose_stored
from cyclewalk.orchestrator.convergence.rule import frozen_chains, tabulate
from cyclewalk.orchestrator.importing.audit import Pieces, audit
from cyclewalk.orchestrator.importing.ben import read_ben
from cyclewalk.orchestrator.importing.json_lines import read_atlas, read_json, read_jsonl
from cyclewalk.orchestrator.importing.objects import read_objects
from cyclewalk.orchestrator.importing.reading import MISSING, BadPlan, Codes, Labels, RawPlan, ReadContext
from cyclewalk.orchestrator.importing.tables import read_table
from cyclewalk.orchestrator.inputs.columns import match_name, text_of, with_columns
from cyclewalk.orchestrator.inputs.files import read_bytes
from cyclewalk.orchestrator.inputs.graph import read_graph
from cyclewalk.orchestrator.inputs.plans.districts import label_order, number_districts
from cyclewalk.orchestrator.inputs.plans.ensemble_files import FORMAT_NAMES, Unreadable, format_of
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.monitoring.progress import Diagnostics
from cyclewalk.orchestrator.settings.commands import NOT_FOR_IMPORT, ImportOptions
from cyclewalk.orchestrator.settings.config import expand_shorthand, given_settings
from cyclewalk.orchestrator.settings.run import MAX_CHAINS
from cyclewalk.orchestrator.settings.toml_files import local_copy
from cyclewalk.orchestrator.settings.validation import parse_subset

Plan = NDArray[Any]  # each unit's district, counted from 0

_HELD_UNITS = 2**21  # plans are held in memory until they have this many units in all
_HELD_COLUMNS = 4  # this many columns of observables are diagnosed together
_MOST_REPEATS = 10**7  # the largest weight that is read as a number of repeats
_TEXT_READERS = {"table": read_table, "json": read_json, "jsonl": read_jsonl, "atlas": read_atlas}


def import_ensemble(
    sources: Sequence[Any], map_source: Any, options: Mapping[str, Any], tell: Callable[[str], object] = lambda _: None
) -> None:
    """Write the store `options["out"]` from `sources`, which are paths or Python objects. `tell` gets progress."""
    importing = parse_subset(ImportOptions, only_given(options))
    map_source, values, notes = _settings(map_source, options)
    check_free(importing.out, importing.overwrite)
    read_options, labels = parse_subset(ReadOptions, values), Labels()
    files = [_identified(source, name) for source, name in zip(sources, _names(sources), strict=True)]
    _refuse_copies([file for file, _ in files])

    # The map's rules and columns depend on the number of districts, which the first plan gives.
    plain_map = read_graph(map_source, read_options)
    given_districts = parse_subset(ChainSpec, values).districts if "districts" in values else None
    numbering = _Numbering(plain_map, labels, given_districts)
    inputs = [
        _Input(source, file, ReadContext(file.name, plain_map, labels, read_options.encoding)) for file, source in files
    ]
    plans = ((source, *named_plan) for source in inputs for named_plan in source.plans(numbering, importing))
    first = next(plans)
    spec = parse_subset(ChainSpec, {"pop_dev": NO_TOLERANCE, **values, "districts": numbering.districts})
    # An import claims no distribution, so its energies are recorded but have no weight.
    spec = spec.model_copy(update={"energy": tuple(term.model_copy(update={"weight": 0.0}) for term in spec.energy)})
    graph = _with_references(read_graph(map_source, read_options, spec), inputs[0].context)

    settings = {"read": read_options.model_dump(mode="json")}
    with streamed_store(
        importing.out, graph, spec, Source("import", keeps_rules=False), settings, importing.overwrite
    ) as writer:
        chains = _store(writer, chain([first], plans), importing, tell)
        store = writer.published()
        stated = sorted((values.keys() & ChainSpec.model_fields.keys()) | {"districts"})
        has_tolerance = bool({"pop_dev", "pop_min"} & set(stated))
        writer.details = Import(
            files=tuple(source.record() for source in inputs),
            chains=tuple(chains),
            lengths=tuple(writer.lengths),
            stated=tuple(stated),
            options=importing.model_dump(exclude={"out", "overwrite"}, exclude_defaults=True),
            notes=tuple(dict.fromkeys([*notes, *(note for source in inputs for note in source.context.notes)])),
            audit=audit(store, graph, has_tolerance, lambda done, size: tell(f"{done:,} of {size:,} plans audited")),
            diagnostics=_diagnose(store),
        ).model_dump(mode="json")


def _settings(map_source: Any, options: Mapping[str, Any]) -> tuple[Any, dict[str, Any], list[str]]:
    """Return the map's source, the settings and notes. Sampling settings are refused, or ignored if in a TOML file."""
    options = {key: value for key, value in options.items() if key not in ImportOptions.model_fields}
    if refused := [key for key, value in options.items() if key in NOT_FOR_IMPORT and value is not None]:
        raise InputError(f"An import draws no plans and states no distribution, so it takes no {some(refused)}.")
    map_source, values, notes = given_settings(map_source, options)
    if unused := [key for key in values if key in NOT_FOR_IMPORT]:
        notes.append(f"These settings say how to sample, and were not used: {some(unused, 20)}.")

    def usable(settings: Mapping[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in settings.items() if key not in NOT_FOR_IMPORT}

    map_source, values, remarks = expand_shorthand(map_source, usable(values), notes)
    if "pop_dev" not in values and ("pop_min" in values) != ("pop_max" in values):
        raise InputError("An import has no default bounds on population: give --pop-min with --pop-max, or --pop-dev.")
    return map_source, usable(values), list(remarks)


def _names(sources: Sequence[Any]) -> list[str]:
    if not sources:
        raise InputError("Give at least one file or iterable of plans.")
    names = file_names([os.fspath(source) for source in sources if isinstance(source, str | os.PathLike)], ())
    unnamed = "the plans given" if len(sources) == 1 else "Python object {}"
    return [
        names[os.fspath(source)] if isinstance(source, str | os.PathLike) else unnamed.format(number)
        for number, source in enumerate(sources, 1)
    ]


def _identified(source: Any, name: str) -> tuple[ImportedFile, Any]:
    """Return the record of a source, and its local path or the object itself. A file's format is filled in later."""
    if not isinstance(source, str | os.PathLike):
        return ImportedFile(name=name, format="Python"), source
    path = Path(local_copy(os.fspath(source))).expanduser()
    if not (path.is_file() and os.access(path, os.R_OK) and path.stat().st_size):
        if not path.is_fifo():
            read_bytes(path)  # raises an error that says what is wrong with the file
        raise InputError(f"{path} can be read only once. Save it as a file.")
    with path.open("rb") as file:
        return ImportedFile(name=name, format="", sha256=hashlib.file_digest(file, "sha256").hexdigest()), path


def _refuse_copies(files: Sequence[ImportedFile]) -> None:
    seen: dict[str, ImportedFile] = {}
    for file in files:
        if file.sha256 and (other := seen.setdefault(file.sha256, file)) is not file:
            raise InputError(f"{file.name} is the same file as {other.name}, so it is not another chain. Give it once.")


class _Numbering:
    """Numbers each plan's districts from 0, in the order of their labels."""

    def __init__(self, graph: Graph, labels: Labels, districts: int | None) -> None:
        self._graph, self._labels, self.districts = graph, labels, districts
        self._count_from = "that was given" if districts else "of the first plan"  # for messages
        # The table from code to district is updated only when a plan has other codes than the last one.
        self._last_codes, self._district_of_code = np.arange(0), np.zeros(2**16, np.uint16)

    def __call__(self, codes: Codes, context: ReadContext) -> Plan:
        """Return each unit's district. The first plan sets the number of districts, unless that was given."""
        present = np.flatnonzero(np.bincount(codes))
        # A label with no people may stand for water. `_with_water` decides that.
        if (
            self.districts is None
            and MISSING not in present
            and np.bincount(codes, self._graph.population)[present].all()
        ):
            self.districts = len(present)
        if len(present) != self.districts or MISSING in present:
            plan = self._with_water(codes, context)
        else:
            if not np.array_equal(present, self._last_codes):
                texts = self._labels.texts(present)
                order = sorted(range(len(texts)), key=lambda i: label_order(texts[i]))
                self._last_codes, self._district_of_code[present[order]] = present, np.arange(len(present))
            plan = self._district_of_code.take(codes)
        assert self.districts is not None
        if not 2 <= self.districts <= MAX_DISTRICTS:
            raise BadPlan(f"has {plural(self.districts, 'district')}, and a plan has from 2 to {MAX_DISTRICTS:,}.")
        return plan.astype(plan_dtype(self.districts))

    def _with_water(self, codes: Codes, context: ReadContext) -> Plan:
        """Number a plan that gives some units no district, which it may do where nobody lives."""
        try:
            plan, labels = number_districts("", self._labels.texts(codes), self._graph, [])
        except InputError as error:
            raise BadPlan(str(error).strip()) from None
        self.districts = self.districts or len(labels)
        if len(labels) != self.districts:
            earlier = self._labels.texts(self._last_codes)
            raise BadPlan(
                f"has {plural(len(labels), 'district')}, not the {self.districts:,} {self._count_from}. Its labels are "
                f"{some(labels, 20)}" + (f", and an earlier plan's are {some(earlier, 20)}." if earlier else ".")
            )
        context.note(
            f"Some plans of {context.name} give no district to units where nobody lives. Each joined a neighbour."
        )
        return plan


class _Input:
    """One file or object of plans."""

    def __init__(self, source: Any, file: ImportedFile, context: ReadContext) -> None:
        self._source, self._file, self.context = source, file, context
        self._plans_read, self._first_weight, self._weights_are_counts = 0, 1.0, False

    def record(self) -> ImportedFile:
        return self._file.model_copy(update={"plans": self._plans_read, "matched_by": self.context.matched_by})

    def plans(self, numbering: _Numbering, options: ImportOptions) -> Iterator[tuple[str, Plan]]:
        """Yield each plan with its chain's name, as often as it counts. An error names the plan at fault."""
        context, location = self.context, ""
        try:
            for raw in self._reader():
                location = raw.location
                plan = numbering(raw.codes, context)
                if not self._plans_read and context.matched_by is None:
                    _refuse_scrambled(plan, context.graph)
                repeats = self._repeats(raw, options.ignore_weights)
                self._plans_read, location = self._plans_read + 1, ""
                yield from ((raw.chain, plan) for _ in range(repeats))
        except BadPlan as error:
            where = f" ({at})" if (at := error.location or location) else ""
            raise InputError(f"Plan {self._plans_read + 1:,} of {context.name}{where} {error}") from None
        except Unreadable as error:
            raise InputError(f"Plan {self._plans_read + 1:,} of {context.name} cannot be read: {error}.") from None
        if context.expected is not None and self._plans_read < context.expected:
            raise InputError(
                f"Plan {self._plans_read + 1:,} of {context.name} is missing. The file says that it has "
                f"{context.expected:,}, so it is cut off."
            )
        if not self._plans_read:
            raise InputError(f"There are no plans in {context.name}.")

    def _reader(self) -> Iterator[RawPlan]:
        if self._file.sha256 is None:
            return read_objects(self._source, self.context)
        kind = format_of(self._source)
        self._file = self._file.model_copy(update={"format": FORMAT_NAMES[kind]})
        if kind in _TEXT_READERS:
            return _TEXT_READERS[kind](self._source, self.context)
        return read_ben(self._source, self.context, kind)

    def _repeats(self, raw: RawPlan, ignore: bool) -> int:
        """Return how many times a plan counts. Weights must be counts or all equal, unless they are ignored."""
        weight, name, note = raw.weight, self.context.name, self.context.note
        is_count = text_of(weight).isdecimal() and 0 < int(weight) <= _MOST_REPEATS
        if not self._plans_read:  # a first weight written 100.0, not 100, is taken for a scale and not a count
            self._first_weight, self._weights_are_counts = weight, is_count and not isinstance(weight, float)
        if self._weights_are_counts and is_count and not ignore:
            if int(weight) > 1:
                note(f"{name} gives its plans whole weights, so each is counted as many times as its weight.")
            return int(weight)
        if weight != self._first_weight:
            if not ignore:
                raise BadPlan(
                    f"has the weight {weight!r}, and the first has {self._first_weight!r}. A store counts its plans "
                    "alike, so resample them by their weights first, or give --ignore-weights."
                )
            note(f"The weights in {name} were ignored, so its figures may differ from those of its authors.")
        return 1


def _refuse_scrambled(plan: Plan, graph: Graph) -> None:
    """Refuse a plan with no ids that is in so many pieces that its units cannot be in the map's order."""
    districts, pieces = int(plan.max()) + 1, int(Pieces(graph.with_dropped_edges())(plan[None])[0])
    if pieces > max(5 * districts, 30) + graph.components().max():
        raise BadPlan(
            f"has its {districts:,} districts in {pieces:,} pieces. It names no units, so they were taken in the map's "
            "order, and that must be wrong. Give the map that the plans were drawn on, or give the plans ids."
        )


def _with_references(graph: Graph, context: ReadContext) -> Graph:
    """Add a table's reference plans, which are not part of its ensemble, as columns of the map."""
    new = {name: labels for name, labels in context.references.items() if match_name(name, graph.columns) is None}
    if not new:
        return graph
    context.notes.append(f"The map keeps those plans as columns, so a report can compare one: --plan {next(iter(new))}")
    return with_columns(graph, new)


def _store(
    writer: StreamWriter,
    plans: Iterator[tuple[_Input, str, Plan]],
    options: ImportOptions,
    tell: Callable[[str], object],
) -> list[str]:
    """Add the plans to their chains, and return the chains' names."""
    plans_seen: dict[tuple[_Input, str], int] = {}  # a chain's key is its source and its name in that source
    held: dict[int, list[Plan]] = {}  # by chain number: the plans that are not yet written
    chain_numbers: dict[tuple[_Input, str], int] = {}
    count = 0

    def flush() -> None:
        for number in sorted(held):
            writer.append(number, np.stack(held.pop(number)))
        tell(f"{count:,} plans read")

    for source, name, plan in plans:
        key = source, name
        plans_seen[key] = plans_seen.get(key, 0) + 1
        if len(plans_seen) > MAX_CHAINS:
            raise InputError(f"With {source.context.name} there are over {MAX_CHAINS:,} chains, which is the limit.")
        if plans_seen[key] > options.skip:
            number = chain_numbers.setdefault(key, len(chain_numbers))
            held.setdefault(0 if options.one_chain else number, []).append(plan)
            if (count := count + 1) % max(1, _HELD_UNITS // len(plan)) == 0:
                flush()
    flush()
    names = {key: f"chain {key[1]} of {key[0].context.name}" if key[1] else key[0].context.name for key in plans_seen}
    if short := [f"{names[key]} has {plans_seen[key]:,}" for key in plans_seen if key not in chain_numbers]:
        raise InputError(f"--skip {options.skip:,} would leave out every plan of a chain: {some(short)}.")
    return [some([names[key] for key in chain_numbers])] if options.one_chain else [names[key] for key in chain_numbers]


def _diagnose(store: RunStore) -> Diagnostics | None:
    """Compute the diagnostics that a run would have, with no thinning, and with each chain cut to the shortest."""
    chains, draws, columns = store.chains, store.draws, store.observables[-1].stop
    if draws < LEAST_DRAWS:
        return None
    splitter = TaskSplitter(DrawSource(DrawReader(store.files, store.manifest).values), chains)
    sample = Sample(chains, columns, least=draws)
    sample.fill(splitter, draws)
    values = sample.take(draws)
    groups = [slice(first, min(first + _HELD_COLUMNS, columns)) for first in range(0, columns, _HELD_COLUMNS)]
    stats = Statistics.joined(
        [diagnose_stored(splitter.source.values, group, 0, draws, values, splitter) for group in groups]
    )
    frozen = frozen_chains(values)
    return tabulate(stats, store.observables, first_draw=0, draws=draws, stride=1, steps=chains * draws, frozen=frozen)
