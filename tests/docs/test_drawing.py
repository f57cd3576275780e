"""The page that goes from a download to a block file, run as it is written."""

import re
import shlex
import shutil
import zipfile
from pathlib import Path

import geopandas
import networkx
import pandas
import pytest
import shapely
from typer.testing import CliRunner

import cyclewalk
from cyclewalk.orchestrator.cli.app import build_app
from tests.docs.test_docs import blocks
from tests.docs.test_tutorials import pattern
from tests.shared_data import shared_file

SHARED = {"Geojson_RI.v06.zip": "wild", "RI_2020_block_vtd.csv": "blocks"}


def write_blocks(name, every=4):
    """Stand in for the Census's shapes, which are not among the shared files.

    One real block in `every` is kept, with the people of those after it in its precinct, and the land nearest to it.
    """
    table, precincts = (
        pandas.read_csv(shared_file(f"data/blocks/RI_2020_block_{part}.csv"), dtype={0: str}, index_col=0)
        for part in ("data", "vtd")
    )
    table = table.join(precincts).rename_axis("GEOID20").reset_index()
    table = table.groupby(["PRECINCT", table.groupby("PRECINCT").cumcount() // every]).agg(
        GEOID20=("GEOID20", "first"), POP20=("POP", "sum"), x=("X", "first"), y=("Y", "first")
    )
    points = shapely.multipoints(table[["x", "y"]].to_numpy())
    cells = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(points, ordered=True)), points.envelope)
    frame = geopandas.GeoDataFrame(table[["GEOID20", "POP20"]].reset_index(drop=True), geometry=cells, crs=4269)
    frame.to_file(Path(name).with_suffix(".shp"))
    with zipfile.ZipFile(name, "w") as archive:
        for suffix in (".shp", ".shx", ".dbf", ".prj"):
            archive.write(Path(name).with_suffix(suffix))


def test_from_a_download_to_a_block_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ran = []
    for session in "".join(blocks("drawing.md", "console")).replace("\\\n", "").split("$ ")[1:]:
        typed, *shown = session.splitlines()
        program, *words = shlex.split(typed)
        if program == "curl":
            if (name := words[-1].rsplit("/", 1)[1]) in SHARED:
                shutil.copy(shared_file(f"data/{SHARED[name]}/{name}"), name)
            else:
                write_blocks(block_map := name)
            continue
        brief = ["--steps", "20000", "--chains", "1"] if words[0] == "search" else []
        done = CliRunner().invoke(build_app(), [*words, *brief])
        assert done.exit_code == 0, done.output
        ran.append(words[0])
        for line in shown:
            assert re.search(pattern(line, sampled=words[0] != "balance"), " ".join(done.output.split())), line
    assert ran == ["search", "export", "score", "balance", "export"]

    graph = cyclewalk.read_graph(block_map)
    plan = pandas.read_csv("balanced.csv", dtype=str, index_col=0)["District"]
    districts = [graph.subgraph(plan.index[plan == label]) for label in ("1", "2")]
    people = [sum(count for _, count in district.nodes(data="POP20")) for district in districts]
    assert sorted(people) == [548_689, 548_690] and all(map(networkx.is_connected, districts))
    shapes = geopandas.read_file("districts.gpkg")
    assert shapes["population"].tolist() == pytest.approx(people) and shapes.is_valid.all()
