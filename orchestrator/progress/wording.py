"""Numbers and phrases that the terminal views share. All are plain text, never markup."""

import math
from collections.abc import Iterable

from cyclewalk.core.errors import plural
from cyclewalk.orchestrator.options import StopRule
from cyclewalk.orchestrator.progress.record import Marginal, Progress


def printable(text: str) -> str:
    """`text` with no character that could steer a terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)


def rhat(value: float | None) -> str:
    """Rounded up, like `tv`, and `ess` down, so that a figure never seems to meet a threshold that it misses."""
    if value is None:
        return "-"
    return f"{math.ceil(value * 1000 - 1e-9) / 1000:.3f}" if value < 10 else f"{value:.0f}"


def tv(value: float | None) -> str:
    return "-" if value is None else f"{math.ceil(value * 1000 - 1e-9) / 1000:.3f}"


def ess(value: float | None) -> str:
    return "-" if value is None else f"{math.floor(value):,}"


def percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.1%}"


def compact(count: float | None) -> str:
    if count is None:
        return "-"
    for size, suffix in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if count >= size * 0.9995:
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
    """The run's state, or its verdict once it has one."""
    if progress.state == "finished":
        return progress.verdict.replace("_", " ")
    return progress.state.replace("_", " ")


def thresholds(rule: StopRule) -> tuple[str, str, str]:
    return f"<= {rule.max_rhat:g}", f"<= {rule.max_tv:g}", f">= {rule.min_ess:,.0f}"


def by_observable(marginals: Iterable[Marginal]) -> dict[str, list[Marginal]]:
    grouped: dict[str, list[Marginal]] = {}
    for marginal in marginals:
        grouped.setdefault(marginal.observable, []).append(marginal)
    return grouped


def status_line(progress: Progress) -> str:
    """One line for a log."""
    parts = [headline(progress)]
    if progress.note:
        parts.append(progress.note)
    if progress.state == "warming_up":
        parts.append(f"{warmed(progress):.0%}")
    if progress.draws:
        parts.append(f"{plural(progress.draws, 'draw')} a chain")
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


def warmed(progress: Progress) -> float:
    """The share of all chains' warm-up that is done."""
    warmup = progress.settings["warmup"]
    done = sum(min(chain.steps, warmup) for chain in progress.chains)
    return done / (warmup * len(progress.chains)) if warmup else 1.0
