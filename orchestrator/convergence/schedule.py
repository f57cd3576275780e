"""The draw counts at which a run is looked at. They are fixed in advance, so no clock decides a verdict."""

FIRST_CHECK = 32
_LONG_RUN = 8_192
_MOST_NARROW_CHAINS = 64
_VERY_MANY_CHAINS = 256


def is_wide(chains: int) -> bool:
    """Whether a run has so many chains that it is judged from their summaries, and less often."""
    return chains > _MOST_NARROW_CHAINS


def next_check(draws: int, chains: int = 1) -> int:
    """The first count above `draws`: 8 to each doubling, and 32 in a long run, to keep its figures fresh.

    A wide run has 4. Checks of very many chains are dear, so those have 1, then 2, then 4.
    """
    if draws < FIRST_CHECK:
        return FIRST_CHECK
    checks = 8 if draws < _LONG_RUN else 32
    if is_wide(chains):
        checks = 4 if chains <= _VERY_MANY_CHAINS or draws >= 4_096 else 2 if draws >= 1_024 else 1
    spacing = _octave(draws) // checks
    return (draws // spacing + 1) * spacing


def may_stop(draws: int) -> bool:
    """Whether the stop rule is tested at this check. At others the figures are only refreshed."""
    return draws >= FIRST_CHECK and draws % (_octave(draws) // 8) == 0


def _octave(draws: int) -> int:
    return 1 << (draws.bit_length() - 1)
