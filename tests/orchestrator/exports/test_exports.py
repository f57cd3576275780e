"""Each export format holds the stored plans, and other programs can read it."""

import csv
import gzip
import json
import os
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path
from xml.etree import ElementTree

import binary_ensemble
import gerrychain
import numpy as np
import pandas
import pytest
from gerrychain import metrics

import cyclewalk
from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.orchestrator.analysis.runs import open_ensemble
from cyclewalk.orchestrator.exports.export import export
from cyclewalk.orchestrator.inputs.graph import read_graph
from cyclewalk.orchestrator.inputs.plans.sources import read_plan
from tests.orchestrator.output_files import FORMULAS, UNITS, copy_with_progress, read_rows, write_rows
from tests.shared_data import shared_file, unavailable

pytestmark = [pytest.mark.usefixtures("on_threads"), pytest.mark.filterwarnings("ignore:NOT CONVERGED")]
EVERY = 500


def atlas_lines(path, most=None):
    with gzip.open(path, "rt", encoding="utf-8") as file:
        return [json.loads(line) for line in file.readlines()[:most]]


READERS = {
    "csv": lambda path: [list(map(int, row[2:])) for row in read_rows(path)[1:]],
    "jsonl": lambda path: [json.loads(line)["assignment"] for line in path.read_text().splitlines()],
    "ben": lambda path: list(binary_ensemble.BenDecoder(path)),
    "bendl": lambda path: list(binary_ensemble.BendlDecoder(path)),
    "atlas": lambda path: [[[*unit.values()][0] for unit in one["districting"]] for one in atlas_lines(path)[3:]],  # noqa: RUF015
}


def file_for(folder, format):
    return folder / ("plans.jsonl.gz" if format == "atlas" else f"plans.{format}")


@pytest.mark.parametrize("format", READERS)
def test_each_format_holds_the_stored_plans(runs, cli, tmp_path, format):
    out = file_for(tmp_path, format)
    done = cli("export", runs.good.path, "--format", format, "--out", out, "--every", EVERY)
    assert (done.exit_code, done.stderr) == (0, "")
    np.testing.assert_array_equal(READERS[format](out), runs.good.plans.values[:, ::EVERY].reshape(-1, UNITS) + 1)
    assert list(tmp_path.iterdir()) == [out]


def test_binary_ensemble_reads_our_jsonl_and_the_bundles_graph(runs, tmp_path):
    for format in ("jsonl", "bendl"):
        assert cyclewalk.export(runs.rough, tmp_path / f"plans.{format}", format) == runs.rough.plans[:, :, 0].size
    binary_ensemble.encode_jsonl_to_ben(tmp_path / "plans.jsonl", tmp_path / "theirs.ben")
    binary_ensemble.decode_ben_to_jsonl(tmp_path / "theirs.ben", tmp_path / "theirs.jsonl")
    assert (tmp_path / "theirs.jsonl").read_bytes() == (tmp_path / "plans.jsonl").read_bytes()
    bundle = binary_ensemble.BendlDecoder(tmp_path / "plans.bendl")
    bundle.verify()
    about = bundle.read_metadata()
    assert (about["converged"], about["run"]["settings"]["seed"]) == (False, 3)
    assert [unit for _, unit in bundle.read_graph().nodes(data=about["id_column"])] == runs.rough_ids


@pytest.mark.parametrize("graph_file", ["exported", "original"])
def test_gerrychain_scores_our_plans_as_we_do(runs, tmp_path, graph_file):
    for format in ("jsonl", "observables", "graph"):
        cyclewalk.export(runs.good, tmp_path / format, format, every=EVERY)
    graph = gerrychain.Graph.from_json(
        str(tmp_path / "graph" if graph_file == "exported" else runs.folder / "state.json")
    )
    updaters = {"pres": gerrychain.Election("pres", {"D": "dem", "R": "rep"})}
    table = pandas.read_csv(tmp_path / "observables")
    plans = READERS["jsonl"](tmp_path / "jsonl")
    assert len(plans) > 20
    for plan, (_, ours) in zip(plans, table.iterrows(), strict=True):
        theirs = gerrychain.GeographicPartition(graph, dict(enumerate(plan)), updaters)
        votes, scores = theirs["pres"], sorted(metrics.polsby_popper(theirs).values())
        assert ours["cut_edges"] == len(theirs["cut_edges"])
        assert ours["pres.seats"] == votes.seats("D")
        for name, expected in {
            "pres_share.rank": sorted(votes.percents("D")),
            "isoperimetric.rank": 4 * np.pi / np.array(scores[::-1]),
            "polsby_popper.mean": np.mean(scores),
            "polsby_popper.least": scores[0],
            "pres.efficiency_gap": votes.efficiency_gap(),
            "pres.mean_median": votes.mean_median(),
        }.items():
            np.testing.assert_allclose(
                ours.filter(like=name), expected, rtol=1e-11, atol=1e-14, strict=np.ndim(expected) > 0
            )


def test_an_atlas_is_laid_out_as_cyclewalk_jls(runs, tmp_path):
    theirs = atlas_lines(shared_file("data/reference/cycleWalk_ct_slice.jsonl.gz"), 4)
    cyclewalk.export(runs.rough, tmp_path / "atlas.jsonl.gz", "atlas")
    ours = atlas_lines(tmp_path / "atlas.jsonl.gz", 4)
    assert ours[0] == theirs[0]
    assert (list(ours[1]), list(ours[3])) == (list(theirs[1]), list(theirs[3]))
    assert set(theirs[2]) - set(ours[2]) == {"chain.run", "chain.parameters"}
    assert "NOT CONVERGED" in ours[1]["description"]
    assert [json.loads(key) for unit in ours[3]["districting"] for key in unit] == [[unit] for unit in runs.rough_ids]


def test_ids_keep_their_zeros_and_formulas_stay_text(runs, tmp_path):
    cyclewalk.export(runs.rough, tmp_path / "plans.csv", "csv")
    cyclewalk.export(runs.rough, tmp_path / "one.csv", "equivalency", chain=1, draw=60)
    expected = [f"'{unit}" if unit in FORMULAS else unit for unit in runs.rough_ids]
    assert "000100" in expected
    assert read_rows(tmp_path / "plans.csv")[0] == ["chain", "draw", *expected]
    assert [row[0] for row in read_rows(tmp_path / "one.csv")] == ["GEOID20", *expected]
    assert '"x;=1+1"' in (tmp_path / "one.csv").read_text(encoding="utf-8")
    again = read_plan(tmp_path / "one.csv", read_graph(runs.folder / "<i>odd.json"))
    assert again.assignment.tolist() == list(runs.rough.plan(1, 60).values())


def test_a_spreadsheet_takes_no_id_for_a_formula(runs, tmp_path):
    program = shutil.which("ssconvert") or unavailable("needs ssconvert, from Debian's gnumeric package")

    def opened(path):
        """The cells that Gnumeric takes for text, and those that it takes for formulas."""
        sheet = path.with_suffix(".gnumeric")
        subprocess.run(
            [program, path, sheet], check=True, capture_output=True, env=os.environ | {"HOME": str(tmp_path)}
        )
        cells = ElementTree.fromstring(gzip.decompress(sheet.read_bytes())).findall(".//{*}Cell")
        return ({cell.text for cell in cells if cell.get("ValueType") == kind} for kind in ("60", None))

    for format in ("csv", "equivalency"):
        cyclewalk.export(runs.rough, tmp_path / f"{format}.csv", format)
        texts, formulas = opened(tmp_path / f"{format}.csv")
        assert set(FORMULAS) <= texts and not formulas
    _, formulas = opened(write_rows(tmp_path / "unguarded.csv", [["a", "b"], ["=1+1", 1]], quoting=csv.QUOTE_ALL))
    assert formulas == {"=1+1"}


def test_only_the_draws_of_the_verdict_are_written(runs, tmp_path):
    store = copy_with_progress(
        runs.good, tmp_path / "run", lambda record: record["diagnostics"].update(first_draw=1_000)
    )
    cyclewalk.export(store, tmp_path / "both.csv", "csv", chain=np.arange(2), every=4_096)
    assert pandas.read_csv(tmp_path / "both.csv", comment="#")["chain"].tolist() == [0, 0, 1, 1]
    cyclewalk.export(store, tmp_path / "plans.csv", "csv", chain=1, every=7)
    table = pandas.read_csv(tmp_path / "plans.csv")
    assert table["draw"].tolist() == list(range(1_000, 8_192, 7))
    np.testing.assert_array_equal(table.iloc[:, 2:] - 1, runs.good.plans.sel(chain=1, draw=table["draw"].values))
    with pytest.raises(cyclewalk.InputError, match="from 1,000 to 8,191, not 5"):
        cyclewalk.export(store, tmp_path / "early.csv", "csv", draw=5)


def test_an_unconverged_export_says_so(runs, cli, tmp_path):
    done = cli("export", runs.rough.path, "--format", "jsonl", "--out", tmp_path / "a.jsonl")
    assert done.exit_code == 0 and "NOT CONVERGED" in done.stderr
    with pytest.warns(RuntimeWarning, match="NOT CONVERGED"):
        cyclewalk.export(runs.rough, tmp_path / "b.jsonl", "jsonl")


@pytest.mark.parametrize("format", ["csv", "jsonl", "ben", "atlas"])
def test_memory_does_not_grow_with_the_plans(runs, tmp_path, format):
    held = []
    tracemalloc.start()
    try:
        export(
            open_ensemble(runs.good.path),
            tmp_path / "plans",
            format,
            chain=0,
            tick=lambda *_: held.append(tracemalloc.get_traced_memory()[0]),
        )
    finally:
        tracemalloc.stop()
    assert len(held) == 8
    assert held[-1] - held[1] < 1_024 * UNITS  # one chunk of plans


def test_a_file_is_replaced_only_when_asked(runs, cli, tmp_path):
    out = tmp_path / "plans.csv"
    out.write_text("mine")
    command = ("export", runs.good.path, "--format", "csv", "--out", out, "--every", EVERY)
    done = cli(*command)
    assert (done.exit_code, out.read_text()) == (2, "mine") and "--overwrite" in done.stderr
    assert cli(*command, "--overwrite").exit_code == 0
    assert out.read_text().startswith('"chain"')


def test_a_file_that_appears_meanwhile_is_kept(runs, tmp_path):
    out = tmp_path / "plans.csv"
    with pytest.raises(cyclewalk.InputError, match="exists"):
        export(open_ensemble(runs.rough.path), out, "csv", tick=lambda *_: out.write_text("mine"))
    assert (out.read_text(), list(tmp_path.iterdir())) == ("mine", [out])


@pytest.mark.parametrize("format", READERS)
def test_an_interrupt_leaves_the_old_file_and_nothing_else(runs, tmp_path, format):
    def interrupt(done, total):
        raise KeyboardInterrupt

    out = file_for(tmp_path, format)
    out.write_text("mine")
    with pytest.raises(KeyboardInterrupt):
        export(open_ensemble(runs.rough.path), out, format, overwrite=True, tick=interrupt)
    assert (out.read_text(), list(tmp_path.iterdir())) == ("mine", [out])


@pytest.mark.parametrize("format", READERS)
@pytest.mark.parametrize("fails", ["on closing", "midway"])
def test_a_failed_write_is_an_error_and_leaves_no_file(runs, cli, tmp_path, format, fails):
    run = runs.good if fails == "midway" else runs.rough
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2_000, limits[1]))
    try:
        done = cli("export", run.path, "--format", format, "--out", file_for(tmp_path, format))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert done.exit_code == 1 and "too large" in done.stderr
    assert list(tmp_path.iterdir()) == []


def test_a_damaged_store_gives_no_file(runs, cli, tmp_path):
    store = copy_with_progress(runs.good, tmp_path / "run", lambda record: None)
    (store / RunStore(store).manifest.plans.key(chain=1, chunk=5)).unlink()
    done = cli("export", store, "--format", "jsonl", "--out", tmp_path / "plans.jsonl", "--every", EVERY)
    assert done.exit_code == 1 and "cyclewalk verify" in done.stderr
    assert os.listdir(tmp_path) == ["run"]  # noqa: PTH208


def test_mistakes_are_named(runs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "binary_ensemble", None)
    for out, format, options, message in [
        ("a", "atlass", {}, "Did you mean"),
        ("a", "csv", {"chain": 2}, "from 0 to 1, not 2"),
        ("a", "csv", {"every": 0}, "every must be"),
        ("a", "csv", {"every": 2, "draw": 9}, "not both"),
        ("a", "csv", {"election": "x=dem,rep"}, "Only the format observables"),
        ("a", "csv", {"evry": 2}, "evry"),
        ("a", "equivalency", {"chain": [0, 1]}, "one plan"),
        ("a.xz", "csv", {}, r"End the name in \.gz"),
        ("a", "ben", {}, "pip install binary-ensemble"),
        (tmp_path, "csv", {}, "not an ordinary file"),
        ("s3://bucket/a", "csv", {}, "on this machine"),
        (Path(runs.good.path) / "zarr.json", "csv", {"overwrite": True}, "is being read"),
    ]:
        with pytest.raises(cyclewalk.InputError, match=message):
            cyclewalk.export(runs.good, out, format, **options)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("choice", ["", ":District"])
def test_a_plan_that_is_being_read_is_not_replaced(runs, tmp_path, choice):
    plan = tmp_path / "plan.csv"
    write_rows(plan, [["GEOID20", "District"], *runs.good.plan(0, 0).items()])
    before = plan.read_bytes()
    with pytest.raises(cyclewalk.InputError, match="is being read"):
        cyclewalk.export(runs.good, plan, "equivalency", match=f"{plan}{choice}", overwrite=True)
    assert plan.read_bytes() == before
