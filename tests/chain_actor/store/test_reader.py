"""Reading a stored run, with our reader and with xarray and ArviZ."""

import json
import subprocess
import sys
import tracemalloc
import warnings
from dataclasses import replace

import numpy as np
import pytest
import xarray
import zarr

from cyclewalk.chain_actor.store import arrays, sessions
from cyclewalk.chain_actor.store.commits import ChainLog
from cyclewalk.chain_actor.store.creation import create_store
from cyclewalk.chain_actor.store.files import StoreDamaged
from cyclewalk.chain_actor.store.manifest import CHUNK_BYTES, Manifest, describe_graph, versions
from cyclewalk.chain_actor.store.publishing import Shape, publish
from cyclewalk.chain_actor.store.reader import DrawReader, RunStore, open_files
from cyclewalk.chain_actor.store.writer import ChainWriter
from cyclewalk.core.draws import Draws
from cyclewalk.core.errors import InputError
from cyclewalk.core.graph import Graph
from cyclewalk.core.spec import ChainSpec
from tests.chain_actor.hand_run import SPEC, HandRun, recorded, small_graph, unbroken


@pytest.mark.parametrize("options", [{}, {"consolidated": False}])
def test_xarray_opens_a_run_without_a_warning(finished, options):
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("error", UserWarning)
        posterior = xarray.open_zarr(finished, group="posterior", **options)
        plans = xarray.open_zarr(finished, group="plans", **options)
        tree = xarray.open_datatree(finished, engine="zarr", **options)
    assert posterior.cut_edges.dims == ("chain", "draw")
    assert posterior.isoperimetric.dims == posterior.vote_share.dims == ("chain", "draw", "rank")
    assert dict(posterior.sizes) == {"chain": 2, "draw": 27, "rank": 3}
    assert posterior["rank"].values.tolist() == [1, 2, 3]
    assert plans.assignment.dims == ("chain", "draw", "node")
    assert plans.node.values.tolist() == list(small_graph().ids)
    np.testing.assert_array_equal(plans.assignment.sel(chain=1, draw=26), unbroken(1, 27).plans[26])
    assert set(tree.children) == {"posterior", "plans", "graph"}


def test_arviz_reads_a_run(finished):
    import arviz

    store = RunStore(finished)
    tree = xarray.open_datatree(finished, engine="zarr")
    data = arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree
    assert float(arviz.rhat(data)["cut_edges"]) == pytest.approx(
        float(arviz.rhat(recorded(store, "cut_edges")[..., 0]))
    )


def test_a_checkpoint_is_a_zipped_zarr_group(finished):
    newest = max((finished / "journal/chains/0/checkpoints").iterdir())
    with zarr.storage.ZipStore(newest, mode="r") as archive:
        group = zarr.open_group(archive, mode="r")
        np.testing.assert_array_equal(group["draws/plans.assignment"][:], unbroken(0, 30).plans[16:])
        state = {name: array[...] for name, array in group["state"].arrays()}
    assert state.keys() == ChainWriter(open_files(finished), RunStore(finished).manifest, 0, 9, 9).snapshot.keys()


def test_the_graph_and_settings_come_back_whole(finished):
    store, graph = RunStore(finished), small_graph()
    back = store.graph()
    assert (back.ids, back.provenance, store.spec) == (graph.ids, graph.provenance, SPEC)
    np.testing.assert_equal(vars(back.geometry), vars(graph.geometry))
    for name in ("edges", "population", "columns", "edge_columns"):
        np.testing.assert_equal(getattr(back, name), getattr(graph, name))
    assert list(back.columns) == list(graph.columns)
    assert {"cyclewalk", "numpy", "numba", "source"} <= store.versions.keys()
    assert store.graph_sha256 == describe_graph(replace(back, provenance={}))["sha256"]
    assert store.graph_sha256 != describe_graph(replace(back, population=back.population + 1))["sha256"]


@pytest.mark.parametrize("module", ["core/chain.py", "chain_actor/actor.py", "orchestrator/analysis/goals.py"])
def test_the_hash_of_the_source_covers_the_code_that_a_chain_runs(tmp_path, monkeypatch, module):
    monkeypatch.setattr("cyclewalk.chain_actor.store.manifest.__file__", tmp_path / "chain_actor/store/manifest.py")
    (tmp_path / module).parent.mkdir(parents=True)
    (tmp_path / module).write_text("changed")
    assert versions()["source"] == arrays.digest(b"changed")[:16]


def test_reads_of_any_span(finished):
    store, expected = RunStore(finished), unbroken(1, 27)
    for start, stop in [(0, 27), (7, 9), (8, 16), (25, 27), (5, 5)]:
        np.testing.assert_array_equal(store.values(1, start, stop), expected.values[start:stop])
        some_columns = DrawReader(store.files, store.manifest).values(1, start, stop, slice(2, 6))
        np.testing.assert_array_equal(some_columns, expected.values[start:stop, 2:6])
        for first, plans in store.plan_blocks(1, start, stop):
            np.testing.assert_array_equal(plans, expected.plans[first : first + len(plans)])
        assert sum(len(plans) for _, plans in store.plan_blocks(1, start, stop)) == stop - start
    assert store.commit(1).counters["steps"] == SPEC.warmup + 30 * SPEC.thin
    assert ChainLog(store.files, 1).recover().checkpoint.group("proposals")["nodes_moved"][1].sum() > 0
    for wrong, named in [(lambda: store.plan(0, 27), "27"), (lambda: store.values(2), "chain 2")]:
        with pytest.raises(InputError, match=named):
            wrong()


def test_a_missing_chunk_is_an_error_here_and_no_possible_draw_elsewhere(finished):
    for key in ("posterior/vote_share/c.0.1.0", "posterior/cut_edges/c.0.1", "plans/assignment/c.0.1.0"):
        (finished / key).unlink()
    store = RunStore(finished)
    with pytest.raises(StoreDamaged, match=r"cut_edges/c\.0\.1 is missing"):
        store.values(0)
    lost = store.open_group("posterior").isel(chain=0, draw=8)
    assert lost.vote_share.isnull().all()
    assert lost.cut_edges == -1
    assert (store.open_group("plans").assignment[0, 8] == 255).all()


def test_reading_imports_neither_ray_nor_numba(finished):
    script = (
        "import sys; from cyclewalk.chain_actor.store.reader import RunStore;"
        "s = RunStore(sys.argv[1]); s.graph(); s.values(0);"
        "s.plan(1, 3); print({'ray', 'numba', 'zarr'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", script, finished], text=True).strip() == "set()"


def test_a_large_graph_is_written_and_read_in_bounded_memory(tmp_path):
    nodes, draws = 250_000, 400
    graph = Graph(tuple(map(str, range(nodes))), np.empty((0, 2), np.int64), np.ones(nodes))
    files, manifest = open_files(tmp_path), Manifest.new(graph, ChainSpec(districts=300).resolved(nodes))
    create_store(files, manifest, graph)
    session = sessions.Session(files, manifest, {"run": {"chains": 1}})
    writer, plan = ChainWriter(files, manifest, 0, 0, 1), (np.arange(nodes) * 300 // nodes).astype(np.uint16)
    tracemalloc.start()
    try:
        for draw in range(draws):
            writer.append(Draws(draw, np.zeros((1, 1)), np.roll(plan, draw)[None]))
        writer.commit(1, {}, {}, {})
        assert sum(len(plans) for _, plans in RunStore(tmp_path).plan_blocks(0)) == draws
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 6 * CHUNK_BYTES < draws * plan.nbytes / 5
    publish(session, Shape(1, draws))
    np.testing.assert_array_equal(RunStore(tmp_path).plan(0, 399), np.roll(plan, 399))


def edit_manifest(location, reseal, **changes):
    root = json.loads((location / "zarr.json").read_bytes())
    record = root["attributes"]["cyclewalk"]
    record |= {key: record[key] | value if isinstance(value, dict) else value for key, value in changes.items()}
    if reseal:
        root["attributes"]["cyclewalk"] = arrays.seal({key: record[key] for key in record if key != "sha256"})
    (location / "zarr.json").write_text(json.dumps(root))


@pytest.mark.parametrize(
    ("reseal", "changes", "error", "named"),
    [
        (False, {"format": 3}, InputError, "format 3"),
        (True, {"spec": {"tides": 3}}, InputError, "tides"),
        (False, {"spec": {"gamma": 1.0}}, StoreDamaged, "altered"),
    ],
)
def test_a_newer_or_edited_store_is_refused_by_name(finished, reseal, changes, error, named):
    edit_manifest(finished, reseal, **changes)
    with pytest.raises(error, match=named):
        RunStore(finished)


def test_a_driver_that_has_gone_is_told_from_one_that_runs(tmp_path, monkeypatch):
    run = HandRun.create(tmp_path)
    assert RunStore(tmp_path).state == "running"
    run.session.release()
    assert RunStore(tmp_path).state == "killed"
    monkeypatch.setattr(sessions, "_machine", lambda: "another")
    run.session.save("progress", {"draws": 1})
    assert RunStore(tmp_path).state == "running"
    monkeypatch.setattr(sessions, "SILENT_SECONDS", 0)
    assert RunStore(tmp_path).state == "killed"


def test_a_stale_sessions_documents_do_not_hide_its_successors(tmp_path):
    run = HandRun.create(tmp_path)
    run.session.save("progress", "old")
    successor = run.successor()
    assert RunStore(tmp_path).document("progress") == "old"
    successor.session.save("progress", "new")
    run.session.save("progress", "stale")
    run.session.end("failed")
    assert (RunStore(tmp_path).document("progress"), RunStore(tmp_path).state) == ("new", "running")
