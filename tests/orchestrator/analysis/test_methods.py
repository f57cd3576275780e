"""Every sentence of the methods paragraph is true of the run."""

import numpy as np
import pytest

import cyclewalk
from cyclewalk.chain_actor.store.manifest import Source
from cyclewalk.chain_actor.store.streaming import streamed_store
from cyclewalk.chain_actor.tasks import DrawSource
from cyclewalk.core.kernel.moves import MOVES
from cyclewalk.core.recording import Observable
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.analysis import methods
from cyclewalk.orchestrator.analysis.runs import open_ensemble
from cyclewalk.orchestrator.convergence import check, draws
from cyclewalk.orchestrator.monitoring import wording
from cyclewalk.orchestrator.monitoring.progress import ChainProgress, Progress
from cyclewalk.orchestrator.settings.run import StopRule
from tests.core.graphs import grid


def paragraph(run):
    ensemble = open_ensemble(run.path)
    return " ".join(ensemble.origin.method(ensemble))


def record(chains=2, counters=None, **fields):
    fixed = {"name": "a", "state": "finished", "updated": 0, "elapsed_seconds": 0, "rule": StopRule(), "draws": 0}
    chain = ChainProgress(counters={"steps": 9} | (counters or {}))
    return Progress(**fixed | {"verdict": "converged", "settings": {"thin": 1}, "chains": (chain,) * chains} | fields)


def of_settings(counters=None, **settings):
    spec = ChainSpec(districts=3, **settings)
    return " ".join([methods.sampler(spec), *methods.steps(spec, record(counters=counters)), methods.starts(spec, 4)])


@pytest.mark.parametrize("settings", [{"move": "forest-recom"}, {"recom_frac": 1}])
def test_forest_recom_is_not_called_the_cycle_walk(settings):
    text = of_settings(**settings)
    assert text.startswith("Metropolized Forest ReCom (Autry et al. 2023)") and "Cycle Walk" not in text


@pytest.mark.parametrize(
    ("move", "work"),
    [({}, methods.CYCLE_WALK), ("two-tree", methods.CYCLE_WALK), ("forest-recom", methods.FOREST_RECOM)],
)
def test_a_search_cites_the_moves_that_it_used(tmp_path, move, work):
    path, spec = str(tmp_path / "best.zarr"), ChainSpec(districts=2, seed=1, move=move)
    with streamed_store(path, grid(2), spec, Source("search", True), {}, False) as writer:
        writer.details["goal"] = ["minimize cut_edges"]
        writer.append(0, np.array([[0, 0, 1, 1]], np.uint8))
    ensemble = open_ensemble(path)
    text = " ".join(ensemble.origin.method(ensemble))
    assert [one for one in methods.WORKS if one.short in text] == [work] and work in ensemble.origin.citations
    assert ("other moves" in text) == (not move)


def test_a_mixture_names_each_move_with_its_share_and_source():
    text = of_settings(move={"two-tree": 1, "region-loop": 3, "flip": 0}, recom_frac=0.2)
    assert (
        "Cycle Walk (DeFord, Herschlag and Mattingly 2025), a Markov chain Monte Carlo method, with other moves added"
        in text
    )
    assert "60% proposed to trade units among districts that share counties or other regions (a move of this" in text
    assert "20% proposed to merge two districts" in text and "give one unit" not in text
    assert "Metropolized" not in of_settings(move="flip")
    assert set(methods._MOVES) == {name for name, move in MOVES.items() if move.changes_plan}


@pytest.mark.parametrize(
    ("words", "settings", "counters"),
    [
        ("beside 2 helpers", {"gamma": 1, "rungs": 3}, {}),
        ("Wilson 1996", {"wilson_frac": 0.5}, {}),
        ("Liu 2001", {"gamma": 1}, {"blocks": 4}),
        ("plans that break the rules", {"excursions": 0.1}, {"excursions": 2}),
        ("all began at one given plan", {"start_col": "a"}, {}),
        ("began in 2 groups", {"superchains": 2}, {}),
    ],
)
def test_a_device_is_named_only_if_it_was_used(words, settings, counters):
    assert words in of_settings(counters, **settings)
    assert words not in of_settings(**settings if counters else {})


@pytest.mark.parametrize("fixed_length", [True, False])
@pytest.mark.parametrize(("chains", "length"), [(2, 4_096), (2, 2**14), (2, 2**18), (40, 8_192), (72, 512)])
def test_the_ess_is_credited_to_the_method_that_gave_it(chains, length, fixed_length, monkeypatch):
    values, streams = np.random.default_rng(0).normal(size=(chains, length, 1)), []
    splitter = draws.TaskSplitter(DrawSource(lambda chain, start, stop, _: values[chain, start:stop]), chains)
    batch_length = draws.batch_length
    monkeypatch.setattr(draws, "batch_length", lambda *sizes: streams.append(batch_length(*sizes)) or streams[-1])
    layout = [Observable("x", 0, 1, ranked=False, discrete=False)]
    checker = check.ConvergenceCheck(layout, chains, 1, None, StopRule(), splitter, None, check.CheckResult())
    if not fixed_length:
        checker.sample.fill(splitter, length)
        checker.check(length, stopping=True)
    checker.conclude(length)
    assert checker.findings.verdict == "converged"
    progress = record(chains, diagnostics=checker.findings.diagnostics, steps=length if fixed_length else None)
    text = " ".join(methods.convergence(progress, None))
    assert ("are those of Vehtari" in text, "approximations" in text) == (not streams, bool(streams))
    assert ("batches of" in text) == (max(streams, default=1) > 1) and ("four pools" in text) == (chains > 4)


def test_real_runs(runs):
    good, rough, single = map(paragraph, (runs.good, runs.rough, runs.grid))
    assert "each of which began at a random plan" in good and f"R-hat was {wording.rhat(runs.good.rhat_max)}" in good
    assert not any(word in good for word in ("tempered", "in blocks", "NOT CONVERGED"))
    assert "tempered (Syed et al. 2022)" in rough and "began at one given plan" in rough and "NOT CONVERGED" in rough
    assert "one chain, which cannot show convergence" in single and "compared" not in single
    with pytest.warns(RuntimeWarning):
        cited = " ".join(cyclewalk.report(runs.rough)["references"])
    assert "Saifuddin Syed" in cited and "Autry" not in cited
