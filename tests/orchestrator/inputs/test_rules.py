"""The options that derive a column or drop edges, on a map of 4 rows of 8 units with 100 people each.

Counties 001, 003 and 005 are columns 0 to 3, 4 and 5, and 6 and 7. The old plan is the left and the right half.
"""

import hashlib
import io
import json
import shutil
import tomllib
import zipfile

import networkx
import numpy as np
import pytest

import cyclewalk
from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.core import feasibility
from cyclewalk.core.errors import InputError
from cyclewalk.core.legality import plan_faults
from cyclewalk.orchestrator.analysis.measuring import Measurer
from cyclewalk.orchestrator.analysis.runs import open_ensemble
from cyclewalk.orchestrator.inputs.rules.derived import derived_from
from cyclewalk.orchestrator.report.methods import plainly
from cyclewalk.orchestrator.report.records import Findings
from cyclewalk.orchestrator.settings.config import load_config

CELLS = [(row, column) for row in range(4) for column in range(8)]
BLIND = "The rules use no count of votes"


def county(column):
    return "001" if column < 4 else "003" if column < 6 else "005"


def unit(row, column):
    return f"09{county(column)}{row:03}{column:03}"


def point(row, column):
    return [round(-72 + column / 100, 6), round(41 + row / 100, 6)]


def box(top, left, bottom, right, **properties):
    ring = [point(*corner) for corner in ((top, left), (top, right), (bottom, right), (bottom, left), (top, left))]
    return {"type": "Feature", "properties": properties, "geometry": {"type": "Polygon", "coordinates": [ring]}}


def layer(*features):
    return {"type": "FeatureCollection", "features": list(features)}


def table(*rows, mark=","):
    return "".join(mark.join(map(str, row)) + "\n" for row in rows)


def drawn(values):
    """Draw a column as rows of letters, in the order in which its labels first appear. A dot is a blank."""
    letters = {"": "."}
    marks = "".join(letters.setdefault(value, chr(96 + len(letters))) for value in values)
    return " ".join(marks[start : start + 8] for start in range(0, 32, 8))


@pytest.fixture
def state(save):
    def properties(row, column):
        town = "99999" if row == 3 else "Union" if column in (0, 1, 7) else "Alder" if column < 5 else ""
        votes = {"dem": 10 + 10 * column, "rep": 50 - row}
        return {"GEOID20": unit(row, column), "pop": 100, "muni": town, "old": 1 + column // 4, **votes}

    return save(layer(*(box(r, c, r + 1, c + 1, **properties(r, c)) for r, c in CELLS)), "map.geojson")


@pytest.fixture
def load(state):
    def load(source=state, **settings):
        config = load_config(source, {"districts": 2, "pop_dev": 0.2, "out": "unused"} | settings)
        graph = config.load_graph()
        feasibility.check(graph, config.chain)
        return graph, config.chain

    return load


def statements(graph):
    return " ".join(one.statement for one in derived_from(graph))


def crossings(graph, column):
    """List the rows in which the units on the two sides of a line are neighbours."""
    edges = {frozenset(graph.ids[v] for v in ends) for ends in graph.edges}
    return [row for row in range(4) if {unit(row, column - 1), unit(row, column)} in edges]


@pytest.mark.parametrize("border", ["001,003", "1,3+5", "county=*,001", "old=1,2"])
def test_a_border_is_dropped_but_for_its_bridge(load, border):
    graph, _ = load(drop_border=border, bridge=f"{unit(2, 3)},{unit(2, 4)}")
    assert (crossings(graph, 4), len(graph.edges)) == ([2], 52 - 3)
    assert "(3 pairs of units). That leaves 1 crossing open." in statements(graph)


def test_a_new_bridge_crosses_a_dropped_border(load):
    graph, _ = load(drop_border="001,003", bridge=f"{unit(0, 3)},{unit(3, 4)}")
    assert (crossings(graph, 4), graph.edges[-1].tolist()) == ([], [3, 28])


@pytest.mark.parametrize("header", [[], [("Water", "crossings"), ("from", "to", "why")]])
def test_edges_are_dropped_from_a_file(load, save, header):
    rows = [(unit(0, 3), unit(0, 4), "lake"), (unit(3, 4)[1:], unit(3, 3)[1:], "a spreadsheet took the zeros")]
    assert crossings(load(drop_edge_file=save(table(*header, *rows, mark=";"), "e.csv"))[0], 4) == [1, 2]


def test_towns_of_a_column_lose_their_fillers_and_are_told_apart(load):
    graph, _ = load(towns="muni")
    assert drawn(graph.columns["town"]) == "aabbb..c aabbb..c aabbb..c ........"
    assert "'Union'" in graph.provenance["cautions"][0]


def test_a_unit_goes_to_the_shape_that_covers_most_of_it_or_to_none(load, save):
    shapes = [box(0, 0, 2.4, 1.6, NAME="A"), box(0, 1.6, 1, 3.3, NAME="B"), box(3, 0, 4, 8, NAME="00000")]
    graph, _ = load(communities=save(layer(*shapes, box(2, 6, 2.2, 6.2, NAME="Tiny")), "places.geojson"))
    assert drawn(graph.columns["community"]) == "aab..... aa...... ........ ........"
    assert any("too small" in note and "Tiny" in note for note in graph.provenance["notes"])


def test_a_census_place_assignment_goes_by_people_or_else_by_blocks(load, save):
    # Each unit has three blocks. In rows 0 and 1 the first, where most people live, is in a place.
    blocks = [(f"{unit(r, c)}100{b}", r, b) for r, c in CELLS for b in range(3)]
    places = [(block, "01000" if r == 0 or (r, b) == (1, 0) else "99999" if r == 2 else "") for block, r, b in blocks]
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("BlockAssign_ST09_CT_INCPLACE_CDP.txt", table(("BLOCKID", "PLACEFP"), *places, mark="|"))
        archive.writestr("BlockAssign_ST09_CT_CD.txt", "BLOCKID|DISTRICT\n")
    towns = save(packed.getvalue(), "BlockAssign_ST09_CT.zip")
    people = save(table(("GEOID", "pop"), *((block, 10 if b else 80) for block, _, b in blocks)), "people.csv")
    assert drawn(load(towns=towns)[0].columns["town"]) == "aaaaaaaa ........ ........ ........"
    graph, _ = load(towns=towns, block_pop=people)
    assert drawn(graph.columns["town"]) == "aaaaaaaa aaaaaaaa ........ ........"
    assert "divide 8 units" in statements(graph) and set(derived_from(graph)[0].files) == {"towns", "block_pop"}


def test_a_point_on_the_border_of_two_towns_goes_to_one_of_them(load, save):
    grid = networkx.grid_2d_graph(4, 8)
    for (row, column), record in grid.nodes(data=True):
        record |= {"pop": 100, "INTPTLON20": point(row, column)[0], "INTPTLAT20": point(row, column)[1]}
    towns = save(layer(box(0, -1, 4, 2, NAME="A"), box(0, 2, 4, 6, NAME="B")), "towns.geojson")
    found = load(grid, towns=towns)[0].columns["town"]
    assert found[2] == found[9] != found[11]  # the first is at a corner of both, which projection leaves exact


def test_towns_come_from_a_table_of_some_of_the_units(load, save):
    rows = [(unit(r, c), "N/A" if c == 2 else "x", 7) for r, c in CELLS if c < 3]
    graph, _ = load(towns=save(table(("GEOID20", "township", "other"), *rows), "towns.csv"))
    assert drawn(graph.columns["town"]) == " ".join(["aa......"] * 4)


@pytest.mark.parametrize(
    ("share", "expected"),
    [
        (1, "aaaabbcc aaaabbcc aaaabbcc aaaabbcc"),  # county 001 is exactly one district
        (0.5, "aabbccdd aabbccdd aabbccdd eeeeccdd"),
        (0, "aabbcdef aabbcdef aabbcdef ggggddee"),
    ],
)
def test_only_a_county_above_the_share_is_replaced_by_its_towns(load, share, expected):
    graph, spec = load(towns="muni", pseudo_counties=share, whole="county")
    assert (drawn(graph.columns["pseudo_county"]), spec.whole) == (expected, ("pseudo_county",))


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"core_depth": 0}, "aaaabbcc " * 4),
        ({"core_depth": 1}, "aaa..bcc " * 4),
        ({}, "aa....bb " * 4),
        ({"towns": "muni", "pseudo_counties": 0.5}, "aa....bb " * 3 + "cc....bb"),
    ],
)
def test_cores_leave_out_a_border_and_stop_at_county_lines(load, settings, expected):
    graph, spec = load(cores="old", **settings)
    assert (drawn(graph.columns["core"]), spec.merge) == (expected.strip(), "core")


HOMES = [("Seat A", 0.5, 1.5), ("Seat B", 2.5, 6.5)]


@pytest.mark.parametrize(
    "content",
    [
        table(("name", "Longitude", "Latitude"), *((name, *point(r, c)) for name, r, c in HOMES)),
        table(["Homes"], ("lon", "lat"), *(point(r, c) for _, r, c in HOMES), mark=";").replace(".", ","),
        table(("district", "unit"), (1, unit(0, 1)), (2, unit(2, 6)[1:])),
        layer(*({"geometry": {"type": "Point", "coordinates": point(r, c)}} for _, r, c in HOMES)),
    ],
    ids=["degrees", "decimal commas", "units", "points"],
)
def test_incumbents_are_placed(load, save, content):
    graph, spec = load(incumbents=save(content, "homes.txt"))
    assert np.flatnonzero(graph.columns["incumbents"]).tolist() == [1, 22]
    assert [rule.kind for rule in spec.constraint] == ["unpaired"] and "cautions" not in graph.provenance


def test_a_home_on_a_border_draws_a_caution(load, save):
    graph, _ = load(incumbents=save(table(("name", "lon", "lat"), ("Seat A", *point(0.5, 2.0001))), "homes.csv"))
    assert "neighbouring unit: Seat A" in graph.provenance["cautions"][0]


def homes(*cells):
    return table(("district", "unit"), *((number, unit(*cell)) for number, cell in enumerate(cells, 1)))


def test_a_weighted_energy_replaces_the_rule_against_pairs(load, save):
    energy = {"kind": "incumbents", "column": "incumbents", "weight": 1}
    graph, spec = load(incumbents=save(homes((0, 0), (0, 0), (1, 1)), "homes.csv"), energy=[energy])
    assert (spec.constraint, graph.columns["incumbents"][0]) == ((), 2)


REFUSALS = [
    ({"incumbents": homes((0, 0), (1, 1), (2, 2))}, "3 in a map with 2 districts: district 1, district 2, district 3"),
    ({"incumbents": homes((1, 1), (1, 1))}, f"2 in unit {unit(1, 1)}: district 1, district 2"),
    ({"incumbents": homes((0, 0), (3, 1)), "cores": "old"}, "2 in core 'district 1 in 001', .*district 1, district 2"),
    ({"incumbents": homes((0, 0), (3, 3)), "whole": "county", "max_extra_pieces": 0}, "2 in county '001'"),
    ({"incumbents": homes((0, 0), (9, 1))}, "Line 3 of input.txt names '09001009001', which is not a unit"),
    ({"incumbents": "name,lat,lon\nSeat A,-71.99,41.01\n"}, "off the map: Seat A"),
    ({"incumbents": "name,lat,lon\nSeat A,41.01,71.99\n"}, "off the map: Seat A"),
    ({"incumbents": "name,lat,lon\nSeat A,,-72\n"}, "Line 2 of input.txt has '' in column 'lat'"),
    ({"incumbents": "name,address\nSeat A,here\n"}, "needs a header, with the columns lat and lon"),
    ({"cores": "old", "core_depth": 1, "districts": 4}, r"'district 1 in 001' \(1,200 people\).*--core-depth"),
    ({"cores": "old", "core_depth": 4}, "have no cores"),
    ({"cores": "old", "merge": "muni"}, "--merge muni cannot be given too"),
    ({"core_depth": 1}, "core_depth needs cores"),
    ({"pseudo_counties": 1}, "needs towns"),
    ({"towns": "munis"}, "no file or node column 'munis'. Did you mean 'muni'"),
    ({"towns": json.dumps(layer(box(0, 0, 2, 2, NAME="A"), box(1, 1, 3, 3, NAME="B"))) + "\n"}, "'A', 'B' overlap"),
    ({"drop_border": "001,003"}, "--drop-border would cut off 16 units"),
    ({"drop_border": "001,005"}, "do not touch. The first side touches these: 003"),
    ({"drop_border": "001,007"}, "'007', which is not a region of column 'county'"),
    ({"drop_border": "001+003,003"}, "003 on both sides"),
    ({"drop_border": "001"}, "write a border as A,B"),
    ({"drop_edge_file": table((unit(0, 0), unit(2, 2)))}, "Line 1 of input.txt names .* not neighbours"),
    ({"competitiveness": "15"}, "such as dem,rep=15"),
    ({"competitiveness": "dem,gop=15"}, "no node column 'gop'"),
]


@pytest.mark.parametrize(("settings", "message"), REFUSALS, ids=[message for _, message in REFUSALS])
def test_what_cannot_work_is_refused_by_name(load, save, settings, message):
    with pytest.raises(InputError, match=message):
        load(**{key: save(value, "input.txt") if "\n" in str(value) else value for key, value in settings.items()})


def test_like_takes_its_limit_from_the_pseudo_counties(state, save):
    # Two rows a district: that divides all three counties, and four of the five pseudo-counties.
    plan = save(table(("GEOID20", "district"), *((unit(r, c), 1 + r // 2) for r, c in CELLS)), "plan.csv")
    settings = {"like": plan, "towns": "muni", "pseudo_counties": 0.5, "out": "unused"}
    config = load_config(state, settings)
    assert (config.chain.whole, config.chain.max_extra_pieces) == (("pseudo_county",), {"pseudo_county": 4})
    assert not [note for note in config.notes if "Warning" in note]
    warning = load_config(state, settings | {"cores": "old"}).notes[-1]
    assert "outside the ensemble's rules" in warning and "'core'" in warning


def test_like_caps_split_pseudo_counties_that_a_district_enters_twice(state, save):
    rows = ((unit(r, c), 2 if (r, c) == (1, 4) or (r > 0 and c < 4) else 1) for r, c in CELLS)
    plan = save(table(("GEOID20", "district"), *rows).replace(f"{unit(1, 5)},1", f"{unit(1, 5)},2"), "plan.csv")
    settings = {"like": plan, "towns": "muni", "pseudo_counties": 0.5, "county_col": "pseudo_county", "out": "unused"}
    spec = load_config(state, settings).chain
    assert (spec.whole, spec.county_col, spec.max_splits) == ((), "pseudo_county", 3)


def test_a_plan_that_crosses_a_dropped_border_is_not_called_disconnected(load):
    graph, spec = load(drop_border="001,003", bridge=f"{unit(0, 3)},{unit(0, 4)}")
    assert plan_faults(graph, spec, np.arange(32) // 16, ["A", "B"]) == [
        "It joins parts of a district only across edges that these rules drop: district B."
    ]


def test_homes_go_to_the_nearest_point_of_a_map_without_shapes(load, save):
    lattice = networkx.grid_2d_graph(4, 8)
    for r, c in CELLS:
        lattice.nodes[r, c].update(zip(("lon", "lat", "pop"), (*point(r + 0.5, c + 0.5), 100), strict=True))
    graph, _ = load(lattice, incumbents=save(table(("lon", "lat"), point(0.2, 1.8), point(2.9, 6.1)), "homes.csv"))
    assert np.flatnonzero(graph.columns["incumbents"]).tolist() == [1, 22]
    assert "nearest to the home" in graph.provenance["cautions"][0]


SHORT = {"districts": 2, "pop_dev": 0.3, "chains": 1, "steps": 2_000, "thin": 50, "warmup": 500, "seed": 1}


def findings_of(run, **options):
    with pytest.warns(RuntimeWarning, match="(?i)not converged"):
        return Findings.model_validate(cyclewalk.report(run, **options))


def first_page(path):
    """Return the sentences in which a report's first page states the rules."""
    ensemble = open_ensemble(path)
    return " ".join(plainly(ensemble.target, Measurer(ensemble, {})))


def test_every_rule_is_kept_reported_and_repeated(state, save, tmp_path, cli, on_threads):
    files = {
        "towns": save(layer(box(0, 0, 2, 4, NAME="A"), box(2, 0, 4, 2, NAME="B")), "in/towns.geojson"),
        "cores": save(table(("GEOID20", "CD"), *((unit(r, c), 1 + c // 4) for r, c in CELLS)), "in/old.csv"),
        "incumbents": save(homes((1, 3), (1, 4)), "in/homes.csv"),
        "drop_edge_file": save(table((unit(0, 2), unit(1, 2))), "in/edges.csv"),
    }
    rules = {"pseudo_counties": 0.6, "drop_border": "003,005", "bridge": f"{unit(0, 5)},{unit(0, 6)}", **files}
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in (SHORT | rules).items()]
    ran = cli("run", state, *flags, "--competitiveness=dem,rep=2", "--exit-zero", "--out", tmp_path / "a.zarr")
    assert ran.exit_code == 0, ran.output
    shutil.move(tmp_path / "in", tmp_path / "again")  # the report needs only the store
    run = cyclewalk.open_run(tmp_path / "a.zarr")
    plans = np.asarray(run.plans).reshape(-1, 32)
    assert len(np.unique(plans, axis=0)) > 1 and (plans[:, 11] != plans[:, 12]).all()
    assert (plans[:, [0, 1, 8, 9]] == plans[:, :1]).all()

    findings = findings_of(run, plan="old")
    page = first_page(tmp_path / "a.zarr")
    for words in (
        "Pseudo-counties are kept whole",
        "None of the cores",
        "two incumbents",
        "from a tie",
        "(4 pairs of units)",
    ):
        assert words in page
    assert "1 of the 3 counties" in page and "The cores hold 50.0% of the people" in page and BLIND not in page
    stored = derived_from(RunStore(tmp_path / "a.zarr").graph())
    assert [one.statement in findings.methods for one in stored] == [True] * 6
    hashes = {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in (tmp_path / "again").iterdir()}
    assert {one.name: one.sha256 for one in findings.run.files[1:]} == hashes

    quantities = {one.name: one for one in findings.quantities}
    assert [quantities[name].title for name in ("county_splits", "town_splits")] == ["Split counties", "Split towns"]
    assert [one.values["core_retention"] for one in findings.plans[0].by_district] == [1, 1]
    kept = [max(np.bincount(plan[np.arange(32) % 8 // 4 == old])) / 32 for plan in plans for old in (0, 1)]
    assert quantities["core_retention.overall"].marginals[0].mean == pytest.approx(sum(kept) / len(plans))

    shutil.copy(state, tmp_path / "again")
    repeat = cyclewalk.run(save(findings.run.toml, "again/repeat.toml"), quiet=True)
    assert np.array_equal(np.asarray(repeat.plans).reshape(-1, 32), plans)
    again = findings_of(repeat).run
    assert (again.graph_sha256, tomllib.loads(again.toml)) == (findings.run.graph_sha256, findings.run.settings)


def test_core_retention_is_of_the_old_district_that_gives_most(state):
    run = cyclewalk.run(state, cores="old", quiet=True, **SHORT)
    plan = {unit(r, c): 1 if c < 3 else 2 for r, c in CELLS}
    (report,) = findings_of(run, plan={"new": plan}).plans
    assert [one.values["core_retention"] for one in report.by_district] == [0.75, 1]
    assert report.values["core_retention.overall"] == (0.875,)


@pytest.mark.parametrize(
    ("rules", "is_blind"),
    [
        ({"towns": "muni", "pseudo_counties": 0.5, "communities": "muni"}, True),
        ({"communities": "muni", "whole": "community"}, False),
        ({"competitiveness": "dem,rep=1"}, False),
    ],
)
def test_only_blind_rules_are_called_blind(state, rules, is_blind):
    cyclewalk.run(state, quiet=True, **SHORT, **rules).save(state.with_name("run.zarr"))
    assert (BLIND in first_page(state.with_name("run.zarr"))) == is_blind
