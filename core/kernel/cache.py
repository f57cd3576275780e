"""Where compiled kernels are kept. Importing this needs no Numba.

Numba keys its cache on a function's own file, so it misses an edit to a callee in another file. The directory
used here is named by a hash of every kernel file instead, and lies outside the installed package.
"""

import contextlib
import functools
import getpass
import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

import platformdirs

_NUMBA_SETTINGS = ("NUMBA_BOUNDSCHECK", "NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_OPT")


def fingerprint(package: Path = Path(__file__).parent) -> str:
    """Return a hash of everything that the machine code depends on."""
    from llvmlite import binding

    parts = [sys.version, version("numba"), version("numpy"), binding.get_host_cpu_name()]
    with contextlib.suppress(RuntimeError):  # LLVM cannot list the features of every processor
        parts.append(binding.get_host_cpu_features().flatten())
    parts += [os.environ.get(name, "") for name in _NUMBA_SETTINGS]
    parts += [path.read_text(encoding="utf-8") for path in sorted(package.rglob("*.py"))]
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:20]


@functools.cache
def directory() -> Path | None:
    """Return this version's cache directory, or None if nothing is writable: each process then compiles."""
    name = fingerprint()
    for root in _roots():
        with contextlib.suppress(OSError):
            (root / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root / name).close()
            return root / name
    return None


def _roots() -> Iterator[Path]:
    if chosen := os.environ.get("CYCLEWALK_CACHE_DIR"):
        yield Path(chosen)
    yield platformdirs.user_cache_path("cyclewalk")
    # The cache holds code, so a directory that another user made or can write to is skipped.
    with contextlib.suppress(OSError, KeyError):
        user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
        private = Path(tempfile.gettempdir(), f"cyclewalk-cache-{user}")
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        if os.name == "nt" or (status.st_uid == user and not status.st_mode & 0o077):
            yield private


def is_compiled() -> bool:
    cache = directory()
    return cache is not None and (cache / "compiled").exists()


@contextlib.contextmanager
def compile_lock() -> Iterator[None]:
    """Hold a lock while compiling, so that the machine's other processes wait and then load the result."""
    from filelock import FileLock

    cache = directory()
    with contextlib.ExitStack() as stack:
        # With no flock, as on some Lustre and NFS mounts, each process compiles for itself. A soft lock (a marker
        # file) would outlive a machine that was killed, and block all the others.
        with contextlib.suppress(OSError, NotImplementedError):
            if cache:
                stack.enter_context(FileLock(cache / "lock", fallback_to_soft=False))
        yield
