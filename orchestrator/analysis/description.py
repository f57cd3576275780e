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
    population_bounds: tuple[float, float] | None  # None for imported plans, if no bounds were given
    distribution: tuple[str, ...]
    notes: tuple[str, ...]  # what was assumed or repaired in reading the graph
    bridges: tuple[Any, ...]
    graph_sha256: str  # of the graph as it was sampled
    files: tuple[InputFile, ...]
    settings: dict[str, Any]  # keys of a configuration file that gives the same draws
    versions: dict[str, str]
    latest_versions: dict[str, str]  # of the last session, which differ if the run was resumed after an upgrade

    @classmethod
    def of(cls, graph: Graph, target: Target, has_tolerance: bool = True, **of_origin: Any) -> Self:
        """Fill in the fields that the graph and the target decide. The others are given by name."""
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
    """Name each path by its last part, with just enough folders to tell it from the others and from `taken`."""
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
    """Split a path into parts that are valid Unicode, and that cannot lead out of a folder."""
    inside = {path.anchor: "root", "..": "up"}
    return tuple(inside.get(part) or os.fsencode(part).decode(errors="replace") for part in path.parts)


def id_title(graph: Graph) -> str:
    """Name the column of ids in an export. Graph files keep `id` for their own numbering of nodes."""
    title = graph.provenance.get("id_col")
    return "unit_id" if title in (None, "id") else str(title)


def attribute_files(graph: Graph, names: Sequence[str], role: str = "attributes") -> list[InputFile]:
    """List the last files that were joined to `graph`, under these `names`."""
    joined = zip(names[::-1], graph.provenance.get("attributes", [])[::-1], strict=False)
    return [InputFile(role=role, name=name, sha256=one["file_sha256"]) for name, one in joined][::-1]
