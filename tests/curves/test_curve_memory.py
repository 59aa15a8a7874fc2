"""A batch of curves takes at most 32 MB beyond its results, and one long curve three copies."""

import sys

import pytest
from support import run_python

pytestmark = [
    pytest.mark.memory,
    pytest.mark.skipif(sys.platform != "linux", reason="reads the peak resident size from /proc"),
]

ALLOWANCE = 33 * 2**20  # 32 MB, and one more for the threads' tiles
ROWS = 1_000_000

# Tracing misses what compiled code allocates, and the resident size misses memory that the
# allocator reuses. The data are written in pieces, so that no temporary raises the peak.
MEASURE = """
import re, tracemalloc
from pathlib import Path

import numpy as np

import householder as hh

def resident(field):
    return 1024 * int(re.search(field + r":\\s*(\\d+)", Path("/proc/self/status").read_text())[1])

def peak(x, height, center, width, base):
    return height * np.exp(-0.5 * ((x - center) / width) ** 2) + base

truth, noise = [300, 5, 1, 20], np.random.default_rng(0).normal(size=1000)
{data}
before = resident("VmRSS")
tracemalloc.start()
fit = hh.fit_curve(peak, x, y, [280, 5.1, 1.1, 22], workers=2, {options})
taken = max(tracemalloc.get_traced_memory()[1], resident("VmHWM") - before)
print(taken - sum(getattr(field, "nbytes", 0) for field in vars(fit).values()))
assert fit.converged.all()
assert np.allclose(fit.coef, truth, rtol=0.1)
"""

# A copy of this cube in double precision takes 51 MB.
CUBE = """
x = np.linspace(0, 10, 32)
y = np.empty((32, 200, 1000), np.{dtype})
for row, mean in enumerate(peak(x, *truth)):
    y[row] = mean + np.roll(noise, row)
"""

LONG_CURVE = f"""
x, y = np.empty((2, {ROWS}))
for first in range(0, {ROWS}, 1000):
    piece = slice(first, first + 1000)
    x[piece] = np.arange(first, first + 1000) * 10 / {ROWS}
    y[piece] = peak(x[piece], *truth) + noise
"""


def bytes_beyond_results(data, options):
    return int(run_python(MEASURE.format(data=data, options=options)).stdout)


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("float32", "evaluate='traced'"),
        ("uint16", "evaluate='traced', loss='poisson', stderr=True"),
        ("float32", "evaluate='blocks'"),
    ],
)
def test_a_cube_is_not_copied(dtype, options):
    assert bytes_beyond_results(CUBE.format(dtype=dtype), f"axis=0, {options}") <= ALLOWANCE


def test_one_long_curve_takes_at_most_three_copies_of_its_data():
    assert bytes_beyond_results(LONG_CURVE, "evaluate='traced'") <= 3 * 8 * ROWS * 2


@pytest.mark.parametrize("options", ["", "stderr=True", "loss='poisson', cov=True"])
def test_one_long_curve_takes_at_most_three_copies_of_its_jacobian(options):
    assert bytes_beyond_results(LONG_CURVE, options) <= 3 * 8 * ROWS * 4
