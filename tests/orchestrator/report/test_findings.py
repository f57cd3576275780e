"""What a report says: its findings, its districts by number, its conditions and its cautions."""

import csv
import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas
import pytest

import cyclewalk
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.analysis.measuring import Measurer
from cyclewalk.orchestrator.analysis.runs import open_ensemble
from cyclewalk.orchestrator.report import analysis
from cyclewalk.orchestrator.report.methods import plainly
from tests.orchestrator.output_files import Page, copy_with_progress, quantities, read_rows, write_rows
from tests.shared_data import shared_file

pytestmark = [pytest.mark.usefixtures("on_threads"), pytest.mark.filterwarnings("ignore:NOT CONVERGED")]
LABELS = [12, 3, 7]


@pytest.fixture(scope="module")
def packed(runs):
    """The sampled plan with the highest group share of all, under other numbers."""
    highest = runs.good.posterior["black"].sel(rank=3).compute()
    place = highest[highest.argmax(...)]
    return {unit: LABELS[own] for unit, own in runs.good.plan(int(place.chain), int(place.draw)).items()}


@pytest.fixture(scope="module")
def found(runs, packed):
    return cyclewalk.report(runs.good, plan={"packed": packed})


@pytest.fixture(scope="module")
def matched(runs, packed):
    return runs.good.table(match=packed)


def test_each_district_stands_among_those_matched_to_it(found, matched):
    districts = found["plans"][0]["by_district"]
    assert [one["district"] for one in districts] == ["3", "7", "12"]
    for district in districts:
        own = matched[matched["district"] == int(district["district"])]
        assert {"black", "pres_share", "isoperimetric", "reock", "population"} <= district["marginals"].keys()
        for name, marginal in district["marginals"].items():
            (standing,), value = marginal["standings"], district["values"][name]
            ties = np.isclose(own[name], value, rtol=0, atol=1e-9 * own[name].max())
            assert (standing["below"], standing["equal"]) == (((own[name] < value) & ~ties).sum(), ties.sum())
            assert marginal["mean"] == pytest.approx(own[name].mean())


def test_the_findings_give_the_seats_and_then_what_stands_out(found, matched):
    seats, *others = found["findings"]
    counts = matched["pres.seats"][::3]
    as_extreme = min((counts <= seats["value"]).sum(), (counts >= seats["value"]).sum())
    assert (seats["kind"], seats["as_extreme"]) == ("seats", as_extreme)
    assert f"{seats['value']:.0f} Democratic seat" in seats["text"]
    top = matched.loc[matched["black"].idxmax()]
    (highest,) = (one for one in others if (one["quantity"], one["rank"]) == ("black", 3))
    assert (highest["side"], highest["as_extreme"]) == ("high", (matched["black"] >= top["black"] - 1e-9).sum())
    words = f"District {top['district']:.0f} has the plan's highest Black voting-age population: {top['black']:.2%}. "
    assert highest["text"].startswith(words)
    assert all(one["stands_out"] and one["as_extreme"] <= 0.025 * one["out_of"] for one in others)
    assert others[0]["quantity"].startswith("pres") and others[-1]["quantity"].startswith("black")
    # Two quantities in three districts by rank and by place, eight partisan scores, and four counts of districts.
    assert found["searches"][0]["looked_at"] == 2 * 3 * 2 + 8 + 4


def test_a_matched_district_that_misses_the_rule_is_named(runs, packed, monkeypatch, tmp_path):
    usual = analysis._Summary._district

    def with_a_miss(summary, plan, district):
        one = usual(summary, plan, district)
        marginals = {
            name: marginal.model_copy(update={"meets_rule": (name, one.district) != ("black", "7")})
            for name, marginal in one.marginals.items()
        }
        return one.model_copy(update={"marginals": marginals})

    monkeypatch.setattr(analysis._Summary, "_district", with_a_miss)
    found = cyclewalk.report(runs.good, plan={"packed": packed}, out=tmp_path / "page.html")
    assert "Black voting-age population in District 7 of packed. A longer run" in " ".join(found["cautions"])
    assert (tmp_path / "page.html").read_text(encoding="utf-8").count("population in District 7 of packed</th>") == 1


def test_a_plan_in_the_middle_has_nothing_that_stands_out(runs):
    shares = runs.good.posterior[["pres_share", "black"]].compute()
    distance = abs(shares - shares.median(["chain", "draw"])).to_array().sum(["variable", "rank"])
    place = distance[distance.argmin(...)]
    found = cyclewalk.report(runs.good, plan={"usual": runs.good.plan(int(place.chain), int(place.draw))})
    assert [one["kind"] for one in found["findings"]] == ["seats", "nothing_stands_out"]


def test_a_condition_keeps_the_draws_that_meet_it(runs, packed, matched, tmp_path):
    own = matched[matched["district"] == 7]
    bound = round(own["black"].median(), 4)
    kept = own[(own["black"] > bound) & (own["cut_edges"] <= own["cut_edges"].median())]
    where = [f"black.district7>{bound}", f"cut_edges<={own['cut_edges'].median()}"]
    found = cyclewalk.report(runs.good, plan={"packed": packed}, where=where)
    assert (found["size"], found["where"]["out_of"]) == (len(kept), len(own))
    assert 0 < found["where"]["ess"] < 1.2 * len(kept)
    assert quantities(found)["cut_edges"]["marginals"][0]["mean"] == pytest.approx(kept["cut_edges"].mean())
    assert cyclewalk.export(runs.good, tmp_path / "kept.csv", "districts", match=packed, where=where) == len(kept)
    written = pandas.read_csv(tmp_path / "kept.csv")
    expected = matched.merge(kept[["chain", "draw"]])
    pandas.testing.assert_frame_equal(written, expected, check_dtype=False)


def test_an_export_takes_the_matched_numbers(runs, packed, tmp_path):
    own = runs.good.plan(1, 77)
    for plan in (packed, {unit: LABELS[district] for unit, district in own.items()}):
        cyclewalk.export(runs.good, tmp_path / "one.csv", "equivalency", chain=1, draw=77, match=plan, overwrite=True)
        written = {unit: int(district) for unit, district in read_rows(tmp_path / "one.csv")[1:]}
        assert set(written.values()) == set(LABELS)
    assert written == plan


def test_mistakes_in_what_to_score_are_named(runs):
    for options, message in [
        ({"where": "black>0.2"}, "black.rank1"),
        ({"where": "blak.rank1>0.2"}, "Did you mean"),
        ({"where": "black.district1>0.2"}, "needs a plan"),
        ({"where": "cut_edges"}, "NAME>=NUMBER"),
        ({"where": "cut_edges<0"}, "0 of the run's"),
        ({"above": "45"}, "45%"),
        ({"perform": "gov"}, "no election"),
        ({"county_col": "conty"}, "conty"),
        ({"label": "nothing=Words"}, "no plan, election"),
    ]:
        with pytest.raises(cyclewalk.InputError, match=message):
            cyclewalk.report(runs.good, **options)


def test_an_ensemble_that_splits_more_counties_draws_a_caution_with_the_flags(carolina):
    (caution,) = (one for one in carolina["cautions"] if "not like for like" in one)
    assert "split counties, 12 against" in caution and "--like NC_2022_Congress_Official_Proxy.csv" in caution
    assert "--pop-dev 0.005 --whole county --max-extra-pieces 12" in caution


def test_an_ensemble_like_the_plan_draws_none_about_splits_or_population():
    graph, plan = (
        shared_file("data/graphs/NC_2020_vtd.json"),
        shared_file("data/plans/NC_2022_Congress_Official_Proxy.csv"),
    )
    run = cyclewalk.run(graph, like=plan, seed=1, chains=2, warmup=30_000, thin=500, steps=30_000, quiet=True)
    found = cyclewalk.report(run, plan=plan)
    verdicts = {one["quantity"]: one["verdict"] for one in found["plans"][0]["fairness"]}
    assert {verdicts[name] for name in ("county_splits", "county_pieces", "population.deviation")} == {"comparable"}
    assert found["plans"][0]["allowed"] and "--like" not in " ".join(found["cautions"])


def test_a_sampled_plan_draws_none(found):
    assert found["plans"][0]["unfair"] is None and len(found["plans"][0]["fairness"]) >= 6


def test_a_unit_that_a_plan_of_blocks_splits_is_a_caution(runs, tmp_path):
    plan = runs.rough.plan(0, 0)
    blocks = [(f"44001{place:06d}100{block}", unit) for place, unit in enumerate(plan) for block in range(3)]
    crosswalk = write_rows(tmp_path / "units.csv", [["BLOCKID", "GEOID20"], *blocks], quoting=csv.QUOTE_ALL)
    rows = [[block, 1 + (plan[unit] + (place == 300)) % 3] for place, (block, unit) in enumerate(blocks)]
    path = write_rows(tmp_path / "blocks.csv", [["BLOCKID", "District"], *rows])
    found = cyclewalk.report(runs.rough, plan=path, crosswalk=crosswalk)
    assert any("blocks.csv splits 1 unit" in caution for caution in found["cautions"])
    assert "--crosswalk units.csv" in found["commands"][1] and found["added_files"][0]["name"] == "units.csv"


def test_files_of_one_name_stay_apart_in_the_repeat_commands(runs, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["a/plan.csv", "b/plan.csv", "c\\d e.csv"]
    for draw, name in enumerate(names):
        (tmp_path / "first" / name).parent.mkdir(parents=True, exist_ok=True)
        write_rows(tmp_path / "first" / name, [["id", "District"], *runs.rough.plan(0, 20 * draw).items()])
    first = cyclewalk.report(runs.rough, plan=[tmp_path / "first" / name for name in names], county_col="county")
    assert [plan["file"]["name"] for plan in first["plans"]] == names
    monkeypatch.chdir(tmp_path / "first")
    shutil.copytree(runs.rough.path, "repeat.zarr")
    assert json.loads(cli(*shlex.split(first["commands"][1])[1:-2], "--json").stdout)["plans"] == first["plans"]


def test_the_page_has_the_findings_the_notes_and_the_districts_that_never_moved(runs, packed, tmp_path):
    unmoved = {"label": "9", "size": 2, "units": ["a", "b"], "population": 5, "chains": [0, 1]}
    store = copy_with_progress(runs.good, tmp_path / "run", lambda record: record.update(unmoved=[unmoved]))
    plan = write_rows(tmp_path / "plan.csv", [["GEOID20", "District"], *packed.items(), ["stray", 3]])
    found = cyclewalk.report(store, tmp_path / "page.html", plan=plan, label=["plan=東京案", "pres=Élection"])
    page = Page(Path(tmp_path / "page.html").read_text(encoding="utf-8"))
    first = " ".join((page.text(tag="h1") + page.text(id="summary")).split())
    for words in ("東京案, compared with 16,384 sampled", *(one["text"] for one in found["findings"])):
        assert words in first
    assert "'stray'" in page.text(**{"class": "notes small"})
    assert "R-hat" not in first and "(Élection)" in first
    assert "district 9 (units a, b)" in page.text(id="unmoved")
    for tag, word in (("figcaption", "Figure"), ("caption", "Table")):
        captions = [one["text"].split()[:2] for one in page.all(tag=tag)]
        assert captions == [[word, f"{number + 1}."] for number in range(len(captions))]
    assert len(page.all(tag="caption")) == len(page.all(tag="table"))


@pytest.mark.parametrize(
    ("settings", "words", "blind"),
    [
        ({"whole": "county", "max_extra_pieces": 5}, "No plan splits them more than 5 times in total", True),
        ({"county_col": "county", "max_splits": 4}, "No plan splits more than 4 of the counties", True),
        ({"within": "cluster"}, "No district crosses a border between the regions of cluster", False),
        ({"merge": "county"}, "None of the counties is ever divided", False),
        ({"freeze": "2,1"}, "Districts 1, 2 of an earlier plan are kept unchanged", False),
        (
            {"energy": [{"kind": "hinge", "group": "bvap", "total": "vap", "targets": 0.45, "weight": 3}]},
            "less likely to be drawn the further its districts fall short of 45% Black voting-age population",
            False,
        ),
        (
            {
                "constraint": [
                    {"kind": "group_districts", "group": "bvap", "total": "vap", "target": 0.5, "districts": 2}
                ]
            },
            "at least 2 districts with more than 50% Black voting-age population",
            False,
        ),
    ],
)
def test_the_rules_in_plain_words(runs, settings, words, blind):
    text = " ".join(plainly(ChainSpec(districts=3, **settings), Measurer(open_ensemble(runs.good.path), {})))
    assert words in text and ("no count of votes" in text) == blind
