"""Which figures a report has, in order, and what each caption says."""

from collections.abc import Iterator
from functools import partial

from orchestrator.ensemble.quantities import COMPACTNESS, OTHER
from orchestrator.report.analysis import Analysis
from orchestrator.report.figures import convergence, distributions, maps
from orchestrator.report.figures.canvas import Plate, short
from orchestrator.report.records import Findings, QuantityReport

MAPS, CONVERGENCE, SAMPLER = "Maps", "Convergence", "Sampler"
_SAMPLE_MAPS = 4
_MANY_RANKS = 20


def topics(findings: Findings) -> dict[str, list[QuantityReport]]:
    """Elections come first."""
    grouped: dict[str, list[QuantityReport]] = {}
    for quantity in sorted(findings.quantities, key=lambda one: {COMPACTNESS: 1, OTHER: 2}.get(one.topic, 0)):
        grouped.setdefault(quantity.topic, []).append(quantity)
    return grouped


def plates(analysis: Analysis) -> list[Plate]:
    return [*_distributions(analysis.findings), *_maps(analysis), *_convergence(analysis), *_sampler(analysis.findings)]


def _distributions(findings: Findings) -> Iterator[Plate]:
    for topic, quantities in topics(findings).items():
        for quantity in (one for one in quantities if one.ranked):
            rows = " Each row has its own scale." * (len(quantity.marginals) > distributions.RANKS_A_ROW)
            caption = f"{quantity.title}, by rank. {quantity.meaning}{rows}"
            draw = partial(distributions.box_plots, findings=findings, quantity=quantity)
            yield Plate(f"marginals.{quantity.name}", topic, caption, draw)
            # The climb from rank to rank dwarfs the boxes, and a plan's marker would hide them.
            if len(quantity.marginals) > _MANY_RANKS and any(one.standings for one in quantity.marginals):
                caption = f"{quantity.title}, less the ensemble's median at each rank.{rows}"
                yield Plate(f"centred.{quantity.name}", topic, caption, partial(draw, centred=True))
        if whole := [one for one in quantities if not one.ranked]:
            caption = " ".join(f"{one.title}: {one.meaning[:1].lower()}{one.meaning[1:]}" for one in whole)
            draw = partial(distributions.histograms, findings=findings, quantities=whole)
            name = {COMPACTNESS: "compactness", OTHER: "other"}.get(topic) or f"election.{topic.split()[-1]}"
            yield Plate(f"histograms.{name}", topic, caption, draw)


def _maps(analysis: Analysis) -> Iterator[Plate]:
    ensemble, graph = analysis.ensemble, analysis.measurer.sampled_graph
    if (base := maps.base_map(graph)) is None:
        return
    note = f"Colours only tell districts apart. {base.note}"
    if analysis.compared:
        titled = [
            (short(plan.report.name, 32) + ("" if plan.report.allowed else "\n(outside the rules)"), plan.assignment)
            for plan in analysis.compared
        ]
        draw = partial(maps.maps, graph=graph, base=base, plans=titled)
        yield Plate("maps.compared", MAPS, f"The compared plans. {note}", draw)
    # Fixed in advance, so that nobody picked them.
    places = [
        (ensemble.chains[i % len(ensemble.chains)], ensemble.draws[(i + 1) * len(ensemble.draws) // _SAMPLE_MAPS - 1])
        for i in range(_SAMPLE_MAPS)
    ]
    titled = [(f"Chain {chain}, draw {draw:,}", ensemble.store.plan(chain, draw)) for chain, draw in places]
    caption = f"Sampled plans, taken at the end of each quarter of the run from the chains in turn. {note}"
    yield Plate("maps.sampled", MAPS, caption, partial(maps.maps, graph=graph, base=base, plans=titled))


def _convergence(analysis: Analysis) -> Iterator[Plate]:
    findings = analysis.findings
    if any(point.ess_min is not None for point in findings.convergence.history):
        caption = (
            "The worst recorded marginal at each look that the run took, against a chain's steps. The scales are "
            "logarithmic; R-hat's is in its excess over 1."
        )
        if any(point.stride > 1 for point in findings.convergence.history):
            caption += " Some looks used a thinned sample, which understates ESS and overstates TV."
        yield Plate("convergence", CONVERGENCE, caption, partial(convergence.history, findings=findings))
    for quantity in (one for group in topics(findings).values() for one in group if one.name in analysis.overlays):
        overlay = analysis.overlays[quantity.name]
        worst = "on which chains differ most" if findings.chains > 1 else "with the least ESS"
        caption = quantity.title + (f" at rank {overlay.marginal.rank}, the rank {worst}" if quantity.ranked else "")
        caption += ": each chain's histogram, and its trace"
        caption += f" at one draw in {overlay.stride:,}." if overlay.stride > 1 else "."
        if len(overlay.chains) < findings.chains:
            caption += f" {len(overlay.chains)} of the {findings.chains:,} chains are drawn."
        draw = partial(convergence.chains, findings=findings, quantity=quantity, overlay=overlay)
        yield Plate(f"chains.{quantity.name}", CONVERGENCE, caption, draw)


def _sampler(findings: Findings) -> Iterator[Plate]:
    found = findings.convergence
    if proposals := {name: sizes for name, sizes in found.proposals.items() if any(sizes.proposed)}:
        caption = (
            "Acceptance against the size of a proposed move, after warm-up. A rate is drawn where at least "
            f"{convergence.LEAST_PROPOSALS} moves were proposed. The last bin of people moved is open."
        )
        yield Plate("acceptance", SAMPLER, caption, partial(convergence.acceptance, proposals=proposals))
    if found.tempering is not None:
        caption = "Tempering after warm-up. A round trip goes from the target to the easiest rung and back."
        draw = partial(convergence.tempering, ladder=found.tempering, round_trips=found.round_trips)
        yield Plate("tempering", SAMPLER, caption, draw)
