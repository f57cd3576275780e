"""A tuned weight is checked by enumeration: the exact mean at that weight must be the target."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from cyclewalk.core.errors import InputError
from cyclewalk.core.scoring import score
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.cli.app import build_app
from cyclewalk.orchestrator.synthetic.graphs import square_lattice, write_graph
from cyclewalk.orchestrator.tune.search import Estimate, Trial, WeightScale, quantity, search
from cyclewalk.orchestrator.tune.weights import tune
from tests.core.cases import THREE
from tests.core.enumeration import exact_law

GRAPH = THREE["graph"]
MEASURE = {"districts": 3, "pop_dev": 0.3}
QUICK = {**MEASURE, "seed": 1, "thin": 20, "warmup": 2_000, "min_ess": 4_000}


def exact_mean(name, **settings):
    spec = ChainSpec(**MEASURE, **settings, county_col="county", record="county_splits")
    plans, probability = exact_law(GRAPH, spec)
    return quantity(GRAPH, spec, name, score(GRAPH, spec.target, spec.recording, plans)) @ probability


def tuned(**settings):
    return tune(GRAPH, QUICK | settings, print)


def assert_meets(found, exact_target, **settings):
    """Two errors are allowed between the measured means, and each may be off by four of its own."""
    error = math.hypot(found.mcse, found.target_mcse)
    untuned = exact_mean(found.quantity, **settings)
    assert found.matched
    assert abs(exact_mean(found.quantity, **settings, **{found.weight: found.value}) - exact_target) < 6 * error
    assert abs(untuned - exact_target) > 6 * error, "the case would pass with no tuning"


def test_compactness_is_kept_as_at_gamma_zero():
    assert_meets(tuned(gamma=2), exact_mean("isoperimetric"), gamma=2)


@pytest.mark.parametrize(("weight", "value"), [("iso_weight", 0.1), ("split_weight", 2.5), ("county_weight", 8)])
def test_a_known_weight_is_found_from_its_mean(weight, value):
    target = exact_mean("isoperimetric" if weight == "iso_weight" else "county_splits", gamma=0.3, **{weight: value})
    found = tuned(gamma=0.3, weight=weight, target=target, county_col="county")
    assert_meets(found, target, gamma=0.3)
    assert abs(found.value - value) < 6 * found.value_error


def test_the_result_does_not_depend_on_the_cpus():
    assert tuned(gamma=1, min_ess=100, cpus=1) == tuned(gamma=1, min_ess=100, cpus=3)


def test_frozen_chains_match_nothing():
    """No move is possible on a path, and this one has a single plan, whose ratio is 18."""
    settings = {"districts": 2, "pop_dev": 0, "target": 18, "max_steps": 4_000, "min_ess": 50}
    found = tune(square_lattice(1, 4), QUICK | settings, print)
    assert (found.mean, found.matched) == (18, False)


@pytest.mark.parametrize("first", [-3.0, 0.0, 40.0])
def test_the_search_recovers_from_a_start_on_a_plateau(first):
    def measure(weight):
        share = 1 / (1 + math.exp(2 * weight - 4))
        return Trial(20 * share, 0.01, weight, math.sqrt(40 * share * (1 - share)), 1e3, 1.0, 1, True)

    trials = search(measure, WeightScale(pull=1), first, Estimate(5, 0), 12)
    assert trials[-1].weight == pytest.approx(2 + math.log(3) / 2, abs=0.003)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, "Give the --gamma"),
        ({"weight": "split_weight", "target": 2}, "needs --county-col"),
        ({"weight": "split_weight", "county_col": "county"}, "needs a target"),
        ({"weight": "split_weight", "county_col": "county", "target": 9}, "only 4"),
        ({"weight": "county_weight", "county_col": "county", "target": 2, "gamma": 1}, "Tune split_weight"),
        ({"target": 0.3}, "Polsby-Popper"),
        ({"target": 30, "target_plan": "old_plan"}, "not both"),
        ({"target_plan": "town"}, "districts, not 3"),
        ({"gamma": 1, "max_steps": 10}, "at least 80"),
        ({"gamma": 1, "out": "run.zarr"}, "for a run"),
        ({"gama": 1}, "gamma"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(InputError, match=words):
        tuned(**settings)


def command(tmp_path, *words):
    columns = {"pop": GRAPH.population, "area": GRAPH.geometry.area, "boundary_perim": GRAPH.geometry.boundary}
    lengths = {"shared_perim": GRAPH.geometry.length}
    write_graph(replace(GRAPH, columns=GRAPH.columns | columns, edge_columns=lengths), tmp_path / "graph.json")
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in (QUICK | {"min_ess": 400}).items()]
    return CliRunner().invoke(
        build_app(), ["tune", str(tmp_path / "graph.json"), *flags, *words], catch_exceptions=False
    )


def test_the_command_takes_its_target_from_a_plan(tmp_path):
    spec = ChainSpec(**MEASURE)
    plans, _ = exact_law(GRAPH, spec)
    ratios = quantity(GRAPH, spec, "isoperimetric", score(GRAPH, spec.target, spec.recording, plans))
    chosen = np.argsort(ratios)[len(plans) // 5]
    rows = [f"{unit},{district}" for unit, district in zip(GRAPH.ids, plans[chosen], strict=True)]
    (tmp_path / "plan.csv").write_text("\n".join(["id,district", *rows]))
    result = command(tmp_path, f"--target-plan={tmp_path / 'plan.csv'}", "--json")
    found = json.loads(result.stdout)
    assert (result.exit_code, found["matched"]) == (0, True)
    assert found["target"] == pytest.approx(ratios[chosen], rel=1e-6)
    assert "iso_weight" in result.stderr


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (["--weight=county-weight", "--county-col=county", "--target=0"], "out of reach"),
        (["--gamma=1", "--max-steps=400"], "did not settle"),
    ],
)
def test_a_miss_is_never_called_a_match(tmp_path, words, advice):
    result = command(tmp_path, *words)
    assert result.exit_code == 3
    assert result.stdout.startswith("No weight was shown")
    assert advice in result.stdout


@pytest.mark.parametrize("rhat", [1.0, 3.0])
def test_a_target_out_of_reach_does_not_send_the_weight_far_off(rhat):
    """No plan has fewer than 5."""

    def measure(weight):
        above = 15 * math.exp(-weight)
        return Trial(5 + above, 0.01, weight, math.sqrt(above), 1e3, rhat, 1, False)

    trials = search(measure, WeightScale(pull=1), 0.0, Estimate(2, 0), 12)
    assert len(trials) < 7
    assert max(trial.weight for trial in trials) < 50
