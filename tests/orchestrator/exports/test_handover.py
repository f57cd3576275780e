"""A file that is handed over holds the same plan for us and for other programs, with no gaps and no overlaps."""

import shutil

import geopandas
import numpy as np
import pandas
import pytest
import shapely

import cyclewalk
from cyclewalk.orchestrator.inputs.graph import read_graph
from cyclewalk.orchestrator.inputs.plans.sources import read_plan
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from tests.orchestrator import coast
from tests.orchestrator.output_files import read_rows, write_rows
from tests.orchestrator.small_runs import without_ray
from tests.shared_data import shared_file

pytestmark = pytest.mark.filterwarnings("ignore:NOT CONVERGED")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return coast.write(tmp_path_factory.mktemp("coast"))


@pytest.fixture(scope="module")
def run(folder):
    settings = {"districts": 3, "pop_dev": 0.1, "chains": 1, "seed": 1, "warmup": 200, "thin": 10, "steps": 100}
    with without_ray():
        return cyclewalk.run(folder / "coast.gpkg", out=folder / "run", election="pres=dem,rep", quiet=True, **settings)


def faults(shapes):
    """The share of the districts' area that they have twice, and the holes between them."""
    whole = shapely.union_all(shapes)
    return round(shapely.area(shapes).sum() / whole.area - 1, 12), sum(
        len(part.interiors) for part in shapely.get_parts(whole)
    )


def district_of_each(units, districts):
    points = geopandas.GeoDataFrame(geometry=units.representative_point().to_crs(districts.crs))
    return points.sjoin(districts, predicate="within")["district"].sort_index().tolist()


def assert_same(plan, expected):
    assert plan.as_drawn is None
    assert plan.unit_labels.tolist() == list(map(str, expected))


@pytest.mark.parametrize(("format", "code"), [("geojson", 4326), ("gpkg", 4269)])
def test_a_runs_plan_reads_back_from_its_shapes(run, folder, cli, tmp_path, format, code):
    out, expected = tmp_path / f"plan.{format}", [district + 1 for district in run.plan(0, 4).values()]
    done = cli("export", run.path, "--draw", 4, "--format", format, "--out", out, "--tally", "black=bvap/vap")
    assert done.exit_code == 0 and "coast.gpkg" in done.stdout
    districts, units, graph = geopandas.read_file(out), coast.frame(), read_graph(folder / "coast.gpkg")
    assert (
        districts.crs.to_epsg() == code and districts.is_valid.all() and shapely.coverage_is_valid(districts.geometry)
    )
    assert faults(districts.geometry.values) == (0, 0)
    assert district_of_each(units, districts) == expected
    assert_same(read_plan(out, graph), expected)
    theirs = units.drop(columns="GEOID20").dissolve(np.array(expected), aggfunc="sum")
    assert shapely.equals(districts.geometry.values, theirs.geometry.values).all()
    assert districts["population"].tolist() == theirs["pop"].tolist()
    np.testing.assert_allclose(districts["pres_share"], theirs["dem"] / (theirs["dem"] + theirs["rep"]))
    np.testing.assert_allclose(districts["black"], theirs["bvap"] / theirs["vap"])


def test_shapes_that_do_not_fit_are_mended_and_a_lake_is_kept(folder, tmp_path):
    units = coast.frame().to_crs("EPSG:26917")
    shapes = units.geometry.values.to_numpy().copy()
    lake = shapes[26].centroid.buffer(900)
    shapes[26] = shapes[26].difference(lake)
    shapes[7], shapes[39] = shapes[7].buffer(-2), shapes[39].buffer(3)
    units.geometry = shapes
    with pytest.warns(RuntimeWarning, match="1 thin gap and 1 overlap of districts"):
        cyclewalk.export(folder / "coast.gpkg", tmp_path / "a.geojson", "geojson", plan=coast.BANDS, shapes=units)
    districts = geopandas.read_file(tmp_path / "a.geojson")
    assert districts.is_valid.all() and faults(districts.geometry.values) == (0, 1)
    assert not districts.to_crs(units.crs).intersects(lake.centroid).any()
    assert district_of_each(units, districts) == list(coast.BANDS.values())


def test_shapes_are_joined_to_a_graph_by_id_and_checked(run, folder, tmp_path):
    graph, units = tmp_path / "graph.json", coast.frame()
    cyclewalk.export(run, graph, "graph")

    def write(shapes):
        cyclewalk.export(graph, tmp_path / "a.gpkg", "gpkg", plan=folder / "strips.csv", shapes=shapes, overwrite=True)
        return geopandas.read_file(tmp_path / "a.gpkg")

    assert district_of_each(units, write(units.sample(frac=1, random_state=0))) == list(coast.STRIPS.values())
    for shapes, message in [
        (None, "no true shapes.*--shapes"),
        (graph, "graph.json has no shapes"),
        (units.iloc[1:], f"no shape for 1 of the map's 54 units: {coast.IDS[0]}"),
        (units.assign(GEOID20=np.random.default_rng(0).permutation(coast.IDS)), "is not this map"),
    ]:
        with pytest.raises(cyclewalk.InputError, match=message):
            write(shapes)
    units.loc[0, "geometry"] = units.geometry[0].buffer(-0.02)
    with pytest.warns(RuntimeWarning, match=f"differ in area.*{coast.IDS[0]}"):
        write(units)


def test_a_moved_run_asks_for_its_shapes_and_takes_no_other_file_of_that_name(run, folder, cli, tmp_path):
    store = shutil.copytree(run.path, tmp_path / "run")
    coast.frame().iloc[::-1].to_file(tmp_path / "coast.gpkg")
    command = ("export", store, "--format", "gpkg", "--out", tmp_path / "plan.gpkg")
    done = cli(*command)
    assert done.exit_code == 2 and "--shapes coast.gpkg" in done.stderr
    assert cli(*command, "--shapes", folder / "coast.gpkg").exit_code == 0


def test_a_synthetic_map_has_shapes_of_its_own(tmp_path):
    state = cyclewalk.synthetic_state(120)
    plan = {unit: "=east" if x > 0 else "west" for unit, x in state.nodes(data="x")}
    with pytest.warns(RuntimeWarning, match="states no coordinate system"):
        cyclewalk.export(state, tmp_path / "a.gpkg", "gpkg", plan=plan)
    assert faults(geopandas.read_file(tmp_path / "a.gpkg").geometry.values) == (0, 0)
    assert_same(read_plan(tmp_path / "a.gpkg", read_graph(state)), plan.values())
    cyclewalk.export(state, tmp_path / "a.csv", "equivalency", plan=plan)
    assert {row[1] for row in read_rows(tmp_path / "a.csv")[1:]} == {"'=east", "west"}


def test_a_block_file_reads_back(run, folder, cli, tmp_path):
    out, crosswalk = tmp_path / "blocks.csv", folder / "crosswalk.csv"
    done = cli("export", run.path, "--format", "blocks", "--crosswalk", crosswalk, "--out", out)
    assert done.exit_code == 0 and "108 census blocks" in done.stdout
    plan = {unit: district + 1 for unit, district in run.plan(0, 9).items()}
    assert read_rows(out) == [
        ["GEOID", "District"],
        *([b, str(plan[unit])] for b, unit in sorted(coast.BLOCKS.items())),
    ]
    graph = read_graph(folder / "coast.gpkg")
    assert_same(read_plan(out, graph, ReadOptions(crosswalk=str(crosswalk))), plan.values())


def test_a_map_of_blocks_or_of_tracts_needs_no_crosswalk_of_its_own(folder, tmp_path):
    firsts = [block for block in coast.BLOCKS if block[-1] == "0"]
    expected = {block: str(coast.BANDS[unit]) for block, unit in coast.BLOCKS.items()}
    units = coast.frame().assign(plan=list(coast.BANDS.values()))
    cyclewalk.export(units.assign(GEOID20=firsts), tmp_path / "a.csv", "blocks", plan="plan")
    assert dict(read_rows(tmp_path / "a.csv")[1:]) == {block: expected[block] for block in firsts}
    tracts = units.assign(GEOID20=[block[:11] for block in firsts])
    listed = write_rows(tmp_path / "list.csv", [*read_rows(folder / "people.csv"), ["450910000011000", 5]])
    with pytest.warns(RuntimeWarning, match="no unit of the map.*450910000011000"):
        cyclewalk.export(tracts, tmp_path / "b.csv", "blocks", plan="plan", crosswalk=listed)
    assert dict(read_rows(tmp_path / "b.csv")[1:]) == expected


def test_equivalency_says_that_a_crosswalk_gave_no_blocks(run, folder, cli, tmp_path):
    command = ("export", run.path, "--format", "equivalency", "--crosswalk", folder / "crosswalk.csv")
    done = cli(*command, "--out", tmp_path / "a.csv")
    assert done.exit_code == 2 and "--format blocks" in done.stderr
    done = cli(*command, "--out", tmp_path / "a.csv", "--match", folder / "divided.csv")
    assert done.exit_code == 0 and "--format blocks" in done.stderr and "54 units" in done.stdout


def test_a_given_plan_takes_the_numbers_of_its_match(folder, tmp_path):
    turned = {unit: "CAB"[district - 1] for unit, district in coast.STRIPS.items()}
    cyclewalk.export(folder / "coast.gpkg", tmp_path / "a.csv", "equivalency", plan=coast.STRIPS, match=turned)
    assert dict(read_rows(tmp_path / "a.csv")[1:]) == turned


def test_mistakes_are_named_and_leave_no_file(run, folder, tmp_path, monkeypatch):
    short = write_rows(folder / "short.csv", read_rows(folder / "crosswalk.csv")[:-2])
    source, divided = folder / "coast.gpkg", {"plan": folder / "divided.csv", "crosswalk": folder / "crosswalk.csv"}
    monkeypatch.chdir(tmp_path)
    for given, out, format, options, message in [
        (run, "a", "blocks", {}, "needs --crosswalk"),
        (run, "a", "blocks", {"crosswalk": short}, f"no block for 1 of 54 units: {coast.IDS[-1]}"),
        (run, "a", "blocks", {"crosswalk": folder / "bands.csv"}, "no column of census blocks"),
        (run, "a", "csv", {"shapes": source}, "geojson or gpkg takes --shapes"),
        (run, "a", "csv", {"pop_col": "vap"}, "already been read"),
        (run, "a", "jsonl", {"plan": coast.BANDS}, "--plan is written as one of"),
        (run, "a", "geojson", {"plan": coast.BANDS, "draw": 0}, "do not go with --plan"),
        (run, "a.shp", "gpkg", {}, r"in \.gpkg"),
        (run, source, "gpkg", {"overwrite": True}, "is being read"),
        (source, "a.gpkg", "gpkg", {}, "not a run.*--plan"),
        (source, "a.gpkg", "gpkg", divided, "splits 1 unit of this map"),
        (source, "a", "blocks", divided, "splits 1 unit of this map"),
    ]:
        with pytest.raises(cyclewalk.InputError, match=message):
            cyclewalk.export(given, out, format, **options)
    assert list(tmp_path.iterdir()) == []


def test_rhode_island_from_its_download(tmp_path):
    source, crosswalk = shared_file("data/wild/Geojson_RI.v06.zip"), shared_file("data/blocks/RI_2020_block_vtd.csv")
    graph = read_graph(source)
    plan = dict(
        zip(graph.ids, np.digitize(graph.columns["y"], np.quantile(graph.columns["y"], [0.3, 0.6])) + 1, strict=True)
    )
    cyclewalk.export(graph, tmp_path / "a.geojson", "geojson", plan=plan, shapes=source)
    assert faults(geopandas.read_file(tmp_path / "a.geojson").geometry.values) == (0, 0)
    assert faults(shapely.make_valid(shapely.from_wkt(graph.columns["outline"])))[1] > 100  # the stored outlines fail
    assert_same(read_plan(tmp_path / "a.geojson", graph), plan.values())
    cyclewalk.export(graph, tmp_path / "a.csv", "blocks", plan=plan, crosswalk=crosswalk)
    theirs = pandas.read_csv(crosswalk, dtype=str).set_index("BLOCK")["PRECINCT"].map(plan).to_dict()
    assert {block: int(district) for block, district in read_rows(tmp_path / "a.csv")[1:]} == theirs


def test_a_drawn_plan_takes_the_labels_of_the_plan_that_it_is_matched_to(run, tmp_path):
    named = {unit: ["North", "1A", "1B"][district] for unit, district in dict(run.plan(0, 3)).items()}
    cyclewalk.export(run, tmp_path / "plan.csv", format="equivalency", draw=3, match=named)
    assert pandas.read_csv(tmp_path / "plan.csv", dtype=str).District.tolist() == list(named.values())
