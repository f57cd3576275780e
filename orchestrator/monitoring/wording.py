"""Numbers and phrases, in plain text, that describe a run's progress, and the figures on tempering that they need."""

import math
from collections.abc import Iterable, Sequence
from statistics import fmean, median, stdev

from cyclewalk.core.errors import plural, some
from cyclewalk.orchestrator.monitoring import searches
from cyclewalk.orchestrator.monitoring.progress import TREND_DRAWS, ChainProgress, Ladder, Marginal, Progress
from cyclewalk.orchestrator.settings.run import StopRule

# The round trips that each chain should make, as a rule of thumb. In a round trip, a plan goes from the target's rung
# to the easiest rung, where it mixes, and back.
LEAST_ROUND_TRIPS = 10
# For a given cost, round trips are most frequent when about half of swaps succeed. Below this rate they fall steeply.
_LOW_SWAP_RATE = 0.2


def printable(text: str) -> str:
    """Replace each character that could control a terminal with "?"."""
    return "".join(character if character.isprintable() else "?" for character in text)


def rhat(value: float | None) -> str:
    """Format an R-hat. R-hat and TV round up, and ESS down, so no figure seems to meet a threshold that it misses."""
    if value is None:
        return "-"
    return f"{math.ceil(value * 1000 - 1e-9) / 1000:.3f}" if value < 10 else f"{value:.0f}"


def tv(value: float | None) -> str:
    return "-" if value is None else f"{math.ceil(value * 1000 - 1e-9) / 1000:.3f}"


def ess(value: float | None) -> str:
    return "-" if value is None else f"{math.floor(value):,}"


def percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.1%}"


def chain_list(chains: Sequence[int]) -> str:
    return f"{'chains' if len(chains) > 1 else 'chain'} {some(chains)}"


def compact(count: float | None) -> str:
    """Format a count in at most three figures, such as "12.3k"."""
    if count is None:
        return "-"
    for size, suffix in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if count >= size * 0.9995:  # from here it rounds up to `size`
            return f"{count / size:.3g}{suffix}"
    return f"{count:.0f}"


def duration(seconds: float) -> str:
    minutes, seconds = divmod(max(0, round(seconds)), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    if days:
        return f"{days:,}d {hours}h"
    if hours:
        return f"{hours}h {minutes:02}m"
    return f"{minutes}m {seconds:02}s" if minutes else f"{seconds}s"


def headline(progress: Progress) -> str:
    """Return the run's state, or its verdict once it has one."""
    if progress.search is not None:
        return "searching" if progress.state in ("warming_up", "sampling") else progress.state
    return (progress.verdict if progress.state == "finished" else progress.state).replace("_", " ")


def draws_noun(progress: Progress) -> str:
    return "draw" if progress.search is None else "round"


def thresholds(rule: StopRule) -> tuple[str, str, str]:
    return f"<= {rule.max_rhat:g}", f"<= {rule.max_tv:g}", f">= {rule.min_ess:,.0f}"


def by_observable(marginals: Iterable[Marginal]) -> dict[str, list[Marginal]]:
    grouped: dict[str, list[Marginal]] = {}
    for marginal in marginals:
        grouped.setdefault(marginal.observable, []).append(marginal)
    return grouped


def status_line(progress: Progress) -> str:
    """Describe the run's progress in one line, for a log."""
    parts = [headline(progress)]
    if progress.note:
        parts.append(progress.note)
    if progress.state == "warming_up" and progress.search is None:
        parts.append(f"{warmup_share(progress):.0%}")
    if progress.draws:
        parts.append(f"{plural(progress.draws, draws_noun(progress))} a chain")
    if progress.search and progress.search.kept:
        parts.append(searches.best_so_far(progress.search))
    if progress.rhat_max is not None:
        parts.append(f"R-hat {rhat(progress.rhat_max)}, TV {tv(progress.tv_tested)}")
    if progress.diagnostics is not None and progress.diagnostics.nested_rhat_max is not None:
        parts.append(f"nested R-hat {rhat(progress.diagnostics.nested_rhat_max)}")
    if progress.ess_min is not None:
        parts.append(f"ESS {ess(progress.ess_min)}")
    if progress.tempering is not None and progress.draws:
        parts.append(plural(progress.tempering.round_trips, "round trip"))
    if left := time_left(progress):
        parts.append(left)
    return f"[{duration(progress.elapsed_seconds)}] {', '.join(parts)}"


def time_left(progress: Progress) -> str:
    seconds = progress.remaining_seconds or 0
    return f"about {duration(seconds)} left" if progress.live and seconds >= 1 else ""


def warmup_share(progress: Progress) -> float:
    """Return the share of all chains' warm-up that is done."""
    warmup = progress.settings["warmup"]
    done = sum(min(chain.steps, warmup) for chain in progress.chains)
    return done / (warmup * len(progress.chains)) if warmup else 1.0


def pooled_ladder(chains: Sequence[ChainProgress]) -> Ladder | None:
    """Combine the chains' ladders into one, with their median rungs and their total counts."""
    ladders = [chain.ladder for chain in chains if chain.ladder is not None]
    if not ladders:
        return None

    def columns(field: str) -> list[tuple[float, ...]]:
        """Return a field's values by (rung, chain)."""
        return list(zip(*(getattr(ladder, field) for ladder in ladders), strict=True))

    rungs = {field: list(map(median, columns(field))) for field in ("gamma", "iso_weight", "energy_scale")}
    swaps = {field: [sum(counts) for counts in columns(field)] for field in ("swaps_proposed", "swaps_accepted")}
    ratios = [ladder.log_ratio for ladder in ladders if ladder.log_ratio is not None]
    totals = {
        "round_trips": sum(ladder.round_trips for ladder in ladders),
        "log_ratio": fmean(ratios) if ratios else None,
        "log_ratio_error": stdev(ratios) / math.sqrt(len(ratios)) if len(ratios) > 1 else None,
    }
    return Ladder.model_validate(rungs | swaps | totals)


def chains_with_few_trips(progress: Progress) -> list[int]:
    """List the chains with too few round trips, once the run has had time for them or has finished."""
    if progress.state != "finished" and progress.draws < TREND_DRAWS:
        return []
    ladders = enumerate(chain.ladder for chain in progress.chains)
    return [index for index, ladder in ladders if ladder and ladder.round_trips < LEAST_ROUND_TRIPS]


def has_other_energy(progress: Progress) -> bool:
    """Whether the run has an energy that a rung's energy scale multiplies."""
    flags = [progress.settings.get(key) for key in ("pop_weight", "cut_edge_weight", "split_weight")]
    return any(flags) or any(energy["weight"] for energy in progress.settings.get("energy", ()))


def needs_more_rungs(progress: Progress) -> bool:
    rate = progress.tempering.least_swap_rate if progress.tempering else None
    return rate is not None and rate < _LOW_SWAP_RATE


def tempering_summary(progress: Progress) -> str:
    """Describe the run's tempering in one line of at most 80 columns."""
    if progress.tempering is None:
        return ""
    parts = [f"Tempering: {len(progress.tempering.gamma)} rungs"]
    if rates := [rate for rate in progress.tempering.swap_rates if rate is not None]:
        parts.append(f"{_span(f'{min(rates):.0%}', f'{max(rates):.0%}')} of swaps kept")
    if progress.draws:  # the count of trips restarts when warm-up ends, so it is not shown until then
        trips = [chain.ladder.round_trips for chain in progress.chains if chain.ladder]
        parts.append(f"{_span(compact(min(trips)), compact(max(trips)))} round trips a chain")
    return ", ".join(parts) + "."


def normalising_ratio(progress: Progress) -> str:
    """State the estimated log ratio of the normalising constants, or return "" if there is none."""
    if (ladder := progress.tempering) is None or ladder.log_ratio is None or not progress.draws:
        return ""
    error = "" if ladder.log_ratio_error is None else f", with a standard error of {ladder.log_ratio_error:.2g}"
    return f"The log of the target's normalising constant over the easiest rung's is {ladder.log_ratio:,.3f}{error}."


def round_trip_warnings(progress: Progress) -> tuple[str, ...]:
    few_trips = chains_with_few_trips(progress)
    if not few_trips or progress.tempering is None:
        return ()
    chains = "every chain" if len(few_trips) == len(progress.chains) else chain_list(few_trips)
    remedy = "Run longer."
    if needs_more_rungs(progress):
        rates = progress.tempering.swap_rates
        worst = rates.index(progress.tempering.least_swap_rate)
        remedy = f"Rungs {worst + 1} and {worst + 2} swap {percent(rates[worst])} of the time: use more --rungs."
    return (
        f"Too few round trips: under {LEAST_ROUND_TRIPS} in {chains}, so tempering has done little for the target. "
        f"{remedy}",
    )


def _span(least: str, most: str) -> str:
    return least if least == most else f"{least} to {most}"
