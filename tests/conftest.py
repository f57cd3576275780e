"""Compiles the kernel before any test runs."""

import pytest

from cyclewalk.core.kernel.compiling import compile_kernels


@pytest.fixture(scope="session", autouse=True)
def compiled_kernels():
    """Compiled before any test, so that none spends its patience waiting for the compiler."""
    compile_kernels()
