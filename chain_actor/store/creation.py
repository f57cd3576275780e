"""Creating, removing and copying a store, and checking that there is room for it. Nothing is destroyed unasked."""

import math
import os
import secrets
import shutil
from contextlib import suppress
from typing import Literal

import numpy as np

from cyclewalk.chain_actor.store import arrays
from cyclewalk.chain_actor.store.files import STAGING, Files, Location, StoreDamaged, StoreUnavailable, in_parallel
from cyclewalk.chain_actor.store.local import LocalFiles
from cyclewalk.chain_actor.store.manifest import BEING_REPLACED, ROUNDS, RUN_ID, Manifest, graph_keys, stored_manifest
from cyclewalk.chain_actor.store.reader import RunStore, open_files
from cyclewalk.chain_actor.store.sessions import FOLDER, is_running
from cyclewalk.core.errors import InputError, some
from cyclewalk.core.graph import Graph

FOLDERS = ("journal", "posterior", "plans", ROUNDS, "graph")

_LEAST_FILE_BYTES = 512  # the disk space that a chunk's file takes, however well it compresses
# Where free space is unknown, as in a bucket, a run of more bytes than these is refused, or is warned of.
_BUCKET_LIMIT, _BUCKET_WARNING = 10**15, 10**12


def what_is_stored(files: Files) -> Literal["nothing", "stub", "run"]:
    """Say what a location holds. A stub is a run that was stopped before its first session, and so has no draws."""
    try:
        names = set(files.names()) - {".DS_Store", "lost+found"}
    except StoreUnavailable as error:
        if isinstance(files, LocalFiles) and any(map(os.path.isfile, (files.root, *files.root.parents))):
            raise InputError(f"{files.location} is a file, or lies under one. Give another --out.") from None
        raise InputError(f"{error} Check --out.") from None
    # Temporary files do not count, nor does the lock file that older versions left.
    journal = set(files.names("journal")) - {"staging", "lock"} if "journal" in names else set()
    if names <= {"journal"} and not journal:
        return "nothing"
    try:
        stored = stored_manifest(files)
    except StoreDamaged:  # it has sessions, though its manifest is unreadable
        return "run"
    if stored is None:
        raise InputError(
            f"{files.location} is not a cyclewalk run, and it is not empty ({some(sorted(names))}). "
            "It will not be replaced, even with --overwrite: give another --out."
        )
    if stored == BEING_REPLACED:
        return "stub"
    begun = names & {"posterior", "plans", ROUNDS} or "chains" in journal or files.names("journal/sessions")
    return "run" if begun else "stub"


def create_store(files: Files, manifest: Manifest, graph: Graph, replace: bool = False) -> None:
    """Write a new run's manifest and graph. With `replace`, first delete the old run's own files."""
    keys = graph_keys(graph)
    root = arrays.consolidate(manifest.to_bytes(), keys)
    try:
        _check_conditional_writes(files)
        if replace:
            # In this order a kill never leaves old draws under new settings, and old writers stop at once.
            files.put(arrays.METADATA, arrays.group_metadata({"cyclewalk": BEING_REPLACED}))
            files.delete(RUN_ID)
            for folder in FOLDERS:
                files.delete_folder(folder)
            files.put(arrays.METADATA, root)
        elif not files.create(arrays.METADATA, root):
            raise InputError(f"Another run has just begun at {files.location}. Give another --out.")
    except StoreUnavailable as error:
        raise InputError(f"{error} Give an --out that can be written.") from None
    note = {"description": "Holds the run's commit records and checkpoints."}
    # The journal poses as an empty array. Zarr readers never look inside one, so it can hold files that are not Zarr.
    journal = arrays.array_metadata((0,), (1,), np.dtype(np.uint8), ("journal_entry",), note)
    files.put_all({f"journal/{arrays.METADATA}": journal, RUN_ID: manifest.run_id.encode(), **keys})


def _check_conditional_writes(files: Files) -> None:
    """Refuse a service that accepts a create-only put and then overwrites, as some S3-compatible ones do."""
    probe = f"{STAGING}/probe-{secrets.token_hex(8)}"
    files.create(probe, b"first")
    overwritten = files.create(probe, b"second")
    files.delete(probe)
    if overwritten:
        raise InputError(
            f"The service behind {files.location} ignores create-only writes, so a restarted chain could damage "
            "the run. Use a directory, or a service that has them."
        )


def remove_store(files: Files) -> None:
    """Delete a run's own files, and its directory if nothing else is in it."""
    for folder in FOLDERS:
        files.delete_folder(folder)
    files.delete(arrays.METADATA)
    if isinstance(files, LocalFiles) and not files.names():
        files.delete_folder("")


def check_stopped(files: Files) -> None:
    if is_running(files):
        raise InputError(f"The run at {files.location} is still going. Stop it first.")


def copy_store(store: RunStore, location: Location, overwrite: bool = False) -> None:
    """Copy a run that has stopped, from a directory to another place."""
    source, target = store.files, open_files(location)
    if not isinstance(source, LocalFiles):
        raise InputError(f"{source.location} is in a bucket. Copy it with that service's own tools.")
    if isinstance(target, LocalFiles) and (
        target.root.is_relative_to(source.root) or source.root.is_relative_to(target.root)
    ):
        raise InputError(f"The run is at {source.location}, so it cannot be saved to {target.location}.")
    check_stopped(source)
    check_stopped(target)
    if (present := what_is_stored(target)) == "run" and not overwrite:
        raise InputError(f"{target.location} already holds a run. Give another path, or overwrite=True.")
    create_store(target, store.manifest, store.graph(), replace=present != "nothing")
    keys = [path.relative_to(source.root).as_posix() for path in source.root.rglob("*") if path.is_file()]
    session_keys = [key for key in keys if key.startswith(FOLDER)]
    skipped = (FOLDER, STAGING, "journal/lock", "graph/", arrays.METADATA)
    other_keys = [key for key in keys if not key.startswith(skipped)]
    # The sessions go last. `RunStore` refuses a store with no session, so a copy that is cut short cannot open.
    for stage in (other_keys, [arrays.METADATA], session_keys):
        in_parallel(lambda key: target.put(key, (source.root / key).read_bytes()), stage)


def check_room(files: Files, manifest: Manifest, draws: int) -> str | None:
    """Raise InputError if `draws` more draws, over all chains, cannot fit. Return a warning if they might not."""
    least = draws * len(manifest.series) * _LEAST_FILE_BYTES / manifest.chunk_draws
    # Independent plans compress to about half of their bits, hence 16 and not 8. Similar plans compress far better.
    plan_bytes = manifest.graph["nodes"] * math.log2(manifest.spec.districts) / 16
    value_bytes = 8 * manifest.observables[-1].stop
    likely = max(least, draws * (plan_bytes + value_bytes))
    free = _free_bytes(files)
    where = "" if free is None else f", and {files.location} has {_format_bytes(free)} free"
    remedy = "Give fewer --steps or --chains, or a larger --thin."
    if least > (_BUCKET_LIMIT if free is None else free):
        raise InputError(f"{draws:,} draws need at least {_format_bytes(least)}{where}. {remedy}")
    if likely > (_BUCKET_WARNING if free is None else free):
        return f"Warning: {draws:,} draws may need {_format_bytes(likely)}{where}. {remedy}"
    return None


def _free_bytes(files: Files) -> int | None:
    if isinstance(files, LocalFiles):
        for folder in (files.root, *files.root.parents):
            with suppress(OSError):
                usage = shutil.disk_usage(folder)
                return usage.free if usage.total else None  # some network file systems give no figures
    return None


def _format_bytes(size: float) -> str:
    power = min(int(math.log10(max(size, 1))) // 3, 6)
    return f"{size / 1000**power:,.1f} {('bytes', 'kB', 'MB', 'GB', 'TB', 'PB', 'EB')[power]}"
