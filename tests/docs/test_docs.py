"""What the manual shows must work."""

import json
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import cyclewalk
from cyclewalk.core.chain import Chain
from cyclewalk.core.spec import ChainSpec
from cyclewalk.core.terms.custom import Custom
from cyclewalk.orchestrator.analysis import criteria
from cyclewalk.orchestrator.analysis.scores import Batch, ScoreTable
from cyclewalk.orchestrator.synthetic.graphs import write_graph
from cyclewalk.orchestrator.synthetic.state import synthetic_state
from manual.pages import rendered
from tests.core.cases import THREE

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL)


def build_site(root, site):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", site]
    return subprocess.run(command, cwd=root, capture_output=True, text=True)


def test_the_generated_files_are_up_to_date():
    stale = [path.name for path, text in rendered().items() if path.read_text(encoding="utf-8") != text]
    assert stale == [], "run: python -m manual"


def test_the_site_builds_with_no_warning(tmp_path):
    built = build_site(ROOT, tmp_path)
    assert built.returncode == 0, built.stderr
    searchable = json.loads((tmp_path / "search/search_index.json").read_text(encoding="utf-8"))["docs"]
    assert {"index.html#install", "cli.html#run"} < {entry["location"] for entry in searchable}


def test_a_broken_link_or_anchor_fails_the_build(tmp_path):
    for name in ("docs", "manual"):
        shutil.copytree(ROOT / name, tmp_path / name)
    for name in ("mkdocs.yml", "LICENSE", "CITATION.cff", "CONTRIBUTING.md"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "README.md").write_bytes(PAGES[0].read_bytes() + b"\n[a](docs/gone.md) [b](docs/cli.md#moved)\n")
    built = build_site(tmp_path, "site")
    warnings = "".join(re.findall(r"WARNING.*", built.stderr))
    assert built.returncode != 0 and "gone.md" in warnings and "#moved" in warnings


def test_the_readme_lists_every_page():
    assert len(PAGES) > 1
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []


@pytest.mark.parametrize("name", ["congressional", "legislative"])
def test_the_examples_sample(name, tmp_path):
    (tmp_path / "out").mkdir()
    write_graph(synthetic_state(2_500), tmp_path / "out/synthetic.json")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    draws = cyclewalk.Chain(tmp_path / f"examples/{name}.toml", warmup=20_000).sample(20)
    assert {"pres_share", "black_share", "county_splits"} < set(draws)
    assert len(np.unique(draws["assignment"], axis=0)) > 1  # a block that is undone repeats a plan


def test_the_tables_shown_are_valid():
    kinds = [ChainSpec(districts=3, **tomllib.loads(block)).energy[0].kind for block in blocks("terms.md", "toml")]
    assert kinds == ["custom", "performance"]


def test_the_new_term_shown_samples_as_the_same_custom_energy_does():
    scope = {"__name__": "margins"}
    exec(blocks("code-map.md", "python")[1], scope)
    function = "def f(t, area, perimeter): return abs(t[0] - t[1]) / (t[0] + t[1])"
    shown = scope["Margins"](parties=("dem", "rep"), weight=5)
    terms = [shown, Custom(function=function, tallies=shown.parties, weight=5), shown.model_copy(update={"weight": 0})]
    spec = ChainSpec(districts=3, pop_dev=0.3, seed=1, warmup=0, thin=5)
    new, custom, unweighted = (
        Chain(THREE["graph"], spec.model_copy(update={"energy": (term,)})).advance(1_000).values for term in terms
    )
    assert np.array_equal(new, custom)
    assert new[:, -1].mean() < unweighted[:, -1].mean()


def test_the_example_of_a_new_score_works():
    scope = vars(criteria) | {"PLAN_SCORES": ScoreTable()}
    exec(blocks("code-map.md", "python")[0], scope)
    (score,) = scope["PLAN_SCORES"]
    plans = (np.arange(THREE["graph"].nodes) < np.array([[1], [2]])).astype(np.uint8)
    values = Batch(THREE["graph"], {score.name: score.formula}, plans, 2, {})["units.most"]
    assert values.tolist() == [THREE["graph"].nodes - 1, THREE["graph"].nodes - 2]
