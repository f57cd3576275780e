"""A score sheet gives each plan's own scores, as drawn, and judges nothing."""

import json

import numpy as np
import pytest

import cyclewalk
from tests.docs.test_docs import blocks
from tests.orchestrator import coast
from tests.orchestrator.output_files import Page, write_rows

SCORING = {"election": "pres=dem,rep", "tally": "black=bvap/vap"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return coast.write(tmp_path_factory.mktemp("coast"))


def test_the_table_agrees_with_geopandas(folder):
    plans = {
        "Bands": coast.BANDS,
        "Strips": folder / "strips.csv",
        "Halves": dict(zip(coast.IDS, coast.ROW // 3, strict=True)),
    }
    table = cyclewalk.score(folder / "coast.gpkg", plans, **SCORING)
    assert table["plan"].tolist() == ["Bands"] * 3 + ["Strips"] * 3 + ["Halves"] * 2
    ours = table[table["plan"] == "Strips"]
    theirs = (
        coast.frame()
        .drop(columns="GEOID20")
        .to_crs("EPSG:26917")
        .dissolve(np.array(list(coast.STRIPS.values())), "sum")
    )
    assert ours["population"].tolist() == theirs["pop"].tolist()
    np.testing.assert_allclose(ours["deviation"], theirs["pop"] - theirs["pop"].mean())
    np.testing.assert_allclose(ours["black"], theirs["bvap"] / theirs["vap"])
    np.testing.assert_allclose(ours["polsby_popper"], 4 * np.pi * theirs.area / theirs.length**2, rtol=1e-3)
    assert set(ours["pres.seats"]) == {(theirs["dem"] > theirs["rep"]).sum()} == {1}
    assert table["county_splits"].tolist() == [3] * 3 + [1] * 3 + [3] * 2
    people = {"1": 110, "2": coast.PEOPLE[coast.COUNTY == "035"].sum() - 110}
    splits = table.attrs["sheet"]["plans"][1]["splits"]
    assert splits == [{"column": "county", "name": "Dorchester County (035)", "people": people}]


@pytest.mark.filterwarnings("ignore:NOT CONVERGED")
def test_every_score_is_the_reports(runs):
    plan = runs.good.plan(0, 0)
    (theirs,) = cyclewalk.report(runs.grid, plan={"a": runs.grid.plan(0, 0)})["plans"]
    (ours,) = cyclewalk.score(runs.grid, {"a": runs.grid.plan(0, 0)}).attrs["sheet"]["plans"]
    assert [one["values"] for one in ours["by_district"]] == [one["values"] for one in theirs["by_district"]]
    assert ours["values"] == {name: found[0] for name, found in theirs["values"].items() if len(found) == 1}
    # A run brings its elections and tallies, and they score as they do on its graph.
    of_run, of_graph = cyclewalk.score(runs.good, plan), cyclewalk.score(runs.folder / "state.json", plan, **SCORING)
    assert "black.above_50" in of_run and of_run.equals(of_graph[of_run.columns])


def test_a_plan_of_blocks_is_scored_as_drawn(folder, cli):
    command = (
        "score",
        folder / "coast.gpkg",
        "--plan",
        folder / "divided.csv",
        "--crosswalk",
        folder / "crosswalk.csv",
    )
    done = cli(*command, "--block-pop", folder / "people.csv", "--json")
    (plan,) = json.loads(done.stdout)["plans"]
    people = np.bincount(list(coast.STRIPS.values()), coast.PEOPLE)[1:] + np.array([0, 40, -40])
    assert [one["values"]["population"] for one in plan["by_district"]] == people.tolist()
    assert (plan["is_rounded"], plan["population_range"], plan["values"]["county_splits"]) == (True, np.ptp(people), 2)
    assert plan["splits"][1] == {
        "column": "county",
        "name": "Richland County (079)",
        "people": {"2": 40, "3": people[2]},
    }
    assert "rounded to whole units" in done.stderr

    (plan,) = json.loads(cli(*command, "--json").stdout)["plans"]
    assert plan["population_range"] is None and "population.deviation" not in plan["values"]
    assert plan["splits"][1]["people"] == {"2": None, "3": None}


def test_the_page_names_what_is_split_and_what_is_apart(folder, cli, tmp_path):
    name = '<b id="planted">'
    apart = write_rows(tmp_path / "apart.csv", [["GEOID20", "District"], *(coast.STRIPS | {coast.IDS[-1]: 1}).items()])
    plans = ("--plan", folder / "bands.csv", "--plan", apart, "--label", f"apart={name}")
    done = cli("score", folder / "coast.gpkg", *plans, "--election", "pres=dem,rep", "--out", tmp_path / "a.html")
    assert done.exit_code == 0 and "district 1 is in 2 parts" in done.stdout
    page = Page((tmp_path / "a.html").read_text(encoding="utf-8"))
    first, second = page.text(id="plan-1"), page.text(id="plan-2")
    assert "Every district is connected" in first and "Charleston County (019)" in first
    assert "District 1 is in 2 separate parts" in second and "Charleston" not in second and name in second
    assert page.text(**{"data-quantity": "county_splits"}) == "Split counties32"
    assert "dem" in page.text(**{"data-definition": "pres_share"}).partition("Columns:")[2]
    assert len(page.all(tag="img")) == 2 and not page.all(id="planted")
    assert not any(word in page.text(tag="body").lower() for word in ("percentile", "converged"))


def test_a_sheet_takes_more_plans_than_a_report(folder):
    assert len(cyclewalk.score(folder / "coast.gpkg", [coast.BANDS] * 13)["plan"].unique()) == 13


def test_only_counties_get_the_names_of_counties():
    units = coast.frame().assign(
        town=coast.COUNTY[::-1], ward=coast.ROW % 2, ward_name=np.array(["Even", "Odd"])[coast.ROW % 2]
    )
    (plan,) = cyclewalk.score(units, coast.BANDS, county_col=["town", "ward"]).attrs["sheet"]["plans"]
    assert [one["name"] for one in plan["splits"]] == ["019", "035", "079", "Even (0)", "Odd (1)"]


def test_a_toml_file_gives_the_map_and_its_elections(folder):
    (folder / "run.toml").write_text(
        'graph = "coast.gpkg"\ndistricts = 3\npop_col = "vap"\nelection = ["pres=dem,rep"]\n'
    )
    table = cyclewalk.score(folder / "run.toml", coast.BANDS)
    assert table["population"].tolist() == [18 * 80] * 3 and "pres.seats" in table


def test_mistakes_are_named(folder):
    source, plan = folder / "coast.gpkg", folder / "bands.csv"
    for given, options, message in [
        ([], {}, "Give a plan"),
        (plan, {"where": "cut_edges>1"}, "Unknown setting 'where'"),
        (plan, {"election": "pres=dem,gop"}, "gop"),
        (plan, {"shade": "nothing", "out": folder / "a.html"}, "Cannot shade"),
        (plan, {"shade": "pop"}, "needs --out"),
        (plan, {"out": folder / "a.txt"}, r"\.html or \.pdf"),
        (plan, {"out": plan, "overwrite": True}, "is being read"),
    ]:
        with pytest.raises(cyclewalk.InputError, match=message):
            cyclewalk.score(source, given, **options)


def test_the_manuals_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(blocks("scores.md", "python")[0], {})
    assert "East" in capsys.readouterr().out and (tmp_path / "halves.png").read_bytes().startswith(b"\x89PNG")
