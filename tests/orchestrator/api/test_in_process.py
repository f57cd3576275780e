"""`cyclewalk.run` with no `out`: no Ray, the same draws and verdict, and a store that can be saved."""

import inspect
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import cyclewalk
from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.chain_actor.store.verification import verify
from cyclewalk.orchestrator.settings.groups import all_settings
from cyclewalk.orchestrator.settings.run import StopRule
from tests.orchestrator.convergence.stand_in_coordinator import run_chains
from tests.orchestrator.convergence.test_plan_agreement import RING
from tests.orchestrator.small_runs import (
    ENDLESS,
    ROOT,
    SETTINGS,
    interrupt,
    lattice,
    meanwhile,
    wait_until,
    without_ray,
)

RULE = {"max_tv": 0.2, "min_ess": 200, "max_rhat": 1.05}
# Chains run on until the verdict reaches them, and `verify` reads every draw that they took meanwhile.
SPACED = SETTINGS | {"thin": 1_000}


def chain_threads():
    return [thread for thread in threading.enumerate() if thread.name == "chain"]


@pytest.fixture(scope="module")
def unsaved():
    return cyclewalk.run(lattice(), quiet=True, chains=3, cpus=2, **SPACED, **RULE)


def test_it_has_the_draws_of_each_chain_and_stops_by_the_rule(unsaved):
    expected = run_chains(lattice(), RunStore(unsaved.path).spec, 100_000, 3, StopRule(**RULE))
    assert (unsaved.verdict, unsaved.draws, unsaved.rhat_max) == ("converged", expected.draws, expected.rhat_max)
    drawn = cyclewalk.Chain(lattice(), index=2, **SPACED).sample(unsaved.draws)
    np.testing.assert_array_equal(unsaved.plans[2], drawn["assignment"][unsaved.first_draw :])
    wait_until(lambda: not chain_threads(), 10)


def test_a_saved_run_is_sound_and_is_extended(unsaved, tmp_path):
    saved = unsaved.save(tmp_path / "kept.zarr")
    assert (saved.converged, saved.draws, verify(RunStore(saved.path)).faults) == (True, unsaved.draws, [])
    with pytest.raises(cyclewalk.InputError, match="already holds a run"):
        unsaved.save(saved.path)
    with pytest.raises(cyclewalk.InputError, match="cannot be saved"):
        saved.save(saved.path, overwrite=True)
    draws = unsaved.draws + 50
    with without_ray():
        longer = cyclewalk.resume(saved.path, steps=draws * SPACED["thin"], quiet=True)
    drawn = cyclewalk.Chain(lattice(), index=1, **SPACED).sample(draws)
    np.testing.assert_array_equal(longer.plans[1], drawn["assignment"][longer.first_draw :])
    assert unsaved.save(saved.path, overwrite=True).draws == unsaved.draws


def test_a_ladder_left_to_the_pilot_is_stored_and_a_retried_job_keeps_it(tmp_path):
    settings = SETTINGS | {"gamma": 0.2, "rungs": "auto", "chains": 2, "out": tmp_path / "run.zarr", "quiet": True}
    with without_ray(), pytest.warns(RuntimeWarning, match="has not converged"):
        first = cyclewalk.run(lattice(), max_steps=1_000, **settings)
        again = cyclewalk.run(lattice(), max_steps=2_000, resume=True, **settings)
    assert (first.draws, again.draws, RunStore(again.path).spec.rungs) == (50, 100, 1)


def test_it_imports_no_ray_and_leaves_no_file():
    program = (
        "import sys, cyclewalk; run = cyclewalk.run(cyclewalk.square_lattice(4), districts=2, steps=500, quiet=True);"
        "print('ray' in sys.modules, run.plans.values.max(), run.path)"
    )
    printed = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True, check=True)
    imported, highest, path = printed.stdout.split(maxsplit=2)
    assert (imported, highest, printed.stderr, Path(path).parents[1].exists()) == ("False", "1", "", False)


def test_ctrl_c_returns_what_was_drawn_and_ends_the_threads():
    with meanwhile(lambda: (wait_until(chain_threads), interrupt())), pytest.warns(RuntimeWarning, match="interrupted"):
        stopped = cyclewalk.run(lattice(), quiet=True, steps=ENDLESS, **SETTINGS)
    assert stopped.state == "interrupted"
    wait_until(lambda: not chain_threads(), 10)


def test_a_cluster_needs_an_out():
    with pytest.raises(cyclewalk.InputError, match="needs an out"):
        cyclewalk.run(lattice(), address="auto", **SETTINGS)


def test_the_settings_of_a_run_from_a_plan_file_repeat_it(tmp_path):
    (tmp_path / "start.csv").write_text(
        "id,district\n" + "".join(f"{unit},{n // 16}\n" for n, unit in enumerate(lattice().ids))
    )
    plans = {"start_plan": tmp_path / "start.csv", "reference_plan": tmp_path / "start.csv"}
    first = cyclewalk.run(lattice(), quiet=True, steps=400, chains=2, **plans, **SETTINGS)
    second = cyclewalk.run(lattice(), quiet=True, **first.settings)
    np.testing.assert_array_equal(first.plans, second.plans)
    assert second.settings == first.settings


def test_a_verdict_from_before_plans_were_compared_is_given_again_by_resume(tmp_path, monkeypatch):
    with monkeypatch.context() as released:
        released.setattr("cyclewalk.orchestrator.coordinator.monitor.PlanCheck", lambda *arguments: None)
        settings = {"districts": 7, "pop_dev": 0, "start_col": "start", "seed": 1, "move": "two-tree"}
        old = cyclewalk.run(RING, quiet=True, steps=200_000, **settings)
    assert old.converged
    with pytest.warns(RuntimeWarning, match="stuck"):
        again = cyclewalk.resume(old.path, quiet=True)
    assert (again.verdict, again.draws) == ("stuck", old.draws)


def test_a_tally_is_never_overwritten_by_the_plans():
    chain = cyclewalk.Chain(lattice(), tally="assignment=x", **SETTINGS)
    with pytest.raises(cyclewalk.InputError, match="'assignment'"):
        chain.sample(2)
    assert chain.sample(2, plans=False)["assignment"].dims == ("draw", "rank")


def test_every_setting_is_a_typed_keyword():
    assert inspect.signature(cyclewalk.run).parameters.keys() == {"graph", "quiet", *all_settings()}
    assert inspect.signature(cyclewalk.Chain).parameters["districts"].annotation == int | None


@pytest.mark.parametrize("keyword", ["chains", "rungs"])
def test_a_keyword_that_takes_a_number_or_auto_is_typed_as_either(keyword):
    assert inspect.signature(cyclewalk.run).parameters[keyword].annotation == int | str | None
