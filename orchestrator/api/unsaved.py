"""Where a run with no `out` is kept: an ordinary store, in a directory that is deleted when Python exits.

It outlives its `Run`, because arrays that were taken from that are read lazily.
"""

import atexit
import os
import secrets
import shutil
import tempfile
from functools import cache
from pathlib import Path


def unsaved_location() -> str:
    return str(Path(_directory(os.getpid()), secrets.token_hex(4), "unsaved.zarr"))


def delete_unsaved() -> None:
    shutil.rmtree(_directory(os.getpid()), ignore_errors=True)


@cache
def _directory(process: int) -> str:
    """A forked process has its own, so that neither deletes the other's."""
    directory = tempfile.mkdtemp(prefix="cyclewalk-")
    atexit.register(lambda: delete_unsaved() if os.getpid() == process else None)
    return directory
