"""The Python API's runs, chains and tuning, and what `import cyclewalk` loads."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

import cyclewalk
from cyclewalk.orchestrator.cluster.connection import sealed_ray
from cyclewalk.orchestrator.synthetic.graphs import write_graph
from cyclewalk.orchestrator.synthetic.state import synthetic_state
from tests.orchestrator.inputs.sample_town import IDS, document

SETTINGS = {"districts": 3, "pop_dev": 0.1, "election": {"pres": ("dem", "rep")}, "seed": 5, "thin": 20, "warmup": 500}


@pytest.fixture(scope="module")
def state():
    return cyclewalk.synthetic_state(120)


@pytest.fixture(scope="module")
def ray():
    with sealed_ray(cpus=1):
        yield


@pytest.fixture(scope="module")
def runs(ray, state, tmp_path_factory):
    """A run that stopped at its limit, then the same run made longer."""
    out = tmp_path_factory.mktemp("api") / "run.zarr"
    with pytest.warns(RuntimeWarning, match="has not converged"):
        short = cyclewalk.run(state, out=out, chains=2, max_steps=1_000, quiet=True, **SETTINGS)
    return short, cyclewalk.resume(out, steps=2_000, quiet=True)


def test_a_run_is_made_extended_and_opened(runs, state):
    short, long = runs
    assert (short.draws, short.converged, long.draws, long.chains) == (50, False, 100, 2)
    opened = cyclewalk.open_run(long.path)
    assert dict(opened.posterior.sizes) == {"chain": 2, "draw": 100 - opened.first_draw, "rank": 3}
    assert opened.settings.items() >= SETTINGS.items()
    assert opened.plan(1, -1) == dict(zip(state, opened.plans[1, -1].values.tolist(), strict=True))
    assert dict(opened.graph().nodes(data="dem")) == dict(state.nodes(data="dem"))
    table = opened.marginals().query("observable == 'pres_share'")
    np.testing.assert_allclose(table["mean"], opened.posterior["pres_share"].mean(["chain", "draw"]))
    assert opened.rhat_max == opened.marginals()["rhat"].max()


def test_a_chain_gives_the_draws_of_a_run_from_a_graph_or_its_file(runs, state, tmp_path):
    write_graph(synthetic_state(120), tmp_path / "state.json")
    stored = runs[1]
    assert "pres_share" in stored.posterior.data_vars
    for graph in (state, tmp_path / "state.json", cyclewalk.read_graph(tmp_path / "state.json")):
        drawn = cyclewalk.Chain(graph, index=1, **SETTINGS).sample(100).sel(draw=stored.posterior["draw"])
        np.testing.assert_array_equal(drawn["assignment"], stored.plans[1])
        for name, values in stored.posterior.data_vars.items():
            np.testing.assert_array_equal(drawn[name], values[1])


def test_a_pickled_chain_goes_on_the_same(state):
    chain = cyclewalk.Chain(state, **SETTINGS)
    chain.sample(3, plans=False)
    copy = pickle.loads(pickle.dumps(chain))
    drawn = chain.sample(5)
    assert drawn.identical(copy.sample(5))
    assert drawn["draw"].values.tolist() == [3, 4, 5, 6, 7]
    assert chain.counters()["steps"] == chain.steps == 500 + 8 * 20


def test_a_chain_starts_from_a_plan_and_refuses_an_illegal_one(save):
    path = save(document(good="aaabbb", split="ababab"))
    chain = cyclewalk.Chain(path, districts=2, pop_dev=0.2, start_col="good")
    assert chain.plan() == dict(zip(IDS, [0, 0, 0, 1, 1, 1], strict=True))
    with pytest.raises(cyclewalk.InputError, match="connected"):
        cyclewalk.Chain(path, districts=2, pop_dev=0.2, start_col="split")


def test_mistakes_are_input_errors(state, tmp_path):
    for call, message in [
        (lambda: cyclewalk.run(state, districts=3, out="x", gama=1), "Did you mean 'gamma'"),
        (lambda: cyclewalk.run([1, 2], districts=3, out="x"), "NetworkX graph or a GeoDataFrame, not list"),
        (lambda: cyclewalk.Chain(state, districts=3, steps=5), "not for one Chain: steps"),
        (lambda: cyclewalk.open_run(tmp_path), str(tmp_path)),
    ]:
        with pytest.raises(cyclewalk.InputError, match=message):
            call()


def test_tuning_gives_a_weight_or_warns(state, capsys):
    settings = {"districts": 3, "pop_dev": 0.1, "seed": 1, "chains": 2, "min_ess": 50, "thin": 20, "warmup": 500}
    found = cyclewalk.tune(state, gamma=0.2, quiet=True, **settings)
    assert isinstance(found, cyclewalk.Tuned) and found.matched and found.value > 0
    assert capsys.readouterr().err == ""
    with pytest.warns(RuntimeWarning, match="closest"):
        assert not cyclewalk.tune(state, target=13, max_trials=1, **settings).matched


def python(folder, script):
    (folder / "script.py").write_text(script)
    done = subprocess.run([sys.executable, "script.py"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_the_import_is_light(tmp_path):
    assert not {"numpy", "pydantic", "ray"} & set(python(tmp_path, "import cyclewalk, sys; print(*sys.modules)"))


@pytest.mark.parametrize("imports", ["import core.graph, cyclewalk", "import cyclewalk, core.graph"])
def test_a_users_own_modules_of_the_same_names_are_left_alone(save, tmp_path, imports):
    save("", "core/__init__.py")
    save("answer = 42", "core/graph.py")
    save("raise SystemExit('never asked for')", "orchestrator.py")
    script = f"{imports}\nprint(len(cyclewalk.square_lattice(3)), core.graph.answer, hasattr(core.graph, 'Graph'))"
    assert python(tmp_path, script) == ["9", "42", "False"]
