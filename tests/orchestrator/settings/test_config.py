"""Configuration files, ours and CycleWalk.jl's, and how flags override them."""

from pathlib import Path

import numpy as np
import pytest

from cyclewalk.core.errors import InputError
from cyclewalk.orchestrator.settings.config import load_config
from cyclewalk.orchestrator.settings.groups import GROUPS, all_settings
from tests.orchestrator.inputs.sample_town import SAVINGS, document

TOML = """\
graph = "maps/año.json"
out = "runs/año.zarr"
districts = 3
steps = 1e6
attributes = ["people.csv"]

[election]
pres = ["dem", "rep"]
"""
JULIA = """\
[plans]
num_dists = 2
pop_dev = 0.3
map_directory = ["maps", "town"]
map_file = "graph.json"
node_data = ["GEOID", "pop"]
geo_units = ["GEOID"]
pop_col = "pop"
edge_perimeter_col = "shared_perim"

[mcmc]
cycle_walk_steps = 2e4
two_cycle_walk_frac = 0.2

[run]
thread_id = 2
atlasNameBase = "town"
outputDirectory = ["results"]
cycle_walk_out_freq = 50
compress = "gz"

[measure]
gamma = 0.5
slope = 0.1
"""
ENERGIES = """
[[measure.energy]]
name = "get_isoperimetric_score"
weight = "gamma * (slope + 2^-1)"

[[measure.energy]]
name = "get_log_spanning_forests"
weight = "gamma"
"""


def test_no_two_groups_share_a_key():
    assert len(all_settings()) == sum(len(group.model_fields) for group in GROUPS.values())


@pytest.mark.parametrize("saving", SAVINGS)
def test_a_file_is_read_however_it_was_saved_with_paths_beside_it(save, tmp_path, saving):
    config = load_config(save(SAVINGS[saving](TOML), "study/run.toml"), {})
    assert Path(config.graph) == tmp_path / "study/maps/año.json"
    assert Path(config.run.out) == tmp_path / "study/runs/año.zarr"
    assert Path(config.read.attributes[0]) == tmp_path / "study/people.csv"
    assert (config.chain.districts, config.run.steps, config.chain.election) == (3, 10**6, {"pres": ("dem", "rep")})


def test_keys_may_be_spelt_as_flags_or_in_capitals(save):
    config = load_config(save("Pop-Dev = 0.05\n" + TOML.replace("districts", "DISTRICTS"), "run.TOML"), {})
    assert (config.chain.pop_dev, config.chain.districts) == (0.05, 3)


def test_flags_win(save):
    config = load_config(save(TOML, "run.toml"), {"districts": "4", "out": "here", "max_steps": "2.5e3"})
    assert (config.chain.districts, config.run.out, config.run.steps, config.run.max_steps) == (4, "here", None, 2500)


def test_a_bucket_is_not_a_relative_path(save):
    assert load_config(save(TOML.replace("runs/", "s3://b/"), "run.toml"), {}).run.out == "s3://b/año.zarr"


def test_python_values_are_accepted():
    config = load_config(Path("g.json"), {"districts": np.int64(3), "out": Path("run"), "chains": None})
    assert (config.graph, config.chain.districts, config.run.out, config.run.chains) == ("g.json", 3, "run", 4)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("pop_deviation = 0.1", "Unknown setting 'pop_deviation' in .*Did you mean 'pop_dev'"),
        ("chain = {gamma = 1}", r"remove the line \[chain\]"),
        ("pop_dev = 2", r"pop_dev \(--pop-dev\) must be below 1, not 2\. .*as a fraction"),
        ("gamma = true", "must be a number, not true"),
        ("chains = true", "must be a number, not true"),
        ("rungs = true", "must be a number, not true"),
        ("gamma = nan", "finite"),
        ("chains = 2.5", "whole number"),
        ("chains = 1_000_000", "at most 4,096"),
        ("max_steps = 5", "not both"),
        ("Districts = 5", "twice"),
        ("bridge = ['a']", "ID,ID"),
        ("encoding = 'zip'", "no text encoding"),
        ('layer = "C:\\Users"', "single quotes"),
        ("a = " + "[" * 5_000, "nested too deeply"),
        ("a" + ".a" * 50_000 + " = 1", "nested too deeply"),
    ],
    ids=lambda value: value[:20],
)
def test_mistakes_are_named(save, line, message):
    with pytest.raises(InputError, match=message):
        load_config(save(f"{line}\n{TOML}", "run.toml"), {})


def test_every_missing_setting_is_named_at_once():
    with pytest.raises(InputError, match=r"(?s)--districts\) is required.*--out\) is required"):
        load_config("graph.json", {})


@pytest.fixture
def julia(save):
    save(document(ward=[1, 2, 3] * 2), "maps/town/graph.json")
    return lambda text, **flags: load_config(save(text, "toml/town.toml"), flags)


def test_a_cyclewalk_jl_file_is_translated(julia):
    config = julia(JULIA + ENERGIES)
    chain = config.chain
    assert (chain.districts, chain.pop_dev, chain.gamma, chain.iso_weight) == (2, 0.3, 0.5, pytest.approx(0.3))
    assert (config.run.steps, chain.thin, chain.inner_steps, chain.seed) == (20_000, 50, 4, 454_190 + 2 * 15_123)
    assert Path(config.run.out) == Path("results/town_thread2_frac0.2_gamma0.5_iso0.3.zarr")
    assert "run.compress" in config.notes[-1]
    assert config.load_graph().nodes == 6


def test_its_measure_is_what_its_energies_say(julia):
    assert julia(JULIA).chain.gamma == 0
    assert julia(JULIA + ENERGIES, gamma="1").chain.iso_weight == pytest.approx(0.6)
    older = julia(JULIA + 'iso_weight = 0.2\nmeasure_scores = ["get_log_spanning_forests"]').chain
    assert (older.gamma, older.iso_weight) == (0.5, 0)
    ignored = 'measure_scores = ["get_log_spanning_forests"]\nweights = {get_log_spanning_forests = 2}'
    assert julia(JULIA + ignored).chain.gamma == 0.5
    assert julia(JULIA + ENERGIES + '[[measure.energy]]\nname = "get_log_linking_edges"\nweight = 0').chain.gamma == 0.5


def test_its_other_energies_and_statistics_are_mapped(julia):
    text = JULIA.replace("[run]", '[run]\nwriter_stats = ["get_diameters", "get_cut_edge_sum", "get_center_moments"]')
    text += """
        [[measure.energy]]
        name = "get_cut_edge_sum"
        weight = "2 * slope"
        [[measure.energy]]
        name = "build_performant_vra_score"
        weight = 3
        context = ["base_graph"]
        args = [[[["dem", "rep"], ["rep", "pop"]]]]
        kwargs = {target_districts = 1, weights = [0.5]}
    """
    config = julia(text)
    (energy,) = config.chain.energy
    assert (config.chain.cut_edge_weight, config.chain.record) == (0.2, ("tree_diameter",))
    assert (energy.kind, energy.weight, energy.districts) == ("performance", 3, 1)
    assert [(one.stages, one.weight) for one in energy.elections] == [((("dem", "rep"), ("rep", "pop")), 0.5)]
    assert config.notes[-1].endswith("run.compress, get_center_moments.")
    with pytest.raises(InputError, match="in kwargs target_districts"):
        julia(text.replace("weights =", "mino_pop_col ="))


def test_its_trees_are_weighed_by_connections(julia, save):
    assert julia(JULIA).chain.alpha_col is None
    weighted = document()
    weighted["adjacency"][0][0]["connections"] = weighted["adjacency"][1][0]["connections"] = 3
    save(weighted, "maps/town/graph.json")
    config = julia(JULIA)
    assert config.load_graph().edge_weights(config.chain.alpha_col).tolist() == [3, 1, 1, 1, 1, 1, 1]
    with pytest.raises(InputError, match="adds up the edge column connections"):
        julia(JULIA + '[[measure.energy]]\nname = "get_cut_edge_sum"\nweight = 1')


def test_its_bounds_are_rounded_as_it_rounds_them(julia, save):
    assert julia(JULIA).chain.pop_max is None
    save(document(pop=[30, 30, 40] * 2), "maps/town/graph.json")
    chain = julia(JULIA.replace("0.3", "0.15")).chain  # in floating point, 1.15 * 100 is below 115
    assert (chain.pop_min, chain.pop_max) == (85, 114)


def test_its_derived_ids_are_made(julia):
    derived = (
        JULIA.replace('geo_units = ["GEOID"]', 'geo_units = ["uid"]') + "[plans.derive]\nuid = 'county * \"*\" * ward'"
    )
    assert julia(derived).load_graph().ids[3] == "Añasco*1"


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ('[[measure.energy]]\nname = "get_log_linking_edges"\nweight = 1', "not supported: get_log_linking_edges"),
        ('measure_scores = ["get_log_district_trees"]', "not supported: get_log_district_trees"),
        ("[smc]\nparticles = 4", r"not supported: \[smc\]"),
        ('[[measure.energy]]\nname = "get_isoperimetric_score"\nweight = "exit(1)"', "cannot work out"),
        ('[[measure.energy]]\nname = "get_isoperimetric_score"\nweight = "9^9^9^9"', "cannot work out"),
    ],
)
def test_what_it_cannot_translate_is_refused_by_name(julia, extra, message):
    with pytest.raises(InputError, match=message):
        julia(JULIA + extra)
