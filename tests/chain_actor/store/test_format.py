"""A store of each format stays readable and resumable."""

import tarfile
import zipfile

import numpy as np
import pytest
import xarray

import cyclewalk
from cyclewalk.chain_actor.messages import Turn
from cyclewalk.chain_actor.running_chain import OwnedChain
from cyclewalk.chain_actor.store.publishing import Shape, publish
from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.chain_actor.store.sessions import Session
from cyclewalk.chain_actor.store.verification import verify
from cyclewalk.orchestrator.coordinator.resuming import check_layout, resumed_request
from cyclewalk.orchestrator.monitoring.status import stored_progress
from tests.chain_actor.hand_run import commit_at, recorded
from tests.chain_actor.store.make_fixture import CHAINS, DRAWS, FIXTURES, KEPT, ROUND_STEPS, ROUNDS
from tests.orchestrator.small_runs import without_ray


@pytest.fixture
def store(tmp_path):
    with zipfile.ZipFile(FIXTURES[1]) as archive:
        archive.extractall(tmp_path)
    return RunStore(tmp_path / "run.zarr")


@pytest.fixture
def format_2(tmp_path):
    with tarfile.open(FIXTURES[2]) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def test_format_1_is_read(store):
    assert (store.state, store.chains, store.draws, store.spec.gamma) == ("finished", CHAINS, DRAWS, 0.5)
    assert store.graph().ids[:2] == ("000", "001")
    assert stored_progress(store).draws == DRAWS
    shares = xarray.open_zarr(store.location, group="posterior").vote_share
    np.testing.assert_array_equal(shares, recorded(store, "vote_share"))
    found = verify(store)
    assert (found.faults, found.plans) == ([], CHAINS * DRAWS)


def test_format_1_is_extended(store):
    check_layout(store)
    request = resumed_request(store, "run.zarr", {"steps": 2 * DRAWS * store.spec.thin})
    session = Session(store.files, store.manifest, request.settings())
    for chain in range(CHAINS):
        commit_at(OwnedChain(store.files, store.manifest, store.graph(), session.number, Turn(chain, 1)), request.limit)
    publish(session, Shape(CHAINS, request.limit))
    session.end("finished")
    extended = RunStore(store.location)
    found = verify(extended)
    assert (found.faults, found.plans) == ([], 2 * CHAINS * DRAWS)
    assert len(np.unique(extended.values(0, DRAWS), axis=0)) > 1


def test_a_run_of_an_earlier_version_resumes_with_a_warning_that_names_both(store, capsys):
    with without_ray():
        cyclewalk.resume(store.location, steps=2 * DRAWS * store.spec.thin)
    assert f"Warning: this machine has cyclewalk {cyclewalk.__version__}, not 0.1.0" in capsys.readouterr().err
    resumed = RunStore(store.location)
    assert (resumed.state, resumed.draws) == ("finished", 2 * DRAWS)
    assert (resumed.versions["cyclewalk"], resumed.session.versions["cyclewalk"]) == ("0.1.0", cyclewalk.__version__)


@pytest.mark.parametrize(("name", "shape"), [("imported", (CHAINS, DRAWS)), ("searched", (1, KEPT))])
def test_format_2_is_read(format_2, name, shape):
    path = format_2 / f"{name}.zarr"
    run = cyclewalk.open_run(path)
    assert (run.plans.shape[:2], run.converged) == (shape, False)
    first, second = RunStore(path).graph().edges.T
    plans = xarray.open_zarr(path, group="plans").assignment.values
    cut_edges = xarray.open_zarr(path, group="posterior").cut_edges
    np.testing.assert_array_equal(cut_edges, (plans[..., first] != plans[..., second]).sum(axis=2))
    assert verify(RunStore(path)).faults == []


def test_a_search_of_format_2_is_extended(format_2):
    path = format_2 / "searched.zarr"
    with without_ray():
        cyclewalk.resume(path, steps=2 * ROUNDS * ROUND_STEPS, quiet=True)
    assert xarray.open_zarr(path, group="rounds/plans").assignment.shape[:2] == (CHAINS, 2 * ROUNDS)
    assert verify(RunStore(path)).faults == []
