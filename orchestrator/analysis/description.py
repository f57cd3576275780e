"""What another expert needs in order to repeat a run."""

import os
from collections.abc import Collection, Iterable, Sequence
from pathlib import PurePath, PurePosixPath, PureWindowsPath
from typing import Any

import tomli_w

from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.core import description
from cyclewalk.core.graph import Graph
from cyclewalk.core.population import balance
from cyclewalk.orchestrator.analysis.ensemble import Ensemble
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.monitoring.progress import Record
from cyclewalk.orchestrator.settings.groups import settings_of

_PLAN_FILES = {"start_plan": "starting plan", "reference_plan": "reference plan"}
_BLOCK_FILES = {"crosswalk": "crosswalk", "block_pop": "people of blocks"}
_IN_THE_EXPORT = (
    "attributes",
    "bridge",
    "bridge_nearest",
    "drop_edge",
    "main_parts",
    "area_col",
    "boundary_col",
    "length_col",
)


class InputFile(Record):
    role: str
    name: str
    sha256: str | None


class Description(Record):
    name: str
    run_id: str
    created: str
    synthetic: bool
    units: int
    edges: int
    districts: int
    population: float
    population_bounds: tuple[float, float]
    distribution: tuple[str, ...]
    notes: tuple[str, ...]  # what was assumed or repaired in reading the graph
    bridges: tuple[Any, ...]
    graph_sha256: str  # of the graph as it was sampled
    files: tuple[InputFile, ...]
    settings: dict[str, Any]  # keys of a configuration file that gives the same draws
    versions: dict[str, str]
    latest_versions: dict[str, str]  # of the last session, which differ if the run was resumed after an upgrade

    @property
    def toml(self) -> str:
        return tomli_w.dumps(self.settings, multiline_strings=True)


def describe_run(ensemble: Ensemble, graph: Graph) -> Description:
    store, provenance = ensemble.store, graph.provenance
    bounds = balance(graph, store.spec)
    return Description(
        name=ensemble.progress.name,
        run_id=store.run_id,
        created=store.created,
        synthetic=bool(provenance.get("synthetic")),
        units=graph.nodes,
        edges=len(graph.edges),
        districts=store.spec.districts,
        population=float(graph.population.sum()),
        population_bounds=(bounds.lowest / bounds.scale, bounds.highest / bounds.scale),
        distribution=tuple(description.distribution(store.spec)),
        notes=tuple(provenance.get("notes", ())),
        bridges=tuple(provenance.get("bridges", ())),
        graph_sha256=store.graph_sha256,
        files=tuple(_files(store, graph)),
        settings=_settings(ensemble, graph),
        versions=store.versions,
        latest_versions=store.session.versions,
    )


def file_names(paths: Iterable[str], taken: Collection[str], kind: type[PurePath] = PurePath) -> dict[str, str]:
    """What to call each path: its last part, with as many folders as tell it from the others and from `taken`."""
    parts = {path: _parts(kind(path)) for path in paths}
    names: dict[tuple[str, ...], str] = {}
    for own in dict.fromkeys(parts.values()):
        others = {other for other in parts.values() if other != own}
        endings = [own[-depth:] for depth in range(1, len(own) + 1)]
        free = [end for end in endings if "/".join(end) not in taken and all(end != o[-len(end) :] for o in others)]
        name = "/".join(free[0] if free else own)
        while name in taken or name in names.values():
            name = f"other/{name}"
        names[own] = name
    return {path: names[own] for path, own in parts.items()}


def _parts(path: PurePath) -> tuple[str, ...]:
    """All below one folder, and all Unicode."""
    inside = {path.anchor: "root", "..": "up"}
    return tuple(inside.get(part) or os.fsencode(part).decode(errors="replace") for part in path.parts)


def id_title(graph: Graph) -> str:
    """The column of ids in an export. Graph files keep `id` for their own numbering of nodes."""
    title = graph.provenance.get("id_col")
    return "unit_id" if title in (None, "id") else str(title)


def _run_names(store: RunStore, graph: Graph) -> dict[str, str]:
    """Of the files that the run read, by their paths as its own system wrote them."""
    read = store.settings["read"]
    paths = [path for key in _path_keys(read) for path in (read[key] if isinstance(read[key], list) else [read[key]])]
    kind = PureWindowsPath if store.versions.get("platform", "").startswith("Windows") else PurePosixPath
    return file_names(paths, [graph.provenance.get("file", "graph.json")], kind)


def _path_keys(read: dict[str, Any]) -> list[str]:
    return [one.name for one in settings_of(ReadOptions) if one.is_path and one.name != "like" and read.get(one.name)]


def attribute_files(graph: Graph, names: Sequence[str], role: str = "attributes") -> list[InputFile]:
    """The last files that were joined to `graph`, under these `names`."""
    joined = zip(names[::-1], graph.provenance.get("attributes", [])[::-1], strict=False)
    return [InputFile(role=role, name=name, sha256=one["file_sha256"]) for name, one in joined][::-1]


def _files(store: RunStore, graph: Graph) -> list[InputFile]:
    provenance, read, names = graph.provenance, store.settings["read"], _run_names(store, graph)
    files = attribute_files(graph, [names[path] for path in read.get("attributes", ())])
    if "file" in provenance:
        files.insert(0, InputFile(role="graph", name=provenance["file"], sha256=provenance["file_sha256"]))
    for key, role in _PLAN_FILES.items():
        if read.get(key) and (plan := provenance.get(key)):
            files.append(InputFile(role=role, name=names[read[key]], sha256=plan["file_sha256"]))
    hashes = {key: found for plan in _PLAN_FILES for key, found in provenance.get(plan, {}).items()}
    tables = [key for key in _BLOCK_FILES if key in hashes]
    return files + [InputFile(role=_BLOCK_FILES[key], name=names[read[key]], sha256=hashes[key]) for key in tables]


def _settings(ensemble: Ensemble, graph: Graph) -> dict[str, Any]:
    store, provenance = ensemble.store, graph.provenance
    chain, read = store.spec.model_dump(mode="json", exclude_none=True), dict(store.settings["read"])
    chain.setdefault("excursions", 0.0)  # a run from before there were any
    # Columns that were found are named, so that nothing rests on another version's finding the same.
    read |= {key: read.get(key) or provenance.get(key) for key in ("pop_col", "id_col")}
    read.pop("like", None)  # the settings that it stood for are written out
    names = _run_names(store, graph)
    for key in _path_keys(read):
        read[key] = [names[path] for path in read[key]] if isinstance(read[key], list) else names[read[key]]
    if read.get("start_plan"):
        chain.pop("start_col", None)
    if "file" not in provenance:  # the graph's export stands for it
        read = {key: value for key, value in read.items() if key not in _IN_THE_EXPORT} | {"id_col": id_title(graph)}
    # A fixed length gives the same draws however the run was stopped and extended.
    length = {"chains": store.chains, "steps": store.draws * chain["thin"]}
    settings = {"graph": provenance.get("file", "graph.json"), **read, **chain, **length}
    settings |= store.settings["stop"]
    return {key: value for key, value in settings.items() if value is not False and value not in (None, [], {})}
