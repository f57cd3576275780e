"""A run among the limits of its machine: its CPUs, its memory, and the signals that end it."""

import resource
import signal
import subprocess
import sys

import numpy as np
import pytest

import cyclewalk
from cyclewalk.chain_actor.running_chain import OwnedChain
from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.core import description
from cyclewalk.core.errors import CyclewalkError, InputError
from cyclewalk.core.pilot import moves
from cyclewalk.orchestrator.cluster.site import MOST_USEFUL_CHAINS, Site, chains_for
from cyclewalk.orchestrator.coordinator import driver
from cyclewalk.orchestrator.coordinator.launch import resume_run
from cyclewalk.orchestrator.synthetic.graphs import write_graph
from tests.orchestrator.small_runs import (
    CYCLEWALK,
    FLAGS,
    SETTINGS,
    lattice,
    run,
    shared_draws,
    wait_until,
)

pytestmark = pytest.mark.usefixtures("on_threads")

SCRIPT = """
import signal, sys, cyclewalk
if sys.argv[2] == "handled":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(7))
graph = cyclewalk.square_lattice(12)
cyclewalk.run(graph, districts=4, steps=10**12, chains=2, cpus=1, quiet=True, out=sys.argv[1])
print("went on")
"""


@pytest.mark.parametrize(("cpus", "chains"), [(1, 4), (7, 4), (12, 12), (14, 12), (1_000, MOST_USEFUL_CHAINS)])
def test_the_chains_that_pay(cpus, chains):
    assert chains_for(cpus) == chains


def test_auto_chains_are_counted_once_stored_and_repeated(tmp_path, monkeypatch):
    monkeypatch.setattr(Site, "cpus", lambda site: 9)
    assert len(run(tmp_path, chains="auto", steps=200).progress.chains) == 8
    assert cyclewalk.report(tmp_path)["run"]["settings"]["chains"] == 8
    monkeypatch.setattr(Site, "cpus", lambda site: 2)
    assert len(run(tmp_path, chains="auto", steps=400, resume=True).progress.chains) == 8
    assert len(resume_run(tmp_path, {"chains": "auto", "steps": 600}, quiet=True).progress.chains) == 8
    monkeypatch.setattr(Site, "cpus", lambda site: 12)
    assert len(resume_run(tmp_path, {"chains": "auto"}, quiet=True).progress.chains) == 12
    with pytest.raises(InputError, match="give auto, or a whole number"):
        run(tmp_path / "other", chains="all")


@pytest.mark.parametrize(("cpus", "said"), [(12, True), (6, False)])
def test_a_slow_run_says_how_to_use_idle_cpus(tmp_path, monkeypatch, capfd, cpus, said):
    monkeypatch.setattr(Site, "cpus", lambda site: cpus)
    monkeypatch.setattr(driver.Monitor, "_remaining_seconds", lambda *_: 3_600.0)
    run(tmp_path / "run", quiet=False, max_steps=400)
    errors = " ".join(capfd.readouterr().err.split())
    assert errors.count("This run uses 4 of 12 CPUs") == errors.count("--chains 12") == said


@pytest.mark.parametrize(("handler", "code"), [("default", -signal.SIGTERM), ("handled", 7)])
def test_sigterm_saves_a_scripts_run_and_then_ends_the_script(tmp_path, handler, code):
    program = "import cyclewalk.orchestrator.coordinator.launch as launch; launch.supports_loopback_only = bool"
    with subprocess.Popen(
        [sys.executable, "-c", program + SCRIPT, tmp_path, handler], stdout=subprocess.PIPE
    ) as script:
        try:
            wait_until(lambda: script.poll() is not None or shared_draws(tmp_path))
            script.terminate()
            output = script.communicate(timeout=60)[0]
        finally:
            script.kill()
    assert (script.returncode, output, RunStore(tmp_path).state) == (code, b"", "interrupted")


@pytest.mark.parametrize(("kilobytes", "code", "words"), [(4_000_000, 0, "10 draws"), (1_200_000, 1, "out of memory")])
def test_under_a_limit_on_address_space_a_run_works_or_stops_once(tmp_path, kilobytes, code, words):
    write_graph(lattice(), tmp_path / "graph.json")
    done = subprocess.run(
        [*CYCLEWALK, "run", "graph.json", *FLAGS, "--steps=200", "--cpus=1", "--out=run.zarr"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=120,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (kilobytes * 1_024,) * 2),
    )
    assert (done.returncode, words in done.stdout + done.stderr) == (code, True), done.stderr[:2_000]
    assert len(done.stderr) < 2_000


def test_a_chain_that_runs_out_of_memory_is_not_restarted(tmp_path, monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(OwnedChain, "advance", fail)
    with pytest.raises(CyclewalkError, match="ran out of memory"):
        run(tmp_path, steps=200)
    assert [chain["restarts"] for chain in RunStore(tmp_path).document("progress")["chains"]] == [0] * 4


def stop_in_the_trial(monkeypatch, out, error, **options):
    def fail(*_):
        raise error

    with monkeypatch.context() as patch, pytest.raises(type(error)):
        patch.setattr(moves, "with_tried_excursions", fail)
        run(out, steps=400, chains=3, **options)


def test_a_run_that_is_stopped_during_its_trials_is_resumed(tmp_path, monkeypatch):
    stop_in_the_trial(monkeypatch, tmp_path / "stopped", KeyboardInterrupt(), min_ess=5)
    with pytest.raises(InputError, match=r"has not begun.*cyclewalk resume"):
        RunStore(tmp_path / "stopped")
    with pytest.raises(InputError, match="ray job submit"):
        resume_run(tmp_path / "stopped", {"address": "ray://127.0.0.1:1"}, quiet=True)
    assert resume_run(tmp_path / "stopped", quiet=True).state == "finished"
    run(tmp_path / "whole", steps=400, chains=3, min_ess=5)
    stopped, whole = RunStore(tmp_path / "stopped"), RunStore(tmp_path / "whole")
    assert (stopped.spec, stopped.settings, stopped.graph_sha256) == (whole.spec, whole.settings, whole.graph_sha256)
    assert stopped.draws == 400 // SETTINGS["thin"]
    np.testing.assert_array_equal(stopped.values(2), whole.values(2))


def test_a_trial_that_fails_leaves_nothing_and_replaces_nothing(tmp_path, monkeypatch):
    stop_in_the_trial(monkeypatch, tmp_path / "new", InputError("no first plan"))
    assert not (tmp_path / "new").exists()
    run(tmp_path / "old", steps=200)
    stop_in_the_trial(monkeypatch, tmp_path / "old", KeyboardInterrupt(), overwrite=True)
    assert RunStore(tmp_path / "old").draws == 10


def test_a_run_that_begins_meanwhile_is_not_replaced(tmp_path, monkeypatch):
    def begin_another(graph, spec):
        monkeypatch.setattr(description, "speed_warnings", lambda *_: [])
        run(tmp_path, steps=200)
        return []

    stop_in_the_trial(monkeypatch, tmp_path, KeyboardInterrupt())
    monkeypatch.setattr(description, "speed_warnings", begin_another)
    with pytest.raises(InputError, match="Another run has just begun"):
        run(tmp_path, steps=400)
    assert RunStore(tmp_path).draws == 10
