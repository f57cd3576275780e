"""Fixtures that several folders share: the command line, small input files, and real runs.

The runs are slow to make, so each is made once a session. Tests must not change them.
"""

import csv
import json
from types import SimpleNamespace

import networkx
import pytest
from typer.testing import CliRunner

import cyclewalk
from cyclewalk.orchestrator.cli.app import build_app
from cyclewalk.orchestrator.inputs.graph import read_graph
from cyclewalk.orchestrator.synthetic.graphs import write_graph
from cyclewalk.orchestrator.synthetic.state import synthetic_state
from tests.orchestrator.inputs import sample_town
from tests.orchestrator.output_files import AWKWARD_IDS, DEM, REGION, REP, UNITS, write_rows
from tests.orchestrator.small_runs import without_ray
from tests.shared_data import shared_file


@pytest.fixture
def save(tmp_path):
    """A function that writes bytes, text or a JSON value to a file, and returns its path."""

    def write(content, name="graph.json"):
        if not isinstance(content, str | bytes):
            content = json.dumps(content, ensure_ascii=False)
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def town(save):
    return read_graph(save(sample_town.document()))


@pytest.fixture
def on_threads():
    with without_ray():
        yield


def crowding(tallies, area, perimeter):
    return (tallies[0] / tallies[1]) ** 2


@pytest.fixture(scope="session")
def runs(tmp_path_factory):
    """`good` has converged. `rough` is tempered and short, with most settings, and its inputs are full of markup."""
    folder = tmp_path_factory.mktemp("outputs")
    write_graph(synthetic_state(UNITS), folder / "state.json")
    document = json.loads((folder / "state.json").read_text())
    document["graph"] = []
    for place, node in enumerate(document["nodes"]):
        node["GEOID20"] = AWKWARD_IDS[place] if place < len(AWKWARD_IDS) else f"{place:06d}"
        node[DEM], node[REP] = node.pop("dem"), node.pop("rep")
        del node["outline"]
    (folder / "<i>odd.json").write_text(json.dumps(document))
    ids = [node["GEOID20"] for node in document["nodes"]]
    regions = [
        [unit, int(node["x"] > 0) + 2 * int(node["y"] > 0)] for unit, node in zip(ids, document["nodes"], strict=True)
    ]
    write_rows(folder / "regions.csv", [["GEOID20", REGION], *regions], quoting=csv.QUOTE_ALL)
    start = cyclewalk.Chain(folder / "<i>odd.json", districts=3, pop_dev=0.1, seed=0).plan()
    write_rows(folder / "start.csv", [["GEOID20", "District"], *start.items()])

    shared = {"districts": 3, "pop_dev": 0.1, "seed": 3, "warmup": 2_000, "quiet": True}
    with without_ray():
        good = cyclewalk.run(
            folder / "state.json",
            out=folder / "good.zarr",
            election="pres=dem,rep",
            tally="black=bvap/vap",
            chains=2,
            thin=30,
            steps=30 * 8_192,
            **shared,
        )
        rough = cyclewalk.run(
            folder / "<i>odd.json",
            out=folder / "rough.zarr",
            attributes=folder / "regions.csv",
            start_plan=folder / "start.csv",
            reference_plan=folder / "start.csv",
            election={"vote": (DEM, REP)},
            gamma=0.3,
            iso_weight=0.1,
            rungs=3,
            energy=[cyclewalk.energies.Custom(function=crowding, tallies=["bvap", "vap"], weight=0.5)],
            constraint=[cyclewalk.constraints.MaxIsoperimetric(most=90)],
            county_col=REGION,
            record=["tree_diameter", "log_trees", "county_splits"],
            chains=2,
            thin=20,
            steps=20 * 65,
            **shared,
        )
        lattice = networkx.grid_2d_graph(6, 5)
        networkx.set_node_attributes(lattice, 1, "people")
        grid = cyclewalk.run(lattice, out=folder / "grid.zarr", pop_col="people", chains=1, thin=9, steps=90, **shared)
    assert good.converged and not rough.converged
    return SimpleNamespace(folder=folder, good=good, rough=rough, grid=grid, rough_ids=ids)


@pytest.fixture(scope="session")
def cli():
    app = build_app()
    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False, env={"COLUMNS": "200"})


@pytest.fixture(scope="session")
def carolina():
    """The report on North Carolina's congressional plan of 2022, against a short plain run."""
    settings = {"election": "pres=dem,rep", "tally": "black=bvap/vap", "chains": 2, "steps": 30_000, "quiet": True}
    run = cyclewalk.run(shared_file("data/graphs/NC_2020_vtd.json"), districts=14, seed=1, **settings)
    return cyclewalk.report(run, plan=shared_file("data/plans/NC_2022_Congress_Official_Proxy.csv"), above=[0.25, 0.4])
