"""The `balance` operation: read a plan onto census blocks, have `equalising` balance it, then write and describe it."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cyclewalk.core.errors import InputError, check_integer, plural, some
from cyclewalk.core.graph import Graph, Ints, amounts, difference
from cyclewalk.core.terms.groups import GroupDistricts
from cyclewalk.orchestrator.analysis.ensemble import Ensemble
from cyclewalk.orchestrator.analysis.given import files_read, is_run, open_map
from cyclewalk.orchestrator.analysis.goals import COUNT_NAME
from cyclewalk.orchestrator.analysis.measuring import Measurer
from cyclewalk.orchestrator.analysis.regions import region_names
from cyclewalk.orchestrator.analysis.runs import open_ensemble
from cyclewalk.orchestrator.analysis.tallies import USUAL_SHARES
from cyclewalk.orchestrator.balance.equalising import equalise, least_spread
from cyclewalk.orchestrator.balance.ledger import Ledger, Share
from cyclewalk.orchestrator.balance.outcome import NOT_A_DRAW, Balance, Divided, KeptShare, Moved, persons
from cyclewalk.orchestrator.balance.units import LaidPlan, lay_plan
from cyclewalk.orchestrator.destination import Destination
from cyclewalk.orchestrator.exports.handover import write_units
from cyclewalk.orchestrator.inputs.columns import Caution, match_name
from cyclewalk.orchestrator.inputs.plans.districts import encode_labels
from cyclewalk.orchestrator.inputs.plans.parts import list_labels
from cyclewalk.orchestrator.inputs.plans.sources import Plan
from cyclewalk.orchestrator.report.sheet import score_sheet
from cyclewalk.orchestrator.settings.search import WrittenGoal

Location = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Balanced:
    graph: Graph
    plan: Plan
    record: Balance


def balance(
    source: Any,
    plan: Any,
    out: Location | None,
    *,
    people: int = 1,
    unit_col: str | None = None,
    chain: int | None = None,
    draw: int | None = None,
    overwrite: bool = False,
    options: Mapping[str, Any],
    tick: Callable[[int], object] = lambda spread: None,
) -> Balanced:
    """Balance `plan` on the map of blocks `source`. If `out` is given, write the result there, even if it fell short.

    `people` is the most by which two districts may differ. `tick` is called with that difference as it changes.
    """
    check_integer("people", people, 0, 10**9)
    if out is not None:
        Destination.checked(out, overwrite)  # fail before the slow reading; it is checked against the inputs below
    stored = _stored_plan(plan, chain, draw)
    blocks, scoring = open_map(source, options)
    measurer, notes = Measurer(blocks, scoring), list[str]()
    if stored:
        measurer = Measurer(blocks, scoring | _inherited(stored, measurer, notes))
    graph = measurer.graph
    if (fractional := graph.population % 1 != 0).any():
        raise InputError(
            f"Balancing counts whole people, but the population is a fraction in {plural(fractional.sum(), 'block')}: "
            f"{graph.name_nodes(fractional)}. Choose the census count with --pop-col."
        )
    laid = _plan_on_blocks(stored, plan, measurer, unit_col)
    before = laid.plan
    if len(before.labels) < 2:
        raise InputError(f"{before.name} has one district, so there is nothing to balance.")
    sources = [*measurer.sources([before]), *files_read(measurer), *([stored.source.location] if stored else [])]
    destination = None if out is None else Destination.checked(out, overwrite, sources)
    if destination and destination.path.suffix.lower() in (".zip", ".xlsx", ".json", ".geojson", ".gpkg", ".shp"):
        raise InputError(f"The balanced plan is a table of blocks, so end {destination.shown} in .csv.")

    shares = [*_asked_shares(measurer), *(_ruled_shares(stored, graph, notes) if stored else ())]
    precincts, counties = [units.codes() for units in laid.precincts], [level.codes for level in measurer.regions]
    ledger = Ledger(graph, before.assignment, precincts, counties, [share for _, share in shares])
    connected, equal = equalise(ledger, before.labels, people, tick)
    del ledger  # frees its lists before the plans are scored
    after = Plan("after", equal, before.labels)
    if destination:
        with destination.staged() as partial:
            write_units(measurer, after, partial, notes=[])
    mended = int((connected != before.assignment).sum())
    return Balanced(graph, after, _record(measurer, laid, after, people, shares, mended, notes))


def _stored_plan(plan: Any, chain: int | None, draw: int | None) -> Ensemble | None:
    """If `plan` is a run, open one of its plans: by default a search's best, or the last draw of the first chain."""
    if not is_run(plan):
        if (chain, draw) != (None, None):
            raise InputError("--chain and --draw choose among the plans of a run, but --plan is not a run.")
        return None
    ensemble = open_ensemble(plan).narrowed()  # refuses a run with no draws
    if draw is None:
        draw = ensemble.draws[-1 if ensemble.origin.is_sample else 0]
    return ensemble.narrowed(ensemble.chains[0] if chain is None else chain, draw=draw)


def _plan_on_blocks(stored: Ensemble | None, plan: Any, measurer: Measurer, unit_col: str | None) -> LaidPlan:
    if stored is None:
        return lay_plan(plan, measurer.graph, unit_col, measurer.additions.reading)
    ((chain, span),) = stored.spans()
    districts = dict(zip(stored.graph.ids, (stored.source.plans(chain, span)[0].astype(int) + 1).tolist(), strict=True))
    laid = lay_plan(districts, measurer.graph, unit_col, measurer.additions.reading)
    name = f"draw {span[0]:,} of {f'chain {chain} of ' if stored.origin.is_sample else ''}{stored.origin.name}"
    return replace(laid, plan=replace(laid.plan, name=name))


def _lacking(graph: Graph, expressions: Sequence[str], run_graph: Graph) -> list[str]:
    """List the columns that `expressions`, such as `a` or `a-b`, use on the run's map, and that `graph` lacks."""
    columns = [column for expression in expressions for column in difference(expression, run_graph.columns)]
    return [column for column in columns if match_name(column, graph.columns) is None]


def _inherited(stored: Ensemble, measurer: Measurer, notes: list[str]) -> dict[str, Any]:
    """Return scoring options that add the run's elections, tallies and regions, where the blocks have the columns."""
    graph, given, target = measurer.graph, measurer.additions, stored.target
    recorded = measurer.ensemble.recording  # a map that is itself a run has elections and tallies of its own
    elections, tallies = dict(given.recording.election), dict(given.recording.tally)
    for name, columns in stored.recording.election.items():
        if name not in recorded.election | elections and not _lacking(graph, columns, stored.graph):
            elections[name] = columns
    for name, sides in stored.recording.tally.items():
        if name in recorded.tally | tallies:
            continue
        if lacking := _lacking(graph, [*sides[0], *sides[1]], stored.graph):
            caution = (
                f"The run's tally {name} was neither scored nor kept, since the blocks have no column {some(lacking)}. "
                f"Give it in the blocks' columns, as --tally {name}=A/B."
            )
            notes.append(Caution(caution))
        else:
            tallies[name] = sides
    regions = [*(one.column for one in measurer.regions), *filter(None, [target.county_col]), *target.whole]
    notes.append("The run's rules were not checked again. Compare them with the scores after balancing.")
    ratios = [name for name, (_, denominator) in (recorded.tally | tallies).items() if denominator]
    above = [f"{name}={share!r}" if name else repr(share) for name, share in given.above]
    if goals := [f"{name}={share!r}" for name, share in _shares_of_goals(stored) if name in ratios]:
        above = [*goals, *(above or map(repr, USUAL_SHARES))]
    return {
        "above": above,
        "election": elections,
        "tally": tallies,
        "county_col": [column for column in regions if column in graph.columns],
    }


def _shares_of_goals(stored: Ensemble) -> Iterator[tuple[str, float]]:
    """Yield (tally, share) for each goal of a search that wanted districts above a share, such as `black.above_50`."""
    for goal in map(WrittenGoal.parsed, stored.origin.describe(stored).settings.get("goal", ())):
        if goal.verb == "maximize" and (match := COUNT_NAME.fullmatch(goal.score)):
            yield match["tally"], float(f"{match['percent']}e-2")  # the percentage as a fraction
        elif goal.verb == "maximize" and goal.enough and 0 < goal.enough < 1 and ".rank" in goal.score:
            yield goal.score.partition(".")[0], goal.enough


def _asked_shares(measurer: Measurer) -> Iterator[tuple[str, Share]]:
    """Yield (group's title, share) for each threshold that the scoring options count districts above."""
    additions = measurer.additions
    for tally in (candidate for candidate in measurer.tallies if candidate.is_group):
        sides = additions.recording.tally.get(tally.name) or measurer.ensemble.recording.tally[tally.name]
        group, total = (amounts(measurer.graph, side) for side in sides)
        for share in sorted({share for name, share in additions.above if name in (None, tally.name)} or USUAL_SHARES):
            yield tally.title, Share(group, total, share)


def _ruled_shares(stored: Ensemble, graph: Graph, notes: list[str]) -> Iterator[tuple[str, Share]]:
    """Yield (group's title, share) for each of the run's `GroupDistricts` constraints."""
    for rule in (term for term in stored.target.terms if isinstance(term, GroupDistricts)):
        if lacking := [column for column in rule.count_columns() if column not in graph.columns]:
            caution = (
                f"The run's rule that {rule.describe()} was not kept, since the blocks have no column {some(lacking)}. "
                f"Give the group in the blocks' columns, as --tally NAME=A/B --above {rule.target:g}."
            )
            notes.append(Caution(caution))
        else:
            group, total = rule.tallies(graph)
            yield f"{rule.group} / {rule.total or 'population'}", Share(group, total, rule.target)


def _record(
    measurer: Measurer,
    laid: LaidPlan,
    after: Plan,
    people: int,
    shares: list[tuple[str, Share]],
    mended: int,
    notes: list[str],
) -> Balance:
    """Describe the change by comparing the plans before and after. `mended` blocks moved to connect districts."""
    graph, before, labels = measurer.graph, laid.plan, np.array(after.labels, object)
    old, new = before.assignment, after.assignment
    kept = [
        KeptShare(
            group=title,
            share=share.threshold,
            districts=tuple(labels[share.is_above(old)]),
            lost=tuple(labels[share.is_above(old) & ~share.is_above(new)]),
        )
        for title, share in shares
    ]
    levels = [(level.noun, level.codes, region_names(graph, level)) for level in measurer.regions]
    levels += [(units.noun, units.codes(), encode_labels(units.labels)[0].tolist()) for units in laid.precincts]
    range_before, range_after = (int(np.ptp(plan.rounded_people(graph))) for plan in (before, after))
    shortcoming = " ".join(_shortcomings(graph, len(labels), people, range_after, kept)) or None
    sheet = score_sheet(measurer, {"before": before, "after": after})
    remarks = [*before.notes, *notes]
    if mended:
        caution = (
            f"On the blocks, {before.name} had parts that were cut off from their districts, as when a precinct is in "
            f"several pieces. {plural(mended, 'block')} moved first, to connect them."
        )
        remarks.append(Caution(caution))
    if islands := int(graph.components().max()):  # every component but one
        caution = (
            f"The map has {plural(islands, 'island')} with no link to the rest. Whether a district reaches its part of "
            "one by water was not checked. --bridge or --bridge-nearest adds such links, and they are then kept."
        )
        remarks.append(Caution(caution))
    cautions = [*graph.provenance.get("cautions", ()), *(str(note) for note in remarks if isinstance(note, Caution))]
    return Balance(
        plan=before.name,
        drawn_on=laid.drawn_on,
        balanced=shortcoming is None,
        people=people,
        range_before=range_before,
        range_after=range_after,
        moved=tuple(_moves(graph, old, new, after.labels)),
        mended=mended,
        islands=islands,
        divided=tuple(_divided(*level, old, new) for level in levels),
        shares=tuple(share for share in kept if share.districts),
        sheet=sheet,
        shortcoming=shortcoming,
        cautions=(*cautions, *([NOT_A_DRAW] if (old != new).any() else [])),
        notes=tuple(note for note in (*sheet.notes, *remarks) if note not in cautions),
    )


def _moves(graph: Graph, old: Ints, new: Ints, labels: Sequence[str]) -> Iterator[Moved]:
    moved = np.flatnonzero(old != new)
    for giver, taker in np.unique(np.column_stack([old, new])[moved], axis=0).tolist():
        blocks = moved[(old[moved] == giver) & (new[moved] == taker)]
        ids, people = tuple(graph.ids[block] for block in blocks.tolist()), int(graph.population[blocks].sum())
        yield Moved(giver=labels[giver], taker=labels[taker], people=people, blocks=ids)


def _divided(noun: str, codes: Ints, names: Sequence[str], old: Ints, new: Ints) -> Divided:
    """Compare how the old and new plans divide one kind of region. `codes` gives each block's region, or -1."""
    districts = int(old.max()) + 1
    pieces_by_plan = (np.unique((codes * districts + plan)[codes >= 0]) for plan in (old, new))
    before, after = (np.bincount(pieces // districts) for pieces in pieces_by_plan)  # each region's count of pieces
    newly = tuple(names[code] for code in np.flatnonzero(after > before).tolist())
    return Divided(regions=noun, before=int((before > 1).sum()), after=int((after > 1).sum()), newly=newly)


def _shortcomings(graph: Graph, districts: int, people: int, reached: int, shares: list[KeptShare]) -> Iterator[str]:
    """Yield sentences on what was not achieved. `people` is the range that was asked for, and `reached` the result."""
    if reached > people:
        yield f"The closest plan that was found has a range of {persons(reached)}, and the goal was {people:,}."
        total = int(graph.population.sum())
        if reached == least_spread(graph, districts):
            lots = f", in blocks that each have a multiple of {reached:,}," if reached > 1 else ""
            yield f"None can do better, since {total:,} people{lots} do not divide evenly into {districts:,} districts."
        else:
            yield "The search does not try every plan, so a closer one may exist."
            if any(kept.districts for kept in shares):
                yield "Keeping the group shares may be what stands in the way; --above sets them."
    for one in (kept for kept in shares if kept.lost):
        yield (
            f"Connecting and balancing the districts took {list_labels('district', list(one.lost))} to "
            f"{100 * one.share:.10g}% {one.group} or less."
        )
