"""The import rules of pyproject.toml, and the layout that makes one package of four folders."""

import shutil
import subprocess
import sys
import tomllib

import pytest

from dev.staged import ROOT, installed_folders, run_staged

CONTRACTS = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"]


def write(path, text=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def test_the_import_rules_hold():
    code, output = run_staged(["lint-imports"])
    assert code == 0, output
    for contract in CONTRACTS:
        assert f"{contract['name']} KEPT" in " ".join(output.split())


def test_every_folder_of_modules_is_a_package():
    """import-linter silently skips a folder that has no __init__.py."""
    folders = {path.parent for folder in installed_folders() for path in (ROOT / folder).rglob("*.py")}
    assert folders and [folder for folder in folders if not (folder / "__init__.py").exists()] == []


def test_a_forbidden_import_in_a_new_folder_is_found(tmp_path):
    for folder in (*installed_folders(), "dev", "manual"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    write(tmp_path / "core/new/__init__.py")
    write(tmp_path / "core/new/fault.py", "import cyclewalk.orchestrator")
    code, output = run_staged(["lint-imports"], tmp_path)
    assert code == 1 and "cyclewalk.core.new.fault -> cyclewalk.orchestrator" in output, output


def test_mypy_follows_imports_between_the_folders_and_names_the_real_files(tmp_path):
    for folder in (*installed_folders(), "dev", "manual"):
        write(tmp_path / folder / "__init__.py")
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    write(tmp_path / "core/counts.py", "DISTRICTS = 14")
    write(tmp_path / "chain_actor/new/fault.py", "from cyclewalk.core.counts import DISTRICTS\nname: str = DISTRICTS")
    write(tmp_path / "orchestrator/fault.py", "import cyclewalk.core.moved")
    code, output = run_staged(["mypy"], tmp_path)
    places = {line.partition(": error")[0] for line in output.splitlines() if ": error" in line}
    assert (code, places) == (1, {"chain_actor/new/fault.py:2", "orchestrator/fault.py:1"}), output


def test_the_repository_tracks_no_symbolic_link():
    entries = subprocess.check_output(["git", "ls-files", "--stage"], cwd=ROOT, text=True).splitlines()
    assert entries and [entry for entry in entries if entry.startswith("120000")] == []


@pytest.mark.parametrize("path", [ROOT, ROOT / "dev/editable"], ids=["uninstalled", "editable"])
def test_a_clone_imports_its_own_folders(path, tmp_path):
    program = "import sys; sys.path.insert(0, sys.argv[1]); import cyclewalk.core as core; print(core.__file__)"
    found = subprocess.check_output([sys.executable, "-I", "-S", "-c", program, path], cwd=tmp_path, text=True)
    assert found.strip() == str(ROOT / "core/__init__.py")


def test_this_install_exposes_no_folder_by_its_bare_name(tmp_path):
    program = "import sys, cyclewalk.core, importlib.util as u; print(*filter(u.find_spec, sys.argv[1:]))"
    command = [sys.executable, "-I", "-c", program, *installed_folders(), "dev", "manual"]
    assert subprocess.check_output(command, cwd=tmp_path, text=True).split() == ["cyclewalk"]
