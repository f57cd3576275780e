"""The draw counts at which a run is looked at. They are fixed in advance, so no clock decides a verdict."""

FIRST_CHECK = 32
_LONG_RUN = 8_192


def next_check(draws: int) -> int:
    """The first count above `draws`: 8 to each doubling, and 32 in a long run, to keep its figures fresh."""
    if draws < FIRST_CHECK:
        return FIRST_CHECK
    spacing = _octave(draws) // (8 if draws < _LONG_RUN else 32)
    return (draws // spacing + 1) * spacing


def may_stop(draws: int) -> bool:
    """Whether the stop rule is tested at this count. At other checks the figures are only refreshed."""
    return draws >= FIRST_CHECK and draws % (_octave(draws) // 8) == 0


def _octave(draws: int) -> int:
    return 1 << (draws.bit_length() - 1)
