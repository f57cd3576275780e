"""Rounding whole numbers exactly."""

from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from numpy.typing import NDArray

_Total = TypeVar("_Total", int, "NDArray[Any]")


def ceil_div(total: _Total, size: int) -> _Total:
    """Divide and round up: how many parts of `size` it takes to hold `total`."""
    return -(-total // size)


def rounded_down(steps: int) -> int:
    """Round down to 1, 2 or 5 times a power of ten."""
    power = 10 ** (len(str(steps)) - 1)
    return max(digit * power for digit in (1, 2, 5) if digit * power <= steps)
