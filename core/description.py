"""The target distribution in plain sentences, and what a user should know before sampling it."""

import math
import shlex

from cyclewalk.core.feasibility import modest_excursions
from cyclewalk.core.graph import Graph
from cyclewalk.core.spec import ChainSpec
from cyclewalk.core.target import Target
from cyclewalk.core.terms.base import Constraint
from cyclewalk.core.terms.borders import ConnectedPieces, ExtraPieces, Frozen, Merged, Within
from cyclewalk.core.terms.splits import MaxSplits

_TIGHT_LIMIT = 0.6  # a limit on splits is tight below this share of the splits that plans would have without it


def rules(target: Target) -> list[str]:
    """Say which plans are allowed."""
    lowest = f"{1 - target.pop_dev:.10g} times the ideal" if target.pop_min is None else f"{target.pop_min:,.15g}"
    highest = f"{1 + target.pop_dev:.10g} times the ideal" if target.pop_max is None else f"{target.pop_max:,.15g}"
    sentences = [
        f"A plan divides the units into {target.districts} connected districts, each with a population of at least "
        f"{lowest} and at most {highest}."
    ]
    sentences += [f"In every plan, {constraint.describe()}." for constraint in target.constraints]
    if target.whole:
        region = " or ".join(f"a region of {column!r}" for column in target.whole)
        sentences.append(
            f"In the rules on entering and dividing regions, {region} that is in separate parts counts once for each "
            "part, and a unit that is in none counts as one by itself."
        )
    return sentences


def distribution(target: Target) -> list[str]:
    """Say which plans are allowed, and how likely each is."""
    sentences = rules(target)
    energies = [
        (target.iso_weight, "the sum over districts of perimeter² / area"),
        (target.cut_edge_weight, "the number of cut edges"),
        *((energy.weight, energy.describe()) for energy in target.energies),
    ]
    energy_phrase = ", plus ".join(f"{weight:.15g} times {phrase}" for weight, phrase in energies if weight)
    tree_factor = "" if target.gamma == 1 else "Trees" if target.gamma == 0 else f"Trees^{1 - target.gamma:.15g}"
    formula = " · ".join(filter(None, [tree_factor, "exp(-J)" if energy_phrase else ""]))
    sentences.append(
        f"A plan's probability is proportional to {formula} (gamma = {target.gamma:.15g})."
        if formula
        else "All such plans are equally likely (gamma = 1)."
    )
    if tree_factor:
        weighting = _edge_weight_clause(target)
        sentences.append(f"Trees is the product over districts of the number of spanning trees{weighting}.")
        sentences += _tree_rule_sentences(target)
    if energy_phrase:
        sentences.append(f"J is {energy_phrase}.")
    return sentences


def _tree_rule_sentences(target: Target) -> list[str]:
    kinds = [f"its part of each region of {column!r}" for column in target.whole]
    if target.merge is not None:
        kinds.append(f"each merged group of {target.merge!r}")
    if not kinds:
        return []
    return [
        "A spanning tree is a way to link all of a district's units with no loop, and a compact district has more of "
        f"them. Only those trees count that link {', and '.join(kinds)}, without leaving it."
    ]


def _edge_weight_clause(target: Target) -> str:
    factors = [f"its value in {target.alpha_col!r}"] if target.alpha_col else []
    if target.county_weight != 1:
        factors.append(f"{target.county_weight:.15g} if it lies within one region of {target.county_col!r}")
    if not factors:
        return ""
    return f", each counted by the product of its edges' weights; an edge weighs {', times '.join(factors)}"


def cautions(spec: ChainSpec) -> list[str]:
    """Warn of hard constraints that may put some legal plans out of the sampler's reach."""
    barriers = [f"that {rule.describe()}" for rule in spec.constraints if _is_barrier(rule, spec.districts)]
    if spec.excursions or not barriers:
        return []
    return [
        "Hard constraints (rules with no exceptions) may put some allowed plans out of the computer's reach, even when "
        "its chains agree. It goes from one plan to the next by small changes, and never through one that breaks the "
        f"rule {', or '.join(barriers)}. To check a finding, repeat it with a looser limit, or with --excursions "
        f"{modest_excursions(spec.districts):.2g}, which lets the walk pass through such plans."
    ]


def _is_barrier(rule: Constraint, districts: int) -> bool:
    """Whether a rule may cut legal plans off from each other.

    Rules that fix borders only shrink the map. Regions that are kept whole have their own moves, so a limit on their
    extra pieces is a barrier only if it is below the default, which is one less than the number of districts.
    """
    if isinstance(rule, ExtraPieces):
        return rule.most < districts - 1
    return not isinstance(rule, ConnectedPieces | Merged | Within | Frozen)


def speed_warnings(graph: Graph, target: Target) -> list[str]:
    """Warn of settings under which chains are known to mix very slowly, and say what to use instead."""
    warnings = []
    for rule in target.constraints:
        if not isinstance(rule, MaxSplits) or rule.column in target.whole or target.alpha_col:
            continue  # `whole`, and perhaps the user's edge weights, already draw districts toward whole regions
        regions = int(graph.regions(rule.column).max()) + 1
        # Plans that ignore regions split about this many. The total length of the districts' borders grows as the
        # square root of their number, and so does that of the regions' borders.
        usual_splits = min(regions, 1.2 * math.sqrt(regions * target.districts))
        is_county = target.county_col == rule.column
        if rule.most < _TIGHT_LIMIT * usual_splits and not (is_county and target.county_weight > 1):
            column = shlex.quote(rule.column)
            weight = "--county-weight 20" if is_county else f"--county-col {column} --county-weight 20"
            warnings.append(
                f"Warning: at most {rule.most} of the {regions:,} regions of {rule.column!r} may be split, but nothing "
                f"draws the districts toward whole ones, so the chains may never converge. Use --whole {column} in "
                f"place of that limit, or add {weight}. Either changes the distribution."
            )
    return warnings
