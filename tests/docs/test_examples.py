"""The studies in examples/ that need more than a synthetic map."""

import shutil
from pathlib import Path

import networkx
import numpy as np
from typer.testing import CliRunner

import cyclewalk
from cyclewalk.orchestrator.cli.app import build_app
from tests.shared_data import shared_file

EXAMPLES = Path(__file__).parents[2] / "examples"
BRIEF = {"chains": 1, "steps": 2_000, "thin": 100, "warmup": 2_000, "excursions": 0, "move": "two-tree", "quiet": True}
EASTERN_SHORE = {"011", "015", "019", "029", "035", "039", "041", "045", "047"}


def test_maryland_crosses_the_bay_only_at_its_bridge(tmp_path):
    (tmp_path / "shared/data/wild").mkdir(parents=True)
    shutil.copy(shared_file("data/wild/Geojson_MD.v06.zip"), tmp_path / "shared/data/wild")
    run = cyclewalk.run(shutil.copytree(EXAMPLES, tmp_path / "clone/examples") / "maryland.toml", **BRIEF)
    graph = run.graph()
    crossings = {frozenset(ends) for ends in graph.edges if sum(unit[2:5] in EASTERN_SHORE for unit in ends) == 1}
    bay_bridge, susquehanna = {"2400305-002", "2403504-001"}, {"2402506-002", "2401507-002"}
    assert crossings == {frozenset(bay_bridge), frozenset(susquehanna)}
    plan = np.asarray(run.plans)[0, -1]
    units = np.array(list(graph))
    assert [networkx.is_connected(graph.subgraph(units[plan == district])) for district in set(plan)] == [True] * 8


def test_the_least_change_study_keeps_its_rules(tmp_path):
    (out := tmp_path / "out").mkdir()
    demo = ["generate", "state", "--districts=7", f"--out={out}/synthetic.json", f"--plan-out={out}/synthetic_plan.csv"]
    assert CliRunner().invoke(build_app(), demo).exit_code == 0
    run = cyclewalk.run(shutil.copytree(EXAMPLES, tmp_path / "examples") / "least_change.toml", **BRIEF)
    plans, graph = np.asarray(run.plans)[0], run.graph()
    core, homes, pseudo = (
        np.array([value for _, value in graph.nodes(data=name)]) for name in ("core", "incumbents", "pseudo_county")
    )
    assert {label.partition(" / ")[0] for label in pseudo if "/" in label} == {"99041"}
    assert len(np.unique(plans, axis=0)) > 1
    for plan in plans:
        assert len(set(plan[homes > 0])) == 7
        assert len(set(zip(core[core != ""], plan[core != ""], strict=True))) == len(set(core)) - 1 > 7
