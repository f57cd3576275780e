"""The first page's table and summary: each sample's findings, looked up in all the other ensembles.

A finding *holds* in a sample if the compared plan stands out there on the same side. A finding of kind "stands_out"
is listed only because it stands out. The other kinds are listed whatever their values.
"""

import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from cyclewalk.orchestrator.analysis.measuring import Matching
from cyclewalk.orchestrator.report.chance import TAIL
from cyclewalk.orchestrator.report.comparing.members import Member, Sample, listed, names, samples_among
from cyclewalk.orchestrator.report.comparing.records import Cell, Row
from cyclewalk.orchestrator.report.findings import rank_words, stands_out
from cyclewalk.orchestrator.report.records import Finding, MarginalReport, QuantityReport, Standing, amount_text

_MOST_NAMED = 3  # findings in one sentence
_CLOSE_ERRORS = 2  # a share within this many standard errors of TAIL is too close to call


def rows(members: Sequence[Member], unlike: Collection[str]) -> list[Row]:
    """Make a row for each finding of any sample, except on the scores whose titles are in `unlike`.

    Each plan's rows begin with those that are always listed. The rest follow by how many samples they hold in.
    """
    by_marginal: dict[tuple[object, ...], list[Row]] = {}
    for sample in samples_among(members):
        for finding in sample.findings.findings:
            compared = sample.findings.comparison(finding)
            if compared and (title := sample.measurer.in_full(compared[0])) not in unlike:
                earlier = by_marginal.setdefault((finding.plan, title, finding.rank, finding.district), [])
                # A second row on the same marginal is added only if the plan stands out on the other side.
                if not earlier or (finding.stands_out and finding.side not in [row.side for row in earlier]):
                    earlier.append(_row(finding, title, members))
    first = samples_among(members)[0].findings
    plans, topics = [None, *(plan.name for plan in first.plans)], list(first.headings)

    def order(row: Row) -> tuple[int, ...]:
        quantity = quantity_of(row, samples_among(members))
        topic = topics.index(quantity.topic) if quantity.topic in topics else len(topics)
        key = (1, -row.holds, topic, not quantity.ranked, row.rank is None) if row.kind == "stands_out" else (0,)
        return plans.index(row.plan), *key

    # A district may be listed both by its rank and by its label. One row is enough if both hold in the same samples.
    distinct: dict[tuple[object, ...], Row] = {}
    for row in sorted((row for group in by_marginal.values() for row in group), key=order):
        holds_in = tuple(cell and cell.stands_out for cell in row.cells)
        district = row.district or row.holder or row.rank
        distinct.setdefault((row.plan, row.kind, row.quantity, district, row.side, holds_in), row)
    return list(distinct.values())


def quantity_of(row: Row, samples: Sequence[Sample]) -> QuantityReport:
    """Find a row's quantity, which decides how its numbers are written."""
    return next(one for sample in samples for one in sample.findings.quantities if one.name == row.quantity)


def _row(finding: Finding, title: str, members: Sequence[Member]) -> Row:
    cells = [_cell(finding, title, m) if isinstance(m, Sample) else _span_cell(finding, title, m) for m in members]
    of_samples = [cell for cell in cells if cell and cell.median is not None]
    # A finding about no plan holds wherever the median equals the first sample's.
    holds = sum(bool(cell.stands_out) if finding.plan else cell.median == of_samples[0].median for cell in of_samples)
    plans = (plan for one in samples_among(members) for plan in one.findings.plans if plan.name == finding.plan)
    districts_by_rank = next(filter(None, (plan.in_order(finding.quantity or "") for plan in plans)), None)
    return Row(
        **finding.model_dump(include={"kind", "plan", "quantity", "rank", "district", "side"}),
        subject=finding.subject or title,
        holder=districts_by_rank[finding.rank - 1] if districts_by_rank and finding.rank else None,
        cells=tuple(cells),
        holds=holds,
        holds_throughout=holds == len(samples_among(members)) > 1,
    )


def _cell(finding: Finding, title: str, sample: Sample) -> Cell | None:
    """Look a finding up in one sample. Return None if the sample did not score it."""
    report = sample.reports.get(title)
    if not (compared := report and sample.findings.comparison(finding.model_copy(update={"quantity": report.name}))):
        return None
    quantity, marginal, standing = compared
    low, _, median, _, high = marginal.quantiles
    cell = Cell(out_of=marginal.size, span=(low, high), median=median, meets_rule=marginal.meets_rule)
    if standing is None:
        return None if finding.plan else cell
    as_extreme = standing.equal + (standing.below if finding.side == "low" else standing.above)
    of_plan = {
        "value": standing.value,
        "as_extreme": as_extreme,
        "stands_out": standing.side == finding.side and stands_out(quantity, standing),
        "is_close": _is_close(as_extreme, marginal, standing),
    }
    return cell.model_copy(update=of_plan)


def _is_close(count: int, marginal: MarginalReport, standing: Standing) -> bool:
    """Whether sampling noise could decide if a plan stands out. `count` plans of the sample are as extreme as it."""
    # `standing.error` is of a percentile that counts half of the ties. `count` has them all, so scale the error up.
    error = (standing.error or 0) / 100 * count / max(count - standing.equal / 2, 1)
    # A share near 0 gets an error near 0, however small the sample. So use at least the error of a share of TAIL.
    if count < TAIL * marginal.size and marginal.ess:
        error = max(error, math.sqrt(TAIL * (1 - TAIL) / marginal.ess))
    return abs(count / marginal.size - TAIL) < _CLOSE_ERRORS * error


def _span_cell(finding: Finding, title: str, member: Member) -> Cell | None:
    """Make the cell of an ensemble whose plans were chosen, not sampled. It gives only their least and most value."""
    if (quantity := member.quantities.get(title)) is None:
        return None
    plan = next((one.plan for one in member.compared if one.name == finding.plan), None)
    pieces = []
    for chain, span in member.ensemble.spans():
        batch = member.measurer.of_draws(chain, span)
        if plan and finding.district is not None:
            matched = Matching.of(batch, plan.assignment).ordered(batch[quantity.name])
            pieces.append(matched[:, plan.labels.index(finding.district)])
        else:
            pieces.append(batch.ranked(quantity.name)[:, (finding.rank or 1) - 1])
    values = np.concatenate(pieces)
    values = values[~np.isnan(values)]
    return Cell(out_of=len(values), span=(values.min(), values.max())) if len(values) else None


def share(cell: Cell) -> str:
    """Write the share of plans that are as extreme. It is rounded up, so never seems rarer than it is."""
    assert cell.as_extreme is not None
    if cell.as_extreme in (0, cell.out_of):
        return "100%" if cell.as_extreme else "0%"
    percent = 100 * cell.as_extreme / cell.out_of
    decimals = max(0, (percent >= 1) - math.floor(math.log10(percent)))  # two figures, or one below 1%
    return "over 99%" if percent > 99 else f"{math.ceil(percent * 10**decimals - 1e-9) / 10**decimals:.{decimals}f}%"


def plan_value(row: Row, quantity: QuantityReport) -> str:
    """Write the compared plan's value, or its range if it depends on the ensemble, as a gerrymandering index does."""
    return _between([cell.value for cell in row.cells if cell], quantity)


def _between(values: Sequence[float | None], quantity: QuantityReport) -> str:
    known = sorted(value for value in values if value is not None)
    return " to ".join(dict.fromkeys(amount_text(end, quantity) for end in (*known[:1], *known[-1:]))) or "-"


def summary(table: Sequence[Row], members: Sequence[Member]) -> Iterator[str]:
    """Yield the summary's sentences, which say which findings hold in every sample."""
    samples = samples_among(members)
    if len(samples) < 2:
        yield f"Only {samples[0].quoted} is a sample, so its findings cannot be checked against another."
        return
    every = "both ensembles" if len(samples) == 2 else f"all {len(samples)} ensembles"
    every += " that are samples" if len(samples) < len(members) else ""
    for plan in members[0].compared:
        yield from _plan_sentences(plan.name, [row for row in table if row.plan == plan.name], members, every)
    same = [row.subject for row in table if row.plan is None and row.holds_throughout]
    other = [row.subject for row in table if row.plan is None and not row.holds_throughout]
    if same or other:
        yield f"The typical value is the same in {every} for {_listed_briefly(same) or 'none of the measures below'}."
    if same and other:
        yield f"That is not so for {_listed_briefly(other)}."


def _plan_sentences(plan: str, table: Sequence[Row], members: Sequence[Member], every: str) -> Iterator[str]:
    """Sum up the rows of one plan. `every` is a phrase for all the samples, such as "both ensembles"."""
    samples = samples_among(members)
    searches = [search for one in samples for search in one.findings.searches if search.plan == plan]
    throughout = [row for row in table if row.holds_throughout]
    partly = sum(row.holds > 0 for row in table) - len(throughout)
    lead = "Another" if throughout else "But"
    others = f" {lead} {partly} {_hold_verb(partly)} in some of the ensembles." if partly else ""
    if throughout:
        opening = f"For {plan}, {len(throughout)} of the findings below {_hold_verb(len(throughout))} in {every}."
        yield f"{opening} {' '.join(_unusual_sentences(throughout, samples))}{others}"
    elif partly:
        yield f"For {plan}, no finding below holds in {every}.{others}"
    elif not searches:
        yield f"No finding could be made about {plan}."
    elif any(search.stand_out for search in searches):
        yield f"What stands out about {plan} is in scores that these ensembles cannot be compared on."
    else:
        yield f"Nothing that was looked at in {plan} stands out in any of the ensembles."
    yield from (_always_listed(row, members, every) for row in table if row.kind != "stands_out")


def _unusual_sentences(table: Sequence[Row], samples: Sequence[Sample]) -> Iterator[str]:
    """Say, in one sentence for each quantity, in which districts the plan is unusually high or low."""
    for name in dict.fromkeys(row.quantity for row in table):
        its_rows, clauses = [row for row in table if row.quantity == name], []
        for side in dict.fromkeys(row.side for row in its_rows):
            places = [_district_words(row, samples[0].measurer.districts) for row in its_rows if row.side == side]
            clauses.append(f"unusually {side}" + (f" in {listed(places)}" if any(places) else ""))
        quantity = quantity_of(its_rows[0], samples)
        title = samples[0].measurer.in_full(quantity)
        yield f"{f'The count of “{title}”' if quantity.discrete else title} is {', and '.join(clauses)}."


def _district_words(row: Row, districts: int) -> str:
    if row.rank is not None:
        return f"its {rank_words(row.rank, districts)} district" + (f" (District {row.holder})" if row.holder else "")
    return "" if row.district is None else f"District {row.district}"


def _always_listed(row: Row, members: Sequence[Member], every: str) -> str:
    """Describe a finding that is listed whether or not the plan stands out."""
    cells = {one: cell for one, cell in zip(members, row.cells, strict=True) if cell and cell.as_extreme is not None}
    ordered = sorted(cells.values(), key=lambda cell: (cell.as_extreme or 0) / cell.out_of)
    least, most = share(ordered[0]), share(ordered[-1])
    spread = f"In each ensemble, {least}" if least == most else f"Depending on the ensemble, from {least} to {most}"
    rare = [one for one, cell in cells.items() if cell.stands_out]
    verdict = f"It stands out as {row.side} in {every if row.holds_throughout else f'{names(rare)} only'}."
    verdict = verdict if rare else f"It does not stand out as {row.side} in any of them."
    chosen = " (the author chose this headline)" if row.kind == "chosen" else ""
    quantity = quantity_of(row, samples_among(members))
    typical = _between([cell.median for cell in ordered], quantity)
    return (
        f"{row.subject}{chosen}: {row.plan} has {plan_value(row, quantity)}, and the typical value is {typical}. "
        f"{spread} of the plans have a value that {row.side} or {row.side}er. {verdict}"
    )


def _hold_verb(count: int) -> str:
    return "holds" if count == 1 else "hold"


def _listed_briefly(phrases: Sequence[str]) -> str:
    if len(phrases) > _MOST_NAMED + 1:
        phrases = [*phrases[:_MOST_NAMED], f"{len(phrases) - _MOST_NAMED} more measures"]
    return listed(phrases)
