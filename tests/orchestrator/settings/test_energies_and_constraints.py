"""Energies, constraints, tallies and ladders, from flags and tables to the columns that they need."""

import contextlib
import re
from pathlib import Path

import numpy as np
import pytest

from cyclewalk.core.errors import InputError
from cyclewalk.core.spec import ChainSpec
from cyclewalk.core.terms.base import Evaluator
from cyclewalk.core.terms.splits import Splits
from cyclewalk.orchestrator.settings.config import load_config
from cyclewalk.orchestrator.settings.validation import parse_group
from tests.orchestrator.inputs.sample_town import IDS, POP, document, table

HEAD = 'graph = "graph.json"\nout = "run"\ndistricts = 2\n'
TOP_AND_BOTTOM = np.array([0, 0, 0, 1, 1, 1])


@pytest.fixture
def configure(save):
    def load(text, columns=None, **flags):
        save(document(**columns or {}))
        return load_config(save(HEAD + text, "run.toml"), flags)

    return load


def test_the_manuals_tables_are_understood(save):
    page = (Path(__file__).resolve().parents[3] / "docs/configuration.md").read_text(encoding="utf-8")
    config = load_config(save(re.search(r"(?s)## Tables.*?```toml(.*?)```", page)[1], "run.toml"), {})
    spec = config.chain
    assert [(one.kind, one.column, one.weight) for one in spec.energy] == [
        ("splits", "town", 0.2),
        ("reference", "reference_plan", 1e-6),
    ]
    assert (spec.constraint[0].slack, spec.tally) == (2, {"black_share": (("bvap",), ("vap",))})
    assert [(rung.gamma, rung.energy_scale) for rung in spec.path] == [(0, 0.5), (0.1, 1)]
    assert parse_group(ChainSpec, spec.model_dump()) == parse_group(ChainSpec, spec.model_dump(mode="json")) == spec


def test_flags_set_the_common_terms(cli, save, monkeypatch):
    seen = []
    monkeypatch.setattr(
        "cyclewalk.orchestrator.settings.config.RunConfig.load_graph", lambda config: seen.append(config.chain) or 1 / 0
    )
    flags = "--pop-weight 2 --cut-edge-weight 0.1 --split-weight 3 --county-col county --rungs 4 --recom-frac 0.01"
    more = "--max-splits 1 --tally lean=dem/dem+rep --record log_trees --record population"
    with pytest.raises(ZeroDivisionError):
        cli("run", save(HEAD, "run.toml"), *flags.split(), *more.split())
    (spec,) = seen
    assert [(one.recorded_as, one.weight) for one in spec.energies] == [("pop_deviation", 2), ("county_splits", 3)]
    assert (spec.cut_edge_weight, spec.rungs, spec.recom_frac, spec.constraints[0].most) == (0.1, 4, 0.01, 1)
    assert (spec.tally, spec.record) == ({"lean": (("dem",), ("dem", "rep"))}, ("log_trees", "population"))


def test_what_has_one_reading_is_read(configure):
    expected = (Splits(column="county", weight=2),)
    assert configure('[energy]\nKIND = "Splits"\nColumn = "county"\nweight = 2').chain.energy == expected
    assert configure("", energy=expected[0]).chain.energy == expected
    long = configure('[[tally]]\nname = "d"\ncolumns = "dem"\nover = ["dem", "rep"]')
    assert long.chain.tally == configure('[tally]\nd = "dem/(dem+rep)"').chain.tally


def test_a_forgotten_weight_is_pointed_out(configure):
    energy = '[[energy]]\nkind = "population"\n'
    assert configure(energy).notes == ("Given no weight, and so only recorded: pop_deviation.",)
    assert configure(energy + "weight = 0").notes == ()


SPLITS = '[[energy]]\nkind = "splits"\ncolumn = "county"\n'
MISTAKES = {
    SPLITS
    + '[[energy]]\nkind = "pieces"\ncolum = "a"': "[[energy]] 2 (pieces): unknown key 'colum'. Did you mean 'col",
    '[[energy]]\nkind = "splitz"': "[[energy]] 1: unknown kind 'splitz'. Did you mean 'splits'?",
    '[[energy]]\nkind = "cut_edges"': "set cut_edge_weight",
    '[[energy]]\nkind = "pack"': "That is a kind of [[constraint]]",
    "[[constraint]]\nmost = 3": "[[constraint]] 1 needs a line such as kind =",
    '[[constraint]]\nkind = "cap"': "[[constraint]] 1 (cap), column is required.",
    '[[energy]]\nkind = "reference"': "or a file in reference_plan",
    SPLITS + "weight = true": "(splits), weight must be a number, not true",
    SPLITS + "seed = 1": "move it above the first table",
    '[election]\np = ["dem", "rep"]\nseed = 1': "'seed' is under [election]",
    '[[energy]]\nkind = "opportunity"\ngroup = "a"\ndistricts = 1\ntarget = 50': "target must be at most 1, not 50",
    '[[energy]]\nkind = "performance"\ndistricts = 1\nelections = [{stages = [["a", "b"]], wieght = 1}]': (
        "elections, entry 1: unknown key 'wieght'. Did you mean 'weight'?"
    ),
    '[[energy]]\nkind = "custom"\nfunction = "def f(t, a, p): return t[0]"': "(custom): line 1 of the function reads",
    '[[tally]]\nname = "a"\ncolumn = "b"': "[[tally]] 1: unknown key 'column'. Did you mean 'columns'?",
    '[[tally]]\nname = "a"\ncolumns = "b"\n' * 2: "Two [[tally]] tables have the name 'a'",
    "[[ladder]]\ngama = 0": "[[ladder]] 1: unknown key 'gama'. Did you mean 'gamma'?",
    "ladder = [0.1, 0.2]": "[[ladder]] 2 must be a table",
    "[[energies]]": "Did you mean 'energy'?",
    'record = ["log_tree"]': "Did you mean 'log_trees'?",
    "split_weight = 1": "split_weight needs county_col",
}


@pytest.mark.parametrize("text", MISTAKES, ids=lambda text: MISTAKES[text][:40])
def test_mistakes_name_the_table_and_the_key(configure, text):
    with pytest.raises(InputError, match=re.escape(MISTAKES[text])):
        configure(text)


TABLES = [
    ("energy", {"kind": "opportunity", "group": "dem", "total": "pop", "target": 0.5, "districts": 1, "name": "a"}),
    ("energy", {"kind": "performance", "districts": 1, "elections": [{"stages": [["dem", "rep"]]}], "weight": 1}),
    ("energy", {"kind": "custom", "function": "def f(t, a, p): return t[0]", "tallies": ["dem"]}),
    ("energy", {"kind": "reference", "column": "county"}),
    ("constraint", {"kind": "max_splits", "column": "county", "most": 1}),
    ("tally", {"name": "a", "columns": ["dem"], "over": ["rep"]}),
    ("ladder", {"gamma": 0.5}),
]
ODD = [True, -1, 10**400, float("nan"), "", "\0", [], [[]], [{}], [{1: 2}], {}, {"a": [1]}, [{"stages": [1], "x": 1}]]


@pytest.mark.parametrize(("heading", "good"), TABLES)
def test_no_value_in_a_table_gives_a_traceback(save, heading, good):
    path = save(document())

    def load(one):
        return load_config(path, {"districts": 2, "out": "run", heading: [one]}).load_graph()

    assert load(good).nodes == 6
    for table_ in (*ODD, *(good | {key: value} for key in good for value in ODD)):
        with contextlib.suppress(InputError):
            assert load(table_).nodes == 6
    for key in good:
        with pytest.raises(InputError):
            load(good | {key: [{1: 2}]})


OPPORTUNITY = '[[energy]]\nkind = "opportunity"\ngroup = "bvap"\ntarget = 0.5\ndistricts = 1\n'


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        (OPPORTUNITY, {"bvap20": POP}, r"Did you mean 'bvap20'\? It is needed by \[\[energy]] 1 \(opportunity\)"),
        (SPLITS + OPPORTUNITY, {"bvap": [1, None, 1, 1, 1, 1]}, r"missing.*01002.*\[\[energy]] 2"),
        ('[[constraint]]\nkind = "pack"\ncolumn = "town"', {"town": [""] * 6}, r"empty.*\[\[constraint]] 1 \(pack\)"),
        ('tally = "a=dem/x"', {"x": [-1] * 6}, "negative.*tally a"),
        ('[[energy]]\nkind = "reference"\ncolumn = "cd"', {"cd": [1, 1, None, 2, 2, 2]}, "no district.*01003"),
        ("max_iso = 40", {"area": None}, "Compactness needs areas"),
    ],
)
def test_a_flaw_stops_only_a_run_that_needs_the_column(configure, text, columns, message):
    assert configure("", columns).load_graph().nodes == 6
    with pytest.raises(InputError, match=message):
        configure(text, columns).load_graph()


def test_columns_are_found_in_any_case_and_read_from_text(configure):
    config = configure(OPPORTUNITY, {"BVAP": ["1,200", "0", "0", "0", "0", "0"]})
    shortfall = Evaluator(config.chain.energy[0], config.load_graph(), 2)(TOP_AND_BOTTOM)
    assert shortfall == pytest.approx(0.5 - 1200 / sum(POP[:3]))


def test_a_reference_plan_is_the_same_from_a_file_and_from_a_column(configure, save):
    districts = ["1", "01", "2", "1.0", "2", "2"]
    save(table(["GEOID", "district"], IDS[::-1], districts[::-1]), "enacted.csv")
    energy = '[[energy]]\nkind = "reference"\nweight = 1\n'
    configs = {
        "file": lambda: configure('reference_plan = "enacted.csv"\n' + energy),
        "file alone": lambda: configure('reference_plan = "enacted.csv"'),
        "column": lambda: configure(energy + 'column = "cd"', {"cd": districts}),
    }
    for name, make in configs.items():
        config = make()
        (term,) = config.chain.energy
        assert Evaluator(term, config.load_graph(), 2)(TOP_AND_BOTTOM) == POP[3] + POP[2]
        assert term.weight == (name != "file alone")
    with pytest.raises(InputError, match="Leave out the column"):
        configure('reference_plan = "enacted.csv"\n' + energy + 'column = "cd"')
