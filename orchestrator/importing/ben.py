"""Read MGGG's compressed formats BEN, XBEN and BENDL, with their library binary-ensemble.

A BENDL file is a "bundle" that may also hold a graph and metadata. The library expands repeated plans itself.
"""

import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cyclewalk.core.errors import CyclewalkError, InputError
from cyclewalk.core.graph import Ints
from cyclewalk.orchestrator.importing.reading import BadPlan, RawPlan, ReadContext
from cyclewalk.orchestrator.inputs.columns import text_of
from cyclewalk.orchestrator.inputs.maps.roles import are_row_numbers
from cyclewalk.orchestrator.inputs.plans.ensemble_files import Format, Unreadable, unpacked


def read_ben(path: Path, context: ReadContext, kind: Format) -> Iterator[RawPlan]:
    try:
        import binary_ensemble
    except ImportError:
        raise InputError(f"{context.name} needs the package binary-ensemble: pip install binary-ensemble") from None
    with ExitStack() as stack, _reporting_damage():
        if kind != "xben":
            path = stack.enter_context(_as_plain_file(path))
        plans: Any
        indices = chain_length = None
        if kind == "bendl":
            plans = bundle = binary_ensemble.BendlDecoder(path)
            indices = _bundle_indices(bundle, context)
            chain_length = context.use_export_metadata(bundle.read_metadata())
        else:
            with warnings.catch_warnings(action="ignore"):  # the library warns that XBEN is slow to start
                plans = iter(binary_ensemble.BenDecoder(path, mode="xben" if kind == "xben" else "ben"))
        for number, plan in enumerate(plans):
            chain = str(number // chain_length) if chain_length else ""
            yield RawPlan(context.from_labels(plan, indices), chain=chain)
        if kind == "bendl":
            bundle.verify()


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except (CyclewalkError, MemoryError):
        raise
    except Exception as error:  # the library raises no narrower class
        raise Unreadable(f"it is damaged or cut off ({error})") from None


@contextmanager
def _as_plain_file(path: Path) -> Iterator[Path]:
    """Yield the file, or an unpacked copy if it is packed, since the library reads only by path."""
    with unpacked(path) as stream, path.open("rb") as stored:
        is_plain = stream.read(8) == stored.read(8)
    if is_plain:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        with unpacked(path) as stream, (copy := Path(folder, "plans")).open("wb") as file:
            shutil.copyfileobj(stream, file)
        yield copy


def _bundle_indices(bundle: Any, context: ReadContext) -> Ints | None:
    """Return the map's unit for each node of a bundle, which is often reordered. None means the map's own order."""
    if "graph.json" in bundle.asset_names() and (nodes := bundle.read_json_asset("graph.json")["nodes"]):
        id_key = context.keys[0]
        columns = {title: [text_of(node.get(title)) for node in nodes] for title in nodes[0]}
        if are_row_numbers(columns.get("id", [])):  # the bundle numbers its nodes afresh
            del columns["id"]
        for title in ("unit_id" if id_key.name == "id" else "", id_key.name):
            if title in columns:  # cyclewalk's exports write the ids under unit_id if their column is named id
                return context.indices_of(columns[title], id_key)
        for ids in columns.values():
            if len(set(ids)) == len(ids) and not are_row_numbers(ids):
                key, matches = context.best_key(ids)
                if matches > len(ids) / 2:
                    return context.indices_of(ids, key)
    if old_to_new := (bundle.read_node_permutation_map() or {}).get("node_permutation_old_to_new"):
        if len(old_to_new) != context.graph.nodes:
            raise BadPlan(f"has {len(old_to_new):,} units, not {context.graph.nodes:,}. It is of another map.")
        return np.array(sorted(map(int, old_to_new), key=lambda old: old_to_new[str(old)]))
    return None
