"""The deployment files, and copies of them with a mistake planted."""

import tomllib
from pathlib import Path

import yaml

from dev.staged import installed_folders

ROOT = Path(__file__).resolve().parents[2]
DEPLOY = ROOT / "deploy"
CLOUDS = ("aws", "gcp")
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
SOURCE = {*installed_folders(), "pyproject.toml", "constraints.txt", "LICENSE", PROJECT["project"]["readme"]}


def load(name, right="", wrong=""):
    text = (DEPLOY / name).read_text()
    assert right in text
    return yaml.safe_load(text.replace(right, wrong, 1))


def launcher(cloud, *mistake):
    return load(f"launcher/{cloud}.yaml", *mistake)


def rayjob(*mistake):
    return load("kuberay/rayjob.yaml", *mistake)


def deployed():
    return sorted(path for path in DEPLOY.rglob("*") if path.is_file())
