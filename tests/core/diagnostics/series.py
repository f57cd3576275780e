"""Artificial chains whose law and autocorrelation are known."""

import numpy as np
from scipy.signal import lfilter


def autoregressive(seed, shape, rho=0.0):
    """Stationary standard normal series along the last axis, with correlation `rho` at lag 1."""
    noise = np.random.default_rng(seed).normal(size=shape)
    noise[..., 1:] *= np.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], noise, axis=-1)
