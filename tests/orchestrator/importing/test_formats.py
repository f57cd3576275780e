"""Each format gives the plans that were written in it, however it was saved, or an error that names the plan."""

import bz2
import gzip
import io
import json
import lzma
import zipfile
from functools import partial

import binary_ensemble
import gerrychain
import networkx
import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cyclewalk
from cyclewalk import InputError
from cyclewalk.orchestrator.importing import json_lines, tables
from cyclewalk.orchestrator.inputs.plans.sources import read_plan
from tests.orchestrator.importing.small_map import (
    COUNTIES,
    GRID,
    IDS,
    LAKE,
    MAP,
    PLANS,
    PRECINCTS,
    UNITS,
    imported,
    stored,
    table,
)
from tests.shared_data import shared_file

ORDER = np.random.default_rng(1).permutation(UNITS)
MIXED_IDS, MIXED = np.array(IDS)[ORDER].tolist(), PLANS[:, ORDER] + 1
LONG = np.array([0, 1, 27, 280, 999])[MIXED]  # labels of one, two and three digits
LETTERS = np.array(list("ABCD"))
BY_ROW = table([MIXED_IDS, *MIXED])
BY_COLUMN = table([["GEOID20", *(f"plan_{n}" for n in range(9))], *zip(MIXED_IDS, *MIXED, strict=True)])
MATRIX = table(PLANS.T + 1)


def lines(records):
    return "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in records)


JSONL = lines({"assignment": plan, "sample": n} for n, plan in enumerate((PLANS + 1).tolist(), 1))


def regions(plan):
    """A plan as an Atlas of two levels has it: a whole county is one entry."""
    for county in sorted(set(COUNTIES)):
        units = [unit for unit in ORDER if COUNTIES[unit] == county]
        if len(set(plan[units])) == 1:
            yield (county,), int(plan[units[0]]) + 1
        else:
            yield from (((county, PRECINCTS[unit]), int(plan[unit]) + 1) for unit in units)


def atlas(plans, weights=None, version=1):
    head = ["This is an Atlas for Redistricting Maps.", {"formatVersion": str(version)}, {"districts": 4}]
    maps = [{"name": "step", "weight": weights[n] if weights else 1, "data": {}} for n in range(len(plans))]
    for record, plan in zip(maps, plans, strict=True):
        if version == 1:
            record["districting"] = [{json.dumps(names): district} for names, district in regions(plan)]
            continue
        tree = record["assignment"] = {}
        for (*above, name), district in regions(plan):
            (tree.setdefault(above[0], {}) if above else tree)[name] = district
    return lines([*head, *maps])


def zipped(text):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("plans.csv", text)
        archive.writestr("__MACOSX/._plans.csv", "x")
    return packed.getvalue()


def from_r(titles, columns):
    """As R's write.csv saves a matrix."""
    rows = [[f'"{n}"', *row] for n, row in enumerate(zip(*columns, strict=True), 1)]
    return table([[f'"{title}"' for title in ["", *titles]], *rows])


SAVED = {
    "rows by id": BY_ROW,
    "rows with no ids, from 0": table(PLANS),
    "rows with names": table([f"plan_{n}", *plan] for n, plan in enumerate(PLANS)),
    "rows from pandas": pandas.DataFrame(PLANS).to_csv(),
    "rows from R": from_r([f"V{n}" for n in range(1, UNITS + 1)], PLANS.T + 1),
    "rows by R's names": from_r([f"X{unit}" for unit in MIXED_IDS], MIXED.T),
    "rows with a score at the end": table([[*MIXED_IDS, "score"], *([*plan, 0.5] for plan in MIXED)]),
    "rows of letters": table([IDS, *LETTERS[PLANS]], "\t"),
    "rows from a spreadsheet": f"\ufeffsep=;\nOur plans;;;\n\n{BY_ROW.replace(',', ';')};;;\n".replace("\n", "\r\n"),
    "columns by id": BY_COLUMN,
    "columns with the id last": table([[*range(9), "GEOID20"], *zip(*MIXED, MIXED_IDS, strict=True)]),
    "columns beside the map's": table([["county", "id", *"abcdefghi"], *zip(COUNTIES, IDS, *PLANS, strict=True)]),
    "columns of floats": pandas.DataFrame(MIXED.T * 1.0, index=MIXED_IDS).to_csv(),
    "columns of padded labels": table(zip(IDS, *np.char.add("0", (PLANS + 8).astype(str)), strict=True)),
    "matrix": MATRIX,
    "matrix from R": from_r([f"V{n}" for n in range(1, 10)], PLANS + 1),
    "matrix from write.table": table([[f"V{n}" for n in range(9)], *zip(range(1, 49), *PLANS, strict=True)], " "),
    "matrix from pandas": pandas.DataFrame(PLANS.T).to_csv(index=False),
    "matrix of letters": table(LETTERS[PLANS.T]),
    "matrix under a title": "Our plans,,,,,,,,\n" + MATRIX,
    "rows from NumPy": table(np.char.mod("%.18e", PLANS * 4.0), " "),
    "matrix from NumPy": table(np.char.mod("%.18e", PLANS.T * 4.0)),
    "one JSON list": json.dumps([dict(zip(MIXED_IDS, plan, strict=True)) for plan in MIXED.tolist()], indent=1),
    "gzip": gzip.compress(BY_ROW.encode()),
    "bzip2": bz2.compress(atlas(PLANS).encode()),
    "xz": lzma.compress(JSONL.encode()),
    "zip": zipped(BY_COLUMN),
    "UTF-16": BY_COLUMN.replace(",", "\t").encode("utf-16"),
    "JSONL": JSONL,
    "JSONL by id": lines(dict(zip(MIXED_IDS, plan, strict=True)) for plan in MIXED.tolist()),
    "JSONL by node": lines({"assignment": dict(zip(ORDER.tolist(), p, strict=True))} for p in MIXED.tolist()),
    "JSONL of lists": lines((PLANS * 300).tolist()),
    "Atlas": atlas(PLANS),
    "Atlas with the same keys throughout": lines(
        [
            *("An Atlas", {}, {}),
            *({"districting": [{f'["{u}"]': d} for u, d in zip(MIXED_IDS, p, strict=True)]} for p in LONG.tolist()),
        ]
    ),
    "Atlas of version 2": atlas(PLANS, version=2),
    "Atlas in Windows-1252": atlas(PLANS, version=2).encode("cp1252"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_gives_its_plans(form, save):
    assert_array_equal(stored(imported(save(SAVED[form], "plans.dat"))), [PLANS])


def test_the_atlas_has_both_levels():
    assert {len(names) for plan in PLANS for names, _ in regions(plan)} == {1, 2}


@pytest.mark.parametrize("form", ["matrix", "one JSON list"])
def test_a_file_is_read_in_blocks(form, save, monkeypatch):
    monkeypatch.setattr(json_lines, "_PIECE", 100)
    monkeypatch.setattr(tables, "_BLOCK_CODES", 4 * UNITS)
    assert_array_equal(stored(imported(save(SAVED[form], "a"))), [PLANS])


@pytest.mark.parametrize("transposed", [False, True])
def test_as_many_plans_as_units(transposed, save):
    plans = np.resize(PLANS, (UNITS, UNITS))
    assert_array_equal(stored(imported(save(table(plans.T if transposed else plans), "a.csv"))), [plans])


@pytest.mark.parametrize("rest", [[""] * 8, [f"V{n}" for n in range(2, 10)]])
def test_the_reference_plan_of_redist_is_kept_apart(rest, save, cli):
    run = imported(save(from_r(["cd_2020", *rest], PLANS + 1), "a.csv"))
    assert_array_equal(stored(run), [PLANS[1:]])
    assert_array_equal(read_plan("cd_2020", run._store.graph()).assignment, PLANS[0])
    assert "not in the ensemble: cd_2020" in cli("status", run.path).output


def test_row_numbers_from_1_are_not_ids_from_0(save):
    bare = networkx.empty_graph(UNITS)
    bare.add_edges_from(GRID.edges)
    networkx.set_node_attributes(bare, 1, "pop")
    for text in (SAVED["matrix from R"], SAVED["rows from R"], table([range(1, UNITS + 1), *PLANS])):
        assert_array_equal(stored(imported(save(text, "a.csv"), graph=bare)), [PLANS])
    for count in (2, UNITS, UNITS + 9):  # plans, whose numbers could be taken for the units'
        plans = np.resize(PLANS, (count, UNITS))
        for text in (pandas.DataFrame(plans.T).to_csv(index=False), table(plans))[count == 2 :]:
            assert_array_equal(stored(imported(save(text, "a.csv"), graph=bare)), [plans])
    by_node = table([["node", *"abcdefghi"], *zip(ORDER, *MIXED, strict=True)])
    assert_array_equal(stored(imported(save(by_node, "a.csv"), graph=bare)), [PLANS])


def test_a_unit_where_nobody_lives_needs_no_district(save):
    run = imported(save(table([np.delete(IDS, LAKE), *np.delete(PLANS[:1], LAKE, axis=1)]), "a.csv"))
    assert_array_equal(np.delete(stored(run)[0, 0], LAKE), np.delete(PLANS[0], LAKE))
    assert run.audit["disconnected"]["plans"] == 0


def write_ben(path, plans, variant="mkv_chain"):
    with binary_ensemble.BenEncoder(path, variant=variant) as stream:
        for plan in plans:
            stream.write((plan + 1).tolist())
    return path


@pytest.mark.parametrize("variant", ["standard", "mkv_chain", "twodelta"])
def test_ben_and_xben_keep_their_repeats(variant, tmp_path, save):
    plans = np.repeat(PLANS[:3], [3, 1, 2], axis=0)
    ben = write_ben(tmp_path / "a.ben", plans, variant)
    binary_ensemble.encode_ben_to_xben(ben, tmp_path / "a.xben")
    for path in (ben, tmp_path / "a.xben", save(gzip.compress(ben.read_bytes()), "a.ben.gz")):
        assert_array_equal(stored(imported(path)), [plans])


@pytest.mark.parametrize("has_ids", [True, False])
def test_a_bundle_in_another_order_is_matched(has_ids, tmp_path):
    graph = GRID.copy()
    for unit, record in graph.nodes(data=True):
        record["place"] = int(np.argsort(ORDER)[unit])
        if not has_ids:
            del record["GEOID20"]
    bundle = binary_ensemble.BendlEncoder(tmp_path / "a.bendl")
    bundle.add_graph(graph, sort="key", key="place")
    with bundle.ben_stream() as stream:
        for plan in MIXED.tolist():
            stream.write(plan)
    assert_array_equal(stored(imported(tmp_path / "a.bendl")), [PLANS])


def test_labels_get_the_same_numbers_whether_or_not_the_lake_has_one(save):
    full = np.array(["AA", "B", "C", "D"])[PLANS[0]]
    run = imported(save(table([IDS, full, np.where(np.arange(UNITS) == LAKE, "", full)]), "a.csv"))
    assert_array_equal(np.delete(stored(run)[0], LAKE, axis=1), [np.delete(PLANS[0], LAKE)] * 2)


def test_whole_weights_are_counts_and_others_are_refused(save):
    run = imported(save(atlas(PLANS[:4], [2, 1, 3, 2.0]), "a.jsonl"))
    assert_array_equal(stored(run), [np.repeat(PLANS[:4], [2, 1, 3, 2], axis=0)])
    weighted = save(atlas(PLANS[:3], [1.0, 1.0, 2.5]), "b.jsonl")
    with pytest.raises(InputError, match=r"Plan 3 of b.jsonl \(line 6\) has the weight 2.5"):
        imported(weighted)
    assert_array_equal(stored(imported(weighted, ignore_weights=True)), [PLANS[:3]])


OBJECTS = {
    "array": PLANS,
    "array by unit": PLANS.T + 1.0,
    "array by chain": PLANS[None],
    "lists": LETTERS[PLANS].tolist(),
    "dictionaries": [dict(zip(MIXED_IDS, plan, strict=True)) for plan in MIXED],
    "dictionaries by node": [dict(zip(ORDER.tolist(), plan, strict=True)) for plan in MIXED],
    "series": [pandas.Series(plan, index=MIXED_IDS) for plan in MIXED],
    "frame": pandas.DataFrame(MIXED, columns=MIXED_IDS),
    "frame by unit": pandas.DataFrame(MIXED.T, index=MIXED_IDS),
    "bare frame": pandas.DataFrame(PLANS.T),
}


@pytest.mark.parametrize("form", OBJECTS)
def test_python_objects(form):
    source = OBJECTS[form]
    assert_array_equal(stored(imported(iter(source) if isinstance(source, list) else source)), [PLANS])


def test_a_recom_chain_of_gerrychain():
    shuffled = networkx.Graph()
    shuffled.add_nodes_from((unit, GRID.nodes[unit]) for unit in ORDER.tolist())
    shuffled.add_edges_from(GRID.edges)
    updaters = {"pop": gerrychain.updaters.Tally("pop"), "cut_edges": gerrychain.updaters.cut_edges}
    start = gerrychain.Partition(gerrychain.Graph.from_networkx(shuffled), "county", updaters)
    ideal = MAP.population.sum() / 4
    proposal = partial(gerrychain.proposals.recom, pop_col="pop", pop_target=ideal, epsilon=0.1)
    chain = gerrychain.MarkovChain(proposal, [], gerrychain.accept.always_accept, start, total_steps=12, rng=0)
    partitions = list(chain)
    run = imported(iter(partitions), pop_dev=0.1, record="population")
    assert run.posterior.cut_edges.values.tolist() == [[len(one["cut_edges"]) for one in partitions]]
    assert run.posterior.population.values.tolist() == [[sorted(one["pop"].values()) for one in partitions]]
    assert run.audit["distinct_plans"] > 3


def test_the_atlas_of_the_paper_has_its_authors_scores():
    path = shared_file("data/reference/cycleWalk_ct_slice.jsonl.gz")
    run = imported(path, graph=shared_file("data/graphs/CT_pct20.json"), pop_dev=0.02, record="log_trees")
    theirs = [json.loads(line)["data"] for line in gzip.decompress(path.read_bytes()).splitlines()[3:]]
    assert_allclose(run.posterior.log_trees[0], [sorted(one["get_log_spanning_trees"]) for one in theirs])
    assert_allclose(run.posterior.isoperimetric[0], [sorted(one["get_isoperimetric_scores"]) for one in theirs])


@pytest.mark.filterwarnings("ignore:.*NOT CONVERGED")
@pytest.mark.parametrize("format", ["csv", "atlas", "bendl", "jsonl", "ben"])
@pytest.mark.parametrize("name", ["rough", "grid"])
def test_every_export_comes_back(runs, name, format, tmp_path):
    run = getattr(runs, name)
    cyclewalk.export(run, tmp_path / "first", format=format)
    back = imported(tmp_path / "first", graph=run._store.graph())
    plans = stored(run)
    assert_array_equal(stored(back), plans.reshape(1, -1, plans.shape[2]) if format in ("jsonl", "ben") else plans)
    assert_array_equal(back.posterior.cut_edges.values.ravel(), run.posterior.cut_edges.values.ravel())
    cyclewalk.export(back, tmp_path / "second", format=format)
    if format not in ("atlas", "bendl"):  # which also describe the run
        assert (tmp_path / "second").read_bytes() == (tmp_path / "first").read_bytes()


def test_the_plans_of_a_run_are_matched_by_their_ids(runs):
    shuffled = runs.rough.plans.isel(node=slice(None, None, -1))
    assert_array_equal(stored(imported(shuffled, graph=runs.rough._store.graph())), stored(runs.rough))


def changed(plan, unit, label):
    plans = (PLANS + 1).astype(object)
    plans[plan, unit] = label
    return table([IDS, *plans])


FAULTY = {
    "cut rows": (BY_ROW[:-30], r"Plan 9 of a \(line 10\) has 34 cells, not 48. It may be cut off"),
    "cut columns": (BY_COLUMN[:-7], "At plan 7 of a, line 49 has 7 cells, not 10"),
    "lost rows": (BY_COLUMN[: BY_COLUMN.index(MIXED_IDS[-3])], "Plan 1 of a leaves out 3 of the map's 48 units"),
    "short matrix": (MATRIX[: 18 * 40], "Plan 1 of a does not fit the map.*has 40 rows"),
    "cut JSONL": (JSONL[:-40], r"Plan 9 of a \(line 9\) is not complete JSON. The file is cut off"),
    "cut gzip": (gzip.compress(JSONL.encode() * 40, 0)[:-9_000], r"Plan \d\d\d of a cannot be read: it is damaged"),
    "cut JSON": (json.dumps(PLANS.tolist())[:-9], "Plan 9 of a is not complete JSON"),
    "cut Atlas": (atlas(PLANS)[:-50], r"Plan 9 of a \(line 12\)"),
    "short list": (JSONL + lines([[1, 2, 3]]), r"Plan 10 of a \(line 10\) has 3 units, not 48"),
    "another map": (BY_ROW.replace(IDS[0], "99999999999"), "names 1 unit that the map does not have: 99999999999"),
    "a larger map": (table([[*IDS, "99999999999"], [*PLANS[0], 1]]), "does not have: 99999999999"),
    "Atlas of another map": (atlas(PLANS).replace("Dale", "Elm"), r"Plan 1 of a \(line 4\) names .* Elm"),
    "a header of another map": (BY_ROW.replace("01000", "02000"), "names 48 units that the map does not have"),
    "rows of another map": (BY_COLUMN.replace("01000", "02000"), "names 48 units that the map does not have"),
    "lost zeros": (BY_COLUMN.replace("\n01", "\n1"), "lost zeros"),
    "an id twice": (BY_COLUMN + BY_COLUMN.splitlines(True)[1], "names 1 unit more than once"),
    "a blank": (changed(4, 7, "NA"), rf"Plan 5 of a \(line 6\) gives no district to 1 unit: {IDS[7]}"),
    "a fifth district": (changed(2, 7, 5), r"Plan 3 of a \(line 4\) has 5 districts, not the 4 of the first plan"),
    "another order": (table([np.arange(UNITS) // 8 % 2 ^ np.arange(UNITS) % 2]), "taken in the map's order"),
    "only a header": (table([IDS]), "There are no plans in a"),
    "an R object": (gzip.compress(b"X\n\0\0\0\3"), "a is an R object"),
}


@pytest.mark.parametrize("fault", FAULTY)
def test_a_faulty_file_names_the_plan_and_leaves_no_store(fault, save, tmp_path):
    content, message = FAULTY[fault]
    with pytest.raises(InputError, match=message):
        imported(save(content, "a"), out=tmp_path / "out.zarr")
    assert [path.name for path in tmp_path.iterdir()] == ["a"]


def test_cut_binary_files_and_exports(tmp_path, save):
    ben = write_ben(tmp_path / "whole.ben", PLANS)
    with pytest.raises(InputError, match=r"Plan 9 of a\.ben cannot be read: it is damaged or cut off"):
        imported(save(ben.read_bytes()[:-5], "a.ben"))
    run = imported(PLANS)
    for format in ("atlas", "bendl"):
        cyclewalk.export(run, tmp_path / format, format=format)
    with pytest.raises(InputError, match=r"Plan \d of a\.bendl cannot be read"):
        imported(save((tmp_path / "bendl").read_bytes()[:-20], "a.bendl"))
    with pytest.raises(InputError, match=r"Plan 8 of a\.jsonl is missing. The file says that it has 9"):
        imported(save(b"".join((tmp_path / "atlas").read_bytes().splitlines(True)[:-2]), "a.jsonl"))


@pytest.mark.parametrize("form", ["rows by id", "columns by id", "matrix from R", "gzip", "JSONL", "Atlas", "BEN"])
def test_many_plans_given_as_one_are_named_as_an_ensemble(form, save, tmp_path):
    path = write_ben(tmp_path / "a", PLANS) if form == "BEN" else save(SAVED[form], "a")
    with pytest.raises(InputError, match=r"a (is|looks like) an ensemble.*'cyclewalk import .*a --graph"):
        read_plan(path, MAP)
    if form == "columns by id":
        assert_array_equal(read_plan(f"{path}:plan_3", MAP).assignment, PLANS[3])


def test_json_lines_under_a_comment_are_not_read_as_a_table(tmp_path):
    lines = [json.dumps({"assignment": plan}) for plan in PLANS.tolist()]
    (tmp_path / "plans.jsonl").write_text("\n".join(["# my plans", *lines]))
    with pytest.raises(InputError, match="holds JSON, but line 1 does not"):
        imported(tmp_path / "plans.jsonl")
