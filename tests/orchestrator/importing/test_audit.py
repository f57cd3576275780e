"""What an import finds in the plans, what it claims of them, and the commands that then read its store."""

import json
import shlex
from collections import Counter

import arviz
import networkx
import numpy as np
import pytest
import tomli_w
import xarray
from numpy.testing import assert_array_equal

import cyclewalk
from cyclewalk import InputError
from cyclewalk.orchestrator.analysis.runs import open_ensemble
from cyclewalk.orchestrator.importing import audit, importer
from tests.orchestrator.importing.small_map import COUNTIES, GRID, IDS, MAP, PLANS, grown, imported, stored, table

MANY = grown(60, seed=1)


@pytest.fixture
def map_file(save):
    return save(networkx.adjacency_data(GRID), "map.json")


def test_the_audit_agrees_with_a_plain_count(monkeypatch):
    for module, name, value in ((audit, "_BATCH_UNITS", 7 * 48), (audit, "_PART_HASHES", 16)):
        monkeypatch.setattr(module, name, value)
    plans = np.r_[MANY[:30], 3 - MANY[[4, 4, 9]], MANY[30:37]]  # repeats under other labels
    for row in (12, 25):  # swapping two far corners cuts them off
        plans[row, [0, 47]] = plans[row, [47, 0]]
    with pytest.warns(RuntimeWarning, match="Those plans are counted with the rest"):
        run = cyclewalk.import_plans(
            *plans.reshape(2, 20, -1), graph=MAP, pop_dev=0.6, max_splits=3, county_col="county"
        )
    found = run.audit

    parts = [[frozenset(np.flatnonzero(plan == d).tolist()) for d in range(4)] for plan in plans]
    broken = [n for n, part in enumerate(parts) if not all(networkx.is_connected(GRID.subgraph(d)) for d in part)]
    assert broken and (found["disconnected"]["plans"], found["disconnected"]["first"]) == (
        len(broken),
        list(divmod(broken[0], 20)),
    )
    ideal = MAP.population.sum() / 4
    worst = np.array([max(abs(MAP.population[list(d)].sum() / ideal - 1) for d in part) for part in parts])
    splits = np.array([sum(len(set(p[np.equal(COUNTIES, c)])) > 1 for c in set(COUNTIES)) for p in plans])
    for told, values in ((found["deviation"], worst), (found["splits"]["county"], splits)):
        assert told == pytest.approx({"least": values.min(), "mean": values.mean(), "most": values.max()})
    expected = [(worst > 0.6).sum(), (splits > 3).sum()]
    assert [one["plans"] for one in found["rules"]] == expected and 0 < min(expected) <= max(expected) < 40
    whole, districts = Counter(map(frozenset, parts)), Counter(d for part in parts for d in part)
    assert (found["distinct_plans"], found["distinct_districts"]) == (len(whole), len(districts))
    assert found["most_repeated_plan"] == {"plans": 3, "first": [0, 4]}
    district = found["most_repeated_district"]
    units = parts[20 * district["first"][0] + district["first"][1]][district["district"]]
    assert district["plans"] == districts[units] == max(districts.values())
    assert district["units"][0] == IDS[min(units)]


def test_nothing_is_claimed_that_nobody_gave(cli, tmp_path):
    run = imported(PLANS, election="pres=dem,rep")
    ensemble = open_ensemble(run.path)
    cyclewalk.report(run, plan="county", out=tmp_path / "a.html")
    cyclewalk.export(run, tmp_path / "atlas", format="atlas")
    page = (tmp_path / "a.html").read_text()
    texts = [cli("status", run.path, "--json").output, str(run.settings), run._repr_html_()]
    texts += [ensemble.origin.describe(ensemble).model_dump_json(), (tmp_path / "atlas").read_text().splitlines()[2]]
    for claim in ("pop_dev", "popdev", "gamma", "times the ideal", "within 99%", "likelier", "Cycle Walk", "at random"):
        assert [text[:80] for text in [*texts, page] if claim in text] == [], claim
    assert (run.verdict, run.converged, run.rhat_max, run.audit["rules"]) == ("unknown", False, None, [])
    with pytest.raises(InputError, match="takes no gamma"):
        imported(PLANS, gamma=1)
    with pytest.raises(InputError, match="no default bounds"):
        imported(PLANS, pop_min=5)


def test_chains_get_rhat_and_tv_but_are_never_called_converged():
    rng = np.random.default_rng(0)
    alike = imported(*MANY[rng.integers(60, size=(2, 4_000))], election="pres=dem,rep")
    assert (alike.verdict, alike.converged) == ("unknown", False) and alike.rhat_max < 1.01 and alike.tv_max < 0.1
    posterior = xarray.open_zarr(alike.path, group="posterior").load()
    assert alike.rhat_max == pytest.approx(max(float(one.max()) for one in arviz.rhat(posterior).values()))
    cut = (MANY[:, MAP.edges[:, 0]] != MANY[:, MAP.edges[:, 1]]).sum(axis=1)
    apart = imported(*(rng.permutation(half) for half in MANY[np.argsort(cut)].reshape(2, 30, -1)))
    assert apart.verdict == "not_converged" and apart.rhat_max > 1.2


def test_unequal_files_lose_nothing_silently(save, cli):
    files = [save(table([IDS, *MANY[span]]), name) for name, span in (("a.csv", slice(9)), ("b.csv", slice(9, 15)))]
    told = r"a.csv has 9, b.csv has 6\), so only the first 6 of each are used, and 3 of the 15 plans are left out"
    with pytest.warns(RuntimeWarning, match=told):
        run = cyclewalk.import_plans(*files, graph=MAP)
    assert_array_equal(stored(run), [MANY[:6], MANY[9:15]])
    assert run.audit["plans"] == 12 and cli("verify", run.path).exit_code == 0
    assert "3 of the 15 plans are left out" in cli("status", run.path).output
    assert_array_equal(stored(imported(*files, one_chain=True, skip=2)), [np.r_[MANY[2:9], MANY[11:15]]])
    with pytest.raises(InputError, match=r"every plan of a chain: b\.csv has 6"):
        imported(*files, skip=6)
    with pytest.raises(InputError, match=r"c\.csv is the same file as a\.csv"):
        imported(files[0], save(files[0].read_bytes(), "c.csv"))


def test_chains_may_take_turns_in_one_file(save, monkeypatch):
    monkeypatch.setattr(importer, "_HELD_UNITS", 5 * 48)
    rows = [["chain", *IDS], *([7 - n % 3, *plan] for n, plan in enumerate(MANY[:12]))]
    assert_array_equal(stored(imported(save(table(rows), "a.csv"))), MANY[:12].reshape(4, 3, -1).swapaxes(0, 1))


def test_the_commands_read_an_import_and_its_report_repeats_it(cli, save, map_file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(table([IDS, *MANY[:10]]), "a.csv"), save(table([IDS, *MANY[10:20]]), "b.csv")
    flags = ["--graph", map_file, "--election", "pres=dem,rep", "--pop-dev", "0.6", "--skip", 1, "--out", "a.zarr"]
    made = cli("import", "a.csv", "b.csv", *flags)
    assert made.exit_code == 0 and "18 imported plans of 4 districts, in 2 chains of 9" in made.stdout
    assert "already holds a run" in cli("import", "a.csv", *flags).output
    status = json.loads(cli("status", "a.zarr", "--json").stdout)
    assert (status["state"], status["converged"], status["draws"]) == ("finished", False, 9)
    assert min(status[key] for key in ("rhat_max", "tv_max", "ess_min")) > 0
    assert status["details"]["audit"]["rules"][0]["plans"] > 0 and cli("verify", "a.zarr").exit_code == 0
    for words in (["resume", "a.zarr"], ["run", map_file, "--districts", 4, "--out", "a.zarr", "--resume"]):
        refusal = cli(*words)
        assert refusal.exit_code == 2 and "no sampler to resume" in refusal.output

    with pytest.warns(RuntimeWarning, match="Imported, NOT CONVERGED"):
        findings = cyclewalk.report("a.zarr", plan="county")
    assert "which did not draw them" in findings["methods"] and "is broken by" in " ".join(findings["cautions"])
    save(tomli_w.dumps(findings["run"]["settings"]), "repeat.toml")
    assert cli(*shlex.split(findings["commands"][0])[1:]).exit_code == 0
    first, again = cyclewalk.open_run("a.zarr"), cyclewalk.open_run("repeat.zarr")
    assert again.audit == first.audit and again.posterior.equals(first.posterior)


def test_the_audit_of_one_plan_repeated_gives_no_ranges(tmp_path):
    imported(PLANS[[0] * 5], out=tmp_path / "run", county_col="county")
    ensemble = open_ensemble(tmp_path / "run")
    text = " ".join(ensemble.origin.statement(ensemble))
    splits = sum(len(set(PLANS[0][np.equal(COUNTIES, county)])) > 1 for county in set(COUNTIES))
    assert f"Every plan splits {splits} of the counties" in text and "on average" not in text
    assert "the 5 plans come to 1." in text
    with pytest.raises(InputError, match="is a run, and not one plan"):
        cyclewalk.score(MAP, tmp_path / "run")
