"""The `PlanSource` and the base `Origin` of a store, whether its plans were sampled, imported or searched for."""

from abc import abstractmethod
from functools import cached_property
from pathlib import PurePath, PurePosixPath, PureWindowsPath
from typing import Any

from numpy.typing import NDArray

from cyclewalk.chain_actor.store.manifest import check_same_run
from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.core.graph import Floats, Graph
from cyclewalk.orchestrator.analysis.description import Description, InputFile, attribute_files, file_names, id_title
from cyclewalk.orchestrator.analysis.ensemble import Ensemble, Origin, Verdict
from cyclewalk.orchestrator.inputs.columns import text_of
from cyclewalk.orchestrator.inputs.rules.derived import derived_from
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.monitoring.progress import Diagnostics, Progress, RunState
from cyclewalk.orchestrator.monitoring.status import streamed_progress
from cyclewalk.orchestrator.settings.groups import settings_of

# These three map each setting that names a file to the file's `InputFile.role`.
_PLAN_FILES = {"start_plan": "starting plan", "reference_plan": "reference plan"}
_RULE_FILES = {
    "drop_edge_file": "dropped edges",
    "towns": "towns",
    "communities": "communities",
    "cores": "plan of the cores",
    "incumbents": "incumbents",
}
_OTHER_FILES = _RULE_FILES | {"crosswalk": "crosswalk", "block_pop": "people of blocks"}
# Settings whose effect is already in an exported graph, and which must not be applied to it again.
_IN_THE_EXPORT = (
    "attributes",
    "bridge",
    "bridge_nearest",
    "drop_edge",
    "drop_border",
    *_RULE_FILES,
    "pseudo_counties",
    "core_depth",
    "main_parts",
    "area_col",
    "boundary_col",
    "length_col",
)


class StoredPlans:
    def __init__(self, store: RunStore) -> None:
        self._store, self.location = store, store.location
        self.chunk_draws, self.observables = store.manifest.chunk_draws, store.observables

    @cached_property
    def graph(self) -> Graph:
        return self._store.graph()

    def plans(self, chain: int, span: range) -> NDArray[Any]:
        _, block = next(self._store.plan_blocks(chain, span[0], span[-1] + 1))
        return block[:: span.step]

    def recorded(self, chain: int, span: range) -> Floats:
        return self._store.values(chain, span[0], span[-1] + 1)[:: span.step]

    def check_unchanged(self) -> None:
        check_same_run(self._store.files, self._store.manifest)


class StoredOrigin(Origin):
    """The origin of a store's plans. `runs.origin_of` chooses the subclass by the manifest's `source`."""

    state: RunState = "finished"
    verdict: Verdict = "unknown"
    diagnostics: Diagnostics | None = None  # of the recorded quantities, for `status` where there is no `progress`

    def __init__(self, store: RunStore) -> None:
        # Reports and exports get shared, so they give the store's name without the user's folders above it.
        self.store, self.name = store, text_of(PurePath(store.location).name)

    @property
    def draws(self) -> range:
        """The draws of each chain that make the ensemble."""
        return range(self.store.draws)

    @abstractmethod
    def statement(self, ensemble: Ensemble) -> list[str]:
        """State exactly what is known of the plans: their distribution, or else their rules."""

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """Return the settings that make the plans again, except those that read the graph."""

    def files(self) -> list[InputFile]:
        """List the files that were read, except those that made the graph."""
        return []

    def status(self, name: str) -> Progress:
        """Return the record that `status --json` prints. `name` is what the reader calls the store."""
        return streamed_progress(self.store, name, self.verdict, self.diagnostics, self.settings())

    def exact_statement(self, ensemble: Ensemble) -> list[str]:
        """Return `statement`, followed by how any of the graph's columns were derived or its edges dropped."""
        return [*self.statement(ensemble), *(one.statement for one in derived_from(ensemble.graph))]

    def describe(self, ensemble: Ensemble) -> Description:
        store, graph = self.store, ensemble.graph
        return Description.of(
            graph,
            ensemble.target,
            self.has_tolerance,
            name=self.name,
            run_id=store.run_id,
            created=store.created,
            distribution=self.exact_statement(ensemble),
            graph_sha256=store.graph_sha256,
            files=[*_input_files(store, graph), *self.files()],
            settings=_settings_to_repeat(store, graph, self.settings()),
            versions=store.versions,
            latest_versions=store.session.versions,
        )


def _short_names(store: RunStore, graph: Graph) -> dict[str, str]:
    """Give a short name to the path of each file that the run read, on whatever system it ran."""
    read = store.settings["read"]
    paths = [path for key in _path_keys(read) for path in (read[key] if isinstance(read[key], list) else [read[key]])]
    kind = PureWindowsPath if store.versions.get("platform", "").startswith("Windows") else PurePosixPath
    return file_names(paths, [graph.provenance.get("file", "graph.json")], kind)


def _path_keys(read: dict[str, Any]) -> list[str]:
    """List the reading settings that name a file and were given, apart from `like`."""
    return [one.name for one in settings_of(ReadOptions) if one.is_path and one.name != "like" and read.get(one.name)]


def _input_files(store: RunStore, graph: Graph) -> list[InputFile]:
    provenance, read, names = graph.provenance, store.settings["read"], _short_names(store, graph)
    files = attribute_files(graph, [names[path] for path in read.get("attributes", ())])
    if "file" in provenance:
        files.insert(0, InputFile(role="graph", name=provenance["file"], sha256=provenance["file_sha256"]))
    for key, role in _PLAN_FILES.items():
        if read.get(key) and (plan := provenance.get(key)):
            files.append(InputFile(role=role, name=names[read[key]], sha256=plan["file_sha256"]))
    # The hashes of the other files are kept, by setting, with the plan or the derived column that needed them.
    hashes = {key: value for plan in _PLAN_FILES for key, value in provenance.get(plan, {}).items()}
    hashes |= {key: sha256 for derived in derived_from(graph) for key, sha256 in derived.files.items()}
    others = [key for key in _OTHER_FILES if key in hashes and read.get(key)]
    return files + [InputFile(role=_OTHER_FILES[key], name=names[read[key]], sha256=hashes[key]) for key in others]


def _settings_to_repeat(store: RunStore, graph: Graph, origin_settings: dict[str, Any]) -> dict[str, Any]:
    """Join the settings that read the graph to `origin_settings`, as a configuration file with short file names."""
    provenance, read = graph.provenance, dict(store.settings["read"])
    # Name the columns that were detected automatically, since another version might detect different ones.
    read |= {key: read.get(key) or provenance.get(key) for key in ("pop_col", "id_col")}
    read.pop("like", None)  # the settings that it stood for are written out
    names = _short_names(store, graph)
    for key in _path_keys(read):
        read[key] = [names[path] for path in read[key]] if isinstance(read[key], list) else names[read[key]]
    if read.get("start_plan"):
        origin_settings = origin_settings | {"start_col": None}  # reading the starting plan sets this again
    if "file" not in provenance:  # the graph came from a Python object, so a repeat reads its export
        read = {key: value for key, value in read.items() if key not in _IN_THE_EXPORT} | {"id_col": id_title(graph)}
    settings = {"graph": provenance.get("file", "graph.json"), **read, **origin_settings}
    # False is tested apart, since `0 in (False,)` is true, and a setting of 0 must be kept.
    return {key: value for key, value in settings.items() if value is not False and value not in (None, [], {})}
