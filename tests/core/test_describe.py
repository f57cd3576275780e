import pytest

from cyclewalk.core.describe import speed_warnings
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.synthetic import synthetic_state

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
