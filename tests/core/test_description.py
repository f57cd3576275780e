"""The description of what is sampled, and the warnings and cautions that come with it."""

import pytest

from cyclewalk.core.description import cautions, distribution, speed_warnings
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.synthetic.state import synthetic_state

GRAPH = synthetic_state(1_500)
LIMIT = {"county_col": "county", "max_splits": 7}


@pytest.mark.parametrize(
    ("rules", "flags"),
    [
        (LIMIT, "add --county-weight 20."),
        (
            {"constraint": [{"kind": "max_splits", "column": "county", "most": 7}]},
            "add --county-col county --county-weight 20.",
        ),
    ],
)
def test_a_tight_limit_on_splits_alone_names_the_flags_to_use(rules, flags):
    (warning,) = speed_warnings(GRAPH, ChainSpec(districts=8, **rules))
    assert "Use --whole county" in warning
    assert flags in warning


@pytest.mark.parametrize(
    "rules", [{}, LIMIT | {"county_weight": 20}, LIMIT | {"whole": "county"}, LIMIT | {"max_splits": 40}], ids=str
)
def test_other_rules_draw_no_warning(rules):
    assert speed_warnings(GRAPH, ChainSpec(districts=8, **rules)) == []


@pytest.mark.parametrize(
    ("rules", "named"),
    [
        (LIMIT, "at most 7"),
        ({"max_iso": 40, "whole": "county"}, "above 40"),
        ({"whole": "county", "max_extra_pieces": 6}, "divided at most 6 times"),
    ],
)
def test_a_constraint_that_the_walk_cannot_cross_is_named_in_a_caution(rules, named):
    (caution,) = cautions(ChainSpec(districts=8, **rules))
    assert named in caution
    assert "twice: its part" not in caution
    assert cautions(ChainSpec(districts=8, excursions=0.1, **rules)) == []


@pytest.mark.parametrize("rules", [{}, {"whole": "county"}, {"merge": "town"}, {"within": "county"}], ids=str)
def test_rules_that_only_reshape_the_map_draw_no_caution(rules):
    assert cautions(ChainSpec(districts=8, **rules)) == []


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({"within": "county"}, "by largest remainder as far as the population bounds allow."),
        (LIMIT | {"whole": "county"}, "In the rules on entering and dividing regions, a region of 'county' that is in"),
        ({"constraint": [{"kind": "cap", "column": "town"}]}, "at most max(1, ceil(population / ideal)) + 0 districts"),
    ],
)
def test_a_rule_is_stated_with_its_exceptions(rules, words):
    assert words in " ".join(distribution(ChainSpec(districts=8, **rules)))
