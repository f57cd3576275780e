"""A study draws what `run` would, samples only what it lacks, and checks everything first."""

import io
import json
import shutil
import subprocess
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest
from rich.console import Console

import cyclewalk
from cyclewalk import CyclewalkError, InputError
from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.core.target import Target
from cyclewalk.orchestrator.coordinator.launch import drive
from cyclewalk.orchestrator.study import sampling
from cyclewalk.orchestrator.study.board import Board
from cyclewalk.orchestrator.study.output import check_study
from cyclewalk.orchestrator.study.proposals import usual_variants
from cyclewalk.orchestrator.synthetic.graphs import write_graph
from tests.orchestrator.monitoring.prometheus_tools import fetch
from tests.orchestrator.small_runs import (
    CYCLEWALK,
    actors,
    interrupt,
    lattice,
    living,
    meanwhile,
    shared_draws,
    wait_until,
    without_ray,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*has not converged:RuntimeWarning")

BASE = {"districts": 4, "pop_dev": 0.1, "seed": 11, "warmup": 500, "thin": 20, "chains": 2, "excursions": 0}
HEAD = "graph = 'graph.json'\n" + "".join(f"{key} = {value}\n" for key, value in BASE.items())
REPORT = "[report]\nsection = 'summary'\n"
WIDER = "[[variant]]\nname = 'Wider'\npop_dev = 0.2\n"
TOWNS = "[[variant]]\nname = 'Towns'\nattributes = 'towns.csv'\ncounty_col = 'town'\nsplit_weight = 1\n"


def write(folder, *tables, top="steps = 600\n"):
    (path := folder / "study.toml").write_text(HEAD + top + REPORT + "".join(tables))
    return path


def write_towns(folder, size):
    rows = [f"{unit},t{place // size}" for place, unit in enumerate(lattice().ids)]
    (folder / "towns.csv").write_text("\n".join(["id,town", *rows]))


def sessions(study):
    """Each run's id, and how many times it has been begun or resumed."""
    stores = {name: RunStore(run.path) for name, run in study.runs.items()}
    return {name: (store.run_id, store.session.number) for name, store in stores.items()}


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    write_graph(lattice(), folder / "graph.json")
    write_towns(folder, 32)
    with without_ray():
        return folder, cyclewalk.study(write(folder, WIDER, TOWNS), folder / "out", quiet=True, cpus=4)


@pytest.fixture
def folder(done, tmp_path, on_threads):
    return shutil.copytree(done[0], tmp_path / "copy")


def study_in(folder, *tables, **more):
    return cyclewalk.study(write(folder, *tables, **more), folder / "out", quiet=True)


def plans_of_a_run(folder, **settings):
    return cyclewalk.run(folder / "graph.json", quiet=True, **BASE | {"steps": 600} | settings).plans


def test_each_variant_draws_what_run_does_and_the_report_compares_them(done):
    folder, study = done
    towns = {"attributes": folder / "towns.csv", "county_col": "town", "split_weight": 1}
    for run, changes in zip(study.runs.values(), ({}, {"pop_dev": 0.2}, towns), strict=True):
        assert np.array_equal(run.plans, plans_of_a_run(folder, **changes))
    assert [one["name"] for one in study.numbers["ensembles"]] == ["Base", "Wider", "Towns"]
    assert json.loads((folder / "out/report.json").read_text()) == study.numbers
    assert "Towns" in Path(study.report).read_text()


def test_only_what_changed_is_sampled_and_no_run_is_lost(done, folder):
    before = sessions(done[1])
    write_towns(folder, 40)
    after = sessions(study_in(folder, TOWNS, WIDER.replace("Wider", "Renamed")))
    assert (after["Base"], after["Renamed"]) == (before["Base"], before["Wider"])
    assert after["Towns"][0] != before["Towns"][0]
    write_towns(folder, 32)
    assert sessions(study_in(folder, WIDER, TOWNS)) == before


def test_a_longer_study_extends_its_runs_and_a_shorter_one_leaves_them(done, folder):
    longer = study_in(folder, WIDER, top="steps = 1000\n")
    assert sessions(longer)["Wider"] == (sessions(done[1])["Wider"][0], 1)
    assert np.array_equal(longer.runs["Wider"].plans, plans_of_a_run(folder, pop_dev=0.2, steps=1_000))
    shorter = study_in(folder, WIDER)
    assert np.array_equal(shorter.runs["Wider"].plans, done[1].runs["Wider"].plans)
    assert cyclewalk.open_run(longer.runs["Wider"].path).draws == 50


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ("[[variant]]\nname = 'A'\npop_dve = 0.2", r"'pop_dve' in \[\[variant\]\] 2.*Did you mean 'pop_dev'"),
        ("[[variant]]\npop_dev = 0.3", "needs a name"),
        ("[[variant]]\nname = 'wider'\npop_dev = 0.3", "Two ensembles"),
        ("[[variant]]\nname = 'A'\npop_dev = 7\n[[variant]]\nname = 'B'\nwhole = 'q'", "(?s)In 'A'.*below 1.*In 'B'"),
        ("[[variant]]\nname = 'A'\npop_dev = 0\ndistricts = 5", "In 'A'.*cannot sum"),
        ("[[variant]]\nname = 'A'\ndistricts = 2", "A has plans of 2 districts"),
        ("[[variant]]\nname = 'A'\npop_dev = 0.2", "'A' samples just as 'Wider'"),
        ("[[variant]]\nname = 'A'\ngamma = 0.1\nthin = 601", "In 'A'.*gives no draw"),
        ("[[variant]]\nname = 'A'\ncpus = 1", "all runs share"),
        ("[[variant]]\nname = 'A'\nunset = ['gama']", "Did you mean 'gamma'"),
        ("[[variant]]\nname = 'A'\ntally = 'people=pop'\nmin_ess = 5", "'A' samples just as 'Base'"),
        ("[[variant]]\nname = 'A'\nplan = 'x.csv'", r"Move it under the line \[report\]"),
        ("[[variants]]\nname = 'A'", "Did you mean 'variant'"),
        ("[report.label]\nWider = 'x'", "no plan, election"),  # a label is never taken for a variant's name
        ("[report.plans]", r"'plans' in \[report\].*Did you mean 'plan'"),
        ("[report.label]\nnobody = 'x'", "no plan, election"),
    ],
)
def test_a_fault_anywhere_is_found_before_anything_is_written(done, tmp_path, tables, message):
    shutil.copy(done[0] / "graph.json", tmp_path)
    with pytest.raises(InputError, match=message):
        study_in(tmp_path, WIDER, tables)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("choice", [{"first_figure": "histograms.splitz"}, {"shade": "nothing"}])
def test_a_mistaken_choice_of_figure_is_found_before_sampling(tmp_path, choice):
    with pytest.raises(InputError, match=r"Did you mean 'histograms.splits'|nothing"):
        check_study({"graph": lattice(), "districts": 4, "report": choice}, {"out": tmp_path})


def test_whole_counties_are_not_proposed_for_a_map_of_counties():
    graph = replace(lattice(), columns={"county": np.array(lattice().ids, object)})
    proposed = usual_variants(graph, Target(districts=4, county_col="county"))
    assert [set(one.changes) for one in proposed] == [{"pop_dev"}, {"gamma"}]


def test_run_sends_a_study_to_its_own_command(done):
    with pytest.raises(InputError, match="cyclewalk study"):
        cyclewalk.run(done[0] / "study.toml")


def test_a_variant_can_unset_what_like_gave(tmp_path):
    plan = {unit: place // 16 for place, unit in enumerate(lattice().ids)}
    variant = {"name": "Free", "unset": ["whole", "max_extra_pieces"]}
    design = {"graph": lattice(), "like": plan, "variant": [variant]}
    base, free = (run.config.chain for run in check_study(design, {"out": tmp_path}).runs)
    assert (base.whole, free.whole, free.pop_dev) == (("county",), (), base.pop_dev)


def test_with_no_variants_it_proposes_three_that_can_be_copied_into_the_file(folder, cli):
    printed = cli("study", write(folder), "--out", folder / "new", "--check").stdout
    tables = printed[printed.index("[[variant]]") : printed.index("Base:")]
    changed = [set(table) - {"name"} for table in tomllib.loads(tables)["variant"]]
    assert changed == [{"pop_dev"}, {"whole"}, {"gamma"}]
    assert printed.endswith(cli("study", write(folder, tables), "--out", folder / "new", "--check").stdout)
    assert not (folder / "new").exists()


@pytest.mark.parametrize(
    ("rules", "changes"),
    [
        ({"pop_dev": 0.005, "whole": "county"}, {"pop_dev": 0.01, "max_extra_pieces": ["county=5"], "gamma": 0.15}),
        ({"pop_dev": 0.05, "max_splits": 0, "gamma": 1}, {"pop_dev": 0.025, "max_splits": 1, "gamma": 0.85}),
        ({"pop_dev": 0, "pop_min": 12}, {"pop_dev": 0, "pop_min": 14}),
        ({"pop_min": 12, "pop_max": 18, "county_weight": 20}, {"pop_min": 14, "pop_max": 17, "county_weight": 5}),
    ],
)
def test_the_proposals_follow_the_rules_in_force(rules, changes):
    proposed = usual_variants(lattice(), Target(districts=4, county_col="county", **rules))
    assert {key: value for one in proposed for key, value in one.changes.items()}.items() >= changes.items()


def test_one_run_s_failure_does_not_cost_the_others(folder, monkeypatch):
    def failing(launch, services):
        if launch.request.spec.pop_dev == 0.3:
            raise CyclewalkError("The disk broke.")
        return drive(launch, services)

    monkeypatch.setattr(sampling, "drive", failing)
    tables = [f"[[variant]]\nname = 'At {share}'\npop_dev = {share}\n" for share in (0.3, 0.4)]
    with pytest.raises(CyclewalkError, match=r"In 'At 0.3': The disk broke"):
        study_in(folder, *tables)
    assert [bool(run.outcome) for run in check_study(folder / "study.toml", {"out": folder / "out"}).runs] == [1, 0, 1]


def test_ctrl_c_saves_every_run_that_is_going(folder):
    def stop_both():
        wait_until(lambda: sum(shared_draws(path) > 0 for path in (folder / "new").glob("*.zarr")) == 2)
        interrupt()

    with pytest.raises(KeyboardInterrupt), meanwhile(stop_both):
        cyclewalk.study(write(folder, WIDER, top="steps = 1e9\n"), folder / "new", quiet=True, cpus=4)
    assert [cyclewalk.open_run(path).state for path in (folder / "new").glob("*.zarr")] == ["interrupted"] * 2


def test_on_a_terminal_all_runs_share_one_display(done):
    console = Console(file=io.StringIO(), force_terminal=True, width=100, height=30, _environ={"TERM": "xterm"})
    ended = done[1].runs["Base"]._progress
    with Board(["[bold]One", "Two", "Three"], console=console) as board:
        board.view_of("[bold]One").update(ended)
        board.view_of("Two").update(ended.model_copy(update={"state": "sampling"}))
    last = console.file.getvalue().rpartition("Ensemble")[2]
    assert all(words in last for words in ("[bold]One", "not converged", "sampling", "waiting", "Chain"))


def test_after_a_kill_it_goes_on_with_one_ray_and_one_endpoint(done, tmp_path):
    shutil.copy(done[0] / "graph.json", tmp_path)
    slow = WIDER + "thin = 3000\nsteps = {}\n"
    command = [*CYCLEWALK, "study", write(tmp_path, slow.format(10**9)), "--out", tmp_path / "out", "--cpus=1"]
    with (tmp_path / "log").open("w") as log:
        driver = psutil.Popen([*command, "--metrics-port=0"], stderr=log, stdout=subprocess.DEVNULL)
    try:
        rays = set()

        def second_run_has_draws():
            assert driver.poll() is None, (tmp_path / "log").read_text()
            rays.update(one.pid for one in actors(driver) and driver.children() if one.name() == "raylet")
            return any(map(shared_draws, (tmp_path / "out").glob("wider-*.zarr")))

        wait_until(second_run_has_draws)
        scraped = fetch((tmp_path / "log").read_text().partition("Metrics are at ")[2].split()[0])
        children = driver.children(recursive=True)
    finally:
        driver.kill()
        driver.wait()
    wait_until(lambda: not living(children))
    assert len(rays) == 1
    assert 'cyclewalk_run_active{run="base-' in scraped and 'cyclewalk_run_active{run="wider-' in scraped
    (store,) = (tmp_path / "out").glob("wider-*.zarr")
    steps = 3_000 * (shared_draws(store) + 10)
    with without_ray():
        study = study_in(tmp_path, slow.format(steps))
    assert [number for _, number in sessions(study).values()] == [0, 1]
    assert np.array_equal(study.runs["Wider"].plans, plans_of_a_run(tmp_path, pop_dev=0.2, thin=3_000, steps=steps))
