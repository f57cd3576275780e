"""`--like`: the settings that a plan stands for hold that plan, and no tighter ones do."""

import shlex

import numpy as np
import pytest

from cyclewalk.core.errors import InputError
from cyclewalk.core.legality import plan_faults
from cyclewalk.orchestrator.inputs.plans.sources import read_plan
from cyclewalk.orchestrator.settings.config import load_config
from tests.orchestrator.inputs.sample_town import IDS, document, table
from tests.shared_data import shared_file

# The units lie in two rows, each a county. These cut the map between the rows, and down from the top.
ROWS, ACROSS = [1, 1, 1, 2, 2, 2], [1, 1, 2, 1, 2, 2]
# District 1 is a U, which enters the top county twice.
CUP = [1, 2, 1, 1, 1, 1]


@pytest.fixture
def like(save):
    def configure(plan, columns=None, **settings):
        graph = save(document(cd=plan, **columns or {}))
        return load_config(graph, {"like": "cd", "out": "run", **settings})

    return configure


def test_a_plan_gives_districts_bounds_and_a_limit_on_pieces(like):
    config = like(ACROSS)
    flags = "--districts 2 --pop-dev 0.15 --county-col county --whole county --max-extra-pieces 2"
    stands_for, warning = config.notes
    assert stands_for == f"--like cd stands for: {flags}" and warning.startswith("Warning: --like sets --pop-dev 0.15")
    assert (config.chain.pop_dev, config.chain.max_extra_pieces, config.read.like) == (0.15, {"county": 2}, None)
    assert like(ROWS).chain.max_extra_pieces == {"county": 0}


@pytest.mark.parametrize(("last", "deviation"), [(1000, 0.001), (1030, 0.005), (1031, 0.006), (1060, 0.01)])
def test_the_deviation_is_rounded_up_exactly(like, last, deviation):
    assert like(ROWS, {"pop": [1000] * 5 + [last]}).chain.pop_dev == deviation


def test_a_plan_that_enters_a_county_twice_gets_a_cap_on_splits(like):
    config = like(CUP)
    assert (config.chain.whole, config.chain.county_col, config.chain.max_splits) == ((), "county", 1)
    assert "district 1 in county 'Doña Ana'" in config.notes[1]


def test_the_users_values_win_and_a_plan_that_they_exclude_is_said_to_be(like):
    config = like(ACROSS, pop_dev=0.2, max_extra_pieces=1)
    assert (config.chain.pop_dev, config.chain.max_extra_pieces) == (0.2, {"county": 1})
    assert config.notes[0].endswith("for: --districts 2 --county-col county --whole county")
    assert "lies outside" in config.notes[1]
    assert like(ACROSS, max_splits=2).chain.whole == ()
    assert like(CUP, whole="county").chain.whole == ("county",)


def test_each_given_whole_column_gets_its_own_limit(like):
    config = like(ACROSS, {"town": list("aabccd")}, whole=["county", "town"], max_extra_pieces="county=3")
    assert config.chain.max_extra_pieces == {"county": 3, "town": 1} and "lies outside" not in " ".join(config.notes)


def test_a_map_with_no_counties_is_said_to_have_no_limit(like):
    config = like(ROWS, {"county": None})
    assert (config.chain.whole, config.chain.max_splits) == ((), None)
    assert "--county-col" in config.notes[1]


@pytest.mark.parametrize(
    ("plan", "settings", "message"),
    [
        ([1] * 6, {}, "only one"),
        ([1, 1, 1, 1, 2, 3], {"pop_col": "dem"}, "from the ideal population"),
        (ROWS, {"like": 3}, "must be one plan"),
        (ROWS, {"like": "cdd"}, "Did you mean 'cd'"),
        (ROWS, {"county_col": "shire"}, "shire"),
        (ROWS, {"like": None, "districts": 2, "freeze": "1"}, "--reference-plan"),
    ],
)
def test_what_cannot_be_used_is_refused_by_name(like, plan, settings, message):
    with pytest.raises(InputError, match=message):
        like(plan, **settings)


@pytest.mark.parametrize("given", ["cd", "plan.csv"])
def test_a_configuration_file_names_a_column_or_a_file_and_freezes_its_districts(save, given):
    save(document(cd=ROWS), "study/graph.json")
    save(table(("GEOID", "district"), IDS, ROWS), "study/plan.csv")
    text = f'graph = "graph.json"\nout = "run"\nlike = "{given}"\nfreeze = [2]'
    config = load_config(save(text, "study/run.toml"), {})
    assert (config.chain.districts, config.chain.freeze) == (2, ("2",))
    assert config.load_graph().columns["reference_plan"].tolist() == list(map(str, ROWS))


@pytest.mark.parametrize(
    ("state", "flags", "tighter"),
    [
        ("NC", "--pop-dev 0.005 --county-col county --whole county --max-extra-pieces 12", "max_extra_pieces"),
        ("SC", "--pop-dev 0.0025 --county-col county --max-splits 10 --county-weight 20", "max_splits"),
    ],
)
def test_the_2022_congressional_plans_lie_just_inside_their_rules(state, flags, tighter):
    source = shared_file(f"data/graphs/{state}_2020_vtd.json")
    path = shared_file(f"data/plans/{state}_2022_Congress_Official_Proxy.csv")
    config = load_config(source, {"like": path, "out": "run"})
    assert config.notes[0].endswith(flags)
    words = shlex.split(config.notes[0].partition("stands for: ")[2])
    typed = {flag[2:].replace("-", "_"): value for flag, value in np.reshape(words, (-1, 2)).tolist()}
    assert load_config(source, {**typed, "out": "run"}).chain == config.chain
    graph = config.load_graph()
    plan = read_plan(path, graph).assignment
    assert plan_faults(graph, config.chain, plan) == []
    less = load_config(source, {**typed, tighter: int(typed[tighter]) - 1, "out": "run"})
    assert len(plan_faults(graph, less.chain, plan)) == 1
