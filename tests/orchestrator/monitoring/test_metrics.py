"""The endpoint: where it listens, what it says, and how long it stays."""

import threading

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from cyclewalk.core.draws import OUTCOMES
from cyclewalk.core.errors import InputError
from cyclewalk.orchestrator.monitoring.metrics import MetricsServer
from cyclewalk.orchestrator.settings.run import MetricsOptions
from tests.core.diagnostics.series import autoregressive
from tests.orchestrator.convergence.stand_in_coordinator import advance, monitor_of, verdict_on
from tests.orchestrator.monitoring.prometheus_tools import fetch, promtool

VALUES = autoregressive(1, (3, 4, 3_000))


@pytest.fixture
def server():
    with MetricsServer(MetricsOptions(metrics_port=0, metrics_linger=300)) as server:
        yield server


def scrape(server, progress):
    server.publish(progress)
    samples = (sample for family in text_string_to_metric_families(fetch(server.url)) for sample in family.samples)
    return {(s.name.removeprefix("cyclewalk_"), *(s.labels[key] for key in sorted(s.labels))): s.value for s in samples}


def test_it_listens_on_loopback_and_refuses_a_port_in_use(server):
    port = int(server.url.split(":")[2].partition("/")[0])
    assert [c.laddr.ip for c in psutil.Process().net_connections() if c.laddr.port == port] == ["127.0.0.1"]
    with pytest.raises(InputError, match=f"Port {port} on 127.0.0.1 is in use.*--metrics-port"):
        MetricsServer(MetricsOptions(metrics_port=port)).__enter__()


def test_values_are_the_record_s(server):
    monitor = monitor_of(VALUES, name="s3://bucket/runs/nc.zarr/")
    counters = {outcome: 10 + place for place, outcome in enumerate(OUTCOMES)}
    monitor.report(2, counters=counters | {"steps": 75}, restarts=3, checkpoint_time=1e9)
    ended = monitor.finish(advance(monitor, VALUES))
    found, marginal = scrape(server, ended), ended.diagnostics.marginals[2]
    assert found["steps_total", "2", "nc.zarr"] == 75
    assert found["proposals_rejected_total", "2", "metropolis", "nc.zarr"] == counters["metropolis"]
    assert found["restarts_total", "2", "nc.zarr"] == 3
    assert found["checkpoint_timestamp_seconds", "2", "nc.zarr"] == 1e9
    assert found["rhat", "x_share", "2", "nc.zarr"] == marginal.rhat
    assert found["tv", "x_share", "2", "nc.zarr"] == marginal.tv_max
    assert found["marginal_value", "x_share", "95", "2", "nc.zarr"] == marginal.quantiles[-1]
    assert found["run_verdict", "nc.zarr", "converged"] == found["converged", "nc.zarr"] == 1
    assert found["run_active", "nc.zarr"] == 0


def test_what_is_unknown_is_absent_and_series_do_not_multiply(server):
    monitor = monitor_of(VALUES)
    assert not {"rhat_max", "run_remaining_seconds"} & {name for name, *_ in scrape(server, monitor.progress())}
    advance(monitor, VALUES, 64)
    early = scrape(server, monitor.progress())
    late = scrape(server, monitor.finish(advance(monitor, VALUES)))
    assert late.keys() - early.keys() == {("run_remaining_seconds", "test.zarr")}


def test_a_run_s_name_stays_one_label(server):
    name = 'a"} 1\ncyclewalk_converged{x="\\é'
    assert scrape(server, verdict_on(VALUES[:, :, :40], name=name))["converged", name] == 0
    assert promtool("check", "metrics", text=fetch(server.url)) is None


def test_runs_that_share_the_endpoint_keep_their_own_values(server):
    scrape(server, verdict_on(VALUES[:, :, :40], name="study/a.zarr"))
    found = scrape(server, verdict_on(VALUES[:, :, :60], name="study/b.zarr"))
    assert (found["run_draws", "a.zarr"], found["run_draws", "b.zarr"]) == (40, 60)
    assert promtool("check", "metrics", text=fetch(server.url)) is None


def test_final_values_stay_until_every_scraper_has_them(server):
    monitor = monitor_of(VALUES)
    server.publish(monitor.progress())
    for agent in ("first", "second"):
        fetch(server.url, agent)
    server.publish(monitor.finish(0))
    waiting = threading.Thread(target=server.linger, daemon=True)
    waiting.start()
    fetch(server.url, "first")
    waiting.join(0.5)
    assert waiting.is_alive()
    fetch(server.url, "second")
    waiting.join(30)
    assert not waiting.is_alive()


def test_with_no_scraper_the_wait_ends_and_the_port_closes():
    with MetricsServer(MetricsOptions(metrics_port=0, metrics_linger=0.05)) as server:
        server.linger()
    with pytest.raises(OSError, match="refused"):
        fetch(server.url)
