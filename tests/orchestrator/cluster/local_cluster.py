"""A real Ray cluster of several nodes on loopback. `ray start` cannot be sealed, so use it only in `isolated`."""

import os
import secrets
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil

from cyclewalk.core.kernel import cache
from cyclewalk.orchestrator.synthetic.graphs import write_graph
from tests.chain_actor.store.object_stores import s3_environment
from tests.orchestrator.small_runs import CYCLEWALK, FLAGS, lattice, wait_until

ADDRESS = "127.0.0.1:6379"
S3_PORT = 9000
RAY = [sys.executable, "-m", "ray.scripts.scripts"]

# `ray start --address` refuses to run in Ray's loopback mode.
_WORKER_NODE = f"""
import sys, time
from ray._private import node, parameter
ports = dict(min_worker_port=0, max_worker_port=0, dashboard_agent_listen_port=0)
settings = parameter.RayParams(gcs_address="{ADDRESS}", num_cpus=int(sys.argv[1]), num_gpus=0, resources={{"TPU": 0}},
                               object_store_memory=80 << 20, include_log_monitor=False, **ports)
kept = node.Node(settings, head=False)
print("up", flush=True)
time.sleep(10**6)
"""


class LocalCluster:
    def __init__(self, folder, *head_options, **environment):
        assert [name for _, name in socket.if_nameindex()] == ["lo"], "must run with only loopback"
        self.folder = Path(folder)
        home = self.folder / "home"
        home.mkdir()
        (home / "ray_bootstrap_config.yaml").write_text("{}")  # else the head asks cloud metadata addresses
        self.logs = Path("/dev/shm/ray")  # short enough for sockets, and private once mounted over
        subprocess.run(["mount", "-t", "tmpfs", "tmpfs", self.logs.parent], check=True)
        os.environ.update(
            s3_environment(S3_PORT),
            CYCLEWALK_CACHE_DIR=str(cache.directory().parent),
            HOME=str(home),
            RAY_TMPDIR=str(self.logs.parent),
            RAY_AUTH_MODE="token",
            RAY_AUTH_TOKEN=secrets.token_hex(32),
            RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
            RAY_USAGE_STATS_ENABLED="0",
            RAY_USAGE_STATS_REPORT_URL="http://127.0.0.1:1",
            RAY_worker_niceness="0",
            RAY_health_check_period_ms="500",
            RAY_health_check_initial_delay_ms="500",
            **environment,
        )
        write_graph(lattice(), self.folder / "graph.json")
        options = ["--num-cpus=0", "--num-gpus=0", '--resources={"TPU": 0}', f"--object-store-memory={80 << 20}"]
        with (self.folder / "head.log").open("w") as log:
            self.head = subprocess.Popen([*RAY, "start", "--head", "--block", *options, *head_options], stdout=log)
        wait_until(lambda: self.head.poll() is not None or "--block" in (self.folder / "head.log").read_text())
        assert self.head.poll() is None, (self.folder / "head.log").read_text()

    def add_node(self, cpus, hidden=None):
        """`hidden` is a directory that this node sees empty."""
        command = [sys.executable, "-P", "-c", _WORKER_NODE, str(cpus)]
        if hidden:
            command = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs tmpfs "$0" && exec "$@"', hidden, *command]
        node = psutil.Popen(command, stdout=subprocess.PIPE, text=True)
        assert "up\n" in node.stdout
        return node

    def remove_node(self, node):
        """All at once and without warning, as a spot machine goes."""
        for process in [node, *node.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                process.kill()

    def launch(self, *arguments, **environment):
        command = [*CYCLEWALK, *map(str, arguments), f"--address={ADDRESS}"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        return subprocess.Popen(command, cwd=self.folder, env=os.environ | environment, **pipes)

    def run(self, out, *arguments, **environment):
        return self.launch("run", "graph.json", *FLAGS, f"--out={out}", *arguments, **environment)
