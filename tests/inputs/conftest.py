import json

import pytest
from typer.testing import CliRunner

from cyclewalk.orchestrator.cli.app import build_app
from cyclewalk.orchestrator.inputs.graph import read_graph
from tests.inputs.samples import document


@pytest.fixture
def save(tmp_path):
    """Write bytes, text or a JSON value to a file, and give its path."""

    def write(content, name="graph.json"):
        if not isinstance(content, str | bytes):
            content = json.dumps(content, ensure_ascii=False)
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def town(save):
    return read_graph(save(document()))


@pytest.fixture(scope="session")
def cli():
    app = build_app()
    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False, env={"COLUMNS": "200"})
