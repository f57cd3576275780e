"""What CI may skip."""

import pytest
import yaml

from dev.staged import ROOT
from tests import shared_data


def outcome(function, argument):
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception)) as raised:
        function(argument)
    return "skip" if raised.type is pytest.skip.Exception else "fail"


def test_the_workflow_excuses_absent_public_data_and_nothing_else(monkeypatch, tmp_path):
    steps = yaml.safe_load((ROOT / ".github/workflows/ci.yml").read_text())["jobs"]["test"]["steps"]
    (settings,) = [step["env"] for step in steps if step.get("run") == ".ci/run"]
    monkeypatch.setenv("CI", "true")
    monkeypatch.setattr(shared_data, "SHARED", tmp_path / "shared")
    for name in settings:
        monkeypatch.delenv(name, raising=False)
    assert outcome(shared_data.shared_file, "map.json") == "fail"

    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    assert outcome(shared_data.shared_file, "map.json") == "skip"
    assert outcome(shared_data.unavailable, "needs a program") == "fail"
    (tmp_path / "shared").mkdir()
    assert outcome(shared_data.shared_file, "map.json") == "fail"
