"""Starting a sealed Ray on this machine, or joining a cluster and checking its nodes.

A sealed Ray listens on loopback only, contacts nothing, and ends when this process does. Ray has no public switch
for some of this, so Ray's private functions are patched. Only one version of Ray is sealed, and a test checks that.
"""

import logging
import os
import secrets
import signal
import socket
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock
from urllib.parse import urlsplit

import ray
from ray._common.usage.usage_lib import get_cluster_metadata
from ray._private import node, ray_constants, services, utils, worker
from ray._private.services import canonicalize_bootstrap_address
from ray._raylet import AuthenticationTokenLoader, GcsClient  # type: ignore[attr-defined]
from ray.exceptions import AuthenticationError, RayError, RayTaskError
from ray.job_config import JobConfig
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

import cyclewalk
from cyclewalk.chain_actor.messages import Job
from cyclewalk.core.errors import CyclewalkError, InputError, plural
from cyclewalk.core.kernel.compiling import visible_cpus
from cyclewalk.orchestrator.cluster.cleanup import cleaned_up_group
from cyclewalk.orchestrator.cluster.support import SUPPORTED, is_supported

_ENVIRONMENT = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # makes the node's address 127.0.0.1, on Linux too
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_AUTH_MODE": "token",
    "RAY_process_group_cleanup_enabled": "0",  # keeps the workers in the cleaner's group
    "RAY_worker_niceness": "0",  # keeps the command's own priority, which Ray would lower for its workers
    "RAY_memory_monitor_refresh_ms": "0",  # else Ray kills our actors when other programs use up the memory
    # Nothing reads Ray's metrics or task events, and each costs CPU for as long as the run lasts.
    "RAY_enable_metrics_collection": "0",
    "RAY_task_events_report_interval_ms": "0",
}
_OBJECT_STORE_BYTES = 80 * 2**20  # about the least that Ray allows; nothing large goes through it
PROBE_SECONDS = 60  # a node that takes longer is checked when it gets its first actor


def usable_cpus() -> int:
    """Count this machine's CPUs, allowing for a container's quota and for CPU affinity."""
    return max(1, int(min(utils.get_num_cpus(override_docker_cpu_warning=True), visible_cpus())))


@contextmanager
def sealed_ray(cpus: int) -> Iterator[None]:
    """Start a sealed Ray with `cpus` CPUs, and stay connected to it for the length of the block."""
    # Ray adds some 70 characters to the scratch folder's path to name a socket, and the limit is about 104.
    temp_path_fits = len(tempfile.gettempdir()) <= 16
    scratch = tempfile.mkdtemp(prefix="cw-ray-", dir=None if temp_path_fits else "/tmp")
    tokens = AuthenticationTokenLoader.instance()
    with ExitStack() as stack:
        group = stack.enter_context(cleaned_up_group(scratch))
        stack.callback(tokens.reset_cache)
        stack.enter_context(mock.patch.dict(os.environ, _ENVIRONMENT, RAY_AUTH_TOKEN=secrets.token_hex(32)))
        tokens.reset_cache()
        stack.enter_context(mock.patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False))
        with (
            # Ray gets a process group of its own, so that Ctrl-C spares the actors, which have checkpoints to write.
            mock.patch.object(services, "ConsolePopen", partial(subprocess.Popen, process_group=group)),
            mock.patch.object(node.Node, "start_reaper_process"),  # used on macOS; `cleanup` does the same job
            # The API server asks cloud metadata addresses who it is, whatever the settings.
            mock.patch.object(services, "start_api_server", return_value=(None, None)),
            # One machine needs no autoscaler, log relay or dashboard reporter, and starts sooner without.
            mock.patch.object(node.Node, "start_monitor"),
            mock.patch.object(node.Node, "start_log_monitor"),
            mock.patch.object(utils, "get_dashboard_dependency_error", return_value=ImportError()),  # as if missing
        ):
            try:
                connection = connected(
                    _checkout_paths(),
                    address="local",
                    include_dashboard=False,
                    num_cpus=cpus,
                    num_gpus=0,
                    resources={"TPU": 0},  # else Ray may ask Google's metadata address
                    object_store_memory=_OBJECT_STORE_BYTES,
                    _temp_dir=scratch,
                )
                stack.enter_context(connection)
            except Exception as error:
                raise CyclewalkError(f"Ray did not start: {error}{_log_tails(scratch)}") from error
        yield


@contextmanager
def joined_ray(address: str) -> Iterator[None]:
    if address != "auto":
        _check_reachable(address)
    with ExitStack() as stack:
        try:
            _check_versions(address)
            stack.enter_context(connected(worker_paths=[], address=address))
        except InputError:  # it is a ValueError, which would be reworded below
            raise
        except AuthenticationError:
            raise InputError(
                f"The Ray cluster at {address} needs its token. Put it in RAY_AUTH_TOKEN, or name its file in "
                "RAY_AUTH_TOKEN_PATH. If the cluster has no token, set RAY_AUTH_MODE=disabled."
            ) from None
        except (ConnectionError, RuntimeError, ValueError, RayError) as error:
            cause = str(error.__cause__ or error) or error.__context__  # older Rays raise a blank error
            raise InputError(
                f"Could not join the Ray cluster at {address}: {cause}\n"
                "Run cyclewalk on one of the cluster's nodes, or send it there with 'ray job submit'."
            ) from None
        yield


def capacity() -> str:
    """Explain why the cluster has given no actor a CPU."""
    cpus = [node["Resources"].get("CPU", 0) for node in ray.nodes() if node["Alive"]]
    nodes = plural(len(cpus), "node")
    if max(cpus, default=0) < 1:
        return f"the cluster has {nodes}, and none with a whole CPU"
    if ray.available_resources().get("CPU", 0) >= 1:
        return "the cluster has a free CPU, but has not started an actor on it"
    return f"all {sum(cpus):g} CPUs of the cluster's {nodes} are taken"


def check_nodes(job: Job, tick: Callable[[], None]) -> None:
    """Raise InputError if a node that could get a chain has other code, or sees another store.

    `tick` is called while waiting, and may raise.
    """
    settings = dict(vars(job))

    # Returns the node's fault, or "". It is nested and uses only plain values, so a node without cyclewalk can run it.
    def probe(node_id: str) -> str:
        import socket

        try:
            from cyclewalk.chain_actor.messages import Job
            from cyclewalk.chain_actor.store.reader import open_files
            from cyclewalk.chain_actor.tasks import probe_node
            from cyclewalk.core.errors import CyclewalkError

            node_job = Job(**settings)
        except (ImportError, TypeError) as error:
            return (
                f"Node {socket.gethostname()} cannot load this cyclewalk ({error}). Install the driver's "
                "version on every node, in the Python that runs Ray."
            )
        try:
            probe_node(open_files(node_job.location, min(5.0, node_job.store_retry_seconds)), node_job, node_id)
        except CyclewalkError as error:
            return str(error)
        return ""

    task = ray.remote(num_cpus=0, max_retries=0)(probe)
    pending = {
        task.options(scheduling_strategy=NodeAffinitySchedulingStrategy(node["NodeID"], soft=False)).remote(
            node["NodeID"]
        ): node["NodeManagerAddress"]
        for node in ray.nodes()
        if node["Alive"] and node["Resources"].get("CPU", 0) >= 1
    }
    deadline = time.monotonic() + PROBE_SECONDS
    while pending and time.monotonic() < deadline:
        for done in ray.wait(list(pending), num_returns=len(pending), timeout=0.2)[0]:
            address = pending.pop(done)
            try:
                fault = ray.get(done)
            except RayTaskError as error:
                fault = f"A node could not be checked: {error.cause!r}."
            except RayError:
                continue  # the node has gone, as spot machines do
            if fault:
                raise InputError(f"{fault} (Its address is {address}.)")
        tick()


@contextmanager
def connected(worker_paths: list[str], **arguments: Any) -> Iterator[None]:
    """Connect to Ray for the length of the block. Workers import from `worker_paths`; `ray.init` gets the rest."""
    on_main_thread = threading.current_thread() is threading.main_thread()
    handler = signal.getsignal(signal.SIGTERM)
    try:
        with (
            # Under `uv run`, Ray would upload the working directory and start each worker through uv.
            mock.patch.object(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False),
            # This would print lost workers on standard output, among the results. The dispatcher reports them.
            mock.patch.object(worker, "listen_error_messages"),
        ):
            try:
                ray.init(
                    job_config=_WorkerPathConfig(worker_paths),
                    log_to_driver=False,
                    logging_level=logging.ERROR,
                    **arguments,
                )
            finally:
                if on_main_thread and handler is not None:
                    signal.signal(signal.SIGTERM, handler)  # Ray has installed its own handler
        yield
    finally:
        ray.shutdown()


class _WorkerPathConfig(JobConfig):
    """Sets each worker's import path. Ray would put the driver's directories first, where a file can hide a package."""

    def __init__(self, paths: list[str]) -> None:
        super().__init__()
        self._worker_paths = paths

    def _serialize(self) -> str:
        self._py_driver_sys_path = list(self._worker_paths)
        return super()._serialize()


def _log_tails(scratch: str) -> str:
    logs = sorted(Path(scratch).glob("session_2*/logs/*.err"))  # named by date; skips the link "session_latest"
    tails = {log.name: log.read_text(errors="replace").strip()[-500:] for log in logs}
    return "".join(f"\n{name}: {tail}" for name, tail in tails.items() if tail)


def _checkout_paths() -> list[str]:
    """Return the paths that let workers import this same code from a checkout that is not installed."""
    editable = Path(cyclewalk.__file__).parents[1] / "dev/editable"
    return [str(editable)] if (editable / "cyclewalk").is_dir() else []


def _check_versions(address: str) -> None:
    """Refuse a cluster with another version of Ray. Ray's own check can fail first with an error that says nothing."""
    cluster = get_cluster_metadata(GcsClient(address=canonicalize_bootstrap_address(address)))
    if cluster and (theirs := cluster["ray_version"]) != ray.__version__:
        advice = f"Here, with Python {cluster['python_version']}, run: pip install 'ray[default]=={theirs}'"
        if not is_supported(theirs):
            advice = (
                f"cyclewalk needs Ray {SUPPORTED}. On every node, run: pip install 'ray[default]=={ray.__version__}'"
            )
        raise InputError(f"The cluster has Ray {theirs}, and this machine {ray.__version__}: they must agree. {advice}")


def _check_reachable(address: str) -> None:
    """Refuse an address that is malformed or does not answer. Ray would keep trying it for minutes."""
    try:
        parts = urlsplit(f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if "/" in address or "@" in address or not host or not port:
        raise InputError(
            "--address takes the HOST:PORT of a Ray head (port 6379 by default), or 'auto'. To start a run "
            "from outside the cluster, use 'ray job submit -- cyclewalk run ... --address auto'."
        )
    try:
        socket.create_connection((host, port), timeout=10).close()
    except OSError as error:
        raise InputError(
            f"No Ray cluster answers at {address} ({error.strerror or error}). Check the address, or leave "
            "--address out to run on this machine."
        ) from None
