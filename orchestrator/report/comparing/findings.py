"""The first page: every ensemble's findings looked up in all the others, and which of them hold throughout."""

import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from cyclewalk.orchestrator.analysis.measuring import Matching
from cyclewalk.orchestrator.report.chance import TAIL
from cyclewalk.orchestrator.report.comparing.members import Member, Sample, names, samples_among
from cyclewalk.orchestrator.report.comparing.records import Cell, Row
from cyclewalk.orchestrator.report.findings import stands_out
from cyclewalk.orchestrator.report.records import Finding, MarginalReport, QuantityReport, Standing, amount

_MOST_NAMED = 3  # findings in one sentence
_MARGIN = 2  # standard errors


def rows(members: Sequence[Member], unlike: Collection[str]) -> list[Row]:
    """Make a row of each finding of any sample. Those that are always given come first, then the firmest."""
    found: dict[tuple[object, ...], list[Row]] = {}
    for sample in samples_among(members):
        for finding in sample.findings.findings:
            compared = sample.findings.comparison(finding)
            if compared and (title := sample.measurer.in_full(compared[0])) not in unlike:
                same = found.setdefault((finding.plan, title, finding.rank, finding.district), [])
                if not same or (finding.stands_out and finding.side not in [row.side for row in same]):
                    same.append(_row(finding, title, members))
    plans = [None, *(plan.name for plan in members[0].compared)]
    return sorted(
        (row for same in found.values() for row in same),
        key=lambda row: (plans.index(row.plan), *((1, -row.holds) if row.kind == "stands_out" else (0, 0))),
    )


def quantity_of(row: Row, samples: Sequence[Sample]) -> QuantityReport:
    """Find the quantity that a row is of, by which its numbers are written."""
    return next(one for sample in samples for one in sample.findings.quantities if one.name == row.quantity)


def _row(finding: Finding, title: str, members: Sequence[Member]) -> Row:
    cells = [_cell(finding, title, one) if isinstance(one, Sample) else _range(finding, title, one) for one in members]
    scored = [cell for cell in cells if cell and cell.median is not None]
    holds = sum(bool(cell.stands_out) if finding.plan else cell.median == scored[0].median for cell in scored)
    return Row(
        **finding.model_dump(include={"kind", "plan", "quantity", "rank", "district", "side"}),
        subject=finding.subject or title,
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
        return "all" if cell.as_extreme else "none"
    percent = 100 * cell.as_extreme / cell.out_of
    decimals = max(0, (percent >= 1) - math.floor(math.log10(percent)))
    return "over 99%" if percent > 99 else f"{math.ceil(percent * 10**decimals - 1e-9) / 10**decimals:.{decimals}f}%"


def plan_value(row: Row, quantity: QuantityReport) -> str:
    """Write the plan's value. One that is measured from the ensemble, as the gerrymandering index is, has a range."""
    values = [cell.value for cell in row.cells if cell and cell.value is not None]
    return " to ".join(dict.fromkeys(amount(end(values, default=None), quantity) for end in (min, max)))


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
    same, other = ([r.subject for r in table if r.plan is None and r.holds_throughout is it] for it in (True, False))
    if same or other:
        yield f"The typical value is the same in {every} for {_some(same) or 'none of the measures below'}."
    if same and other:
        yield f"That is not so for {_some(other)}."


def _of_a_plan(plan: str, table: Sequence[Row], members: Sequence[Member], every: str) -> Iterator[str]:
    searches = [search for one in samples_among(members) for search in one.findings.searches if search.plan == plan]
    firm = sum(row.holds_throughout for row in table)
    partly = sum(row.holds > 0 for row in table) - firm
    others = f" {'Another' if firm else 'But'} {partly} {_hold(partly)} in some of the ensembles." if partly else ""
    if firm:
        yield f"For {plan}, {firm} of the findings below {_hold(firm)} in {every}. {_firm(table)}{others}"
    elif partly:
        yield f"For {plan}, no finding below holds in {every}.{others}"
    elif not searches:
        yield f"No finding could be made about {plan}."
    elif any(search.stand_out for search in searches):
        yield f"What stands out about {plan} is in scores that these ensembles cannot be compared on."
    else:
        yield f"Nothing that was looked at in {plan} stands out in any of the ensembles."
    yield from (_headline(row, members, every) for row in table if row.kind != "stands_out")


def _firm(table: Sequence[Row]) -> str:
    firm = [row for row in table if row.holds_throughout]
    sides = {row.side: [one.subject for one in firm if one.side == row.side] for row in firm}
    return " ".join(f"It is unusually {side} on {_some(subjects)}." for side, subjects in sides.items())


def _headline(row: Row, members: Sequence[Member], every: str) -> str:
    """Describe a finding that is given whether or not it stands out."""
    cells = {one: cell for one, cell in zip(members, row.cells, strict=True) if cell and cell.as_extreme is not None}
    ordered = sorted(cells.values(), key=lambda cell: (cell.as_extreme or 0) / cell.out_of)
    least, most = share(ordered[0]), share(ordered[-1])
    spread = least if least == most else f"between {least} and {most}"
    rare = [one for one, cell in cells.items() if cell.stands_out]
    where = every if row.holds_throughout else f"{names(rare)} only" if rare else "none of them"
    chosen = " (the author chose this headline)" if row.kind == "chosen" else ""
    value = plan_value(row, quantity_of(row, samples_among(members)))
    return (
        f"{row.subject}{chosen}: {row.plan} has {value}. In each ensemble, {spread} of the plans have a value that "
        f"{row.side} or {row.side}er. This stands out in {where}."
    )


def _hold(count: int) -> str:
    return "holds" if count == 1 else "hold"


def _some(phrases: Sequence[str]) -> str:
    if len(phrases) > _MOST_NAMED + 1:
        phrases = [*phrases[:_MOST_NAMED], f"{len(phrases) - _MOST_NAMED} more measures"]
    return "".join(phrases) if len(phrases) < 2 else f"{'; '.join(phrases[:-1])}; and {phrases[-1]}"
