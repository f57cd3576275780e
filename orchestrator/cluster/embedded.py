"""A Ray of our own that listens on loopback only, contacts nothing, and ends when this process does.

Ray has no public switch for some of this, which is why it is used on one version only and the seal has a test.
"""

import os
import secrets
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from unittest import mock

from ray._private import node, ray_constants, services, utils
from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

import cyclewalk
from cyclewalk.core.errors import CyclewalkError
from cyclewalk.core.kernel.compiling import visible_cpus
from cyclewalk.orchestrator.cluster.cleanup import cleaned_up_group
from cyclewalk.orchestrator.cluster.connection import connected

_ENVIRONMENT = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # makes the node's address 127.0.0.1, on Linux too
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_AUTH_MODE": "token",
    "RAY_process_group_cleanup_enabled": "0",  # keeps the workers in the cleaner's group
    "RAY_worker_niceness": "0",  # the command's own priority, where Ray would give way to all else
    "RAY_memory_monitor_refresh_ms": "0",  # it would kill our actors for the memory that other programs take
    # Nothing reads these, and each costs CPU for as long as the run lasts.
    "RAY_enable_metrics_collection": "0",
    "RAY_task_events_report_interval_ms": "0",
}
_OBJECT_STORE_BYTES = 80 * 2**20  # about Ray's least; nothing large goes through it


def usable_cpus() -> int:
    """Allowing for a container's quota and for CPU affinity."""
    return max(1, int(min(utils.get_num_cpus(override_docker_cpu_warning=True), visible_cpus())))


@contextmanager
def sealed_ray(cpus: int) -> Iterator[None]:
    # Ray's sockets lie some 70 characters below this, and a socket's path may have about 104.
    short = len(tempfile.gettempdir()) <= 16
    scratch = tempfile.mkdtemp(prefix="cw-ray-", dir=None if short else "/tmp")
    tokens = AuthenticationTokenLoader.instance()
    with ExitStack() as stack:
        group = stack.enter_context(cleaned_up_group(scratch))
        stack.callback(tokens.reset_cache)
        stack.enter_context(mock.patch.dict(os.environ, _ENVIRONMENT, RAY_AUTH_TOKEN=secrets.token_hex(32)))
        tokens.reset_cache()
        stack.enter_context(mock.patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False))
        with (
            # A signal to the driver's group then spares the actors, which have checkpoints to write.
            mock.patch.object(services, "ConsolePopen", partial(subprocess.Popen, process_group=group)),
            mock.patch.object(node.Node, "start_reaper_process"),  # on macOS; the cleaner does its job
            # The API server asks cloud metadata addresses who it is, whatever the settings.
            mock.patch.object(services, "start_api_server", return_value=(None, None)),
            # One machine needs no autoscaler, log relay or dashboard reporter, and starts sooner without.
            mock.patch.object(node.Node, "start_monitor"),
            mock.patch.object(node.Node, "start_log_monitor"),
            mock.patch.object(utils, "get_dashboard_dependency_error", return_value=ImportError()),
        ):
            try:
                connection = connected(
                    _checkout(),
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


def _log_tails(scratch: str) -> str:
    logs = sorted(Path(scratch).glob("session_2*/logs/*.err"))
    tails = {log.name: log.read_text(errors="replace").strip()[-500:] for log in logs}
    return "".join(f"\n{name}: {tail}" for name, tail in tails.items() if tail)


def _checkout() -> list[str]:
    """Workers must import this very code, even from a checkout that is not installed."""
    editable = Path(cyclewalk.__file__).parents[1] / "dev/editable"
    return [str(editable)] if (editable / "cyclewalk").is_dir() else []
