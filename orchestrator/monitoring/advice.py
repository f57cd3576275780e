"""Why a run has not converged, and what to do about it."""

import math
import shlex
from collections.abc import Iterator, Sequence

from cyclewalk.core.draws import EXCURSION_COUNTERS, LONGEST_EXCURSION
from cyclewalk.core.errors import plural
from cyclewalk.core.feasibility import ENOUGH_SCOUTS, modest_excursions
from cyclewalk.orchestrator.monitoring import searches, wording
from cyclewalk.orchestrator.monitoring.progress import (
    TREND_DRAWS,
    Diagnostics,
    Marginal,
    NextStep,
    Progress,
    Trend,
    Unmoved,
    WorstFigures,
)
from cyclewalk.orchestrator.settings.run import StopRule

# Fixed sentences, so that they can be a Prometheus label.
NEXT_STEPS: dict[NextStep, str] = {
    "none": "Nothing: the ensemble is ready.",
    "wait": "Wait: the run needs more draws.",
    "resume": "Continue the run with cyclewalk resume.",
    "add_chains": "Convergence is judged by comparing chains: run at least 2, and better 4.",
    "record_more": "Record a quantity that varies, such as an --election, or choose the length with --steps.",
    "loosen": "Allow more plans: a wider --pop-dev, fewer districts, looser constraints or smaller weights.",
    "temper": (
        "More steps may not be enough. Try a new run with --rungs auto, which tempers if that pays; or a "
        "smaller --gamma, an --iso-weight to go with it (near 0.35 gamma suits precincts), or milder weights."
    ),
    "add_rungs": "More steps may not be enough: neighbouring rungs seldom swap. Try a new run with more --rungs.",
    "lower_ladder": (
        "More steps may not be enough: a plan can stay trapped even on the easiest rung. Try a new run whose ladder "
        "starts lower: a number for --rungs, and in the configuration file a [[ladder]] table with an easier measure."
    ),
    "ease_measure": (
        "More steps may not be enough. Try a wider --pop-dev, looser constraints, or a smaller --gamma and milder "
        "weights if there are any."
    ),
    "start_apart": (
        "Run again with no starting plan: chains from random plans will show whether those districts can be drawn "
        "another way. If they are meant to stay, say so with --freeze."
    ),
}
_NOT_MIXING = ("temper", "add_rungs", "lower_ladder", "ease_measure")
_FEWEST_UNDONE = 10  # fewer undone excursions than this get no warning
RULE_MET = (0, 1)  # the greatest `distance` of a marginal that meets the stop rule


def trend(history: Sequence[WorstFigures], rule: StopRule) -> Trend:
    """Say whether the worst R-hat is falling. It is flat if four times the draws did not halve its excess over 1."""
    if not history or (now := history[-1]).rhat_max is None or now.draws < TREND_DRAWS:
        return "unknown"
    before = earlier_survey(history)
    if before is None or before.rhat_max is None:
        return "unknown"
    # If the excess were only noise it would fall as 1 / draws, to a quarter.
    flat = now.rhat_max > rule.max_rhat and now.rhat_max - 1 > (before.rhat_max - 1) / 2
    return "flat" if flat else "falling"


def earlier_survey(history: Sequence[WorstFigures]) -> WorstFigures | None:
    """Return the latest figures from at most a quarter of the present draws."""
    return next((point for point in reversed(history) if 4 * point.draws <= history[-1].draws), None)


def distance(marginal: Marginal, rule: StopRule) -> tuple[float, float]:
    """Return a sort key for how far a marginal is from the stop rule. One that meets it is at most `RULE_MET`.

    The key is the R-hat, or 0 if that passes, and then the factor by which the draws must grow for TV and ESS to pass.
    """
    rhat = marginal.rhat or 1
    factors = ((marginal.tv_tested or 0) / rule.max_tv) ** 2, rule.min_ess / (marginal.ess or math.inf)
    return rhat if rhat > rule.max_rhat else 0, max(factors)


def worst_marginal(diagnostics: Diagnostics, rule: StopRule) -> Marginal | None:
    return max((m for m in diagnostics.marginals if not m.constant), key=lambda m: distance(m, rule), default=None)


def next_step(progress: Progress) -> NextStep:
    diagnostics = progress.diagnostics
    if progress.converged:
        return "none"
    if progress.state in ("interrupted", "failed", "lost"):
        return "resume"
    if progress.live and (diagnostics is None or diagnostics.draws < TREND_DRAWS):
        return "wait"
    if diagnostics is not None and diagnostics.frozen_chains:
        moves_unrecorded = all(marginal.constant for marginal in diagnostics.marginals) and plans_move(progress)
        return "record_more" if moves_unrecorded else "loosen"
    if progress.verdict == "stuck":
        held_by_start = progress.settings["start_col"] is not None and _unmoved_everywhere(progress)
        return "start_apart" if held_by_start else "loosen"
    if len(progress.chains) == 1 and progress.state == "finished":
        return "add_chains"
    if progress.trend == "flat" and not _ladders_are_young(progress):
        return _way_to_mix(progress)
    return "wait" if progress.live else "resume"


def _ladders_are_young(progress: Progress) -> bool:
    """Whether swaps work, but plans have had little time to travel. R-hat can stay flat until they have."""
    if progress.tempering is None or wording.needs_more_rungs(progress):
        return False
    return progress.tempering.round_trips < wording.LEAST_ROUND_TRIPS * len(progress.chains)


def _way_to_mix(progress: Progress) -> NextStep:
    if (ladder := progress.tempering) is not None:
        if wording.needs_more_rungs(progress):
            return "add_rungs"
        can_start_lower = ladder.gamma[0] or ladder.iso_weight[0] or ladder.energy_scale[0]
        return "lower_ladder" if can_start_lower else "ease_measure"
    if progress.settings["rungs"] == 1:  # asked for, or found by --rungs auto
        return "ease_measure"
    # Rungs ease gamma and the energies. They do nothing for tight bounds or hard constraints.
    can_temper = progress.settings["gamma"] or progress.settings["iso_weight"] or wording.has_other_energy(progress)
    return "temper" if can_temper else "ease_measure"


def plans_move(progress: Progress) -> bool:
    """Whether any chain has changed its plan since warm-up, or ever, if that is all that is known."""
    if progress.proposals:
        return any(any(histogram.accepted) for histogram in progress.proposals.values())
    return progress.total("accepted") > 0


def advised(progress: Progress, needed: int | None) -> Progress:
    """Return `progress` with its next step, advice and warnings. `needed` estimates the draws to converge."""
    if progress.search is not None:
        step, sentences = searches.next_step(progress, progress.search)
        return progress.model_copy(update={"next_step": step, "advice": sentences})
    warnings = (*wording.round_trip_warnings(progress), *_unmoved_warnings(progress), *_excursion_warnings(progress))
    progress = progress.model_copy(update={"next_step": next_step(progress), "warnings": warnings})
    return progress.model_copy(update={"advice": _sentences(progress, needed)})


def _sentences(progress: Progress, needed: int | None) -> tuple[str, ...]:
    step, diagnostics = progress.next_step, progress.diagnostics
    if step in ("none", "wait"):
        return ()
    if step == "resume" and progress.state != "finished":
        return (f"To go on: cyclewalk resume {shlex.quote(progress.name)}",)
    if step == "record_more":
        return (
            "Plans change, but every recorded quantity is constant, so there is nothing to test.",
            NEXT_STEPS[step],
        )
    if step == "loosen":
        frozen = (diagnostics is not None and diagnostics.frozen_chains) or not _plan_findings(progress)
        causes = [_frozen_sentence(progress), *_missed_plans(progress)] if frozen else _plan_findings(progress)
        return (*causes, NEXT_STEPS[step], *_ways_to_ease_rules(progress))
    if step in ("add_chains", "start_apart"):
        return (*_missed_plans(progress), NEXT_STEPS[step])
    findings = _worst_marginal_findings(progress, diagnostics) if diagnostics else ["There are too few draws to test."]
    findings += _plan_findings(progress)
    if step in _NOT_MIXING:
        findings += [NEXT_STEPS[step], *_ways_to_ease_rules(progress)]
    if not progress.live:
        findings.append(_resume_command(progress, None if step in _NOT_MIXING else needed))
    return tuple(findings)


def _ways_to_ease_rules(progress: Progress) -> list[str]:
    """Suggest how to ease this run's hard rules. Those read with `get` are missing from older records."""
    settings, ways = progress.settings, []
    whole, districts = settings.get("whole", []), settings["districts"]
    for column in whole:
        most = settings["max_extra_pieces"].get(column, districts - 1)
        # With a limit below districts - 1, most pairs of districts must balance exactly along regions' borders.
        eased = districts - 1 if most < districts - 1 else most + max(1, districts // 4)
        ways.append(shlex.join(["--max-extra-pieces", f"{column}={eased}"]) + f" (now {most})")
    if len(whole) > 1:
        ways.append(f"leaving out --whole {shlex.quote(whole[-1])}")
    if (most := settings["max_splits"]) is not None:
        ways.append(f"--max-splits {max(districts - 1, most + max(1, districts // 4))} (now {most})")
        if not whole:
            ways.append(f"--whole {shlex.quote(settings['county_col'])} in place of --max-splits")
    if (most is not None or settings["split_weight"] > 0) and not whole and settings["county_weight"] == 1:
        ways.append("adding --county-weight 20")
    if settings.get("merge"):
        ways.append(f"smaller groups in --merge {shlex.quote(settings['merge'])}")
    if settings.get("freeze"):
        ways.append("fewer districts in --freeze")
    return [f"These ease this run's rules, and so change what is sampled: {'; '.join(ways)}."] if ways else []


def _unmoved_everywhere(progress: Progress) -> list[Unmoved]:
    return [district for district in progress.unmoved if len(district.chains) == len(progress.chains)]


def _unmoved_warnings(progress: Progress) -> Iterator[str]:
    if progress.reach_test is not None and progress.reach_test.dominant_plan:
        yield (
            "One plan has at least 99% of the draws. Other legal plans were found, but these settings make them far "
            "less likely, so the ensemble is in effect that one plan."
        )
        return
    if shared := _unmoved_everywhere(progress):
        meaning = "The chains found the same from independent starts, so the rules may allow no other way."
        if progress.settings["start_col"] is not None or len(progress.chains) == 1:
            meaning = "The draws all come from one start, so there may be legal plans that the run never saw."
        count = f"{len(shared):,} of the {progress.settings['districts']:,} districts"
        yield f"{count} never changed: {_listed([district.name for district in shared])}. {meaning}"
    if partly := progress.unmoved[len(shared) :]:  # `unmoved` lists the shared districts first
        names = [f"{district.name}, in {wording.chain_list(district.chains)}" for district in partly]
        yield f"Districts that never changed in some chains, and differ in others: {_listed(names)}."


def _listed(names: Sequence[str], most: int = 5) -> str:
    return "; ".join(names[:most]) + (f"; and {len(names) - most:,} more" if len(names) > most else "")


def _excursion_warnings(progress: Progress) -> Iterator[str]:
    if (test := progress.reach_test) is not None and test.scouts < ENOUGH_SCOUTS:
        yield (
            f"The search for plans that the chains missed found {plural(test.scouts, 'other random plan')} "
            "to start from, which is too few to say much. There may be likely plans that the run never saw."
        )
    taken, moves, undone = map(progress.total, EXCURSION_COUNTERS)
    if undone >= _FEWEST_UNDONE and 2 * undone * LONGEST_EXCURSION > moves:  # over half the moves were undone
        yield (
            f"{undone:,} of {taken:,} excursions through illegal plans had not ended after {LONGEST_EXCURSION:,} "
            "moves, and were undone. That biases no draw, but it wasted most of the time spent on excursions. "
            f"Try a new run with --excursions {progress.settings['excursions'] / 4:.2g}."
        )


def _plan_findings(progress: Progress) -> list[str]:
    return _edges_apart(progress) + _missed_plans(progress)


def _missed_plans(progress: Progress) -> list[str]:
    if (missed := progress.missed) is None:
        return []
    if weight := progress.settings.get("excursions"):
        higher = min(4 * weight, 0.9)
        freer = f" A new run with --excursions {higher:.2g} passes through illegal plans more freely."
        remedy = freer if higher > weight else ""
    else:
        without = ", and without --tree-counts blocks" if progress.settings.get("tree_counts") == "blocks" else ""
        remedy = (
            " This run takes no excursions through illegal plans. Try a new one with --excursions "
            f"{modest_excursions(progress.settings['districts']):.2g}{without}."
        )
    return [
        f"The chains miss part of the distribution. A search from other random plans found "
        f"{plural(missed.plans, 'legal plan')} with about {wording.percent(missed.probability)} of the "
        f"probability, and {wording.percent(missed.drawn)} of the draws.{remedy}"
    ]


def _edges_apart(progress: Progress) -> list[str]:
    if (test := progress.edge_test) is None or not test.apart:
        return []
    (one, other), (most, least) = test.worst.chains, test.worst.shares
    return [
        f"The chains draw different maps: they disagree by more than noise on {plural(test.apart, 'edge')}. "
        f"Units {' and '.join(test.worst.units)} are in different districts in {most:.0%} of the plans of chain "
        f"{one}, and in {least:.0%} of those of chain {other}."
    ]


def _frozen_sentence(progress: Progress) -> str:
    frozen = progress.diagnostics.frozen_chains if progress.diagnostics else ()
    if not plans_move(progress):
        return "No chain can move: every proposed change of plan was refused."
    who = "any chain" if len(frozen) in (0, len(progress.chains)) else wording.chain_list(frozen)
    return f"No recorded quantity has changed in {who} over the later half of the run."


def _worst_marginal_findings(progress: Progress, diagnostics: Diagnostics) -> list[str]:
    worst = worst_marginal(diagnostics, progress.thresholds)
    if worst is None:
        return ["No recorded quantity has varied yet."]
    if (progress.unmoved or _plan_findings(progress)) and distance(worst, progress.thresholds) <= RULE_MET:
        return []  # the marginals pass, and other sentences say what is wrong with the plans
    sentences = [
        f"Furthest from the rule is {worst.label}: R-hat {wording.rhat(worst.rhat)}, "
        f"TV {wording.tv(worst.tv_tested)} (noise alone: {wording.tv(worst.tv_tested_floor)}), "
        f"ESS {wording.ess(worst.ess)}."
    ]
    least = progress.thresholds.min_ess  # with many chains, this is above the user's own `rule.min_ess`
    if progress.rule.min_ess <= (diagnostics.ess_min or 0) < least:
        sentences.append(f"Each chain needs a tenth of --min-ess, so the least ESS must reach {least:,.0f}.")
    if (before := earlier_survey(progress.history)) and before.rhat_max is not None:
        course = {"flat": "is not falling fast enough", "falling": "is falling", "unknown": "has no trend yet"}
        sentences.append(
            f"The worst R-hat {course[progress.trend]}: {wording.rhat(before.rhat_max)} at "
            f"{before.draws:,} draws, {wording.rhat(diagnostics.rhat_max)} at {diagnostics.draws:,}."
        )
    if worst.outlying_chain is not None:
        sentences.append(f"Chain {worst.outlying_chain} stands apart from the others on it.")
    return sentences


def _resume_command(progress: Progress, needed: int | None) -> str:
    # The estimate is rough and a second try is a nuisance, so ask for half as much again.
    draws = max(2 * progress.draws, 1.5 * needed) if needed else max(4 * progress.draws, 2_000)
    steps = int(float(f"{draws * progress.settings['thin']:.2g}"))  # rounded to two figures
    flag = "--max-steps" if progress.steps is None else "--steps"
    return f"To run longer: cyclewalk resume {shlex.quote(progress.name)} {flag} {steps}"
