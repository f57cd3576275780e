"""The first page: every ensemble's findings looked up in all the others, and which of them hold throughout."""

import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from cyclewalk.orchestrator.analysis.measuring import Matching
from cyclewalk.orchestrator.report.chance import TAIL
from cyclewalk.orchestrator.report.comparing.members import Member, Sample, listed, names, samples_among
from cyclewalk.orchestrator.report.comparing.records import Cell, Row
from cyclewalk.orchestrator.report.findings import rank_words, stands_out
from cyclewalk.orchestrator.report.records import Finding, MarginalReport, QuantityReport, Standing, amount

_MOST_NAMED = 3  # findings in one sentence
_MARGIN = 2  # standard errors


def rows(members: Sequence[Member], unlike: Collection[str]) -> list[Row]:
    """Make a row of each finding of any sample. Those that are always given come first, then those that hold most."""
    found: dict[tuple[object, ...], list[Row]] = {}
    for sample in samples_among(members):
        for finding in sample.findings.findings:
            compared = sample.findings.comparison(finding)
            if compared and (title := sample.measurer.in_full(compared[0])) not in unlike:
                same = found.setdefault((finding.plan, title, finding.rank, finding.district), [])
                if not same or (finding.stands_out and finding.side not in [row.side for row in same]):
                    same.append(_row(finding, title, members))
    first = samples_among(members)[0].findings
    plans, topics = [None, *(plan.name for plan in first.plans)], list(first.headings)

    def order(row: Row) -> tuple[int, ...]:
        quantity = quantity_of(row, samples_among(members))
        topic = topics.index(quantity.topic) if quantity.topic in topics else len(topics)
        place = (1, -row.holds, topic, not quantity.ranked, row.rank is None) if row.kind == "stands_out" else (0,)
        return plans.index(row.plan), *place

    # One district's value may be found both by rank and by place. That is one finding, if both hold as widely.
    distinct: dict[tuple[object, ...], Row] = {}
    for row in sorted((row for same in found.values() for row in same), key=order):
        held = tuple(cell and cell.stands_out for cell in row.cells)
        district = row.district or row.holder or row.rank
        distinct.setdefault((row.plan, row.kind, row.quantity, district, row.side, held), row)
    return list(distinct.values())


def quantity_of(row: Row, samples: Sequence[Sample]) -> QuantityReport:
    """Find a row's quantity, which decides how its numbers are written."""
    return next(one for sample in samples for one in sample.findings.quantities if one.name == row.quantity)


def _row(finding: Finding, title: str, members: Sequence[Member]) -> Row:
    cells = [_cell(finding, title, one) if isinstance(one, Sample) else _range(finding, title, one) for one in members]
    scored = [cell for cell in cells if cell and cell.median is not None]
    holds = sum(bool(cell.stands_out) if finding.plan else cell.median == scored[0].median for cell in scored)
    plans = (plan for one in samples_among(members) for plan in one.findings.plans if plan.name == finding.plan)
    in_order = next(filter(None, (plan.in_order(finding.quantity or "") for plan in plans)), None)
    return Row(
        **finding.model_dump(include={"kind", "plan", "quantity", "rank", "district", "side"}),
        subject=finding.subject or title,
        holder=in_order[finding.rank - 1] if in_order and finding.rank else None,
        cells=tuple(cells),
        holds=holds,
        holds_throughout=holds == len(samples_among(members)) > 1,
    )


def _cell(finding: Finding, title: str, sample: Sample) -> Cell | None:
    own = sample.reports.get(title)
    if not (compared := own and sample.findings.comparison(finding.model_copy(update={"quantity": own.name}))):
        return None
    quantity, marginal, standing = compared
    low, _, median, _, high = marginal.quantiles
    cell = Cell(out_of=marginal.size, span=(low, high), median=median, meets_rule=marginal.meets_rule)
    if standing is None:
        return None if finding.plan else cell
    count = standing.equal + (standing.below if finding.side == "low" else standing.above)
    placed = {
        "value": standing.value,
        "as_extreme": count,
        "stands_out": standing.side == finding.side and stands_out(quantity, marginal, standing),
        "is_close": _is_close(count, marginal, standing),
    }
    return cell.model_copy(update=placed)


def _is_close(count: int, marginal: MarginalReport, standing: Standing) -> bool:
    # The percentile counts half of the ties, and this share all of them, so its error is larger in proportion.
    error = (standing.error or 0) / 100 * count / max(count - standing.equal / 2, 1)
    if count < TAIL * marginal.size and marginal.ess:  # a share near 0 has an error near 0, however small the sample
        error = max(error, math.sqrt(TAIL * (1 - TAIL) / marginal.ess))
    return abs(count / marginal.size - TAIL) < _MARGIN * error


def _range(finding: Finding, title: str, member: Member) -> Cell | None:
    """Give the least and the most value of plans that were chosen, among which nothing can be ranked."""
    if (quantity := member.quantities.get(title)) is None:
        return None
    given, pieces = next((one.plan for one in member.compared if one.name == finding.plan), None), []
    for chain, span in member.ensemble.spans():
        batch = member.measurer.of_draws(chain, span)
        if given and finding.district is not None:
            matched = Matching.of(batch, given.assignment).ordered(batch[quantity.name])
            pieces.append(matched[:, given.labels.index(finding.district)])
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
    decimals = max(0, (percent >= 1) - math.floor(math.log10(percent)))
    return "over 99%" if percent > 99 else f"{math.ceil(percent * 10**decimals - 1e-9) / 10**decimals:.{decimals}f}%"


def plan_value(row: Row, quantity: QuantityReport) -> str:
    """Write the plan's value. One that is measured from the ensemble, as the gerrymandering index is, has a range."""
    return _between([cell.value for cell in row.cells if cell], quantity)


def _between(values: Sequence[float | None], quantity: QuantityReport) -> str:
    known = sorted(value for value in values if value is not None)
    return " to ".join(dict.fromkeys(amount(end, quantity) for end in (*known[:1], *known[-1:]))) or "-"


def summary(table: Sequence[Row], members: Sequence[Member]) -> Iterator[str]:
    """Say which findings hold throughout."""
    samples = samples_among(members)
    if len(samples) < 2:
        yield f"Only {samples[0].quoted} is a sample, so its findings cannot be checked against another."
        return
    every = "both ensembles" if len(samples) == 2 else f"all {len(samples)} ensembles"
    every += " that are samples" if len(samples) < len(members) else ""
    for plan in members[0].compared:
        yield from _of_a_plan(plan.name, [row for row in table if row.plan == plan.name], members, every)
    same = [row.subject for row in table if row.plan is None and row.holds_throughout]
    other = [row.subject for row in table if row.plan is None and not row.holds_throughout]
    if same or other:
        yield f"The typical value is the same in {every} for {_some(same) or 'none of the measures below'}."
    if same and other:
        yield f"That is not so for {_some(other)}."


def _of_a_plan(plan: str, table: Sequence[Row], members: Sequence[Member], every: str) -> Iterator[str]:
    samples = samples_among(members)
    searches = [search for one in samples for search in one.findings.searches if search.plan == plan]
    firm = [row for row in table if row.holds_throughout]
    partly = sum(row.holds > 0 for row in table) - len(firm)
    others = f" {'Another' if firm else 'But'} {partly} {_hold(partly)} in some of the ensembles." if partly else ""
    if firm:
        opening = f"For {plan}, {len(firm)} of the findings below {_hold(len(firm))} in {every}."
        yield f"{opening} {' '.join(_unusual(firm, samples))}{others}"
    elif partly:
        yield f"For {plan}, no finding below holds in {every}.{others}"
    elif not searches:
        yield f"No finding could be made about {plan}."
    elif any(search.stand_out for search in searches):
        yield f"What stands out about {plan} is in scores that these ensembles cannot be compared on."
    else:
        yield f"Nothing that was looked at in {plan} stands out in any of the ensembles."
    yield from (_headline(row, members, every) for row in table if row.kind != "stands_out")


def _unusual(table: Sequence[Row], samples: Sequence[Sample]) -> Iterator[str]:
    """Say in one sentence for each quantity where it is unusually high or low."""
    for name in dict.fromkeys(row.quantity for row in table):
        own, clauses = [row for row in table if row.quantity == name], []
        for side in dict.fromkeys(row.side for row in own):
            places = [_place(row, samples[0].measurer.districts) for row in own if row.side == side]
            clauses.append(f"unusually {side}" + (f" in {listed(places)}" if any(places) else ""))
        quantity = quantity_of(own[0], samples)
        title = samples[0].measurer.in_full(quantity)
        yield f"{f'The count of “{title}”' if quantity.discrete else title} is {', and '.join(clauses)}."


def _place(row: Row, districts: int) -> str:
    if row.rank is not None:
        return f"its {rank_words(row.rank, districts)} district" + (f" (District {row.holder})" if row.holder else "")
    return "" if row.district is None else f"District {row.district}"


def _headline(row: Row, members: Sequence[Member], every: str) -> str:
    """Describe a finding that is given whether or not it stands out."""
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


def _hold(count: int) -> str:
    return "holds" if count == 1 else "hold"


def _some(phrases: Sequence[str]) -> str:
    if len(phrases) > _MOST_NAMED + 1:
        phrases = [*phrases[:_MOST_NAMED], f"{len(phrases) - _MOST_NAMED} more measures"]
    return listed(phrases)
