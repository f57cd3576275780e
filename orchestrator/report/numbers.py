"""Numbers as the page and its figures write them."""

import math

from orchestrator.report.records import QuantityReport, Spread, Standing

_MINUS = "\u2212"


def amount(value: float | None, quantity: QuantityReport) -> str:
    """To two figures of the quantity's least standard deviation, so that one column has one precision."""
    if value is None:
        return "-"
    factor, unit = (100, "%") if quantity.is_share else (1, "")
    if quantity.discrete:
        decimals = 0 if value == round(value) else 2
    else:
        sizes = [one.sd for one in quantity.marginals if one.sd] or [abs(quantity.marginals[-1].mean) / 100 or 0.01]
        decimals = min(max(1 - math.floor(math.log10(factor * min(sizes))), 2 * quantity.is_share), 10)
    return f"{factor * value:z,.{decimals}f}{unit}".replace("-", _MINUS)


def mean(marginal: Spread, quantity: QuantityReport) -> str:
    """With its standard error, to two figures of that."""
    if not marginal.mcse:
        return amount(marginal.mean, quantity)
    factor, unit = (100, "%") if quantity.is_share else (1, "")
    least = min(one.mcse for one in quantity.marginals if one.mcse)
    decimals = min(max(1 - math.floor(math.log10(factor * least)), 0), 10)
    centre, spread = (f"{factor * value:z,.{decimals}f}{unit}" for value in (marginal.mean, marginal.mcse))
    return f"{centre} ± {spread}".replace("-", _MINUS)


def percentile(value: float) -> str:
    """Never rounded to 0 or 100, which would claim that no sampled plan lies beyond."""
    if value in (0, 100):
        return f"{value:.0f}"
    return f"{value:.{_decimals(value)}f}"


def error(standing: Standing) -> str:
    """Rounded up."""
    if standing.mcse is None:
        return ""
    decimals = max(_decimals(standing.percentile), _decimals(standing.mcse))
    return f"± {math.ceil(standing.mcse * 10**decimals) / 10**decimals:.{decimals}f}"


def interval(standing: Standing) -> str:
    """Rounded outward."""
    if standing.interval is None:
        return "-"
    ends = []
    for end, outward in zip(standing.interval, (math.floor, math.ceil), strict=True):
        decimals = min(_decimals(end), 3)
        rounded = outward(end * 10**decimals) / 10**decimals
        ends.append(f"{rounded:.0f}" if rounded in (0, 100) else f"{rounded:.{decimals}f}")
    return " to ".join(ends)


def deviation(fraction: float) -> str:
    """Rounded up, since it is given as a bound."""
    return f"{math.ceil(fraction * 1e4 - 1e-9) / 100:.2f}%"


def position(standing: Standing) -> str:
    size = standing.below + standing.equal + standing.above
    for count, word in ((standing.above, "Below"), (standing.below, "Above"), (standing.equal, "Equal to")):
        if count == size:
            return f"{word} all {size:,}"
    parts = ((standing.below, "lower"), (standing.equal, "equal"), (standing.above, "higher"))
    return ", ".join(f"{count:,} {word}" for count, word in parts if count or word != "equal")


def _decimals(percent: float) -> int:
    """Enough to show the distance from the nearer of 0 and 100."""
    distance = min(percent, 100 - percent)
    return 1 if distance <= 0 else max(1, -math.floor(math.log10(distance)))
