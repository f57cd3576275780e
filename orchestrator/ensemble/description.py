"""What another expert needs in order to repeat a run."""

import re
from typing import Any

import tomli_w

from core import describe
from core.graph import Graph
from core.population import balance
from orchestrator.ensemble.selection import Ensemble
from orchestrator.monitor.progress import Record
from orchestrator.readers.values import text_of

_PLAN_FILES = {"start_plan": "starting plan", "reference_plan": "reference plan"}
_IN_THE_EXPORT = ("attributes", "bridge", "bridge_nearest", "area_col", "boundary_col", "length_col")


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
        distribution=tuple(describe.distribution(store.spec)),
        notes=tuple(provenance.get("notes", ())),
        bridges=tuple(provenance.get("bridges", ())),
        graph_sha256=store.graph_sha256,
        files=tuple(_files(graph, store.settings["read"])),
        settings=_settings(ensemble, graph),
        versions=store.versions,
        latest_versions=store.session.versions,
    )


def file_name(path: str) -> str:
    """The last part of a path, whichever system wrote it."""
    return text_of(re.split(r"[\\/]", path)[-1])


def id_title(graph: Graph) -> str:
    """The column of ids in an export. Graph files keep `id` for their own numbering of nodes."""
    title = graph.provenance.get("id_col")
    return "unit_id" if title in (None, "id") else str(title)


def attribute_files(graph: Graph, role: str = "attributes") -> list[InputFile]:
    joined = graph.provenance.get("attributes", ())
    return [InputFile(role=role, name=file_name(one["file"]), sha256=one["file_sha256"]) for one in joined]


def _files(graph: Graph, read: dict[str, Any]) -> list[InputFile]:
    provenance, files = graph.provenance, attribute_files(graph)
    if "file" in provenance:
        files.insert(0, InputFile(role="graph", name=file_name(provenance["file"]), sha256=provenance["file_sha256"]))
    for key, role in _PLAN_FILES.items():
        if read.get(key) and (plan := provenance.get(key)):
            files.append(InputFile(role=role, name=file_name(read[key]), sha256=plan["file_sha256"]))
    return files


def _settings(ensemble: Ensemble, graph: Graph) -> dict[str, Any]:
    store, provenance = ensemble.store, graph.provenance
    chain, read = store.spec.model_dump(mode="json", exclude_none=True), dict(store.settings["read"])
    # Columns that were found are named, so that nothing rests on another version's finding the same.
    read |= {key: read.get(key) or provenance.get(key) for key in ("pop_col", "id_col")}
    read["attributes"] = [file_name(path) for path in read.get("attributes", ())]
    read |= {key: file_name(read[key]) for key in _PLAN_FILES if read.get(key)}
    if read.get("start_plan"):
        chain.pop("start_col", None)
    if "file" not in provenance:  # the graph's export stands for it
        read = {key: value for key, value in read.items() if key not in _IN_THE_EXPORT} | {"id_col": id_title(graph)}
    # A fixed length gives the same draws however the run was stopped and extended.
    length = {"chains": store.chains, "steps": store.draws * chain["thin"]}
    settings = {"graph": file_name(provenance.get("file", "graph.json")), **read, **chain, **length}
    settings |= store.settings["stop"]
    return {key: value for key, value in settings.items() if value is not False and value not in (None, [], {})}
