"""The command that repeats the paper's experiments, at its smallest size."""

import subprocess
import sys
from pathlib import Path

from matplotlib.image import imread

from cyclewalk.orchestrator.synthetic.graphs import write_graph
from cyclewalk.orchestrator.synthetic.state import synthetic_state


def studies(folder, *only):
    command = [sys.executable, "-m", "benchmarks.paper", "--nc", folder / "state.json", "--out", folder]
    command += ["--scale", "1e-6", "--cpus", "1", "--only", *only]
    return subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, check=False)


def test_studies_leave_figures_and_tables_and_keep_their_chains(tmp_path):
    write_graph(synthetic_state(1_000), tmp_path / "state.json")
    first = studies(tmp_path, "acceptance", "lattices", "connecticut")
    assert first.returncode == 0, first.stderr
    assert "connecticut: left out, for want of --ct" in first.stdout
    for name, rows in (("acceptance", 3), ("lattices", 10)):
        assert imread(tmp_path / f"{name}.png").std() > 0
        assert len((tmp_path / f"{name}.md").read_text().splitlines()) == 2 + rows

    written = {path: path.stat().st_mtime_ns for path in tmp_path.glob("chains/*")}
    assert len(written) == 4 * 13
    assert studies(tmp_path, "acceptance", "lattices", "connecticut").stdout == first.stdout
    assert {path: path.stat().st_mtime_ns for path in tmp_path.glob("chains/*")} == written


def test_a_missing_graph_is_named(tmp_path):
    refused = studies(tmp_path, "samplers")
    assert refused.returncode == 2
    assert "state.json" in refused.stderr
