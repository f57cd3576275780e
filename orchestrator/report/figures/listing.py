"""Lists the figures of a report, with their names and captions. Nothing is drawn until a figure is rendered.

A name is a kind and, for most, a subject, as in "marginals.pres_share". Keep `possible_figures` in step with the names.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from cyclewalk.core.errors import InputError, did_you_mean, some
from cyclewalk.orchestrator.analysis.elections import Election, seats_at_ties
from cyclewalk.orchestrator.analysis.measuring import Matching, Measurer
from cyclewalk.orchestrator.analysis.scores import COMPACTNESS, OTHER, OWN, SPLITS
from cyclewalk.orchestrator.report.analysis import Analysis
from cyclewalk.orchestrator.report.comparison import is_rounded
from cyclewalk.orchestrator.report.figures import convergence, distributions, maps
from cyclewalk.orchestrator.report.figures.canvas import ReportFigure, short
from cyclewalk.orchestrator.report.records import Convergence, Findings, QuantityReport

MAPS, CONVERGENCE, CHAINS, SAMPLER, HEADLINE = "Maps", "Convergence", "Chains", "Sampler", "headline"
COMPARED_MAP = "maps.compared"
_MANY_RANKS = 20  # with more, a plot by rank gets a second version that is centred on the medians
_FILE_NAMES = {COMPACTNESS: "compactness", OTHER: "other", OWN: "own", SPLITS: "splits"}


def topics(findings: Findings) -> dict[str, list[QuantityReport]]:
    return {topic: [one for one in findings.quantities if one.topic == topic] for topic in findings.headings}


def list_figures(analysis: Analysis) -> list[ReportFigure]:
    sampled = _sampled_plans(analysis)
    references = [*(one.plan.assignment for one in analysis.compared), *(one.assignment for one in sampled)]
    drawer = maps.MapDrawer.of(analysis.measurer, references, analysis.choices.options.shade)
    figures = [*by_rank(analysis), *_by_district(analysis), *_histograms(analysis), *_votes(analysis)]
    figures += _headline(analysis)
    figures += [*_differences(analysis, drawer), *_maps(analysis, drawer, sampled)] if drawer else []
    if (record := analysis.findings.convergence) is None:
        return [*figures, *_chains(analysis)]
    return [*figures, *_history(record, analysis.findings.run.settings["thin"]), *_chains(analysis), *_sampler(record)]


def opening(analysis: Analysis, figures: list[ReportFigure]) -> list[ReportFigure]:
    """Choose the summary's figures: --first-figure or else the headline's, and then the main quantity by rank."""
    findings, named, options = analysis.findings, {item.name: item for item in figures}, analysis.choices.options
    names = [HEADLINE, *(f"marginals.{one.name}" for one in _main_quantities(analysis)[:1])]
    first = next(iter(findings.findings), None)
    if first and first.kind == "chosen" and (first.rank or first.district):
        plan_index = [plan.name for plan in findings.plans].index(first.plan or "") if first.district else 0
        names[0] = name_for_plan("districts" if first.district else "marginals", first.quantity, plan_index)
    if (name := options.first_figure) is not None:
        names[0], named[name] = name, chosen_figure(name, named)
    return [named[name] for name in dict.fromkeys(names) if name in named] or [named["histograms.compactness"]]


def chosen_figure(name: str, named: Mapping[str, ReportFigure]) -> ReportFigure:
    """Find the figure that the author chose to show first, and mark it as chosen."""
    check_first_figure(name, named)
    return replace(named[name], caption=f"{named[name].caption} (The author chose to show this first.)")


def check_first_figure(name: str, known: Collection[str]) -> None:
    if name not in known:
        hint = did_you_mean(name, known) or f" Its figures can be: {some(list(known), 60)}."
        raise InputError(f"--first-figure names {name!r}, which is no figure of this report.{hint}")


def possible_figures(measurer: Measurer, plans: int) -> list[str]:
    """Name every figure that a report on this many compared `plans` might have, before its ensemble is scored."""
    ranked, main = [one.name for one in measurer.quantities if one.ranked], measurer.main_quantities
    return [
        *(HEADLINE, COMPARED_MAP, "maps.sampled", "convergence", "acceptance", "tempering"),
        *(f"marginals.{name}" for name in ranked),
        *(f"centred.{name}" for name in ranked if measurer.districts > _MANY_RANKS),
        *(name_for_plan("districts", name, index) for name in ranked for index in range(plans)),
        *(name_for_plan("differences", name, index) for name in main for index in range(plans)),
        *(f"seats_votes.{one.name}" for one in measurer.elections),
        *(f"group_votes.{one.name}" for one in measurer.tallies if one.is_group),
        *map(histograms_name, measurer.headings),
        *(f"chains.{one.name}" for one in measurer.quantities if one.source != "derived"),
    ]


def possible_in_a_comparison(measurer: Measurer, plans: int) -> list[str]:
    """Name those of `possible_figures` that a report on several ensembles might have."""
    has_map = plans > 0 and maps.MapDrawer.of(measurer, references=()) is not None
    kinds = (HEADLINE, "marginals.", "districts.", "histograms.", *([COMPARED_MAP] if has_map else []))
    return [name for name in possible_figures(measurer, plans) if name.startswith(kinds)]


def histograms_name(topic: str) -> str:
    kind, _, name = topic.partition(" ")  # a topic outside _FILE_NAMES is a kind and a name, as in "Election pres"
    return f"histograms.{_FILE_NAMES.get(topic) or f'{kind.lower()}.{name}'}"


def _headline(analysis: Analysis) -> Iterator[ReportFigure]:
    """Yield the histogram of the first finding, unless that is about one district or was found by searching."""
    findings = analysis.findings
    first = next(iter(findings.findings), None)
    if not first or first.kind == "stands_out" or not (comparison := findings.comparison(first)):
        return
    quantity, marginal, _ = comparison
    if not quantity.ranked:
        caption = f"{first.subject}. Each bar's height is the share of the {findings.noun} that have that value."
        caption += " A marked line shows a compared plan's value." if marginal.standings else ""
        draw = partial(distributions.histograms, findings=findings, quantities=(quantity,))
        yield ReportFigure(HEADLINE, HEADLINE, caption, draw)


def name_for_plan(kind: str, quantity: str | None, place: int) -> str:
    """Name a figure of the compared plan with index `place`. The first plan's figure has no suffix."""
    return f"{kind}.{quantity}.plan{place + 1}" if place else f"{kind}.{quantity}"


def _main_quantities(analysis: Analysis) -> list[QuantityReport]:
    named = analysis.findings.by_name
    return [named[name] for name in analysis.measurer.main_quantities if name in named]


def _note_on_rows(quantity: QuantityReport) -> str:
    return " Each row has its own scale." if len(quantity.marginals) > distributions.RANKS_A_ROW else ""


def _by_district(analysis: Analysis) -> Iterator[ReportFigure]:
    findings = analysis.findings
    headline = [one.quantity for one in findings.findings if one.kind == "chosen" and one.district]
    for quantity in (one for one in findings.quantities if one in _main_quantities(analysis) or one.name in headline):
        for index, plan in enumerate(findings.plans):
            if matched := plan.across_districts(quantity):
                caption = (
                    f"{analysis.measurer.in_full(quantity)} in each district of {plan.name}, and in its matching "
                    f"districts in the {findings.noun}. Districts are paired off so that as many people as possible "
                    f"stay in their district.{_note_on_rows(quantity)}"
                )
                labels = [one.district for one in plan.by_district if quantity.name in one.marginals]
                draw = partial(distributions.box_plots, findings=findings, quantity=matched, districts=labels)
                yield ReportFigure(name_for_plan("districts", quantity.name, index), quantity.topic, caption, draw)


def by_rank(analysis: Analysis) -> Iterator[ReportFigure]:
    findings, chosen = analysis.findings, analysis.choices.options.first_figure
    for quantity in (one for group in topics(findings).values() for one in group if one.ranked):
        title, topic = analysis.measurer.in_full(quantity), quantity.topic
        is_chosen = chosen in (f"marginals.{quantity.name}", f"centred.{quantity.name}")
        if (topic, quantity.source) == (SPLITS, "derived") and not is_chosen:  # district populations, if not recorded
            continue
        draw = partial(distributions.box_plots, findings=findings, quantity=quantity)
        caption = (
            f"{title}, by rank. Each plan's districts are put in order, from the lowest on the left to the highest on "
            f"the right. At each rank, the box holds the middle half of the {findings.noun}."
        )
        caption += " A marker shows a compared plan's district at that rank." if quantity.marginals[0].standings else ""
        yield ReportFigure(f"marginals.{quantity.name}", topic, caption + _note_on_rows(quantity), draw)
        # With many ranks, the rise across them makes each box so small that a plan's marker hides it.
        if len(quantity.marginals) > _MANY_RANKS and any(one.standings for one in quantity.marginals):
            caption = f"{title}, less the ensemble's median at each rank.{_note_on_rows(quantity)}"
            yield ReportFigure(f"centred.{quantity.name}", topic, caption, partial(draw, centred=True))


def _histograms(analysis: Analysis) -> Iterator[ReportFigure]:
    findings = analysis.findings
    for topic, quantities in topics(findings).items():
        if of_whole_plan := [one for one in quantities if not one.ranked]:
            caption = f"{findings.headings[topic]}: how the {findings.noun} are spread on each score of a whole plan."
            draw = partial(distributions.histograms, findings=findings, quantities=of_whole_plan)
            yield ReportFigure(histograms_name(topic), topic, caption, draw)


def _votes(analysis: Analysis) -> Iterator[ReportFigure]:
    findings, measurer = analysis.findings, analysis.measurer
    for election, report in zip(measurer.elections, findings.elections, strict=True):
        caption = (
            f"Seats against votes ({election.title}), if every district's share moved by as much as the statewide "
            f"share (uniform swing).{_note_on_ties(findings, election)}"
        )
        draw = partial(distributions.seats_votes, findings=findings, election=report)
        if report.seats_votes:
            yield ReportFigure(f"seats_votes.{election.name}", election.topic, caption, draw)
    main, scatter = {one.name: one for one in _main_quantities(analysis)}, analysis.gathered.scatter_values
    for election in (one for one in measurer.elections[:1] if one.share_name in main):
        for group in (main[one.name] for one in measurer.tallies if one.is_group):
            shares, sampled = main[election.share_name], (scatter[group.name], scatter[election.share_name])
            caption = (
                f"{measurer.in_full(shares)} against {group.title}, in the {len(sampled[0]):,} districts of evenly "
                f"spaced {findings.noun}{', and in those compared' if findings.plans else ''}."
            )
            draw = partial(distributions.against_group, findings=findings, group=group, votes=shares, sampled=sampled)
            yield ReportFigure(f"group_votes.{group.name}", group.topic, caption, draw)


def _note_on_ties(findings: Findings, election: Election) -> str:
    """Explain why the curve at 50% need not give the seats that partisan bias counts."""
    text = (
        " At 50% the statewide vote is tied. Partisan bias instead counts the seats when the average district is tied, "
        "which is another point on this curve because turnout differs between districts."
    )
    for plan in findings.plans:
        if shares := plan.values.get(election.share_name):
            statewide, mean = seats_at_ties(np.array(shares), election.statewide)
            text += f" Under {plan.name} the {election.parties[0]} seats are {statewide:g} at "
            text += "both ties." if statewide == mean else f"the first tie and {mean:g} at the second."
    return text


def _differences(analysis: Analysis, drawer: maps.MapDrawer) -> Iterator[ReportFigure]:
    for quantity in _main_quantities(analysis):
        for index, given in enumerate(analysis.compared):
            assignment = given.plan.assignment
            differences = given.scored[quantity.name][0][assignment] - analysis.gathered.unit_means[quantity.name]
            titled = maps.TitledPlan(short(given.name, 34), assignment, given.plan.labels)
            caption = (
                f"{analysis.measurer.in_full(quantity)}: how each place's district under {given.name} differs from the "
                f"average of its districts in the {analysis.findings.noun}. "
                f"{drawer.key([titled, titled], colours=False)}"  # the figure shows the plan in two panels
            )
            if np.isnan(differences).any():  # as in a district with no votes
                caption += " Some places have no value to compare. They are white, like those with no difference."
            draw = partial(drawer.differences, plan=titled, differences=np.nan_to_num(differences), quantity=quantity)
            if given.comparable:
                yield ReportFigure(name_for_plan("differences", quantity.name, index), quantity.topic, caption, draw)


def _sampled_plans(analysis: Analysis) -> list[maps.TitledPlan]:
    """List the sampled plans to show on maps, with their districts renumbered to match the first comparable plan."""
    measurer, first = analysis.measurer, next((one.plan for one in analysis.compared if one.comparable), None)
    titled, labels = [], first.labels if first else list(map(str, np.arange(measurer.districts) + 1))
    for chain, draw in analysis.samples:
        batch = measurer.of_draws(chain, range(draw, draw + 1))
        plans = Matching.of(batch, first.assignment).renumbered(batch.plans) if first else batch.plans
        titled.append(maps.TitledPlan(f"Chain {chain}, draw {draw:,}", plans[0], labels))
    return titled


def _maps(analysis: Analysis, drawer: maps.MapDrawer, sampled: list[maps.TitledPlan]) -> Iterator[ReportFigure]:
    if analysis.compared:
        titled = []
        for one in analysis.compared:
            title = short(one.name, 32) + (" (outside the rules)" if one.violations else "")
            titled.append(maps.TitledPlan(title, one.plan.assignment, one.plan.labels))
        rounded = ", as rounded to whole units" if any(is_rounded(one.plan) for one in analysis.compared) else ""
        caption = (
            f"The {'plans' if len(titled) > 1 else 'plan'} compared{rounded}. {drawer.key(titled)} {drawer.pixels.note}"
        )
        yield ReportFigure(COMPARED_MAP, MAPS, caption, partial(drawer.plans, plans=titled))
    first, note = next((one for one in analysis.compared if one.comparable), None), drawer.key(sampled)
    caption = f"{analysis.findings.noun.capitalize()}, chosen in advance: the last of each quarter of the ensemble"
    caption += f", numbered to match {first.name}. {note}" if first else f". {note} {drawer.pixels.note}"
    yield ReportFigure("maps.sampled", MAPS, caption, partial(drawer.plans, plans=sampled))


def _history(record: Convergence, thin: int) -> Iterator[ReportFigure]:
    if any(point.ess_min is not None for point in record.history):
        caption = (
            "The worst recorded marginal at each look that the run took, against a chain's steps. The scales are "
            "logarithmic; R-hat's is in its excess over 1."
        )
        if any(point.stride > 1 for point in record.history):
            caption += " Some looks used a thinned sample, which understates ESS and overstates TV."
        yield ReportFigure(
            "convergence", CONVERGENCE, caption, partial(convergence.history, convergence=record, thin=thin)
        )


def _chains(analysis: Analysis) -> Iterator[ReportFigure]:
    findings = analysis.findings
    for quantity in (one for group in topics(findings).values() for one in group if one.name in analysis.overlays):
        overlay = analysis.overlays[quantity.name]
        worst = "on which chains differ most" if findings.chains > 1 else "with the least ESS"
        caption = analysis.measurer.in_full(quantity)
        caption += f" at rank {overlay.marginal.rank}, the rank {worst}" if quantity.ranked else ""
        caption += ": each chain's histogram, and its trace"
        caption += f" at one draw in {overlay.stride:,}." if overlay.stride > 1 else "."
        if len(overlay.chains) < findings.chains:
            caption += f" {len(overlay.chains)} of the {findings.chains:,} chains are drawn."
        draw = partial(convergence.chains, findings=findings, quantity=quantity, overlay=overlay)
        yield ReportFigure(f"chains.{quantity.name}", CHAINS, caption, draw)


def _sampler(record: Convergence) -> Iterator[ReportFigure]:
    if proposals := {name: sizes for name, sizes in record.proposals.items() if any(sizes.proposed)}:
        caption = (
            "Acceptance against the size of a proposed move, after warm-up. A rate is drawn where at least "
            f"{convergence.LEAST_PROPOSALS} moves were proposed. The last bin of people moved is open."
        )
        yield ReportFigure("acceptance", SAMPLER, caption, partial(convergence.acceptance, proposals=proposals))
    if record.tempering is not None:
        caption = "Tempering after warm-up. A round trip goes from the target to the easiest rung and back."
        draw = partial(convergence.tempering, ladder=record.tempering, round_trips=record.round_trips)
        yield ReportFigure("tempering", SAMPLER, caption, draw)
