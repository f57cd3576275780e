"""Debian's Prometheus and promtool, on loopback."""

import json
import os
import shutil
import socket
import subprocess
import time
import urllib.parse
import urllib.request
from contextlib import contextmanager
from pathlib import Path

from tests.shared_data import TOOLS, unavailable

ROOT = Path(__file__).resolve().parents[3]
ALERTS = ROOT / "dashboards/prometheus/alerts.yml"
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def program(name):
    return shutil.which(name) or unavailable(f"needs {name}, from Debian's prometheus package")


def promtool(*arguments, text=None):
    """What promtool complains of, or None."""
    done = subprocess.run([program("promtool"), *map(str, arguments)], input=text, capture_output=True, text=True)
    return done.stdout + done.stderr if done.returncode else None


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def fetch(url, agent="test"):
    with _DIRECT.open(urllib.request.Request(url, headers={"User-Agent": agent}), timeout=30) as response:
        return response.read().decode()


def eventually(attempt, seconds=120):
    """The first true answer of `attempt`, which may fail to connect until then."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        try:
            if answer := attempt():
                return answer
        except OSError:
            pass
        time.sleep(0.2)
    raise TimeoutError(f"no answer in {seconds} s")


@contextmanager
def prometheus(config, folder):
    """Yields a function that calls the server's HTTP API."""
    address = f"127.0.0.1:{free_port()}"
    flags = [f"--config.file={config}", f"--storage.tsdb.path={folder}/tsdb", f"--web.listen-address={address}"]

    def ask(path, **parameters):
        return json.loads(fetch(f"http://{address}/api/v1/{path}?{urllib.parse.urlencode(parameters)}"))["data"]

    with (
        (folder / "prometheus.log").open("w") as log,
        subprocess.Popen([program("prometheus"), *flags], stdout=log, stderr=log) as server,
    ):
        try:
            eventually(lambda: ask("targets")["activeTargets"])
            yield ask
        finally:
            server.kill()


def grafana(panels):
    """For each (panel, Prometheus's rows by query), the tables that Grafana would show, as text by column."""
    modules = TOOLS / "grafana/node_modules"
    if not shutil.which("node") or not (modules / "@grafana/data").is_dir():
        unavailable(f"needs Node.js, and @grafana/data in {modules}, which .ci/tools installs")
    given = json.dumps([{"panel": panel, "answers": answers} for panel, answers in panels])
    command = ["node", Path(__file__).with_name("grafana.cjs")]
    done = subprocess.run(
        command, input=given, env=os.environ | {"NODE_PATH": str(modules)}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)
