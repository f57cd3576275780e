import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import psutil

from chain_actor.store.reader import RunStore
from core.errors import CyclewalkError
from orchestrator.config import load_config
from orchestrator.coordinator.entry import start_run
from orchestrator.synthetic import square_lattice
from tests.shared_data import unavailable

ROOT = Path(__file__).resolve().parents[2]
CYCLEWALK = [sys.executable, "-P", "-c", "from orchestrator.cli.app import main; main()"]
SETTINGS = {"districts": 4, "pop_dev": 0.1, "seed": 11, "warmup": 500, "thin": 20}
FLAGS = [f"--{key.replace('_', '-')}={value}" for key, value in SETTINGS.items()]
ENDLESS = 10**12


@cache
def lattice():
    return square_lattice(8)


def run(out, graph=None, quiet=True, **options):
    graph = graph or lattice()
    return start_run(graph, load_config(graph, SETTINGS | options | {"out": str(out)}), quiet=quiet)


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {condition}"
        time.sleep(0.05)
    return result


def shared_draws(out):
    try:
        return RunStore(out).draws
    except CyclewalkError:
        return 0


@contextmanager
def meanwhile(script):
    """Run `script` beside a run on the main thread. If it fails, the run is interrupted and the test fails."""
    errors = []

    def guarded():
        try:
            script()
        except BaseException as error:
            errors.append(error)
            interrupt()

    thread = threading.Thread(target=guarded, daemon=True)
    thread.start()
    try:
        yield
    finally:
        thread.join(200)
        if errors:
            raise errors[0]


def interrupt():
    os.kill(os.getpid(), signal.SIGINT)


def actors(root=None):
    found = []
    for process in (root or psutil.Process()).children(recursive=True):
        with suppress(psutil.Error):
            if "ChainActor" in " ".join(process.cmdline()):
                found.append(process)
    return found


def living(processes):
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def isolated(*command):
    """`command`, with only loopback and with its own mounts. Whatever it starts ends with it."""
    prefix = ["unshare", "--map-root-user", "--net", "--pid", "--mount-proc", "--kill-child"]
    prefix += ["sh", "-c", 'ip link set lo up && "$@"', "sh"]
    try:
        subprocess.run([*prefix, "true"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        unavailable("needs unshare, ip and unprivileged namespaces")
    return [*prefix, *map(str, command)]
