"""Compiled calls cannot raise StaleKernelsError, so their tests must ask for a build beforehand."""

import numpy as np
import pytest

import householder as hh
from householder._kernels.entry.householder_team import StaleKernelsError


@pytest.fixture
def dtype(dtype):
    """Skip a type that a declared partial build has left out. Any other gap has ended the run."""
    try:
        hh.solve(np.ones((1, 1), dtype), np.ones(1, dtype))
    except StaleKernelsError:
        pytest.skip("it needs a build outside HOUSEHOLDER_BUILD_ONLY")
    return dtype
