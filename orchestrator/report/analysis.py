"""From a stored run to everything that a report shows."""

import shlex
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from importlib import metadata

from chain_actor.store.manifest import version_changes
from core import describe
from core.diagnostics.statistics import LEAST_DRAWS, LEVELS
from core.errors import InputError, some
from orchestrator.ensemble.description import Description, attribute_files, describe_run, file_name
from orchestrator.ensemble.measuring import Measurer
from orchestrator.ensemble.selection import Ensemble
from orchestrator.monitor.options import StopRule
from orchestrator.readers.values import counted
from orchestrator.report.compared import Compared
from orchestrator.report.records import Convergence, Findings, QuantityReport, Spread
from orchestrator.report.spool import Spool, spooled
from orchestrator.report.spreads import Overlay, overlay_of, spread_of

SETTINGS_FILE = "repeat.toml"


@dataclass(frozen=True, eq=False)
class Analysis:
    """The findings, and what only the figures need."""

    findings: Findings
    ensemble: Ensemble
    measurer: Measurer
    compared: Sequence[Compared]
    overlays: dict[str, Overlay]  # by quantity


def analyse(
    ensemble: Ensemble, measurer: Measurer, compared: Sequence[Compared], tick: Callable[[int, int], object]
) -> Analysis:
    if len(ensemble.draws) < LEAST_DRAWS:
        raise InputError(
            f"{ensemble.progress.name} has {counted(len(ensemble.draws), 'draw')} a chain, and a report needs "
            f"{LEAST_DRAWS}. 'cyclewalk status' shows how far it is."
        )
    with spooled(ensemble, measurer, tick) as spool:
        quantities, overlays = _summarise(spool, ensemble, measurer, compared)
    progress, run = ensemble.progress, describe_run(ensemble, measurer.sampled_graph)
    findings = Findings(
        state=progress.state,
        verdict=progress.verdict,
        converged=progress.converged,
        synthetic=run.synthetic,
        cautions=tuple(_cautions(ensemble, run, quantities)),
        chains=len(ensemble.chains),
        first_draw=ensemble.draws.start,
        draws=ensemble.draws.stop,
        size=ensemble.size,
        quantile_levels=LEVELS,
        plans=tuple(plan.report for plan in compared),
        quantities=tuple(quantities),
        convergence=_convergence(ensemble),
        run=run,
        added_files=tuple(
            attribute_files(measurer.graph, "added columns")[len(attribute_files(measurer.sampled_graph)) :]
        ),
        added_notes=tuple(measurer.notes),
        commands=_commands(measurer, compared),
        report_version=metadata.version("cyclewalk"),
    )
    return Analysis(findings, ensemble, measurer, compared, overlays)


def _summarise(
    spool: Spool, ensemble: Ensemble, measurer: Measurer, compared: Sequence[Compared]
) -> tuple[list[QuantityReport], dict[str, Overlay]]:
    spec, rule = ensemble.store.spec, ensemble.progress.rule
    comparable = [plan.report for plan in compared if plan.report.districts == spec.districts]
    reports, overlays, first = [], {}, 0
    for quantity in measurer.quantities:
        scored = {plan.name: plan.values[quantity.name] for plan in comparable if quantity.name in plan.values}
        marginals = []
        for place in range(measurer.width(quantity)):
            values = {name: row[place] for name, row in scored.items()}
            rank = place + 1 if quantity.ranked else None
            marginals.append(spread_of(spool, first + place, quantity, rank, values, rule, spec.thin or 1))
        reports.append(QuantityReport(**asdict(quantity), marginals=tuple(marginals)))
        worst = max(marginals, key=_disagreement)
        if quantity.source != "derived" and not worst.constant:
            overlays[quantity.name] = overlay_of(spool, first + (worst.rank or 1) - 1, worst, quantity.discrete)
        first += len(marginals)
    return reports, overlays


def _disagreement(marginal: Spread) -> tuple[bool, float, float]:
    return not marginal.constant, marginal.tv_max or 0, -(marginal.ess or 0)


def _convergence(ensemble: Ensemble) -> Convergence:
    progress, steps = ensemble.progress, Counter[str]()
    for chain in progress.chains:
        steps.update(chain.counters)
    found = progress.diagnostics if progress.state == "finished" else None
    return Convergence(
        rule=progress.rule,
        rhat_max=found.rhat_max if found else None,
        tv_max=found.tv_max if found else None,
        ess_min=found.ess_min if found else None,
        advice=() if progress.converged else progress.advice,
        history=tuple(point for point in progress.history if point.draws <= ensemble.draws.stop),
        steps=dict(steps),
        proposals=progress.proposals,
        tempering=progress.tempering,
        round_trips=tuple(chain.ladder.round_trips for chain in progress.chains if chain.ladder),
    )


def _cautions(ensemble: Ensemble, run: Description, quantities: Sequence[QuantityReport]) -> Iterator[str]:
    """What qualifies the verdict, and so stands beside it."""
    progress, spec = ensemble.progress, ensemble.store.spec
    if ensemble.caution:
        yield ensemble.caution
    rule, usual = progress.rule, StopRule()
    if rule.max_rhat > usual.max_rhat or rule.max_tv > usual.max_tv or rule.min_ess < usual.min_ess:
        yield (
            f"The stop rule was set looser than the default, which is R-hat at most {usual.max_rhat:g}, TV at most "
            f"{usual.max_tv:g} and ESS at least {usual.min_ess:,.0f}."
        )
    later = [one.name for one in quantities if one.source != "recorded" and one.misses_rule]
    if later and progress.converged:
        yield (
            "The verdict is on what the run recorded. These were scored afterwards and miss the stop rule, so their "
            f"figures are less sure: {some(later, 20)}."
        )
    if ensemble.draws.start:
        yield (
            f"Warm-up was too short. The verdict and this report leave out each chain's first "
            f"{counted(ensemble.draws.start, 'draw')}."
        )
    if spec.start_col is not None:
        yield "All chains began at one plan, so their agreement is weaker evidence than from random starts."
    yield from progress.warnings
    yield from describe.cautions(spec)
    if changes := version_changes(run.versions, run.latest_versions):
        yield f"The run was resumed with other software ({'; '.join(changes)}), so a repeat may give other draws."


def _commands(measurer: Measurer, compared: Sequence[Compared]) -> tuple[str, str]:
    reading, added = measurer.reading, measurer.added
    flags = [("plan", plan.argument) for plan in compared]
    flags += [("attributes", file_name(path)) for path in reading.attributes]
    flags += [("election", f"{name}={','.join(pair)}") for name, pair in added.election.items()]
    for name, sides in added.tally.items():
        flags.append(("tally", f"{name}={'/'.join('+'.join(side) for side in sides if side)}"))
    flags += [("encoding", reading.encoding), ("decimal", reading.decimal), ("out", "repeat.html")]
    words = [word for flag, value in flags if value for word in (f"--{flag}", value)]
    return f"cyclewalk run {SETTINGS_FILE} --out repeat.zarr", f"cyclewalk report repeat.zarr {shlex.join(words)}"
