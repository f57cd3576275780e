"""Run a linter on a copy of the source that is laid out as it is installed: `python -m dev.staged mypy`.

mypy and import-linter take a module's name from its path, so in the clone they cannot find `cyclewalk.core`.
The paths that they print are changed back to the clone's.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import tomllib
from collections.abc import Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def installed_folders(root: Path = ROOT) -> dict[str, str]:
    """Map each folder of the package to its place in the wheel."""
    project = tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))
    wheel = project["tool"]["hatch"]["build"]["targets"]["wheel"]
    return {folder: wheel["sources"].get(folder, folder) for folder in wheel["only-include"]}


def stage(target: Path, root: Path = ROOT) -> None:
    """Copy the package into `target` as it is installed, with the other code that is linted and the settings."""
    for folder, place in (installed_folders(root) | {"dev": "dev", "manual": "manual"}).items():
        shutil.copytree(root / folder, target / place, ignore=shutil.ignore_patterns("__pycache__"), dirs_exist_ok=True)
    shutil.copy(root / "pyproject.toml", target)


def run_staged(command: Sequence[str], root: Path = ROOT) -> tuple[int, str]:
    """Run a program of this Python's environment in a fresh copy, and return its exit code and output."""
    environment = {"MYPY_CACHE_DIR": str(root / ".mypy_cache"), **os.environ}
    environment["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), *os.get_exec_path()])
    with tempfile.TemporaryDirectory() as copy:
        stage(Path(copy), root)
        done = subprocess.run(
            command, cwd=copy, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )
    output = done.stdout.replace(f"{Path(copy).resolve()}/", "")
    for folder, place in installed_folders(root).items():
        output = output.replace(f"{place}/", f"{folder}/")
    return done.returncode, output


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit("Name a linter: python -m dev.staged mypy, or python -m dev.staged lint-imports")
    code, printed = run_staged(sys.argv[1:])
    print(printed, end="")
    sys.exit(code)
