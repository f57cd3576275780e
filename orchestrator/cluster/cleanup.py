"""A helper process that ends Ray's processes and removes its files when the driver dies.

Ray's agents would otherwise stay for a minute after a kill -9 of the driver, trying to report it.
This file runs as a script under `python -I -S`, so it can import only the standard library.
"""

import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress


@contextmanager
def cleaned_up_group(scratch: str) -> Iterator[int]:
    """Yield the id of a new process group. On exit, or if this process dies, kill it and remove `scratch`."""
    command = [sys.executable, "-I", "-S", __file__, scratch]
    cleaner = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, process_group=0)
    try:
        yield cleaner.pid
    finally:
        with suppress(ProcessLookupError):
            os.killpg(cleaner.pid, signal.SIGKILL)
        cleaner.communicate()
        shutil.rmtree(scratch, ignore_errors=True)


def _clean_up_after_driver(scratch: str) -> None:
    os.read(0, 1)  # standard input is a pipe from the driver, so this returns however the driver ends
    group = os.getpid()
    if os.fork() == 0:  # a child does the killing, since it can leave the group first and the group's leader cannot
        os.setsid()
        with suppress(ProcessLookupError):
            os.killpg(group, signal.SIGKILL)
        shutil.rmtree(scratch, ignore_errors=True)


if __name__ == "__main__":
    _clean_up_after_driver(sys.argv[1])
