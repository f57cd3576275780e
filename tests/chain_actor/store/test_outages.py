"""Stores as clouds and clusters really give them: outages, rate limits, profiles, no flock, too little room."""

import errno
import fcntl
import os
import subprocess
import sys
import threading
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from types import SimpleNamespace
from unittest import mock

import pytest
from typer.testing import CliRunner

import cyclewalk
from cyclewalk.chain_actor.store import local
from cyclewalk.chain_actor.store.creation import check_room
from cyclewalk.chain_actor.store.files import StoreUnavailable
from cyclewalk.chain_actor.store.manifest import Manifest
from cyclewalk.chain_actor.store.reader import open_files
from cyclewalk.core.kernel import cache
from cyclewalk.orchestrator.cli.app import build_app
from cyclewalk.orchestrator.settings.config import load_config
from cyclewalk.orchestrator.synthetic.graphs import square_lattice, write_graph
from tests.chain_actor.hand_run import SPEC, HandRun, small_graph
from tests.chain_actor.store.object_stores import gcs_server
from tests.orchestrator.small_runs import ROOT, isolated


@pytest.fixture
def bucket(monkeypatch):
    """A service whose `fault(method, key)` a test may replace."""
    service = SimpleNamespace(fault=lambda method, key: None)
    with gcs_server(lambda *request: service.fault(*request)) as environment:
        for name, value in environment.items():
            monkeypatch.setenv(name, value)
        yield service


def outage(service):
    """One second of 503s, from the next request on. Gives the list of refused requests."""
    refused = []

    def fault(method, key):
        if not refused or time.monotonic() < refused[0] + 1:
            refused.append(time.monotonic())
            return 503
        return None

    service.fault = fault
    return refused


def test_every_way_into_a_store_outlasts_an_outage(bucket, tmp_path):
    url = "gs://runs/run.zarr"
    counts = [outage(bucket)]
    HandRun.create(url, chains=2).sample(9).finish(9)
    for words in (["verify", url], ["export", url, "--format=csv", f"--out={tmp_path / 'plans.csv'}"]):
        counts.append(outage(bucket))
        assert CliRunner().invoke(build_app(), words).exit_code == 0
    plans = cyclewalk.open_run(url).plans
    counts.append(outage(bucket))
    assert plans.values.shape[:2] == (2, 9)
    assert min(map(len, counts)) > 3


def test_a_refusal_is_not_retried_until_the_store_has_worked(bucket, tmp_path):
    files = open_files("gs://runs/run", retry_seconds=5)
    bucket.fault = lambda method, key: 403
    with pytest.raises(StoreUnavailable):
        files.get("key")
    assert files.errors == 1
    answers = iter([None, 403, 403])
    bucket.fault = lambda method, key: next(answers, None)
    files.put("key", b"first")
    files.put("key", b"second")
    assert (files.get("key"), files.errors) == (b"second", 3)


def test_google_is_sent_one_write_a_second_to_a_name(bucket, monkeypatch):
    monkeypatch.setattr("cyclewalk.chain_actor.store.bucket.GCS_WRITE_SECONDS", 0.2)
    writes = defaultdict(list)
    bucket.fault = lambda method, key: writes[key].append(time.monotonic()) if method in ("PUT", "DELETE") else None
    HandRun.create("gs://runs/run.zarr").sample(9).finish(9)
    gaps = [later - earlier for times in writes.values() for earlier, later in pairwise(times)]
    assert len(gaps) >= 3 and min(gaps) >= 0.2


def test_the_graph_and_configuration_come_from_a_bucket(bucket, tmp_path):
    write_graph(square_lattice(4), tmp_path / "grid.json")
    files = open_files("gs://runs/study")
    files.put("maps/grid.json", (tmp_path / "grid.json").read_bytes())
    files.put("jobs/a.toml", b'graph = "../maps/grid.json"\ndistricts = 2\nout = "a.zarr"')
    config = load_config("gs://runs/study/jobs/a.toml", {})
    assert (config.load_graph().nodes, config.run.out) == (16, "gs://runs/study/jobs/a.zarr")
    with pytest.raises(cyclewalk.InputError, match=r"no file gs://runs/study/plan\.csv"):
        load_config("gs://runs/study/jobs/a.toml", {"start_plan": "gs://runs/study/plan.csv"})


def test_aws_profiles_are_used(tmp_path):
    home = {"HOME": str(tmp_path), "AWS_EC2_METADATA_DISABLED": "true", "AWS_ALLOW_HTTP": "true"}
    environment = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")} | home
    command = isolated(sys.executable, "-m", "tests.chain_actor.store.aws_profiles")
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, timeout=120)
    assert done.stdout.split() == ["default/eu-west-1", "work/eu-north-1", "sso/us-west-2", "refused"], done.stderr


def test_swaps_exclude_each_other_with_no_flock(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    def count(_):
        files, done = open_files(tmp_path), False
        while not done:
            version = files._version("count")
            done = files._swap("count", b"%d" % (int(files.get("count")) + 1), version)

    monkeypatch.setattr(fcntl, "flock", unsupported)
    open_files(tmp_path).put("count", b"0")
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(count, range(100)))
    assert (tmp_path / "count").read_text() == "100"
    assert not list((tmp_path / "journal/staging").iterdir())


def test_the_kernel_is_compiled_with_no_flock(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "directory", lambda: tmp_path)
    monkeypatch.setattr(fcntl, "flock", flock := mock.Mock(side_effect=OSError(errno.ENOLCK, "No locks available")))
    with cache.compile_lock():
        assert flock.called


def test_a_writer_that_hangs_with_the_lock_is_passed_and_cannot_write_late(tmp_path, monkeypatch):
    monkeypatch.setattr(local, "_LOCK_SECONDS", 0.05)
    files, holding, passed = open_files(tmp_path), threading.Event(), threading.Event()

    def hang():
        allowed = files.get("key") is None
        holding.set()
        passed.wait(20)
        return allowed

    with ThreadPoolExecutor(1) as pool:
        late = pool.submit(files._replace, "key", b"stale", hang)
        holding.wait(20)
        files.put("key", b"new")
        passed.set()
        assert (late.result(), files.get("key")) == (False, b"new")


def test_a_run_that_cannot_fit_is_refused_and_one_that_may_not_is_warned_of(tmp_path, monkeypatch):
    with pytest.raises(cyclewalk.InputError, match=r"need at least .* PB, and .* free"):
        cyclewalk.run(square_lattice(4), districts=2, thin=1, steps=10**15, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
    monkeypatch.setattr("shutil.disk_usage", lambda path: SimpleNamespace(total=10**9, free=10**7))
    files, manifest = open_files(tmp_path), Manifest.new(small_graph(), SPEC)
    assert check_room(files, manifest, 1_000) is None
    assert "has 10.0 MB free" in check_room(files, manifest, 10**6)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("sys.platform", "win32", "WSL"),
        ("cyclewalk.orchestrator.cluster.support.NEWEST_RAY", "2.53", "needs Ray 2.52 to"),
    ],
)
def test_what_is_not_supported_is_refused_before_anything_is_written(tmp_path, monkeypatch, name, value, message):
    from cyclewalk.orchestrator.coordinator.launch import start_run

    config = load_config(
        small_graph(), {"districts": 2, "pop_dev": 0.5, "out": tmp_path / "run", "address": "127.0.0.1:1"}
    )
    monkeypatch.setattr(name, value)
    monkeypatch.delitem(sys.modules, "ray", raising=False)
    with pytest.raises(cyclewalk.CyclewalkError, match=message):
        start_run(small_graph(), config)
    assert not (tmp_path / "run").exists()
