"""Rounding whole numbers exactly."""


def ceil_div(total: int, size: int) -> int:
    """Divide and round up: how many parts of `size` it takes to hold `total`."""
    return (total + size - 1) // size


def rounded_down(steps: int) -> int:
    """Round down to 1, 2 or 5 times a power of ten."""
    power = 10 ** (len(str(steps)) - 1)
    return max(digit * power for digit in (1, 2, 5) if digit * power <= steps)
