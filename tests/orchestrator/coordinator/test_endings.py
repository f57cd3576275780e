"""How runs end, and what may follow. Where the chains run makes no difference to this."""

from dataclasses import replace

import pytest

from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.core.errors import InputError
from cyclewalk.orchestrator.coordinator.launch import resume_run
from tests.chain_actor.hand_run import assert_unbroken
from tests.orchestrator.small_runs import (
    lattice,
    path_graph,
    run,
    without_ray,
)


@pytest.fixture(autouse=True)
def on_threads():
    with without_ray():
        yield


def test_a_run_at_its_limit_is_extended_given_more_chains_and_repaired(tmp_path, capsys):
    limited = run(tmp_path, chains=2, max_steps=1_010, gamma=0.5, cpus=1)
    assert (limited.state, limited.exit_code, limited.progress.converged) == ("limit", 3, False)
    assert_unbroken(tmp_path, 2, 50, lattice())

    max((tmp_path / "journal/chains/1/checkpoints").iterdir()).write_bytes(b"")
    extended = resume_run(tmp_path, {"steps": "22000", "chains": 3, "gamma": "0.5", "cpus": 1})
    assert capsys.readouterr().err.count("part of what chain 1 saved is missing or damaged") == 1
    assert (extended.state, extended.exit_code) == ("finished", 0)
    assert_unbroken(tmp_path, 3, 1_100, lattice())

    (tmp_path / "posterior/cut_edges/zarr.json").unlink()
    assert resume_run(tmp_path, quiet=True).state == "finished"
    assert_unbroken(tmp_path, 3, 1_100, lattice())


def test_refusals_leave_a_run_as_it_was_and_only_overwrite_replaces_it(tmp_path):
    options = {"chains": 1, "steps": 200, "seed": None}
    run(tmp_path, **options)
    (tmp_path / "report.html").write_text("mine")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    heavier = replace(lattice(), population=lattice().population * 2)
    refusals = {
        "already holds a run": lambda: run(tmp_path, **options),
        r"gamma is 0\.0, not 1\.0": lambda: resume_run(tmp_path, {"gamma": 1}),
        r"pop_dev is 0\.1, not 0\.2": lambda: run(tmp_path, resume=True, pop_dev=0.2, **options),
        "differ in population": lambda: run(tmp_path, heavier, resume=True, **options),
        "already has 200 steps": lambda: resume_run(tmp_path, {"steps": 100}),
        "Did you mean 'steps'": lambda: resume_run(tmp_path, {"step": 400}),
        "gives no draw": lambda: run(tmp_path, overwrite=True, chains=1, steps=5),
        "districts": lambda: run(tmp_path, overwrite=True, districts=65, **options),
        "no cyclewalk run": lambda: resume_run(tmp_path / "graph"),
        "not a cyclewalk run": lambda: run(tmp_path / "graph", overwrite=True, **options),
    }
    for message, attempt in refusals.items():
        with pytest.raises(InputError, match=message):
            attempt()
    assert run(tmp_path, resume=True, **options).state == "finished"
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    run(tmp_path, overwrite=True, chains=1, steps=100, districts=2)
    assert_unbroken(tmp_path, 1, 5, lattice())
    assert (tmp_path / "report.html").read_text() == "mine"


def test_a_graph_on_which_nothing_can_move_ends_as_stuck(tmp_path, capsys):
    outcome = run(tmp_path, path_graph([1] * 8), districts=2, pop_dev=0, chains=2, cpus=1)
    assert (outcome.state, outcome.exit_code, outcome.progress.converged) == ("stuck", 3, False)
    assert RunStore(tmp_path).state == "stuck"
    assert outcome.progress.max_steps == 20 * 10**6  # the default of a million draws
    resume_run(tmp_path)
    assert "To extend it, give more --steps." in capsys.readouterr().err
