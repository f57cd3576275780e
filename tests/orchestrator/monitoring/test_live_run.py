"""A real Prometheus scrapes a real run, which is killed and resumed. Dashboards and `status` follow it."""

import json
import math
import re
import shutil
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
import yaml

import cyclewalk
from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.orchestrator.synthetic.graphs import write_graph
from cyclewalk.orchestrator.synthetic.state import synthetic_state
from tests.chain_actor.hand_run import recorded
from tests.orchestrator.monitoring.prometheus_tools import (
    ALERTS,
    ROOT,
    eventually,
    fetch,
    free_port,
    grafana,
    prometheus,
    promtool,
)

CYCLEWALK = [sys.executable, "-c", "from cyclewalk.orchestrator.cli.app import main; main()"]
VARIABLES = {"$run": "state.zarr", "$chain": ".*", "$observable": "pres_share", "$__rate_interval": "4s"}
BLOCKS_USED = "last_over_time(cyclewalk_blocks_total[1h]) > 0"
BOARDS = [json.loads(path.read_text()) for path in sorted((ROOT / "dashboards/grafana").glob("*.json"))]
QUERIES = [
    pytest.param(target, panel["title"], id=f"{panel['title']} {target['refId']}")
    for board in BOARDS
    for panel in board["panels"]
    for target in panel.get("targets", ())
]


def filled(expression):
    for name, value in (VARIABLES | {"$__range": "1h"}).items():
        expression = expression.replace(name, value)
    return expression


def status(out, *flags):
    done = subprocess.run([*CYCLEWALK, "status", str(out), *flags], capture_output=True, text=True, check=True)
    return json.loads(done.stdout) if "--json" in flags else done.stdout


@contextmanager
def started(*arguments):
    command = [*CYCLEWALK, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("watched"), free_port()
    out, seen = folder / "state.zarr", SimpleNamespace()
    write_graph(synthetic_state(nodes=200), folder / "state.json")
    config = yaml.safe_load((ROOT / "deploy/monitoring/prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "500ms", "evaluation_interval": "1s"}
    config["rule_files"] = [str(ALERTS)]
    config["scrape_configs"][0]["static_configs"] = [{"targets": [f"127.0.0.1:{port}"]}]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    job = "--districts 4 --pop-dev 0.05 --pop-col pop --election pres=dem,rep --gamma 0.1 --seed 1 --thin 100"
    job += f" --rungs 3 --cpus 1 --chains 3 --checkpoint-seconds 1 --metrics-port {port} --max-tv 0.0001"

    with prometheus(folder / "prometheus.yml", folder) as ask:
        seen.ask, seen.out, seen.began = ask, out, time.time()
        with started("run", folder / "state.json", "--out", out, *job.split()) as run:

            def well_under_way():
                assert run.poll() is None, run.stderr.read()
                return ask("query", query="cyclewalk_diagnostics_draws > 1000 and cyclewalk_run_expected_draws")[
                    "result"
                ]

            eventually(well_under_way, 400)
            seen.live_text, seen.live = status(out), status(out, "--json")
            seen.exposition = fetch(f"http://127.0.0.1:{port}/metrics")
            seen.while_live = time.time() - 0.5
        seen.killed_text, seen.killed = status(out), status(out, "--json")
        with started("resume", out, "--max-tv", 0.1, "--metrics-port", port, "--metrics-linger", 300) as run:
            seen.stdout, seen.stderr = run.communicate(timeout=200)
            assert run.returncode == 0, seen.stderr
        eventually(lambda: not ask("query", query="cyclewalk_run_active")["result"])
        seen.ended = status(out, "--json")
        yield seen


def values(seen, expression, **when):
    return [float(found["value"][1]) for found in seen.ask("query", query=filled(expression), **when)["result"]]


@pytest.mark.parametrize(("target", "title"), QUERIES)
def test_every_query_of_every_panel_has_data(seen, target, title):
    if target["instant"]:
        found = values(seen, target["expr"], time=seen.while_live)
    else:
        span = {"start": seen.began, "end": time.time(), "step": 1}
        lines = seen.ask("query_range", query=filled(target["expr"]), **span)["result"]
        found = [float(value) for line in lines for _, value in line["values"]]
    assert found
    # Whether a run uses blocks is the kernel's choice, and without them their share is 0 / 0.
    assert any(map(math.isfinite, found)) or (title == "Blocks kept" and not values(seen, BLOCKS_USED))


def test_grafana_makes_one_ordered_table_of_each_transformed_panel(seen):
    def answers(panel):
        targets = panel["targets"]
        return {t["refId"]: seen.ask("query", query=filled(t["expr"]), time=seen.while_live)["result"] for t in targets}

    panels = [panel for board in BOARDS for panel in board["panels"] if panel.get("transformations")]
    tables = {}
    for panel, (table,) in zip(panels, grafana([(panel, answers(panel)) for panel in panels]), strict=True):
        tables[panel["title"]] = table
        key = panel.get("options", {}).get("xField") or next(iter(table))
        assert "Time" not in table and len(table) > 1 and all(map(all, table.values())), panel["title"]
        assert table[key] == sorted(set(table[key]), key=float), panel["title"]
    assert list(tables["Chains"]) == ["chain", "Steps", "Draws", "Saved", "Restarts"]
    assert set(tables["Marginals of $observable"]) == {"rank\\percentile", "5", "25", "50", "75", "95"}
    assert [len(text.partition(".")[2]) for text in tables["Diagnostics of $observable"]["R-hat"]] == [4] * 4
    assert all(text.endswith("%") for text in tables["Swaps accepted with the next rung"]["Value"])


def test_a_failure_is_served_until_it_is_scraped(tmp_path, monkeypatch):
    def fail(self, stack):
        raise cyclewalk.CyclewalkError("planted")

    def scrape():
        eventually(lambda: RunStore(tmp_path / "run").state == "failed" if (tmp_path / "run/plans").exists() else None)
        time.sleep(1)
        return fetch(f"http://127.0.0.1:{port}/metrics")

    monkeypatch.setattr("cyclewalk.orchestrator.coordinator.driver.Driver._sample", fail)
    port = free_port()
    with ThreadPoolExecutor(1) as scraper:
        scraped = scraper.submit(scrape)
        with pytest.raises(cyclewalk.CyclewalkError, match="planted"):
            cyclewalk.run(cyclewalk.square_lattice(4), districts=2, out=tmp_path / "run", metrics_port=port, quiet=True)
    assert 'cyclewalk_run_phase{phase="failed",run="run"} 1.0' in scraped.result()


def test_every_variable_has_values(seen):
    found = {}
    for variable in (v for board in BOARDS for v in board["templating"]["list"] if v["type"] == "query"):
        selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", filled(variable["query"])).groups()
        found[variable["name"]] = seen.ask(f"label/{label}/values", **{"match[]": selector})
    observables = ["cut_edges", "isoperimetric", "pres_share"]
    assert found == {"run": ["state.zarr"], "chain": ["0", "1", "2"], "observable": observables}


def test_dashboards_alerts_and_docs_name_only_real_metrics_and_docs_name_all(seen):
    def named(text):
        return set(re.findall(r"\bcyclewalk_[a-z_]+", text))

    served = named(" ".join(seen.ask("label/__name__/values")))
    assert named(json.dumps(BOARDS) + ALERTS.read_text()) <= served
    of_a_search = {"cyclewalk_search_best"}  # coordinator/test_searches.py finds it among a search's metrics
    assert named((ROOT / "docs/metrics.md").read_text()) == served | of_a_search


def test_promtool_passes_the_metrics(seen):
    assert promtool("check", "metrics", text=seen.exposition) is None
    assert promtool("check", "metrics", text=seen.exposition.replace("steps_total", "steps")) is not None


def test_the_rules_evaluate_and_a_run_that_ended_well_raises_no_alert(seen):
    def quiet():
        rules = seen.ask("rules")["groups"][0]["rules"]
        return bool(rules) and all((rule["health"], rule["state"]) == ("ok", "inactive") for rule in rules)

    assert eventually(quiet, 20)
    assert values(seen, 'last_over_time(ALERTS{alertname="CyclewalkExporterGone"}[1h])') == [1]


def test_the_verdict_stays_on_the_dashboard_after_the_run_has_gone(seen):
    run = next(board for board in BOARDS if board["uid"] == "cyclewalk-run")
    verdict = next(panel for panel in run["panels"] if panel["title"] == "Verdict")["targets"][0]["expr"]
    assert [found["metric"]["verdict"] for found in seen.ask("query", query=filled(verdict))["result"]] == ["converged"]
    assert values(seen, "last_over_time(cyclewalk_rhat_max[1h])") == [seen.ended["rhat_max"]]


def test_status_follows_the_run(seen):
    assert (seen.live["state"], seen.live["converged"]) == ("sampling", False)
    assert seen.live["draws"] > 0
    assert "pres_share" in seen.live_text
    assert (seen.killed["state"], seen.killed["converged"]) == ("lost", False)
    assert f"cyclewalk resume {seen.out}" in seen.killed_text
    assert status(seen.out) == seen.stdout
    assert "Converged: " in seen.stdout
    assert "\x1b" not in seen.stdout + seen.stderr


def test_counters_and_history_carry_on_across_the_kill(seen):
    ended = seen.ended
    assert ended["chains"]
    for before, after in zip(seen.killed["chains"], ended["chains"], strict=True):
        assert after["counters"]["steps"] >= before["counters"]["steps"] > 0
    assert ended["history"][:3] == seen.killed["history"][:3]
    assert ended["elapsed_seconds"] > seen.killed["elapsed_seconds"]
    assert values(seen, "sum(resets(cyclewalk_steps_total[1h]))") == [0]


def test_swap_rates_and_round_trips_reach_the_terminal_status_and_prometheus(seen):
    ended = seen.ended
    rates, trips = ended["tempering"]["swap_rates"], [chain["ladder"]["round_trips"] for chain in ended["chains"]]
    assert len(rates) == 2 and all(0 < rate < 1 for rate in rates) and min(trips) > 0
    assert values(seen, "sort(last_over_time(cyclewalk_rung_swap_ratio[1h]))") == sorted(rates)
    assert values(seen, "sort(last_over_time(cyclewalk_round_trips_total[1h]))") == sorted(trips)
    assert values(seen, "sum(resets(cyclewalk_round_trips_total[1h]))") == [0]
    in_full = status(seen.out, "--all")
    assert all(f"{rate:.1%}" in in_full for rate in rates)
    for text in (seen.live_text, seen.killed_text, seen.stdout):
        assert re.search(r"Tempering: 3 rungs, .*% of swaps kept, .*\d.* round trips", text)


def test_the_final_figures_are_arviz_s_on_the_store(seen):
    from arviz_stats.base import array_stats

    ended, store = seen.ended, RunStore(seen.out)
    shares = np.moveaxis(recorded(store, "pres_share")[:, ended["diagnostics"]["first_draw"] :], 2, 0)
    ours = [marginal for marginal in ended["diagnostics"]["marginals"] if marginal["observable"] == "pres_share"]
    assert ended["draws"] == store.draws
    np.testing.assert_allclose([m["rhat"] for m in ours], array_stats.rhat(shares), rtol=1e-9)
    np.testing.assert_allclose([m["ess_bulk"] for m in ours], array_stats.ess(shares), rtol=1e-9)


def test_status_imports_nothing_heavy(seen):
    command = [sys.executable, "-X", "importtime", *CYCLEWALK[1:], "status", str(seen.out)]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}
    assert "rich" in imported
    assert not imported & {"ray", "numba", "scipy", "zarr", "prometheus_client"}


def test_status_needs_no_progress_record(seen, tmp_path):
    copy = shutil.copytree(seen.out, tmp_path / "copy.zarr")
    for record in copy.rglob("*.progress.json"):
        record.write_text("{")
    found = status(copy, "--json")
    assert (found["draws"], found["converged"], found["rhat_max"]) == (RunStore(copy).draws, False, None)
    assert f"cyclewalk resume {copy}" in status(copy)


def test_a_port_in_use_is_refused_before_anything_is_written(seen, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        job = ["--districts", 4, "--pop-dev", 0.05, "--pop-col", "pop", "--metrics-port", port]
        with started("run", seen.out.with_name("state.json"), "--out", tmp_path / "new.zarr", *job) as run:
            assert f"Port {port} on 127.0.0.1 is in use" in run.communicate()[1]
    assert run.returncode == 2
    assert list(tmp_path.iterdir()) == []
