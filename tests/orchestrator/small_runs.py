"""Helpers that start runs on a small lattice, interrupt them, watch their processes and isolate them."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import psutil

from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.core.errors import CyclewalkError
from cyclewalk.core.graph import Graph
from cyclewalk.orchestrator.coordinator.launch import start_run
from cyclewalk.orchestrator.settings.config import load_config
from cyclewalk.orchestrator.synthetic.graphs import square_lattice
from tests.shared_data import TOOLS, unavailable

ROOT = Path(__file__).resolve().parents[2]
CYCLEWALK = [sys.executable, "-P", "-c", "from cyclewalk.orchestrator.cli.app import main; main()"]
SETTINGS = {"districts": 4, "pop_dev": 0.1, "seed": 11, "warmup": 500, "thin": 20}
FLAGS = [f"--{key.replace('_', '-')}={value}" for key, value in SETTINGS.items()]
ENDLESS = 10**9

# Every part of a chain's state: rungs, blocks, Forest ReCom, Wilson's redraws, weights, energies and a constraint.
EVERYTHING = """
gamma = 0.5
iso_weight = 0.05
county_col = "county"
county_weight = 2
split_weight = 0.2
pop_weight = 1
max_iso = 50
recom_frac = 0.1
wilson_frac = 0.1
rungs = 3
record = ["log_trees", "tree_diameter"]

[[energy]]
kind = "custom"
weight = 0.01
tallies = ["y"]
function = "def height(tallies, area, perimeter): return math.sqrt(tallies[0]) * perimeter / area"
"""


@cache
def lattice():
    plain = square_lattice(8)
    county = np.array([f"{node // 32}{node % 8 // 3}" for node in range(64)], dtype=object)
    return replace(plain, columns={**plain.columns, "county": county})


def run(out, graph=None, quiet=True, **options):
    graph = graph or lattice()
    return start_run(graph, load_config(graph, SETTINGS | options | {"out": str(out)}), quiet=quiet)


def without_ray():
    """A context in which runs take threads, as they do where Ray cannot be sealed. That saves seconds on each."""
    return mock.patch("cyclewalk.orchestrator.coordinator.launch.supports_loopback_only", return_value=False)


def path_graph(population):
    edges = np.array([(node, node + 1) for node in range(len(population) - 1)])
    return Graph(tuple(map(str, range(len(population)))), edges, np.array(population, float))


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


def oldest_ray():
    """The environment in which Python imports the oldest Ray. Use it only in `isolated`."""
    folder = TOOLS / "oldest-ray"
    if not (folder / "ray").is_dir():
        unavailable(f"needs the oldest Ray in {folder}, which .ci/tools installs")
    return {"PYTHONPATH": os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))}
