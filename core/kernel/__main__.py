"""`python -m core.kernel` fills this machine's cache."""

from core.kernel.cache import compile_kernels

compile_kernels()
