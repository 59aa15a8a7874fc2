"""A call leaves no floating-point flag raised, and ignores but keeps the caller's mode."""

import ctypes
import platform
import sys
from contextlib import contextmanager

import numpy as np
import pytest
from support import assert_same_bits, capi, easy_system

import householder as hh


def factored(a, b):
    factors = hh.factor(a, pivoting=True)
    return factors.q(), factors.apply_q(b), factors.solve(b, on_singular="zero")


EVERY_ENTRY = {
    "solve": lambda a, b: hh.solve(a, b, on_singular="nan"),
    "solve_triangular": lambda a, b: hh.solve_triangular(a, b, on_singular="zero"),
    "lstsq": hh.lstsq,
    "qr": lambda a, b: hh.qr(a, positive=True),
    "factor": factored,
    "slogdet": lambda a, b: hh.factor(a).slogdet(),
    "reflect": lambda a, b: hh.reflect(hh.reflector(a[..., 0]).omega, b, vector=True),
    "fit": lambda a, b: hh.fit(a, b, stderr=True, cov=True, nan_policy="omit"),
    "fit_poly": lambda a, b: hh.fit_poly(np.zeros(3), a, 1, min_rows=1, stderr=True),
    "fit_groups": lambda a, b: hh.fit_groups(a.reshape(-1, 3)[:3], b.flat[:3], [0, 0, 1], cov=True),
    "fit_rolling": lambda a, b: hh.fit_rolling(a, b, 3, stderr=True),
    "Accumulator": lambda a, b: hh.Accumulator().add(a, b).add(a, b).fit(cov=True),
    "C interface": lambda a, b: capi.lstsq(a.reshape(-1, 3, 3), b.reshape(-1, 3, 1)),
}


def awkward_systems(dtype):
    limits = np.finfo(dtype)
    matrices = [np.full((3, 3), value, dtype) for value in (0, 1, np.nan, np.inf)]
    matrices += [np.eye(3, dtype=dtype) * value for value in (1, limits.max / 2, limits.tiny)]
    for a in [*matrices, np.tile(matrices, (200, 1, 1))]:
        yield a, np.ones(a.shape[:-1], dtype)


@pytest.mark.parametrize("name", EVERY_ENTRY)
def test_no_flag_is_left_for_an_outer_ufunc(dtype, name):
    def call(a, b):
        with np.errstate(divide="warn", over="warn", invalid="warn", under="ignore"):
            EVERY_ENTRY[name](a, b)

    for system in awkward_systems(dtype):
        with np.errstate(all="raise"):
            outer = np.frompyfunc(lambda _, system=system: call(*system) or "done", 1, 1)
            assert outer(0) == "done"


def test_no_flag_is_left_in_numba():
    numba = pytest.importorskip("numba")
    from householder.numba import lstsq

    @numba.guvectorize("f8[:, :], f8[:], i8[:]", "(m, n), (m) -> ()")
    def rank(a, b, out):
        out[0] = lstsq(a, b)[2]

    with np.errstate(all="raise"):
        ranks = rank(np.array([np.full((3, 2), x) for x in (0, 1, np.inf)]), np.ones(3))
    assert ranks.tolist() == [0, 1, -1]


needs_mxcsr = pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64") or sys.maxsize < 2**32,
    reason="knows the layout of fenv_t on x86-64 Linux only",
)
FLAGS, DIVIDED_BY_ZERO, FLUSH_TO_ZERO, ROUND_UP = 0x3F, 0x4, 0x8040, 0x4000


def environment():
    """The words of a fenv_t, of which the last is MXCSR."""
    words = (ctypes.c_uint32 * 8)()
    ctypes.CDLL(None).fegetenv(words)
    return words


@contextmanager
def mxcsr_with(bits):
    earlier, changed = environment(), environment()
    changed[7] |= bits
    ctypes.CDLL(None).fesetenv(changed)
    try:
        yield changed[7]
    finally:
        ctypes.CDLL(None).fesetenv(earlier)


@needs_mxcsr
@pytest.mark.parametrize("mode", [FLUSH_TO_ZERO, ROUND_UP])
def test_bits_do_not_depend_on_the_callers_mode(isa, rng, mode):
    a, b = easy_system(rng, (40_000,), 4, 4, 1, float)
    b *= 1e-310
    expected = hh.solve(a, b, workers=2)  # which starts the pool
    assert expected.any()
    with mxcsr_with(mode) as wanted:
        results = [hh.solve(a, b, workers=workers) for workers in (1, 2, 3)]
        assert environment()[7] & ~FLAGS == wanted & ~FLAGS
    for x in results:
        assert_same_bits(x, expected)


@needs_mxcsr
def test_the_callers_own_flags_stay_raised():
    a, b = np.eye(3), np.ones(3)
    with mxcsr_with(DIVIDED_BY_ZERO):
        hh.solve(a, b)
        assert environment()[7] & DIVIDED_BY_ZERO
