"""The committed dashboards, rules, scrape configurations and compose file."""

import json
import re
import subprocess
import sys

import pytest
import yaml

from dashboards.boards import FOLDER, rendered
from tests.orchestrator.monitoring.prometheus_tools import ALERTS, ROOT, promtool

# The dashboards keep to Grafana's classic schema, which older servers read too.
pytestmark = pytest.mark.filterwarnings("ignore:Prefer using dashboardv2")

COMPOSE = ROOT / "deploy/compose.yaml"
MONITORING = ROOT / "deploy/monitoring"
RULE_TESTS = ALERTS.with_name("alerts.test.yml")


def test_the_committed_dashboards_are_the_generated_ones():
    committed = {path.name: path.read_text(encoding="utf-8") for path in FOLDER.glob("*.json")}
    assert committed and committed == rendered(), "run: python -m dashboards"


def test_every_panel_says_how_to_read_it_and_has_a_place_of_its_own():
    for board in map(json.loads, rendered().values()):
        cells = []
        for panel in board["panels"]:
            assert panel["type"] == "row" or panel["description"].endswith(".")
            x, y, w, h = (panel["gridPos"][key] for key in "xywh")
            assert x + w <= 24
            cells += [(x + i, y + j) for i in range(w) for j in range(h)]
        assert 0 < len(cells) == len(set(cells))


def test_a_run_of_one_minute_can_be_seen_in_the_range_that_a_dashboard_opens_on():
    for board in map(json.loads, rendered().values()):
        count, unit = re.fullmatch(r"now-(\d+)([mhd])", board["time"]["from"]).groups()
        minutes = int(count) * {"m": 1, "h": 60, "d": 1_440}[unit]
        # It fills a twentieth of a graph or more, and stays for some minutes after it has ended.
        assert (board["time"]["to"], 5 <= minutes <= 20) == ("now", True), board["title"]


def test_every_alert_is_shown_firing_and_staying_quiet():
    assert promtool("check", "rules", ALERTS) is None
    assert promtool("test", "rules", RULE_TESTS) is None
    alerts = [rule["alert"] for rule in yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]]
    cases = [case for test in yaml.safe_load(RULE_TESTS.read_text())["tests"] for case in test["alert_rule_test"]]
    shown = {(case["alertname"], "exp_alerts" in case) for case in cases}
    assert shown == {(alert, firing) for alert in alerts for firing in (True, False)}


@pytest.mark.parametrize("path", sorted(MONITORING.glob("prometheus*.yml")), ids=lambda path: path.name)
def test_promtool_passes_the_configuration(path):
    config = yaml.safe_load(path.read_text())
    # Given no region, promtool would ask the cloud's metadata address for one.
    assert all(found.get("region") for job in config["scrape_configs"] for found in job.get("ec2_sd_configs", ()))
    assert promtool("check", "config", path) is None
    assert [(path.parent / rules).resolve() for rules in config["rule_files"]] == [ALERTS]


def test_the_compose_file_passes_its_schema(tmp_path):
    def passes(path):
        command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", str(path)]
        return subprocess.run(command, capture_output=True).returncode == 0

    misspelt = tmp_path / "compose.yaml"
    misspelt.write_text(COMPOSE.read_text().replace("healthcheck:", "health_check:"))
    assert passes(COMPOSE)
    assert not passes(misspelt)


def test_compose_publishes_on_loopback_and_has_no_default_secret():
    services = yaml.safe_load(COMPOSE.read_text())["services"]
    ports = [port for service in services.values() for port in service.get("ports", ())]
    assert sorted(ports) == ["127.0.0.1:3000:3000", "127.0.0.1:9090:9090"]
    assert services["grafana"]["environment"]["GF_SECURITY_ADMIN_PASSWORD"].startswith("${GRAFANA_PASSWORD:?")
    for name in ("ray-head", "ray-worker"):
        assert services[name]["environment"]["RAY_AUTH_TOKEN"].startswith("${RAY_AUTH_TOKEN:?")


def test_the_paths_that_containers_are_given_are_mounted():
    services = yaml.safe_load(COMPOSE.read_text())["services"]

    def outside(service, path):
        mounts = (volume.split(":")[:2] for volume in services[service]["volumes"])
        source, target = next(mount for mount in mounts if path.startswith(mount[1]))
        return (COMPOSE.parent / (source + path.removeprefix(target))).resolve()

    config = services["prometheus"]["command"][0].removeprefix("--config.file=")
    assert outside("prometheus", config).is_file()
    assert outside("prometheus", "/etc/cyclewalk/dashboards/prometheus/alerts.yml") == ALERTS
    provider = outside("grafana", "/etc/grafana/provisioning/dashboards/cyclewalk.yml")
    assert outside("grafana", yaml.safe_load(provider.read_text())["providers"][0]["options"]["path"]) == FOLDER
    assert outside("grafana", "/etc/grafana/provisioning/datasources/prometheus.yml").is_file()
