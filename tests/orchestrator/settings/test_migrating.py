"""What docs/migrating.md promises to users of CycleWalk.jl and redist."""

import math
import re
from pathlib import Path

import numpy as np
import pytest

from cyclewalk.core.errors import InputError
from cyclewalk.core.terms.base import Evaluator
from cyclewalk.orchestrator.settings.config import load_config
from tests.orchestrator.inputs.sample_town import document
from tests.orchestrator.settings.test_config import JULIA

PAGE = Path(__file__).parents[3] / "docs/migrating.md"
SWEPT = f"""{JULIA}
iso_weight = 0.25
vra = 2

[[measure.energy]]
name = "get_cut_edge_sum"
weight = "slope"

[[measure.energy]]
name = "build_performant_vra_score"
weight = "vra"
args = [[[["dem", "rep"]]]]
kwargs = {{target_districts = 1}}

[[measure.energy]]
name = "get_isoperimetric_score"
weight = "iso_weight"

[[measure.energy]]
name = "get_log_spanning_forests"
weight = "gamma"
"""


@pytest.fixture
def julia(save):
    save(document(), "maps/town/graph.json")
    return lambda text, **flags: load_config(save(text, "town.toml"), flags)


@pytest.mark.parametrize("line", ['weight_path = "3 * gamma * t^2"', "weight_start = 4"])
def test_a_schedule_is_named_and_leaves_the_weight_as_it_is(julia, line):
    plain, scheduled = julia(SWEPT), julia(SWEPT + line)
    assert (scheduled.chain, scheduled.run) == (plain.chain, plain.run)
    (note,) = set(scheduled.notes) - set(plain.notes)
    assert f"{line.split()[0]} of get_log_spanning_forests" in note


def test_a_schedule_for_the_tempering_runner_is_still_refused(julia):
    with pytest.raises(InputError, match=r"not supported: \[pt\]"):
        julia(SWEPT + 'weight_path = "gamma * t"\n[pt]\ntemper = "path"')


def test_an_unknown_key_of_an_energy_is_named(julia):
    with pytest.raises(InputError, match=r"not supported: wieght_path\. Did you mean 'weight_path'"):
        julia(SWEPT + 'wieght_path = "t"')


def test_each_run_of_a_sweep_has_its_own_out(julia):
    edits = [
        ("thread_id = 2", "thread_id = 3"),
        ("frac = 0.2", "frac = 0.21"),
        ("gamma = 0.5", "gamma = 0.75"),
        ("iso_weight = 0.25", "iso_weight = 0.75"),
        ("slope = 0.1", "slope = 0.75"),
        ("vra = 2", "vra = 0.75"),
        ("vra = 2", "vra = 0"),
        ('weight = "vra"', "weight = 7"),
    ]
    flags = {
        "gamma": ["0", "-0.5", "0.3", "0.30000000000000004"],
        "iso_weight": [0, 1],
        "cut_edge_weight": ["1"],
        "districts": ["3"],
        "pop_dev": ["0.1", "0.2"],
        "inner_steps": ["1"],
        "seed": ["0", 2**62, 2**62 + 1],
    }
    runs = [julia(SWEPT), *(julia(SWEPT.replace(*edit)) for edit in edits)]
    runs += [julia(SWEPT, **{key: value}) for key, values in flags.items() for value in values]
    assert len({config.run.out for config in runs}) == len(runs)


def test_one_run_has_one_out_however_it_is_asked_for(julia):
    out = julia(SWEPT).run.out
    assert Path(out) == Path("results/town_thread2_frac0.2_gamma0.5_iso0.25_cut0.1_performance_1_2.zarr")
    assert julia(SWEPT, gamma="0.50", steps="1e6", resume=True).run.out == out
    assert julia(SWEPT, gamma="-0.0").run.out == julia(SWEPT.replace("gamma = 0.5", "gamma = 0")).run.out
    assert julia(SWEPT, gamma="1", out="mine").run.out == "mine"


@pytest.mark.parametrize("flag", ["seed", "districts", "pop_dev", "inner_steps", "cut_edge_weight"])
def test_a_flag_that_is_no_number_is_refused_by_name(julia, flag):
    with pytest.raises(InputError, match=f"{flag}.*'some'"):
        julia(SWEPT, **{flag: "some"})


def test_resume_points_to_a_run_whose_name_has_no_tags(julia, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    notes = julia(SWEPT, resume=True).notes
    untagged = Path("results/town_thread2.zarr")
    untagged.mkdir(parents=True)
    (note,) = set(julia(SWEPT, resume=True).notes) - set(notes)
    assert str(untagged) in note
    assert julia(SWEPT, resume=True, out=str(untagged)).notes == notes


def test_a_flag_that_means_something_else_there_is_not_called_the_same(julia):
    assert "The distribution is the same" in julia(SWEPT, gamma="0.25").notes[0]
    doubled = julia(SWEPT.replace('"gamma"', '"2 * gamma"'), gamma="0.25")
    assert doubled.chain.gamma == 0.25
    assert re.search(r"The distribution differs.*CycleWalk.jl would use gamma = 0\.5\.", doubled.notes[0])


@pytest.mark.parametrize("flag", [{"whole": "GEOID"}, {"cut_edge_weight": 1}, {"pop_dev": 0.15}, {"pop_col": "dem"}])
def test_a_flag_that_can_change_the_target_is_not_called_the_same(julia, flag):
    note = julia(SWEPT, steps=100, id_col="GEOID", **flag).notes[0]
    assert note.endswith(f". The distribution may differ, since these were set outside the file: {', '.join(flag)}.")


@pytest.mark.parametrize("theirs", [[0.62], [0.7, 0.45, 0.2]])
def test_the_recipe_gives_the_inverse_hinge_that_redist_samples(save, theirs):
    def in_redist(share):
        outside = 1 - share
        nearest = min(theirs, key=lambda target: abs(target - outside))
        return math.sqrt(max(0, nearest - outside))

    recipe = re.search(r"(?s)### The inverse hinge.*?```toml(.*?)```", PAGE.read_text(encoding="utf-8"))[1]
    if theirs[1:]:
        recipe = recipe.replace("[0.38]", str([1 - target for target in theirs]))
    bvap = np.array([5, 33, 41, 58, 64, 90])
    save(document(bvap=bvap.tolist(), vap=[100] * 6))
    config = load_config(save(f'graph = "graph.json"\nout = "run"\ndistricts = 2\n{recipe}', "run.toml"), {})
    (energy,) = config.chain.energy
    value_of = Evaluator(energy, config.load_graph(), 2)
    plans = np.array([[0, 0, 0, 1, 1, 1], [0, 1, 1, 0, 1, 1], [0, 0, 1, 0, 0, 1]])
    expected = [sum(in_redist(bvap[plan == district].mean() / 100) for district in (0, 1)) for plan in plans]
    assert any(expected)
    assert [value_of(plan) for plan in plans] == pytest.approx(expected)
