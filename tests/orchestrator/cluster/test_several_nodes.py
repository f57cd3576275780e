"""Runs on a real cluster of several nodes, against a real S3 server and a disk that really fills."""

import socket
import subprocess
import sys

import pytest

from cyclewalk.core.errors import InputError
from tests.orchestrator.small_runs import ROOT, isolated, oldest_ray, run


@pytest.fixture(scope="module")
def story(tmp_path_factory):
    oldest_ray()
    command = isolated(
        sys.executable, "-u", "-m", "tests.orchestrator.cluster.scenarios", tmp_path_factory.mktemp("cluster")
    )
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=550)


@pytest.mark.parametrize("part", ["starved", "refusals", "turns", "nodes", "outage", "secrets", "disk"])
def test_on_a_cluster(story, part):
    assert f"PASSED {part}\n" in story.stdout, story.stderr[-5_000:]


def test_a_wrong_address_is_refused_before_the_store_is_touched(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        port = closed.getsockname()[1]
        refusals = {f"127.0.0.1:{port}": "No Ray cluster answers", f"ray://127.0.0.1:{port}": "ray job submit"}
        for address, message in refusals.items():
            with pytest.raises(InputError, match=message):
                run(tmp_path / "run", address=address)
    assert not (tmp_path / "run").exists()
