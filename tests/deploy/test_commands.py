"""What the deployment files install, and the cyclewalk commands in them and in their manual."""

import re
import shlex

import pytest
import typer

from cyclewalk.core.errors import InputError
from cyclewalk.orchestrator.cli.app import build_app
from cyclewalk.orchestrator.cluster.support import NEWEST_RAY, OLDEST_RAY, SUPPORTED
from cyclewalk.orchestrator.settings.config import load_config
from tests.deploy.files import CLOUDS, DEPLOY, PROJECT, ROOT, SOURCE, deployed, launcher, rayjob

COMMANDS = typer.main.get_command(build_app()).commands
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()


def lines_of(path):
    """With each continued line joined to the one before."""
    text = re.sub(r"\\\n[#\s]*", " ", path.read_text(encoding="utf-8"))
    return re.sub(r"(?m)>-\n(( +).*\n(?:\2.*\n)*)", lambda folded: " ".join(folded[1].split()) + "\n", text)


def commands_in(path):
    # A command is followed by a word and then an argument, which prose about cyclewalk is not.
    pattern = rf"(?<![\w/-])cyclewalk ((?:{'|'.join(COMMANDS)})\b[^`\n]*|[a-z]+ [^`\n]*--[^`\n]*)"
    return [shlex.split(found, comments=True) for found in re.findall(pattern, lines_of(path))]


def parse(words):
    """As the real command line does, short of acting."""
    name, *rest = words
    given = COMMANDS[name].make_context(name, rest).params
    if name != "run":
        return given
    source, *_ = (given.pop(name) for name in ("source", "quiet", "exit_zero"))
    source = source.rpartition("/")[2]  # no bucket is asked for it
    return load_config(source, {key: value for key, value in given.items() if value not in (None, (), [])})


# The batch script's command takes the script's arguments, and is run in test_slurm.py.
PATHS = [path for path in (*deployed(), ROOT / "docs/deploy.md") if path.suffix != ".sbatch"]
FOUND = {path: found for path in PATHS if (found := commands_in(path))}


def test_every_file_that_starts_a_run_is_found():
    assert {path.name for path in FOUND} == {
        *("Dockerfile", "compose.yaml", "rayjob.yaml", "aws.yaml", "gcp.yaml", "deploy.md")
    }
    assert FOUND[DEPLOY / "kuberay/rayjob.yaml"] == [shlex.split(rayjob()["spec"]["entrypoint"])[1:]]


@pytest.mark.parametrize("path", FOUND, ids=lambda path: path.name)
def test_every_command_parses_and_a_job_joins_its_cluster_and_resumes(path):
    for words in FOUND[path]:
        config = parse(words)
        if path.parent.name in ("kuberay", "launcher"):
            assert (config.run.address, config.run.resume, config.metrics.metrics_port) == ("auto", True, 9464)
            assert config.run.out.startswith("gs://" if path.stem == "gcp" else "s3://")


def test_a_planted_mistake_does_not():
    (words,) = FOUND[DEPLOY / "kuberay/rayjob.yaml"]
    with pytest.raises(Exception, match="No such option"):
        parse([word.replace("--chains", "--chain") for word in words])
    with pytest.raises(InputError, match="districts"):
        parse([word.replace("14", "1") for word in words])


def test_the_project_is_installed_by_path_and_never_by_name():
    installs = {path.name: re.findall(r"pip install (.*)", lines_of(path)) for path in deployed()}
    assert {name for name in installs if installs[name]} == {"Dockerfile", "aws.yaml", "gcp.yaml"}
    for lines in filter(None, installs.values()):
        assert all("/constraints.txt " in line and "cyclewalk" not in line for line in lines)
        extras = re.fullmatch(r'.* "\S+/source\[(.*)]"', lines[0])[1].split(",")
        assert "cluster" in extras
        assert "cyclewalk" not in str([PROJECT["project"]["optional-dependencies"][extra] for extra in extras])


def test_the_range_of_ray_is_stated_alike_everywhere():
    after = f"2.{int(NEWEST_RAY[2:]) + 1}"
    assert f"ray>={OLDEST_RAY},<{after}" in PROJECT["project"]["dependencies"]
    assert f"ray=={OLDEST_RAY}.0" in (ROOT / ".ci/tools").read_text()
    assert f"Ray {SUPPORTED}" in (ROOT / "docs/clusters.md").read_text()


def test_the_source_and_nothing_else_is_sent():
    rules = [line for line in (ROOT / ".dockerignore").read_text().splitlines() if not line.startswith("#")]
    assert (rules[0], {rule[1:] for rule in rules if rule.startswith("!")}) == ("*", SOURCE)
    for cloud in CLOUDS:
        assert launcher(cloud)["file_mounts"] == {f"~/source/{name}": name for name in SOURCE}
    assert all((ROOT / name).exists() for name in SOURCE)


def test_the_image_runs_as_the_user_that_the_pods_name():
    pod = rayjob()["spec"]["rayClusterSpec"]["headGroupSpec"]["template"]["spec"]["securityContext"]
    assert re.findall(r"(?m)^USER (.*)", DOCKERFILE) == [f"{pod['runAsUser']}:{pod['runAsGroup']}"]
    assert pod["runAsUser"] != 0


def test_no_file_holds_a_secret():
    # A secret may be only a required variable or a command's output. Two settings only demand tokens.
    secret = re.compile(
        r"(?i)\b(?!HttpTokens|automount)\w*(token|password|secret|access_key)\w*[:=] ?(?! |\"\$\{\w+:\?|\?|\$\()\S"
    )
    assert [path.name for path in deployed() if secret.search(path.read_text())] == []
    assert secret.search("RAY_AUTH_TOKEN: abc") and secret.search('RAY_AUTH_TOKEN: "${RAY_AUTH_TOKEN:-abc}"')
