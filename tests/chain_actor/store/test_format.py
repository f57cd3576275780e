"""A run written in format 1 stays readable and resumable."""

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
from tests.chain_actor.store.make_fixture import CHAINS, DRAWS, FIXTURE
from tests.orchestrator.small_runs import without_ray


@pytest.fixture
def store(tmp_path):
    with zipfile.ZipFile(FIXTURE) as archive:
        archive.extractall(tmp_path)
    return RunStore(tmp_path / "run.zarr")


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
