"""The tutorials, run as they are written. The files that they download are those in the shared folder."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import cyclewalk
from tests.docs.test_docs import blocks
from tests.orchestrator.small_runs import CYCLEWALK, ROOT
from tests.shared_data import shared_file


@pytest.fixture
def commands(tmp_path, monkeypatch):
    """The first tutorial's commands but for its downloads, in a folder that has those, each with the lines shown."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    found = []
    for session in "".join(blocks("tutorial.md", "console")).replace("\\\n", "").split("$ ")[1:]:
        typed, *shown = session.splitlines()
        program, *words = shlex.split(typed)
        if program == "curl":
            name = words[-1].rsplit("/", 1)[1]
            source = shared_file(f"data/{'wild' if name.endswith('.zip') else 'plans'}/{name}")
            shutil.copy(source, words[words.index("-o") + 1] if "-o" in words else name)
        else:
            found.append((words, shown))
    return found


def pattern(line, sampled):
    """Dots stand for any text, and a figure from a sample for any figure."""
    text = re.escape(" ".join(line.split())).replace(re.escape("..."), ".*")
    return re.sub(r"\d(?:[\d,]|\\\.\d)*(?:s\b)?", r"[\\d,.]+(?:m \\d+)?s?", text) if sampled else text


def test_the_command_line_tutorial(commands):
    assert [words[0] for words, _ in commands] == ["inspect", "run", "report", "study"]
    assert any(shown for _, shown in commands)
    Path("study.toml").write_text(blocks("tutorial.md", "toml")[0])
    for words, shown in commands:
        command = [*CYCLEWALK, *words, *["--check"] * (words[0] == "study")]  # four more runs would take minutes
        done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        assert done.returncode == 0, done.stdout
        said = " ".join(done.stdout.split())
        for line in shown:
            assert re.search(pattern(line, sampled=words[0] != "inspect" and "stands for" not in line), said), line
    seats = (cyclewalk.open_run("sc.zarr").posterior["pres_share"] > 0.5).sum("rank")
    assert seats.median() == 2
    assert float((seats <= 1).mean()) == pytest.approx(0.03, abs=0.02)
    first_page, rest = Path("sc.html").read_text(encoding="utf-8").split("</section>", 1)
    assert "Plan is looser" in rest
    assert "enacted keeps looser standards than is typical of the sampled plans: it is less compact" in first_page
    assert "District 6 has the plan&#39;s highest Black" in first_page


def test_the_python_tutorial(commands):
    script = "\n".join(blocks("python.md", "python"))
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert cyclewalk.open_run("loose.zarr").converged
    assert "The plan has 1 Democratic seat of 7" in done.stdout
    with_energy, without = re.search(r"Mean margin: (\S+) against (\S+)", done.stdout).groups()
    assert float(with_energy) < float(without)
