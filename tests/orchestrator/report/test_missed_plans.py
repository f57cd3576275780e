"""What a report says of plans that the run could not reach, and of the excursions that reach them."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest

import cyclewalk
from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.orchestrator.convergence import check
from cyclewalk.orchestrator.convergence.plans import PlanCheck
from tests.core.enumeration import exact_law
from tests.core.harness import canonical
from tests.orchestrator.convergence.test_missed_plans import on_the_lesser_island
from tests.orchestrator.output_files import Page, copy_with_progress
from tests.orchestrator.small_runs import without_ray
from tests.shared_data import shared_file

pytestmark = pytest.mark.usefixtures("on_threads")

GRAPH, SPEC, LIKELIEST = on_the_lesser_island()
SETTINGS = {"districts": 3, "pop_dev": 0.02, "seed": 1, "start_col": "start", "quiet": True}
PLANS = {"likeliest": dict(zip(GRAPH.ids, LIKELIEST.tolist(), strict=True)), "start": "start"}


def test_a_verdict_that_looked_for_no_missed_plans_is_doubted_and_given_again(tmp_path, monkeypatch):
    monkeypatch.setattr(PlanCheck, "has_common_start", False)  # as if random plans had all fallen on one island
    with monkeypatch.context() as patch:
        patch.setattr(PlanCheck, "look_for_missed", lambda *_: None)
        run = cyclewalk.run(GRAPH, **SETTINGS, move="two-tree", excursions=0)
    store = copy_with_progress(run, tmp_path / "run", lambda record: record.pop("reach_test"))
    found = cyclewalk.report(store, plan=PLANS)
    assert found["converged"]
    (missed,) = [caution for caution in found["cautions"] if "keeps every rule" in caution]
    assert missed.startswith("likeliest keeps every rule, and by its weight should be about 63.")
    assert "never drawn" in missed
    assert any("'cyclewalk resume' gives it again" in caution for caution in found["cautions"])

    monkeypatch.setattr(check, "_SETTLED_DRAWS", 2_048)
    with without_ray(), pytest.warns(RuntimeWarning, match="is stuck"):
        cyclewalk.resume(store, quiet=True)
    assert cyclewalk.report(store)["cautions"][0].startswith("The run missed legal plans")


def test_a_run_with_excursions_says_so_and_draws_no_such_caution(tmp_path):
    run = cyclewalk.run(GRAPH, **SETTINGS, max_iso=100)
    found = cyclewalk.report(run, tmp_path / "page.html", plan=PLANS, section=["convergence", "sampler"])
    assert found["converged"] and found["run"]["settings"]["excursions"] > 0
    assert not any(words in " ".join(found["cautions"]) for words in ("every rule", "Hard constraints", "resume"))
    assert "could pass through plans that break the rules" in found["methods"]
    text = " ".join(Page((tmp_path / "page.html").read_text(encoding="utf-8")).text(tag="body").split())
    assert "64 more random plans were drawn" in text and "No likely one among them" in text
    assert f"{found['convergence']['steps']['excursions']:,} steps left the legal plans" in text


@pytest.mark.parametrize("case", ["falsely-converged", "plans-out-of-reach"])
def test_maps_that_were_once_called_converged_wrongly(case):
    settings = {"districts": 3, "pop_dev": 0.01, "election": "pres=dem,rep", "seed": 1}
    if case == "falsely-converged":
        settings = tomllib.loads(shared_file(f"cases/{case}/hinge.toml").read_text()) | {"seed": 2}
    settings.pop("graph", None)
    run = cyclewalk.run(shared_file(f"cases/{case}/map.json"), quiet=True, **settings)
    store = RunStore(run.path)
    plans, probability = exact_law(store.graph(), store.spec)
    drawn = canonical(run.plans.values.reshape(-1, plans.shape[1]).astype(int))
    shares = (drawn[:, None] == plans).all(axis=2).mean(axis=0)
    assert run.converged
    assert (np.abs(shares - probability) <= 5 * np.sqrt(probability * (1 - probability) / run.ess_min)).all()


def test_chains_that_rightly_stay_at_one_plan_converge_and_the_report_says_why(tmp_path):
    graph = replace(GRAPH, columns={"best": 1.0 * LIKELIEST})
    energy = [{"kind": "reference", "column": "best", "weight": 0.5}]
    run = cyclewalk.run(graph, districts=3, pop_dev=0.02, seed=1, energy=energy, quiet=True)
    assert (run.verdict, run.rhat_max, run.draws) == ("converged", None, 1_024)
    assert (canonical(run.plans.values[:, -1].astype(int)) == LIKELIEST).all()
    found = cyclewalk.report(run, tmp_path / "page.html", plan="best")
    assert any("in effect that one plan" in caution for caution in found["cautions"])
    assert "could not be compared on any" in found["methods"]
