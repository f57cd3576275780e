"""Describe how each ensemble's rules differ from the first ensemble's: in sentences, and in a table of settings.

The sentences come from comparing the two ensembles' *plain rules*, which `report.methods` writes for lay readers.
"""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cyclewalk.core.errors import plural
from cyclewalk.core.target import Target
from cyclewalk.orchestrator.inputs.columns import text_of
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.report.comparing.members import Member
from cyclewalk.orchestrator.settings.groups import all_settings

_NUMBER = re.compile(r"(?<![\w.])\d+(?:[.,]\d+)*%?(?!\w)")
_DISCLAIMER = "Voting Rights Act"  # these words mark the one sentence of the plain rules that is a disclaimer


def changes(member: Member, first: Member) -> list[str]:
    """Say how an ensemble differs from the first. If either's distribution is not known, give its own rules."""
    rules, first_rules = member.rules, first.rules
    if not (member.origin.has_distribution and first.origin.has_distribution):
        return [*rules, *_map_differences(member, first)]
    sentences = list(_reworded(rules, first_rules))
    bounds = [one.description.population_bounds or () for one in (member, first)]
    if rules[0] == first_rules[0] and bounds[0] != bounds[1]:  # the same tolerance can give other bounds
        spans = [" to ".join(f"{end:,.10g}" for end in ends) for ends in bounds]
        sentences.append(f"Each district has from {spans[0]} people (in the first, {spans[1]}).")
    sentences += map(member.plain, _weight_differences(member.ensemble.target, first.ensemble.target))
    if not sentences and member.description.distribution != first.description.distribution:
        sentences.append("Its exact rules differ in a detail.")
    return [*sentences, *_map_differences(member, first)]


def _reworded(rules: Sequence[str], first_rules: Sequence[str]) -> Iterator[str]:
    """Yield the sentences that only `rules` has, and then say which ones only `first_rules` has.

    Two sentences that differ only in their numbers are given as one, with the first ensemble's numbers in brackets.
    """

    def wording(sentence: str) -> str:
        """Mask a sentence's numbers and drop each word's final s, so that "1 split" matches "2 splits"."""
        return re.sub(r"s\b", "", _NUMBER.sub("#", sentence))

    dropped = [one for one in first_rules if one not in rules]
    for sentence in (one for one in rules if one not in first_rules):
        if old := next((one for one in dropped if wording(one) == wording(sentence)), None):
            dropped.remove(old)
            # Insert from the end, so that the earlier matches keep their positions.
            for match, number in reversed(list(zip(_NUMBER.finditer(sentence), _NUMBER.findall(old), strict=False))):
                if match[0] != number:
                    sentence = f"{sentence[: match.end()]} (in the first, {number}){sentence[match.end() :]}"
        yield sentence
    for old in dropped:
        is_rule = _DISCLAIMER not in old
        yield f"It lacks this rule of the first: “{old}”" if is_rule else "Its rules may reflect race or party."


def _weight_differences(own: Target, first: Target) -> Iterator[str]:
    """Say how a target's weights differ from the first ensemble's. The plain rules do not give their sizes."""
    # A gap is positive if it makes `own` favour compact districts more. A lower gamma does so.
    gaps = first.gamma - own.gamma, own.iso_weight - first.iso_weight, own.cut_edge_weight - first.cut_edge_weight
    if len(signs := {gap > 0 for gap in gaps if gap}) == 1:
        yield f"It leans {'more' if signs.pop() else 'less'} toward compact districts."
    elif signs:
        yield "It weighs compactness by another formula."
    # The county weight is on spanning trees, so gamma weakens it.
    pulls = [(1 - one.gamma) * math.log(one.county_weight) for one in (own, first)]
    only_one_leans = min(pulls) == 0 and max(pulls) > 0  # the plain rules already say so
    if own.county_col == first.county_col and pulls[0] != pulls[1] and not only_one_leans:
        leaning = f"{'more' if pulls[0] > pulls[1] else 'less'} toward keeping regions of {own.county_col!r} whole"
        is_chosen = own.county_weight != first.county_weight
        yield f"It leans {leaning}." if is_chosen else f"As a side effect, it leans {leaning}."
    weights, first_weights = _energy_weights(own), _energy_weights(first)
    for phrase, weight in weights.items():
        if (old := first_weights.get(phrase, weight)) != weight:
            yield f"Its weight against {phrase} is {weight:g} (in the first, {old:g})."
    if own.alpha_col != first.alpha_col:
        yield "It gives other weights to the borders between units."


def _energy_weights(target: Target) -> dict[str, float]:
    """Return the total weight on each energy, by the phrase that describes it."""
    weights: dict[str, float] = {}
    for energy in (one for one in target.energies if one.weight):
        weights[energy.describe()] = weights.get(energy.describe(), 0) + energy.weight
    return weights


def _columns_of_rules(member: Member) -> dict[str, list[str]]:
    """Give the values, in the first graph's order, of each column that an ensemble's rules read."""
    target, columns = member.ensemble.target, member.ensemble.graph.columns
    terms = [*target.constraints, *(one for one in target.energies if one.weight)]
    used = [column for term in terms for column in (*term.label_columns(), *term.count_columns())]
    used += [target.county_col or ""] if target.county_weight != 1 else []
    return {one: list(map(text_of, member.aligned.in_common_order(columns[one]))) for one in used if one in columns}


def _map_differences(member: Member, first: Member) -> Iterator[str]:
    if differing := len(member.aligned.edges ^ first.aligned.edges):
        yield f"Its map differs from the first's on which units are neighbours, for {plural(differing, 'pair')}."
    people = member.aligned.in_common_order(member.ensemble.graph.population)
    if not np.allclose(people, first.ensemble.graph.population):
        yield "It uses another count of the population."
    first_columns = _columns_of_rules(first)
    for column, values in _columns_of_rules(member).items():
        if first_columns.get(column, values) != values:
            yield member.plain(f"Its rules use other data for {column!r}.")


def differing_settings(members: Sequence[Member]) -> list[tuple[str, str, list[str]]]:
    """List each setting on which the ensembles differ: its name, its meaning, and its value in each."""
    settings, rows = all_settings(), []
    for key in (*Target.model_fields, *ReadOptions.model_fields):
        values = [_setting(member, key, settings[key].field.default) for member in members]
        if len(set(values)) > 1 and any(member.description.settings.get(key) is not None for member in members):
            rows.append((key, settings[key].description.removesuffix(" Repeatable."), values))
    # An import leaves settings "not stated". If all the others have the default, keep only gamma's and pop_dev's rows.
    usual = {key: {"not stated", _written(settings[key].field.default)} for key, _, _ in rows}
    return [
        (key, meaning, values)
        for key, meaning, values in rows
        if key in ("gamma", "pop_dev") or not set(values) <= usual[key]
    ]


def _setting(member: Member, key: str, default: Any) -> str:
    """Write an ensemble's value of one setting, or "not stated" if its origin does not know the value."""
    value, origin = member.description.settings.get(key, default), member.origin
    if key == "pop_dev":
        return _written(value) if origin.has_tolerance else "not stated"
    is_unknown = not origin.has_distribution and key in Target.model_fields and _written(value) == _written(default)
    return "not stated" if is_unknown else _written(value)


def _written(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "none", True: "yes", False: "no"}[value]
    if isinstance(value, dict):
        return ", ".join(f"{key} {_written(one)}" for key, one in value.items() if one is not None) or "none"
    if isinstance(value, list | tuple):
        return "; ".join(map(_written, value)) or "none"
    return f"{value:,.10g}" if isinstance(value, float) else str(value)
