"""Whole searches: their stores, their endings, resuming them, and what they refuse."""

import json
import shutil
import subprocess

import numpy as np
import pytest
import xarray
from typer.testing import CliRunner

import cyclewalk
from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.chain_actor.store.verification import verify
from cyclewalk.core.errors import CyclewalkError, InputError
from cyclewalk.core.search.objective import differences
from cyclewalk.orchestrator.analysis.runs import open_ensemble
from cyclewalk.orchestrator.cli.app import build_app
from cyclewalk.orchestrator.coordinator.searching import SearchMonitor
from cyclewalk.orchestrator.monitoring.metrics import metrics
from cyclewalk.orchestrator.monitoring.status import stored_progress
from tests.orchestrator.small_runs import CYCLEWALK, wait_until, without_ray
from tests.shared_data import shared_file

SETTINGS = {"districts": 4, "pop_dev": 0, "seed": 5, "chains": 2, "thin": 640, "keep": 4, "tally": "left=west/pop"}


def invoke(*arguments):
    with without_ray():
        return CliRunner().invoke(build_app(), list(map(str, arguments)))


def flags(**changes):
    return [f"--{key.replace('_', '-')}={value}" for key, value in (SETTINGS | changes).items()]


def plans_of(path):
    return xarray.open_zarr(path, group="plans")["assignment"].values


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    """Four columns of four people, of whom the westernmost six are in the group."""
    import networkx

    graph = networkx.convert_node_labels_to_integers(networkx.grid_2d_graph(4, 4), ordering="sorted")
    for node in graph:
        graph.add_node(node, pop=1, west=int(node < 6))
    path = tmp_path_factory.mktemp("searches") / "grid.json"
    path.write_text(json.dumps(networkx.adjacency_data(graph)))
    return path


@pytest.fixture(scope="module")
def searched(grid):
    out = grid.with_name("best.zarr")
    result = invoke("search", grid, *flags(), "--minimize", "cut_edges", "--out", out)
    assert result.exit_code == 0, result.output
    return out, result.stdout


def test_the_store_holds_the_best_plans_that_differ_and_says_what_they_are(searched):
    out, printed = searched
    (plans,), store = plans_of(out), RunStore(out)
    # Of the 117 plans, one has 8 cut edges, none has 9, and 14 have 10.
    assert xarray.open_zarr(out, group="posterior")["cut_edges"].values.tolist() == [[8, 10, 10, 10]]
    assert all(differences(store.graph(), plans[place], plans[:place]).min() >= 0.05 for place in (1, 2, 3))
    run = cyclewalk.open_run(out)
    assert (run.chains, run.draws, run.converged, run.verdict) == (1, 4, False, "unknown")
    assert repr(run).endswith("a search, finished, 4 plans kept>")
    assert list(run.plan(0, 1).values()) == plans[1].tolist()
    assert not open_ensemble(out).origin.is_sample
    assert "not a random sample" in printed and "2 of the 2 reached" in printed
    assert invoke("status", out).stdout == printed
    assert not verify(store).faults
    (best,) = (one for one in metrics(stored_progress(store)) if one.name == "cyclewalk_search_best")
    assert [(one.labels["goal"], one.value) for one in best.samples] == [("minimize cut_edges", 8)]


def test_verify_finds_a_swapped_plan_and_resume_mends_it(searched, tmp_path):
    out = shutil.copytree(searched[0], tmp_path / "copy.zarr")
    (chunk,) = (path for path in (out / "plans/assignment").rglob("*") if path.is_file() and path.suffix != ".json")
    shutil.copy(out / "rounds" / chunk.relative_to(out), chunk)
    assert "plans/assignment" in verify(RunStore(out)).faults[0]
    assert invoke("resume", out).exit_code == 0
    assert np.array_equal(plans_of(out), plans_of(searched[0]))


def test_a_limit_exits_3_and_a_resume_ends_as_an_unbroken_search(searched, grid, tmp_path):
    command = ["search", grid, *flags(), "--minimize", "cut_edges", "--out", tmp_path / "out"]
    result = invoke(*command, "--max-steps", 1_280)
    assert result.exit_code == 3 and "To search for longer" in result.stdout
    assert "a search with" in invoke(*command, "--resume", "--maximize", "left.above_50").output
    assert invoke("resume", tmp_path / "out", "--max-steps", 10**6).exit_code == 0
    assert np.array_equal(plans_of(tmp_path / "out"), plans_of(searched[0]))


def test_a_search_that_is_interrupted_as_it_settles_ends_there_on_resuming(searched, grid, tmp_path, monkeypatch):
    def interrupt(monitor, draws):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(SearchMonitor, "_conclude", interrupt)
        assert invoke("search", grid, *flags(), "--minimize", "cut_edges", "--out", tmp_path / "out").exit_code == 130
    assert invoke("resume", tmp_path / "out").exit_code == 0
    assert stored_progress(RunStore(tmp_path / "out")).search == stored_progress(RunStore(searched[0])).search


def test_the_next_check_is_on_one_schedule_whatever_has_been_committed():
    expected = {0: 1, 31: 32, 32: 34, 33: 34, 63: 64, 64: 67, 66: 67, 67: 70}
    assert {rounds: SearchMonitor.next_check(None, rounds) for rounds in expected} == expected


def test_its_own_settings_repeat_it(searched, grid, tmp_path):
    ensemble = open_ensemble(searched[0])
    settings = ensemble.origin.describe(ensemble).settings | {"graph": str(grid)}
    tally = settings.pop("tally")
    lines = [f"{key} = {json.dumps(value)}" for key, value in settings.items()] + [f"tally.left = {tally['left']}"]
    (config := tmp_path / "repeat.toml").write_text("\n".join(lines))
    assert np.array_equal(cyclewalk.search(config, quiet=True).plans, plans_of(searched[0]))
    assert "so it is a search" in invoke("run", config, "--out", tmp_path / "out").output


def test_goals_rank_in_the_order_given(grid, tmp_path):
    goals = ["--minimize", "population.deviation", "--maximize", "left.above_50", "--minimize", "cut_edges"]
    assert invoke("search", grid, *flags(steps=6_400), *goals, "--out", tmp_path / "out").exit_code == 0
    found = json.loads(invoke("status", tmp_path / "out", "--json").stdout)["search"]
    assert [goal["score"] for goal in found["goals"]] == goals[1::2]
    assert found["kept"][0]["values"][1] == 2 and found["kept"][0]["values"][2] > 8
    run = cyclewalk.search(grid, minimize="cut_edges", maximize="left.above_50", steps=6_400, quiet=True, **SETTINGS)
    assert run.posterior["cut_edges"][0, 0] == 8


def test_only_plans_that_reach_a_bound_are_kept_and_a_miss_is_said(grid):
    assert cyclewalk.search(grid, minimize="cut_edges<=9", steps=6_400, quiet=True, **SETTINGS).draws == 1
    with pytest.warns(RuntimeWarning, match="not met the goal 'minimize cut_edges<=7'"):
        cyclewalk.search(grid, minimize="cut_edges<=7", steps=1_280, quiet=True, **SETTINGS)


def test_a_bound_that_can_just_be_met_is_not_refused(grid):
    goals = [
        "maximize left.rank2>=50%",
        "maximize left.above_99>=0",
        "minimize cut_edges<=12",
        "maximize cut_edges>=12",
    ]
    assert cyclewalk.search(grid, goal=goals, steps=3_200, quiet=True, **SETTINGS).posterior["left"][0, 0, 1] == 0.5


def test_asking_for_more_plans_than_differ_costs_no_more_rounds_and_is_said(grid, tmp_path):
    goals = ["--minimize", "left.rank1", "--minimize", "cut_edges", "--min-difference", 0.7]
    printed = invoke("search", grid, *flags(keep=1_000), *goals, "--out", tmp_path / "out").output
    assert "in 16 rounds" in printed and "Fewer than 1,000 plans were kept" in printed
    assert "will not work on 'minimize cut_edges'" in printed


def test_the_help_does_not_speak_of_convergence():
    assert "converg" not in invoke("search", "--help-all").output


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({}, "Say what to search for"),
        ({"minimize": "cut_edge"}, "no score 'cut_edge'.*cut_edges"),
        ({"maximize": "polsby_popper.mean"}, "needs the units' shapes"),
        ({"maximize": "black.above_50"}, "--tally black="),
        ({"maximize": "pres.seats"}, "--election pres="),
        ({"maximize": "left"}, "left.rank1 .* left.rank4"),
        ({"maximize": "left.above_50>=3"}, "0.5 in 3 districts.*only 0.500"),
        ({"maximize": "left.above_10>=5"}, "cannot be above 4"),
        ({"maximize": "left.rank2>=0.51"}, "0.51 in 3 districts.*only 0.500"),
        ({"maximize": "left.rank4>=50"}, "write 50%"),
        ({"minimize": "cut_edges<=2"}, "cannot be below 3"),
        ({"maximize": "cut_edges>=25"}, "cannot be above 24"),
        ({"minimize": "county_splits<=1", "county_col": "west"}, "cannot be below 2"),
        ({"minimize": "county_pieces<=4", "county_col": "west"}, "cannot be below 5"),
        ({"minimize": "county_splits"}, "--county-col"),
        ({"maximize": "west/pop"}, "--tally group=west/pop"),
        ({"maximize": "left.above_50", "tally": "left=west"}, "--tally left=bvap/vap"),
        ({"minimize": "cut_edges<=9", "maximize": "cut_edges>=10"}, "no plan can meet both"),
        ({"minimize": "cut_edges", "maximize": "cut_edges>=10"}, "given twice"),
        ({"maximize": "cut_edges<=3"}, "maximize SCORE>=NUMBER"),
        ({"maximize": "cut_edges", "minimize": "cut_edges"}, "given twice"),
        ({"minimize": "cut_edges", "districts": 3}, "cannot sum"),
        ({"minimise": "cut_edges"}, "minimize"),
    ],
)
def test_refusals_name_the_cause_and_leave_nothing(grid, tmp_path, settings, cause):
    with pytest.raises(InputError, match=cause):
        cyclewalk.search(grid, out=tmp_path / "out", **SETTINGS | settings)
    assert not (tmp_path / "out").exists()


def test_a_killed_search_of_iowa_on_ray_resumes_to_the_proven_optimum(tmp_path):
    iowa, out = shared_file("data/wild/IA_counties.json"), tmp_path / "ia.zarr"
    settings = {"districts": 4, "pop_dev": 0.005, "seed": 1, "chains": 2, "minimize": "cut_edges"}
    given = [f"--{key.replace('_', '-')}={value}" for key, value in settings.items()]

    def has_a_round():
        try:
            return RunStore(out).committed.draws
        except CyclewalkError:
            return False

    command = [*CYCLEWALK, "search", iowa, *given, "--steps", "1000000000", "--checkpoint-seconds", "0.1", "--out", out]
    with subprocess.Popen([*command, "--quiet"]) as process:
        try:
            wait_until(has_a_round)
        finally:
            process.kill()
    assert cyclewalk.open_run(out).state == "lost" and not verify(RunStore(out)).faults
    with without_ray():
        resumed = cyclewalk.resume(out, steps=4 * 64_000, quiet=True)
    assert resumed.posterior["cut_edges"][0, 0] == 33
    assert np.array_equal(resumed.plans, cyclewalk.search(iowa, steps=4 * 64_000, thin=64_000, **settings).plans)
