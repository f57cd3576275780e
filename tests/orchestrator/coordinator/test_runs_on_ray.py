"""Whole runs, on one sealed Ray that they share."""

import math
import tomllib

import numba
import numpy as np
import pytest

from cyclewalk.chain_actor.store.commits import ChainLog
from cyclewalk.chain_actor.store.files import Superseded
from cyclewalk.chain_actor.store.reader import RunStore, open_files
from cyclewalk.chain_actor.store.sessions import Session
from cyclewalk.chain_actor.store.verification import verify
from cyclewalk.core.chain import Chain
from cyclewalk.core.errors import CyclewalkError, InputError
from cyclewalk.orchestrator.cluster.connection import sealed_ray
from cyclewalk.orchestrator.cluster.pool import RayPool
from cyclewalk.orchestrator.coordinator import driver
from cyclewalk.orchestrator.coordinator.launch import resume_run
from cyclewalk.orchestrator.monitoring.progress import Ladder
from cyclewalk.orchestrator.settings.run import StopRule
from tests.chain_actor.hand_run import assert_unbroken, recorded
from tests.orchestrator.convergence.stand_in_coordinator import run_chains
from tests.orchestrator.small_runs import (
    ENDLESS,
    EVERYTHING,
    SETTINGS,
    actors,
    interrupt,
    lattice,
    meanwhile,
    path_graph,
    run,
    shared_draws,
    wait_until,
)

# Slow enough to be caught in the middle: about a hundred draws a second.
SLOW = {"thin": 5_000, "checkpoint_seconds": 0.1}


@pytest.fixture(scope="module", autouse=True)
def shared_ray():
    with sealed_ray(cpus=2):
        yield


def test_actors_summarise_a_wide_run_as_the_coordinator_would(tmp_path, monkeypatch):
    turns, parts, send, helpers = [], [], RayPool.send, RayPool.helpers

    def recorded(pool, task):
        return [lambda chains, start=start: parts.append(start(chains)) or parts[-1] for start in helpers(pool, task)]

    monkeypatch.setattr(
        RayPool, "send", lambda pool, actor, order: turns.append(order.turn) or send(pool, actor, order)
    )
    monkeypatch.setattr(RayPool, "helpers", recorded)
    ended = run(tmp_path, chains=65, cpus=2, steps=160 * SETTINGS["thin"]).progress
    assert len(parts) > 10 and not any(part.exception() for part in parts)
    assert next(filter(None, turns)).until == 32
    alone = run_chains(lattice(), RunStore(tmp_path).spec, 160, 65, StopRule(min_ess=1e9))  # to the same length
    assert (ended.diagnostics, ended.edge_test) == (alone.diagnostics, alone.edge_test)


def test_cpus_slices_and_a_stop_change_neither_the_draws_nor_where_the_run_converges(tmp_path):
    rule = {"chains": 3, "thin": 200}
    whole = run(tmp_path / "whole", **rule)
    draws = whole.progress.draws
    assert (whole.state, whole.exit_code) == ("converged", 0)
    assert_unbroken(tmp_path / "whole", 3, draws, lattice())

    def stop_early():
        wait_until(lambda: shared_draws(tmp_path / "broken") > 20)
        interrupt()

    with meanwhile(stop_early):
        stopped = run(tmp_path / "broken", cpus=1, checkpoint_seconds=0.003, **rule)
    assert (stopped.state, stopped.exit_code) == ("interrupted", 130)
    assert 0 < stopped.progress.draws < draws
    assert_unbroken(tmp_path / "broken", 3, stopped.progress.draws, lattice())

    resumed = resume_run(tmp_path / "broken", {"checkpoint_seconds": 0.3}, quiet=True)
    assert (resumed.state, resumed.progress.diagnostics) == ("converged", whole.progress.diagnostics)
    assert_unbroken(tmp_path / "broken", 3, draws, lattice())

    again = resume_run(tmp_path / "broken", quiet=True)
    assert (again.state, again.progress.draws, RunStore(tmp_path / "broken").session.number) == ("converged", draws, 1)


def test_when_no_initial_plan_exists_the_error_is_the_users_and_out_stays_free(tmp_path):
    with pytest.raises(InputError, match="plan"):
        run(tmp_path / "run", path_graph([1, 2, 2, 2, 1]), districts=2, pop_dev=0, chains=2, cpus=1)
    assert not (tmp_path / "run").exists()


def test_killed_actors_restart_by_themselves_and_the_run_shows_in_zarr_as_it_goes(tmp_path, monkeypatch):
    monkeypatch.setattr(driver, "PUBLISH_SECONDS", 0)
    monkeypatch.setattr("cyclewalk.chain_actor.store.manifest.MAX_CHUNK_DRAWS", 16)

    def kill_actors():
        wait_until(lambda: shared_draws(tmp_path) > 10)
        for actor in actors():
            actor.kill()
        so_far = shared_draws(tmp_path)
        wait_until(lambda: RunStore(tmp_path).published.draws > so_far + 20)
        assert RunStore(tmp_path).open_group("posterior").isoperimetric.notnull().all()
        with pytest.raises(InputError, match="already being run"):
            resume_run(tmp_path)
        with pytest.raises(InputError, match="still going"):
            run(tmp_path, overwrite=True)
        interrupt()

    with meanwhile(kill_actors):
        outcome = run(tmp_path, chains=2, steps=ENDLESS, **SLOW)
    assert [chain.restarts for chain in outcome.progress.chains] == [1, 1]
    assert_unbroken(tmp_path, 2, outcome.progress.draws, lattice())
    assert verify(RunStore(tmp_path)).faults == []


WIDTH = 8


@numba.njit
def lopsided(tallies, area, perimeter):
    return math.fabs(tallies[0] / area - WIDTH / 2)


def test_a_tempered_run_with_a_numba_energy_survives_a_kill_and_a_resume_and_shows_its_ladders(tmp_path):
    energy = {"kind": "custom", "function": lopsided, "tallies": ["x"], "weight": 0.5}
    settings = tomllib.loads(EVERYTHING) | {"energy": [energy], "chains": 2, "thin": 2_000, "checkpoint_seconds": 0.1}

    def kill_actor():
        wait_until(lambda: shared_draws(tmp_path) > 5)
        actors()[0].kill()
        so_far = max(RunStore(tmp_path).commit(chain).draws for chain in (0, 1))
        wait_until(lambda: shared_draws(tmp_path) > so_far + 5)
        interrupt()

    with meanwhile(kill_actor):
        stopped = run(tmp_path, steps=ENDLESS, **settings)
    assert sum(chain.restarts for chain in stopped.progress.chains) == 1
    store = RunStore(tmp_path)
    draws = max(store.commit(chain).draws for chain in (0, 1)) + 5
    resumed = resume_run(tmp_path, {"steps": draws * settings["thin"], "cpus": 1}, quiet=True)
    assert_unbroken(tmp_path, 2, draws, lattice())
    assert np.ptp(recorded(RunStore(tmp_path), "custom")) > 0

    undisturbed = [Chain(lattice(), store.spec, chain) for chain in (0, 1)]
    for chain in undisturbed:
        chain.advance(ENDLESS, draws)
    ladders = [Ladder(**vars(chain.tempering())) for chain in undisturbed]
    assert all(sum(ladder.swaps_accepted) for ladder in ladders)
    assert [chain.ladder for chain in resumed.progress.chains] == ladders

    # A driver may die before it saves its record, and a finished chain never reports again.
    for record in tmp_path.glob("journal/sessions/*.progress.json"):
        record.unlink()
    assert [chain.ladder for chain in resume_run(tmp_path, quiet=True).progress.chains] == ladders


def test_a_chain_out_of_restarts_ends_the_run_with_its_cause_and_all_else_kept(tmp_path, capfd):
    def kill_one():
        wait_until(lambda: shared_draws(tmp_path) > 10)
        actors()[0].kill()

    with meanwhile(kill_one), pytest.raises(CyclewalkError, match=r"(?s)Chain \d failed.*died"):
        run(tmp_path, chains=2, steps=ENDLESS, max_restarts=0, **SLOW)
    store = RunStore(tmp_path)
    assert (store.state, capfd.readouterr().out) == ("failed", "")
    assert "died" in store.document("progress")["note"]
    assert store.draws > 10
    assert_unbroken(tmp_path, 2, store.draws, lattice())


def test_a_coordinator_stops_when_another_takes_over_and_does_no_harm(tmp_path):
    def take_over():
        wait_until(lambda: shared_draws(tmp_path) > 10)
        store = RunStore(tmp_path)
        Session(store.files, store.manifest, store.settings).release()

    with meanwhile(take_over), pytest.raises(Superseded, match="taken over"):
        run(tmp_path, chains=1, steps=ENDLESS, **SLOW)
    draws = ChainLog(open_files(tmp_path), 0).newest().draws
    assert resume_run(tmp_path, {"steps": draws * SLOW["thin"]}, quiet=True).state == "finished"
    assert_unbroken(tmp_path, 1, draws, lattice())
