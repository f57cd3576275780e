"""Random numbers: NumPy's SFC64, stepped in compiled code so that its state is four plain words."""

import numpy as np

from cyclewalk.core.kernel.native import U64, high_product, inlined


@inlined
def bits(rng: U64) -> np.uint64:
    """Draw 64 random bits."""
    a, b, c, count = rng[0], rng[1], rng[2], rng[3]
    drawn = a + b + count
    rng[0] = b ^ (b >> np.uint64(11))
    rng[1] = c + (c << np.uint64(3))
    rng[2] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + drawn
    rng[3] = count + np.uint64(1)
    return drawn


@inlined
def below(rng: U64, count: int) -> int:
    """Draw a uniform integer from 0 to count - 1. Each probability is within 2^-64 of 1 / count."""
    return high_product(bits(rng), count)


@inlined
def uniform(rng: U64) -> float:
    """Draw a uniform number from [0, 1)."""
    return float(np.int64(bits(rng) >> np.uint64(11))) * 2.0**-53
