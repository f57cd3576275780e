"""Write and read what never changes in a run: its graph, and its manifest of settings, versions and array layout."""

import json
import platform
import secrets
from collections.abc import Collection
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from cyclewalk.chain_actor.store import arrays
from cyclewalk.chain_actor.store.files import Files, StoreDamaged, Superseded, in_parallel
from cyclewalk.core.draws import plan_dtype
from cyclewalk.core.errors import InputError
from cyclewalk.core.graph import Geometry, Graph
from cyclewalk.core.recording import Observable
from cyclewalk.core.spec import ChainSpec

# The newest store format. A sampled run is still written in format 1. A store with a `Source` has format 2, so that a
# release that knows only format 1 refuses it, and does not mistake its plans for a sample.
FORMAT = 2
RUN_ID = "journal/run_id"  # a copy of the manifest's `run_id`, small enough to read before every commit
PENDING = "journal/pending.json"  # a new run's settings, kept during its trials, before it has a session
BEING_REPLACED = {"being_replaced": True}  # stands for the manifest while --overwrite deletes a run
CHUNK_BYTES = 4 * 2**20  # of plans, before compression
MAX_CHUNK_DRAWS = 1_024

ROUNDS = "rounds"  # the Zarr group that holds all the chains' draws in a search's store; see `kept`
GROUP = "graph"  # the Zarr group that holds the whole graph, so that no later command needs the input file
_GEOMETRY = ("area", "boundary", "length")
_DIMENSIONS = {"edges": ("edge", "end"), "length": ("edge",)}


@dataclass(frozen=True)
class Series:
    """A public array with one row a draw. Each of its chunks holds consecutive draws of one chain."""

    path: str
    dtype: np.dtype[Any]
    chunk_draws: int
    dimension: str | None = None  # the name of a row's axis, "rank" or "node"; None if a row is one number
    width: int = 1

    @property
    def row(self) -> tuple[int, ...]:
        """The shape of one draw's row."""
        return () if self.dimension is None else (self.width,)

    def key(self, chain: int, chunk: int) -> str:
        return arrays.chunk_key(self.path, chain, chunk, *[0] * len(self.row))

    def metadata(self, chains: int, draws: int) -> bytes:
        dimensions = ("chain", "draw") if self.dimension is None else ("chain", "draw", self.dimension)
        shape, chunks = (chains, draws, *self.row), (1, self.chunk_draws, *self.row)
        return arrays.array_metadata(shape, chunks, self.dtype, dimensions)

    def blank(self) -> NDArray[Any]:
        """Make a chunk that is full of missing values."""
        return np.full((self.chunk_draws, *self.row), arrays.missing_value(self.dtype), self.dtype)

    def decode(self, data: bytes | None, key: str) -> NDArray[Any]:
        return arrays.decode(data, self.dtype, (self.chunk_draws, *self.row), key)


@dataclass(frozen=True)
class Source:
    """Where a store's plans came from, if not from the sampler. Its settings then do not state their distribution."""

    kind: str  # the command that wrote the store
    keeps_rules: bool  # whether every plan is meant to keep the rules of the settings
    details: dict[str, Any] = field(default_factory=dict)  # JSON, which only that kind's `Origin` reads
    chooses: bool = False  # true of a search, which chooses the store's plans among its chains' draws; see `kept`


@dataclass(frozen=True, eq=False)
class Manifest:
    """A run's fixed description. It is stored, sealed, in the attributes of the root Zarr group."""

    run_id: str
    created: str
    versions: dict[str, str]
    spec: ChainSpec
    graph: dict[str, Any]  # from `describe_graph`
    observables: tuple[Observable, ...]
    chunk_draws: int  # the draws in one chunk; by default a power of two within CHUNK_BYTES and MAX_CHUNK_DRAWS
    source: Source | None = None

    @classmethod
    def new(cls, graph: Graph, spec: ChainSpec, chunk_draws: int | None = None, source: Source | None = None) -> Self:
        plans_in_chunk = max(1, CHUNK_BYTES // (graph.nodes * plan_dtype(spec.districts).itemsize))
        return cls(
            run_id=secrets.token_hex(8),
            created=now(),
            versions=versions(),
            spec=spec,
            graph=describe_graph(graph),
            observables=spec.observables(graph),
            chunk_draws=chunk_draws or min(MAX_CHUNK_DRAWS, 1 << (plans_in_chunk.bit_length() - 1)),
            source=source,
        )

    @classmethod
    def read(cls, files: Files) -> Self:
        stored = stored_manifest(files)
        if stored is None or stored == BEING_REPLACED:
            raise InputError(f"There is no cyclewalk run at {files.location}.")
        stored_format = stored.get("format")
        if isinstance(stored_format, int) and stored_format > FORMAT:
            raise InputError(
                f"{files.location} is in store format {stored_format}, and this cyclewalk reads formats up to "
                f"{FORMAT}. Upgrade cyclewalk to open it."
            )
        record = arrays.unseal(stored)
        if record is None:
            raise StoreDamaged(
                f"The settings in {files.location}/{arrays.METADATA} have been altered since the run began."
            )
        try:
            spec = ChainSpec.model_validate(record["spec"])
        except ValidationError as error:
            names = ", ".join(sorted({str(fault["loc"][0]) for fault in error.errors() if fault["loc"]}))
            raise InputError(
                f"{files.location} was made by cyclewalk {record['versions']['cyclewalk']} with settings "
                f"that this version does not have: {names}. Upgrade cyclewalk to open it."
            ) from None
        layout = tuple(Observable(**entry) for entry in record["observables"])
        plain_fields = {key: record[key] for key in ("run_id", "created", "versions", "graph", "chunk_draws")}
        source = Source(**record["source"]) if "source" in record else None
        return cls(spec=spec, observables=layout, source=source, **plain_fields)

    def to_bytes(self) -> bytes:
        record = {
            "format": 1,
            "run_id": self.run_id,
            "created": self.created,
            "versions": self.versions,
            "spec": self.spec.model_dump(mode="json"),
            "observables": [asdict(observable) for observable in self.observables],
            "chunk_draws": self.chunk_draws,
            "graph": self.graph,
        }
        if self.source is not None:
            record |= {"format": FORMAT, "source": asdict(self.source)}
        return arrays.group_metadata({"cyclewalk": arrays.seal(record)})

    @property
    def is_search(self) -> bool:
        """Whether this is a search's store, whose plans are chosen among its chains' draws."""
        return self.source is not None and self.source.chooses

    @property
    def prefix(self) -> str:
        """The folder of the groups that hold the chains' draws: "rounds/" in a search, and otherwise none."""
        return f"{ROUNDS}/" if self.is_search else ""

    @property
    def sampled_columns(self) -> set[str]:
        """The graph's columns that a chain reads. A search's goals may read any."""
        spec = self.spec
        if self.is_search:
            return {*self.graph["columns"], *self.graph["edge_columns"]}
        return {*spec.count_columns(self.graph["columns"]), *spec.label_columns(), *spec.weight_columns()}

    @cached_property
    def posterior(self) -> dict[str, Series]:
        """The series of each observable. ArviZ expects them in a group of this name."""
        return {
            o.name: Series(
                f"{self.prefix}posterior/{o.name}",
                np.dtype(np.int64 if o.discrete else np.float64),
                self.chunk_draws,
                "rank" if o.ranked else None,
                o.stop - o.start,
            )
            for o in self.observables
        }

    @cached_property
    def plans(self) -> Series:
        dtype = plan_dtype(self.spec.districts)
        return Series(f"{self.prefix}plans/assignment", dtype, self.chunk_draws, "node", self.graph["nodes"])

    @property
    def series(self) -> list[Series]:
        return [*self.posterior.values(), self.plans]


def stored_manifest(files: Files) -> dict[str, Any] | None:
    """Read the root's attributes without checking them. Return None if they are not a run's."""
    data = files.get(arrays.METADATA)
    try:
        stored = json.loads(data or b"")["attributes"]["cyclewalk"]
    except (ValueError, KeyError, TypeError):
        if data is not None and files.names("journal/sessions"):
            raise StoreDamaged(f"{files.location}/{arrays.METADATA} is damaged.") from None
        return None
    return stored if isinstance(stored, dict) else None


def check_same_run(files: Files, manifest: Manifest) -> None:
    """Raise Superseded if the run has been deleted, or replaced by another, whose records reuse the same numbers."""
    if files.get(RUN_ID) != manifest.run_id.encode():
        raise Superseded(f"The run at {files.location} has been deleted or replaced by another.")


def versions() -> dict[str, str]:
    """Return the versions of Python, the platform and the main packages, and a hash of cyclewalk's source."""
    installed = {"python": platform.python_version(), "platform": f"{platform.system()} {platform.machine()}"}
    for package in ("cyclewalk", "numpy", "numba", "scipy", "ray", "numcodecs"):
        try:
            installed[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            installed[package] = "unknown"
    # Installs from different commits can have the same version number, so the source is hashed too.
    root = Path(__file__).parents[2]
    packages = ("chain_actor", "core", "orchestrator")  # the last has the stop rule, and the goals of a search
    sources = sorted(path for package in packages for path in (root / package).rglob("*.py"))
    return installed | {"source": arrays.digest(b"".join(path.read_bytes() for path in sources))[:16]}


def version_changes(ours: dict[str, str], theirs: dict[str, str]) -> list[str]:
    """List the differences that could change a draw, each in the form "numpy THEIRS, not OURS"."""
    names = ("cyclewalk", "source", "numpy", "numba", "scipy")
    return [f"{name} {theirs.get(name)}, not {ours.get(name)}" for name in names if ours.get(name) != theirs.get(name)]


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def describe_graph(graph: Graph) -> dict[str, Any]:
    """Build the graph's entry in the manifest. Its `sha256` covers the content, and not where that came from."""
    digests = {name: arrays.digest(arrays.plain_bytes(values)) for name, values in _named_arrays(graph).items()}
    content = {"columns": list(graph.columns), "edge_columns": list(graph.edge_columns), "arrays": digests}
    return {
        "nodes": graph.nodes,
        "edges": len(graph.edges),
        "sha256": arrays.digest(arrays.to_json(content)),
        **content,
        "provenance": json.loads(arrays.to_json(dict(graph.provenance))),
    }


def graph_keys(graph: Graph) -> dict[str, bytes]:
    """Encode the graph's Zarr group, and return its keys and their bytes."""
    titles = {f"column_{number}": name for number, name in enumerate(graph.columns)}
    titles |= {f"edge_column_{number}": name for number, name in enumerate(graph.edge_columns)}
    keys = {f"{GROUP}/{arrays.METADATA}": arrays.group_metadata()}
    for name, values in _named_arrays(graph).items():
        dimensions = _DIMENSIONS.get(name, ("edge",) if name.startswith("edge_column") else ("node",))
        attributes = {"long_name": titles[name]} if name in titles else None
        keys |= arrays.pack(f"{GROUP}/{name}", values, dimensions, attributes)
    return keys


def read_graph_array(files: Files, entry: dict[str, Any], name: str) -> NDArray[Any]:
    values = arrays.unpack(files.get, f"{GROUP}/{name}")
    if arrays.digest(arrays.plain_bytes(values)) != entry["arrays"][name]:
        raise StoreDamaged(f"{GROUP}/{name} has been altered")
    return values


def read_graph(files: Files, entry: dict[str, Any], only: Collection[str] | None = None) -> Graph:
    """Read the graph, with all of its columns or `only` those named. `entry` is `Manifest.graph`."""

    def read(name: str) -> NDArray[Any]:
        return read_graph_array(files, entry, name)

    def columns(kind: str) -> dict[str, NDArray[Any]]:
        titles = entry[f"{kind}s"]
        wanted = {t: f"{kind}_{number}" for number, t in enumerate(titles) if only is None or t in only}
        return dict(zip(wanted, in_parallel(read, wanted.values()), strict=True))

    return Graph(
        ids=tuple(read("node")),
        edges=read("edges"),
        population=read("population"),
        geometry=Geometry(*map(read, _GEOMETRY)) if "area" in entry["arrays"] else None,
        columns=columns("column"),
        edge_columns=columns("edge_column"),
        provenance=entry["provenance"],
    )


def _named_arrays(graph: Graph) -> dict[str, NDArray[Any]]:
    named = {
        "node": np.array(graph.ids, dtype=object),
        "edges": graph.edges.astype(np.int64),
        "population": graph.population.astype(np.float64),
    }
    if graph.geometry is not None:
        named |= {name: getattr(graph.geometry, name).astype(np.float64) for name in _GEOMETRY}
    # Users' column names may be anything, so they are never used as keys.
    for kind, columns in (("column", graph.columns), ("edge_column", graph.edge_columns)):
        for number, values in enumerate(columns.values()):
            named[f"{kind}_{number}"] = values.astype(np.float64 if values.dtype.kind in "fiub" else object)
    return named
