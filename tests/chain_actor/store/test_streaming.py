"""A store that is written from a stream of plans."""

import json

import numpy as np
import pytest
import xarray

from cyclewalk.chain_actor.store import manifest
from cyclewalk.chain_actor.store.manifest import Source
from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.chain_actor.store.streaming import check_free, streamed_store
from cyclewalk.chain_actor.store.verification import verify
from cyclewalk.core.errors import InputError
from cyclewalk.core.graph import Graph
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.analysis.runs import open_ensemble
from tests.chain_actor.hand_run import HandRun

PATH = Graph(ids=tuple("abcd"), edges=np.array([[0, 1], [1, 2], [2, 3]]), population=np.ones(4))
LEGAL, IN_PIECES = [0, 0, 1, 1], [0, 1, 0, 1]


def write(path, blocks, keeps_rules=False, overwrite=False):
    with streamed_store(path, PATH, ChainSpec(districts=2), Source("test", keeps_rules), {}, overwrite) as writer:
        for chain, plans in blocks:
            writer.append(chain, np.array(plans))
        writer.details["draws"] = writer.published().draws
    return RunStore(path)


def test_chains_may_take_turns_and_span_chunks(tmp_path):
    plans = np.array([LEGAL, IN_PIECES])[np.random.default_rng(0).integers(2, size=(2, 2_500))]
    store = write(tmp_path / "a", [(c, plans[c, at : at + 700]) for at in range(0, 2_500, 700) for c in (0, 1)])
    np.testing.assert_array_equal(xarray.open_zarr(store.location, group="plans").assignment, plans)
    cut = xarray.open_zarr(store.location, group="posterior").cut_edges
    np.testing.assert_array_equal(cut, np.where(plans[..., 1], 3, 1))
    assert (store.state, store.manifest.source.details, verify(store).faults) == ("finished", {"draws": 2_500}, [])


def test_verify_holds_plans_to_the_rules_only_if_their_source_does(tmp_path):
    (fault,) = verify(write(tmp_path / "a", [(0, [LEGAL, IN_PIECES])], keeps_rules=True)).faults
    assert "draw 1 is no valid plan" in fault


def test_a_failed_stream_changes_nothing(tmp_path):
    def failing():
        yield 0, [IN_PIECES]
        raise InputError("cut off")

    before = write(tmp_path / "a", [(0, [LEGAL])])
    for name in ("a", "new/b"):
        with pytest.raises(InputError, match="cut off"):
            write(tmp_path / name, failing(), overwrite=True)
    with pytest.raises(InputError, match="already holds a run"):
        write(tmp_path / "a", [(0, [LEGAL])])
    assert [path.name for path in tmp_path.iterdir()] == ["a"]
    assert RunStore(tmp_path / "a").run_id == before.run_id
    assert write(tmp_path / "a", [(0, [IN_PIECES])], overwrite=True).plan(0, 0).tolist() == IN_PIECES


def test_a_run_that_is_still_going_is_refused_before_any_work(tmp_path):
    run = HandRun.create(tmp_path)
    with pytest.raises(InputError, match="still going"):
        check_free(tmp_path, overwrite=True)
    check_free(run.finish(0), overwrite=True)


def test_it_is_never_taken_for_a_sampled_run(tmp_path, monkeypatch):
    store = write(tmp_path / "a", [(0, [LEGAL])])
    assert json.loads((tmp_path / "a/zarr.json").read_text())["attributes"]["cyclewalk"]["format"] == 2
    assert b'"format":1' in manifest.Manifest.new(PATH, store.spec).to_bytes()
    with pytest.raises(InputError, match="no sampler to resume"):
        store.check_resumable()
    with pytest.raises(InputError, match="'cyclewalk test', which this version does not have"):
        open_ensemble(store.location)
    monkeypatch.setattr(manifest, "FORMAT", 1)  # as in the releases
    with pytest.raises(InputError, match="store format 2"):
        RunStore(store.location)
