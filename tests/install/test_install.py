"""The package as users get it: from a wheel, from a git URL and from a zip of the repository."""

import os
import re
import shutil
import site
import subprocess
import sys
import tomllib
import venv
import zipfile
from importlib import metadata
from pathlib import Path

import pytest
import yaml

from cyclewalk.chain_actor.store.reader import RunStore
from dev.staged import ROOT

VERSION = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
FOLDERS = ("core", "chain_actor", "orchestrator")
# A git hook's variables would point git at the real repository, and PYTHONPATH could lead to the clone.
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith(("GIT_", "PYTHONPATH"))}


def call(*command, cwd):
    done = subprocess.run(command, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def listed(repository, *options):
    return call("git", "ls-files", "-z", *options, cwd=repository).split("\0")[:-1]


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A new repository of the working tree, so that changes are tested before they are committed."""
    copy = tmp_path_factory.mktemp("repository")
    for name in listed(ROOT, "--cached", "--others", "--exclude-standard"):
        if (ROOT / name).exists():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name, follow_symlinks=False)
    call("git", "init", cwd=copy)
    call("git", "add", "--all", cwd=copy)
    author = ["-c", "user.name=Test", "-c", "user.email=test@example.com"]
    call("git", *author, "commit", "--no-gpg-sign", "--message=Everything", cwd=copy)
    return copy


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    """`build` makes the sdist first, and the wheel from the sdist."""
    dist = tmp_path_factory.mktemp("dist")
    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", dist, cwd=repository)
    assert (dist / f"cyclewalk-{VERSION}.tar.gz").is_file()
    return dist / f"cyclewalk-{VERSION}-py3-none-any.whl"


@pytest.fixture
def git_url(repository):
    return f"git+{repository.as_uri()}"


@pytest.fixture
def unpacked_zip(repository, tmp_path):
    call("git", "archive", "--output", tmp_path / "source.zip", "HEAD", cwd=repository)
    with zipfile.ZipFile(tmp_path / "source.zip") as archive:
        archive.extractall(tmp_path / "source")
    return tmp_path / "source"


def install(source, folder):
    """Install into a new environment that borrows this one's libraries, and return its folder of programs.

    Python reads no .pth file in a borrowed folder, so neither the job nor Ray's workers can import the clone.
    """
    venv.create(folder, symlinks=True)
    (packages,) = folder.glob("lib/python*/site-packages")
    borrowed = [path for path in sys.path if Path(path).name == "site-packages" or path in site.getsitepackages()]
    (packages / "borrowed.pth").write_text("\n".join(borrowed))
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir", "--disable-pip-version-check"]
    call(
        folder / "bin/python",
        "-m",
        "pip",
        "install",
        *offline,
        "--ignore-installed",
        "--no-compile",
        source,
        cwd=folder,
    )
    return folder / "bin"


def test_the_wheel_holds_every_file_of_the_package_and_no_other(repository, wheel):
    expected = {*listed(repository, "cyclewalk"), *(f"cyclewalk/{name}" for name in listed(repository, *FOLDERS))}
    with zipfile.ZipFile(wheel) as archive:
        found = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert found == expected
    assert "cyclewalk/py.typed" in found


@pytest.mark.parametrize("source", ["wheel", "git_url", "unpacked_zip"])
def test_the_main_job_runs_from_an_install(source, request, tmp_path):
    programs, work = install(request.getfixturevalue(source), tmp_path / "venv"), tmp_path / "work"
    work.mkdir()
    for name in FOLDERS:
        (work / f"{name}.py").write_text("raise SystemExit('the wrong module was imported')")
    program = f"from cyclewalk import {', '.join(FOLDERS)}; print({', '.join(f'{name}.__file__' for name in FOLDERS)})"
    files = call(programs / "python", "-c", program, cwd=work)
    assert files.count(str(programs.parent)) == len(FOLDERS), files

    for command in (
        "generate state --nodes 100 --districts 3 --out state.json --plan-out plan.csv",
        "run state.json --districts 3 --pop-dev 0.1 --election pres=dem,rep --seed 1 --out state.zarr"
        " --chains 2 --cpus 1 --warmup 500 --thin 20 --steps 2000",
        "report state.zarr --plan plan.csv --out state.html",
    ):
        call(programs / "cyclewalk", *command.split(), cwd=work)
    store = RunStore(work / "state.zarr")
    assert (store.state, store.chains, store.draws) == ("finished", 2, 100)
    assert f"cyclewalk {VERSION}" in (work / "state.html").read_text(encoding="utf-8")


def test_the_version_is_stated_alike_everywhere():
    assert metadata.version("cyclewalk") == VERSION, "install again: pip install --editable ."
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == VERSION
    for folder in ("deploy", "docs"):
        texts = [(ROOT / name).read_text(errors="replace") for name in listed(ROOT, folder)]
        assert set(re.findall(r"cyclewalk:(\d[\w.]*\w)", "\n".join(texts))) == {VERSION}, folder
