"""Compile the kernel, once on each machine. Importing this needs no Numba."""

import contextlib
import functools
import importlib
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Literal

from cyclewalk.core.kernel import cache
from cyclewalk.core.kernel.moves import MOVES, USUAL


@functools.cache
def compile_kernels() -> None:
    """Make the walk and its usual moves ready to call, from the cache if possible. Other moves compile when used."""
    from cyclewalk.core.kernel.native import compile_entries

    for module in ("walk", "forest.random_trees", "counts.trees"):
        importlib.import_module(f"{__package__}.{module}")  # registers its `@entry` functions
    with contextlib.nullcontext() if cache.is_compiled() else cache.compile_lock():
        # The walk calls moves by their addresses, so a second process can compile them at the same time.
        with in_background("moves") if cache.directory() and visible_cpus() > 1 else contextlib.nullcontext():
            compile_entries()
        compile_usual_moves()
        if directory := cache.directory():
            with contextlib.suppress(OSError):
                (directory / "compiled").touch()


def compile_usual_moves() -> None:
    for name in USUAL:
        move_addresses(name)


@functools.cache
def move_addresses(name: str) -> dict[str, int]:
    """Return the address of each of a move's compiled functions, by name."""
    from cyclewalk.core.kernel.native import address_of

    # `compile_kernels` already holds the lock while it and its child compile the usual moves.
    with contextlib.nullcontext() if name in USUAL else cache.compile_lock():
        return {role: address_of(function) for role, function in MOVES[name].functions().items()}


@contextlib.contextmanager
def in_background(part: Literal["all", "moves"]) -> Iterator[Callable[[], bool]]:
    """Compile in a child process, and yield a function that says whether the child is still running.

    The child's errors are ignored: whichever process needs the code compiles it again, and raises them then.
    """
    if cache.is_compiled():
        yield lambda: False
        return
    with subprocess.Popen(
        [sys.executable, "-m", "cyclewalk.core.kernel", part],
        cwd=Path(sys.modules["cyclewalk"].__path__[0]).parent,  # finds this cyclewalk, even if it is not installed
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    ) as compiler:
        try:
            yield lambda: compiler.poll() is None
        finally:
            compiler.kill()


def visible_cpus() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
