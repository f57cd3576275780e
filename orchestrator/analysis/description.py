"""What another expert needs in order to repeat an ensemble: its map, its files and its settings."""

import os
from collections.abc import Collection, Iterable, Sequence
from pathlib import PurePath
from typing import Any, Self

import tomli_w

from cyclewalk.core.graph import Graph
from cyclewalk.core.population import balance
from cyclewalk.core.target import Target
from cyclewalk.orchestrator.monitoring.progress import Record


class InputFile(Record):
    role: str  # what the file was used for, such as "graph" or "compared plan"
    name: str
    sha256: str | None  # the SHA-256 checksum of the file, if it is known


class Description(Record):
    name: str
    run_id: str  # the identifier that the store was given when it was created
    created: str  # when the store was created
    synthetic: bool  # whether the map is marked as made-up data
    units: int
    edges: int
    districts: int
    population: float
    population_bounds: tuple[float, float] | None  # the least and most people allowed in a district; null if not given
    distribution: tuple[str, ...]  # sentences that state which plans are legal and how likely each is, if known
    notes: tuple[str, ...]  # what was assumed or repaired in reading the graph
    bridges: tuple[Any, ...]  # the edges that were added to the map, as to an island; each is a pair of units' ids
    graph_sha256: str  # the SHA-256 checksum of the graph as it was sampled
    files: tuple[InputFile, ...]  # the files that the ensemble was made from
    settings: dict[str, Any]  # the settings of a configuration file that gives the same draws
    versions: dict[str, str]  # the versions of the software that created the store
    latest_versions: dict[str, str]  # the versions at the last run or resume, which differ after an upgrade

    @classmethod
    def of(cls, graph: Graph, target: Target, has_tolerance: bool = True, **of_origin: Any) -> Self:
        """Fill in the fields that the graph and the target decide. `of_origin` has the other fields."""
        provenance, bounds = graph.provenance, balance(graph, target)
        return cls(
            synthetic=bool(provenance.get("synthetic")),
            units=graph.nodes,
            edges=len(graph.edges),
            districts=target.districts,
            population=float(graph.population.sum()),
            population_bounds=(bounds.lowest / bounds.scale, bounds.highest / bounds.scale) if has_tolerance else None,
            notes=tuple(provenance.get("notes", ())),
            bridges=tuple(provenance.get("bridges", ())),
            **of_origin,
        )

    @property
    def toml(self) -> str:
        return tomli_w.dumps(self.settings, multiline_strings=True)


def file_names(paths: Iterable[str], taken: Collection[str], kind: type[PurePath] = PurePath) -> dict[str, str]:
    """Map each path to its file name, with just enough folders to tell it from the others and the names `taken`."""
    parts_of = {path: _parts(kind(path)) for path in paths}
    names: dict[tuple[str, ...], str] = {}
    for path_parts in dict.fromkeys(parts_of.values()):
        others = {other for other in parts_of.values() if other != path_parts}
        endings = [path_parts[-depth:] for depth in range(1, len(path_parts) + 1)]
        unshared = [end for end in endings if all(end != other[-len(end) :] for other in others)]
        unique = [end for end in unshared if "/".join(end) not in taken]
        name = "/".join(unique[0] if unique else path_parts)
        while name in taken or name in names.values():
            name = f"other/{name}"
        names[path_parts] = name
    return {path: names[path_parts] for path, path_parts in parts_of.items()}


def _parts(path: PurePath) -> tuple[str, ...]:
    """Split a path into parts that are valid Unicode, and that cannot lead out of a folder."""
    stand_ins = {path.anchor: "root", "..": "up"}
    return tuple(stand_ins.get(part) or os.fsencode(part).decode(errors="replace") for part in path.parts)


def id_title(graph: Graph) -> str:
    """Name the column of unit ids in an export. It is never `id`, which graph files use to number their nodes."""
    title = graph.provenance.get("id_col")
    return "unit_id" if title in (None, "id") else str(title)


def attribute_files(graph: Graph, names: Sequence[str], role: str = "attributes") -> list[InputFile]:
    """Describe the last `len(names)` attribute files that were joined to `graph`, calling them by `names`."""
    joined = zip(names[::-1], graph.provenance.get("attributes", [])[::-1], strict=False)
    return [InputFile(role=role, name=name, sha256=record["file_sha256"]) for name, record in joined][::-1]
