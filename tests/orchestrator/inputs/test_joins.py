"""Whatever a table is keyed by and however it is laid out, each value reaches its own unit."""

import csv
import io
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cyclewalk.orchestrator.inputs.graph import read_graph
from cyclewalk.orchestrator.inputs.plans.sources import read_plan
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.inputs.tables.attributes import join_columns
from tests.orchestrator.inputs.sample_town import SAVINGS
from tests.orchestrator.inputs.test_malformed import seeded

KEYS = (["GEOID20"], ["WARD"], ["NAME"], ["label"], ["county", "precinct"])


def row_of(columns):
    graph = nx.path_graph(len(columns["pop"]))
    for name, cells in columns.items():
        nx.set_node_attributes(graph, dict(enumerate(cells)), name)
    return read_graph(graph)


def saved(draw, columns):
    """The columns and their rows in any order, with row numbers, titles and empty rows, in any encoding."""
    titles = draw(st.permutations(list(columns)))
    case = draw(st.sampled_from([str, str.upper, str.lower]))
    rows = draw(st.permutations(list(zip(*(columns[title] for title in titles), strict=True))))
    rows = [list(map(case, titles)), *([case(str(cell)) for cell in row] for row in rows)]
    if numbering := draw(st.sampled_from([None, "FID", "id", "OBJECTID"])):
        rows = [[numbering if place == 0 else place - 1, *row] for place, row in enumerate(rows)]
    rows.insert(draw(st.integers(0, len(rows))), [""] * len(titles))
    text = io.StringIO()
    delimiter, quoting = draw(st.sampled_from(",;\t|")), draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\n")
    writer.writerows([["Añasco, 2020"]] * draw(st.integers(0, 1)) + rows)
    return SAVINGS[draw(st.sampled_from(list(SAVINGS)))](text.getvalue())


@seeded(250)
@given(data=st.data())
def test_each_value_reaches_its_unit_and_the_rest_is_measured(save, data):
    units = data.draw(st.integers(6, 30))
    order = data.draw(st.permutations(range(units)))
    columns = {
        "GEOID20": [f"08001{number:06}" for number in order],
        "WARD": [number + 1 for number in data.draw(st.permutations(range(units)))],
        "NAME": [f"Ward {number}, east" for number in order],
        "label": [f"x-{number}" for number in data.draw(st.permutations(range(units)))],
        "county": [f"{number % 3 + 1:03}" for number in order],
        "precinct": [number // 3 + 1 for number in order],
    }
    key = data.draw(st.sampled_from(KEYS))
    known = {*key, *(name for name in columns if data.draw(st.booleans()))}
    graph = row_of({name: columns[name] for name in columns if name in known} | {"pop": [5] * units})
    votes = data.draw(st.lists(st.integers(1, units), min_size=units, max_size=units))
    table = {name: list(columns[name]) for name in key} | {"votes": list(votes)}
    if key == ["GEOID20"] and data.draw(st.booleans()):  # names that disagree with the ids
        table["NAME"] = columns["NAME"][::-1]
    outside = data.draw(st.integers(0, 5))
    for name, cells in table.items():
        cells += [outside if name == "votes" else "absentee"] * bool(outside)

    joined = join_columns(graph, save(saved(data.draw, table), "table.csv"))
    (name,) = {"votes", "VOTES"} & joined.columns.keys()
    assert joined.columns[name].tolist() == votes
    assert joined.provenance["left_out"].get(name, [0, 0])[1] == pytest.approx(outside / (outside + sum(votes)))


@seeded(100)
@given(data=st.data())
def test_each_unit_goes_where_most_of_its_people_are(save, data):
    block = st.tuples(st.sampled_from("ABC"), st.integers(1, 50))
    units = data.draw(st.lists(st.lists(block, min_size=1, max_size=5), min_size=6, max_size=10))
    tracts = [f"08001{number:06}" for number in range(len(units))]
    graph = row_of({"GEOID": tracts, "pop": [sum(people for _, people in unit) for unit in units]})
    ids = [f"{tract}{number:04}" for tract, unit in zip(tracts, units, strict=True) for number in range(len(unit))]
    labels, people = zip(*(one for unit in units for one in unit), strict=True)
    options = ReadOptions(block_pop=str(save(saved(data.draw, {"GEOID": ids, "pop": people}), "people.csv")))
    source = f"{save(saved(data.draw, {'block': ids, 'CD': labels}), 'plan.csv')}:CD"
    totals = [sum((Counter({label: people}) for label, people in unit), Counter()) for unit in units]
    # A tie goes to the district with more blocks, and then to the first.
    winners = [
        max(sorted(total), key=lambda label: (total[label], [one for one, _ in unit].count(label)))
        for total, unit in zip(totals, units, strict=True)
    ]
    if set(winners) != set(labels):
        with pytest.raises(ValueError, match="would get no unit"):
            read_plan(source, graph, options)
        return
    plan = read_plan(source, graph, options)

    is_mended = "To mend that" in " ".join(plan.notes)
    for total, label, winner in zip(totals, plan.unit_labels, winners, strict=True):
        assert label.upper() == winner or is_mended, total
    drawn = sum(totals, Counter())
    assert plan.own_people(graph).tolist() == [drawn[label.upper()] for label in plan.labels]
    moved = sum(total.total() - max(total.values()) for total in totals)
    assert (f"moves {moved:,} pe" if moved else "splits no unit") in " ".join(plan.notes)
    assert np.unique(plan.assignment).tolist() == list(range(len(plan.labels)))
