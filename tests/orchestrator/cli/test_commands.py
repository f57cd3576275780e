"""The command line: its help, its flags, its exit codes, and `inspect`."""

import json
import shlex
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

import cyclewalk
from cyclewalk.core import feasibility
from cyclewalk.core.errors import CyclewalkError, InputError
from cyclewalk.orchestrator.coordinator.driver import Outcome
from cyclewalk.orchestrator.settings.groups import all_settings
from tests.orchestrator.inputs.sample_town import document

ROOT = Path(__file__).resolve().parents[3]


@pytest.fixture
def started(monkeypatch):
    """The graph and settings that `run` hands to the coordinator."""
    calls = []

    def start_run(graph, config, **_):
        feasibility.check(graph, config.chain)
        calls.append((graph, config))
        return Outcome(config.run.out, "limit", None)

    monkeypatch.setattr("cyclewalk.orchestrator.coordinator.launch.start_run", start_run)
    return calls


@pytest.mark.parametrize("words", [["--help"], ["run", "--help"], ["--version"]])
def test_help_loads_nothing_heavy(words):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "cyclewalk", *words], capture_output=True, text=True
    )
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert (done.returncode, "cyclewalk" in done.stdout, "typer" in loaded) == (0, True, True)
    assert not loaded & {"ray", "numba", "zarr", "scipy", "xarray", "networkx", "matplotlib"}


def test_the_help_of_run_shows_every_flag(cli):
    shown = cli("run", "--help").stdout.split()
    assert [setting.flag for setting in all_settings().values() if setting.has_flag and setting.flag not in shown] == []


def test_the_help_of_run_leads_with_an_example_and_the_main_flags(cli):
    brief, whole = (cli("run", flag).stdout for flag in ("--help", "--help-all"))
    assert brief.index("cyclewalk run nc.json") < brief.index("--like PLAN") < brief.index("--alpha-col")
    assert len(brief.splitlines()) < 70 < len(whole.splitlines())
    assert "--alpha-col COLUMN" in whole and "<bool>" not in brief + whole + cli("report", "--help").stdout


def test_exit_zero_hides_only_a_verdict(cli, tmp_path):
    with pytest.warns(RuntimeWarning):
        unconverged = cyclewalk.run(cyclewalk.square_lattice(4), districts=2, thin=1, max_steps=40, quiet=True).path
    given = ([unconverged], [unconverged, "--exit-zero"], [tmp_path / "none", "--exit-zero"])
    assert [cli("resume", *words).exit_code for words in given] == [3, 0, 2]


def test_flags_reach_the_run_and_only_those_given_beat_the_file(cli, save, started):
    save(document())
    path = save(
        'graph = "graph.json"\nout = "a"\ndistricts = 2\npop_dev = 0.4\noverwrite = true\nchains = 3', "run.toml"
    )
    flags = [
        "--gamma",
        "-0.5",
        "--no-overwrite",
        "--election",
        "a=dem,rep",
        "--election",
        "b=rep,dem",
        "--steps",
        "1e4",
    ]
    assert cli("run", path, *flags).exit_code == 3
    config = started[0][1]
    assert (config.chain.gamma, config.chain.pop_dev, list(config.chain.election)) == (-0.5, 0.4, ["a", "b"])
    assert (config.run.overwrite, config.run.chains, config.run.steps) == (False, 3, 10_000)


@pytest.mark.parametrize(
    ("error", "code"),
    [(InputError("[red]x"), 2), (CyclewalkError("[red]x"), 1), (OSError("[red]x"), 1), (KeyboardInterrupt(), 130)],
)
def test_endings_become_exit_codes(cli, monkeypatch, error, code):
    def fail(*_):
        raise error

    monkeypatch.setattr("cyclewalk.orchestrator.inputs.inspection.inspect_graph", fail)
    result = cli("inspect", "graph.json")
    assert (result.exit_code, result.stdout, result.stderr) == (code, "", "Error: [red]x\n" * (code != 130))


def test_inspect_reports_totals_as_json(cli, save):
    found = json.loads(cli("inspect", save(document(gap=[float("nan")] * 6)), "--json").stdout)
    assert [found[key] for key in ("nodes", "edges", "components", "population")] == [6, 7, 1, 7_000]
    assert {"name": "gap", "type": "number", "missing": 6} in found["columns"]


def test_inspect_names_every_problem(cli, save):
    result = cli("inspect", save(document(pop=[0] * 6) | {"adjacency": [[]] * 6}))
    assert result.exit_code == 0
    assert "'pop' is 0 for all 6 units" in result.stdout
    assert "6 components" in result.stdout


def test_the_command_that_inspect_suggests_works(cli, save, started):
    island = document(x=range(6), y=[0] * 6, **{"my people": [1] * 6})
    island["adjacency"] = [[entry for entry in row if entry["id"] != 5] for row in island["adjacency"][:5]] + [[]]
    found = cli("inspect", save(island, "a town.json"), "--districts", 4, "--pop-col", "my people", "--json")
    cli(*shlex.split(json.loads(found.stdout)["command"])[1:])
    graph, config = started[0]
    assert graph.provenance["bridges"] == [["01005", "01006"]]
    assert config.chain.election == {"votes": ("dem", "rep")}


def test_a_files_text_cannot_drive_the_terminal(cli, save):
    path = save(document(**{"\x1b]0;[bold]x": [1] * 6}))
    for result in (cli("inspect", path), cli("run", path, "--districts", 2, "--out", "x", "--pop-col", "qqq")):
        assert "\\x1b]0;[bold]x" in result.output
        assert "\x1b" not in result.output


def test_a_warning_is_printed_without_its_source_line(cli, monkeypatch):
    def warn(*_, **__):
        warnings.warn("Mind the gap.", RuntimeWarning, stacklevel=1)
        raise InputError("Stopped.")

    monkeypatch.setattr("cyclewalk.orchestrator.synthetic.state.synthetic_state", warn)
    assert cli("generate", "state", "--out", "unwritten.json").stderr == "Warning: Mind the gap.\nError: Stopped.\n"
