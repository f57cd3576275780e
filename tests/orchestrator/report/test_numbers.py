"""The report's numbers, against the stored draws."""

import json
import shlex
import shutil
import sys
from pathlib import Path

import networkx
import numpy as np
import pytest
import tomli_w
from scipy import stats

import cyclewalk
from tests.chain_actor.hand_run import HandRun
from tests.chain_actor.store.object_stores import s3_server
from tests.orchestrator.output_files import copy_with_progress, quantities, write_rows

pytestmark = [pytest.mark.usefixtures("on_threads"), pytest.mark.filterwarnings("ignore:NOT CONVERGED")]


@pytest.fixture(scope="module")
def findings(runs):
    return cyclewalk.report(runs.good, plan={"sampled": runs.good.plan(1, 5_000)})


def test_recorded_figures_are_the_verdicts_own(runs, findings):
    assert (findings["converged"], findings["synthetic"], findings["cautions"]) == (True, True, [])
    assert findings["convergence"]["rhat_max"] == runs.good.rhat_max
    ours = [one for found in findings["quantities"] if found["source"] == "recorded" for one in found["marginals"]]
    theirs = runs.good.marginals()
    for field in ("mean", "mcse", "rhat", "tv_max", "ess_bulk", "ess_tail"):
        np.testing.assert_allclose([one[field] for one in ours], theirs[field], rtol=1e-9)


def test_a_sampled_plan_stands_where_its_draw_does(runs, findings):
    (plan,), posterior = findings["plans"], runs.good.posterior
    assert (plan["allowed"], plan["violations"]) == (True, [])
    shares = posterior["pres_share"]
    series = {name: posterior[name] for name in posterior} | {
        "pres.seats": (shares > 0.5).sum("rank"),
        "pres.mean_median": shares.median("rank") - shares.mean("rank"),
        "polsby_popper.mean": (4 * np.pi / posterior["isoperimetric"]).mean("rank"),
    }
    for name, values in series.items():
        columns = values.values.reshape(findings["size"], -1).T.round(11)
        own = values.sel(chain=1, draw=5_000).values.reshape(-1).round(11)
        for marginal, column, value in zip(quantities(findings)[name]["marginals"], columns, own, strict=True):
            (standing,) = marginal["standings"]
            assert standing["value"] == pytest.approx(value) and standing["equal"] >= 1
            assert standing["percentile"] == pytest.approx(stats.percentileofscore(column, value, kind="mean"))
            assert marginal["quantiles"] == pytest.approx(np.quantile(column, findings["quantile_levels"]))
            assert (marginal["least"], marginal["most"]) == pytest.approx((column.min(), column.max()))


def test_only_the_draws_of_the_verdict_count(runs, tmp_path):
    store = copy_with_progress(
        runs.good, tmp_path / "run", lambda record: record["diagnostics"].update(first_draw=3_000)
    )
    found = cyclewalk.report(store)
    kept = runs.good.posterior["cut_edges"].sel(draw=slice(3_000, None))
    assert (found["first_draw"], found["size"]) == (3_000, kept.size)
    assert quantities(found)["cut_edges"]["marginals"][0]["mean"] == pytest.approx(float(kept.mean()), rel=1e-12)
    assert any("first 3,000 draws" in caution for caution in found["cautions"])


def test_a_loosened_rule_is_declared(runs, tmp_path):
    store = copy_with_progress(runs.good, tmp_path / "run", lambda record: record["rule"].update(max_rhat=1.5))
    assert "looser than the default" in cyclewalk.report(store)["cautions"][0]


def test_new_columns_are_scored_as_if_the_run_had_recorded_them(runs, findings, tmp_path):
    # The file also holds a column called dem, which must not change the election that the run recorded.
    rows = [[unit, node["dem"], node["rep"], 1] for unit, node in runs.good.graph().nodes(data=True)]
    votes = write_rows(tmp_path / "votes.csv", [["GEOID20", "blue", "red", "dem"], *rows[::-1]])
    plan = {"sampled": runs.good.plan(1, 5_000)}
    added = cyclewalk.report(runs.good, plan=plan, attributes=votes, election="gov=blue,red", tally="again=bvap/vap")
    before, after = quantities(findings), quantities(added)
    pairs = {"gov_share": "pres_share", "again": "black", "gov.efficiency_gap": "pres.efficiency_gap"}
    for new, old in (pairs | {"pres.seats": "pres.seats"}).items():
        assert after[new]["marginals"]
        for one, other in zip(after[new]["marginals"], before[old]["marginals"], strict=True):
            assert one["quantiles"] == pytest.approx(other["quantiles"], rel=1e-12)
            assert one["standings"][0]["below"] == other["standings"][0]["below"]
    assert (after["gov_share"]["source"], added["added_files"][0]["name"]) == ("added", "votes.csv")
    assert shlex.split(added["commands"][1])[3:] == [
        *(
            "--attributes",
            "votes.csv",
            "--election",
            "gov=blue,red",
            "--tally",
            "again=bvap/vap",
            "--out",
            "repeat.html",
        )
    ]


def test_a_later_quantity_that_misses_the_rule_is_not_covered_by_the_verdict(runs, tmp_path):
    seats = quantities(cyclewalk.report(runs.good))["pres.seats"]
    least = min(one["ess_bulk"] for one in seats["marginals"])
    store = copy_with_progress(runs.good, tmp_path / "run", lambda record: record["rule"].update(min_ess=least + 1))
    assert f"{seats['title']} (" in cyclewalk.report(store)["cautions"][0]


def test_plans_that_the_rules_would_not_allow_are_scored_and_flagged(runs):
    graph, legal = runs.rough.graph(), runs.rough.plan(0, 64)
    inland = next(v for v in graph if all(legal[u] == legal[v] for u in graph[v]) and graph.nodes[v]["pop"])
    ends = [v for v in graph if v not in networkx.articulation_points(graph)]
    small = next([u, v] for u, v in graph.edges if networkx.is_connected(graph.subgraph(set(graph) - {u, v})))
    plans = {
        "legal": legal,
        "broken": legal | {inland: (legal[inland] + 1) % 3},
        "unequal": dict.fromkeys(graph, "big") | dict(zip(small, "xy", strict=True)),
        "scattered": {unit: place % 3 for place, unit in enumerate(graph)},
        "two": dict.fromkeys(graph, 1) | {ends[0]: 2},
        "one": dict.fromkeys(graph, 1),
    }
    found = cyclewalk.report(runs.rough, plan=plans)
    said = {plan["name"]: " ".join(plan["violations"]) for plan in found["plans"]}
    assert [plan["allowed"] for plan in found["plans"]] == [True] + [False] * 5
    assert f"district {(legal[inland] + 1) % 3} is in 2 pieces" in said["broken"]
    assert "3,666,666: district big has" in said["unequal"] and "connected" not in said["unequal"]
    assert "no district's perimeter² / area is above 90" in said["scattered"]
    assert "2 districts, not 3" in said["two"]
    for plan in found["plans"]:
        assignment = plans[plan["name"]]
        assert plan["values"]["cut_edges"] == [sum(assignment[u] != assignment[v] for u, v in graph.edges)]

    def placed(name):
        return [standing["plan"] for standing in quantities(found)[name]["marginals"][0]["standings"]]

    assert placed("cut_edges") == ["legal", "broken", "unequal", "scattered"]
    assert placed("log_trees") == ["legal", "unequal"]  # a district in pieces has no tree, and so its plan no ranks
    assert placed("tree_diameter") == []


def test_a_tempered_run_shows_its_swaps_and_cautions(runs, cli):
    done = cli("report", runs.rough.path, "--json")
    found, status = json.loads(done.stdout), json.loads(cli("status", runs.rough.path, "--json").stdout)
    assert done.exit_code == 0 and "NOT CONVERGED" in done.stderr
    assert found["convergence"]["tempering"] == status["tempering"] is not None
    assert found["convergence"]["round_trips"] == [chain["ladder"]["round_trips"] for chain in status["chains"]]
    for phrase in ("do not rely", "Hard constraints", "began at one plan", *status["warnings"]):
        assert phrase in " ".join(found["cautions"])


def test_the_printed_commands_repeat_the_run_and_the_report(runs, cli, tmp_path, monkeypatch):
    first = cyclewalk.report(runs.rough, plan=runs.folder / "start.csv", tally="black=bvap/vap")
    assert str(runs.folder) not in json.dumps(first)
    for file in first["run"]["files"]:
        shutil.copy(runs.folder / file["name"], tmp_path)
    monkeypatch.chdir(tmp_path)
    Path("repeat.toml").write_text(tomli_w.dumps(first["run"]["settings"]), encoding="utf-8")
    run, report = (shlex.split(command)[1:] for command in first["commands"])
    assert cli(*run, "--cpus", 1, "--quiet").exit_code == 0
    np.testing.assert_array_equal(cyclewalk.open_run("repeat.zarr").plans, runs.rough.plans)
    second = json.loads(cli(*report[:-2], "--json").stdout)
    for key in ("quantities", "plans"):
        assert second[key] == first[key]
    for key in ("graph_sha256", "files", "settings"):
        assert second["run"][key] == first["run"][key]


def test_a_graph_from_python_is_repeated_from_its_export(runs, tmp_path):
    cyclewalk.export(runs.grid, tmp_path / "graph.json", "graph")
    settings = cyclewalk.report(runs.grid)["run"]["settings"]
    (tmp_path / "repeat.toml").write_text(tomli_w.dumps(settings), encoding="utf-8")
    again = cyclewalk.Chain(tmp_path / "repeat.toml").sample(runs.grid.draws)["assignment"]
    np.testing.assert_array_equal(again, runs.grid.plans[0])
    np.testing.assert_array_equal(again["node"], runs.grid.plans["node"])


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow only Unicode names")
def test_file_names_that_are_not_unicode(runs, cli, tmp_path):
    plan = shutil.copy(runs.folder / "start.csv", tmp_path / "caf\udce9.csv")
    done = cli(
        "report", shutil.copytree(runs.rough.path, tmp_path / "caf\udce9"), "--plan", plan, "--plan", plan, "--json"
    )
    first, second = (plan["name"] for plan in json.loads(done.stdout)["plans"])
    assert first.startswith("caf") and second == f"{first} (2)"


def test_a_run_with_no_verdict_or_too_few_draws(tmp_path):
    run = HandRun.create(tmp_path / "run", chains=2)
    for action in (cyclewalk.report, lambda path: cyclewalk.export(path, tmp_path / "out", "csv")):
        with pytest.raises(cyclewalk.InputError, match="draws"):
            action(run.location)
    run.sample(10)
    found = cyclewalk.report(run.location)
    assert (found["verdict"], found["size"], found["convergence"]["rhat_max"]) == ("pending", 20, None)
    assert "still going, and has no verdict" in found["cautions"][0]


def test_a_run_in_a_bucket(tmp_path, monkeypatch):
    with s3_server() as environment:
        for name, value in environment.items():
            monkeypatch.setenv(name, value)
        stores = [HandRun.create(place).sample(10).finish(10) for place in ("s3://runs/a/run.zarr", tmp_path / "here")]
        remote, local = (cyclewalk.report(store) for store in stores)
        for number, store in enumerate(stores):
            cyclewalk.export(store, tmp_path / f"{number}.csv", "csv")
    assert remote["run"]["name"] == "run.zarr" and remote["quantities"] == local["quantities"]
    assert (tmp_path / "0.csv").read_text() == (tmp_path / "1.csv").read_text()


def test_mistakes_are_named_and_write_nothing(runs, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_rows(Path("short.csv"), [["GEOID20", "District"], *list(runs.good.plan(0, -1).items())[1:]])
    Path("taken.html").write_text("mine")
    for words, message in [
        ("", "Say what to write"),
        ("--out taken.html", "--overwrite"),
        ("--out a.docx", ".html or .pdf"),
        ("--out a.html --plan absent.csv", "absent.csv"),
        ("--out a.html --plan short.csv", "no row for 1 of"),
        ("--out a.html --election x=dme,rep", "dme"),
        ("--out a.html --election PRES=dem,rep", "already recorded"),
        ("--out a.html --figure-format png", "needs figures"),
        ("--out a.html --figures taken.html", "not a folder"),
        ("--out a.html" + " --plan county" * 13, "at most 12"),
    ]:
        done = cli("report", runs.good.path, *words.split())
        assert done.exit_code == 2 and message in done.stderr, words
    for plan, message in [([[1, 2]], "not list"), (np.ones(3), "not ndarray")]:
        with pytest.raises(cyclewalk.InputError, match=message):
            cyclewalk.report(runs.good, plan=plan)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["short.csv", "taken.html"]
