"""A system's bits depend neither on the thread count nor on what its neighbours hold."""

import numpy as np
import pytest
from support import is_single
from support.fits import ERRORS, assert_identical_fits, pick, random_problem, with_gaps

import householder as hh


def streamed(a, y, weights, nan_policy, workers, **options):
    total, other = hh.Accumulator(), hh.Accumulator()
    for part in (total, total, other):
        part.add(a, y, weights=weights, nan_policy=nan_policy, workers=workers)
    total.merge(other)
    return total.fit(workers=workers, **options)


def grouped(a, y, weights, **options):
    """Each system as one group, with the groups' rows interleaved."""
    labels = np.tile(np.arange(len(y)), y.shape[1])
    rows = a.swapaxes(0, 1).reshape(-1, a.shape[-1])
    weights = None if weights is None else weights.T.ravel()
    return hh.fit_groups(rows, y.T.ravel(), labels, weights=weights, **options)[1]


CALLS = {
    "own design": hh.fit,
    "shared design": lambda a, y, **options: hh.fit(a[0], y, **options),
    "shared axis": lambda a, y, **options: hh.fit_poly(a[0, :, 0].real, y, 1, **options),
    "own axis": lambda a, y, **options: hh.fit_poly(a[..., 0].real, y, 1, **options),
    "groups": grouped,
    "rolling": lambda a, y, **options: hh.fit_rolling(a, y, 11, **options),
    "expanding": lambda a, y, **options: hh.fit_rolling(a, y, None, **options),
    "Accumulator": streamed,
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("shape", [(4001, 24, 3), (1, 100_003, 3)], ids=["many", "long"])
def test_same_bits_at_any_workers(dtype, rng, call, shape):
    a, y, weights = random_problem(rng, shape, dtype)
    a[5::97, :, 2] = a[5::97, :, 1]
    for values, row_weights, policy in [
        (y, None, "propagate"),
        (with_gaps(rng, y), weights, "omit"),
    ]:
        options = {"weights": row_weights, "nan_policy": policy, "stderr": True}
        alone = CALLS[call](a, values, workers=1, **options)
        for workers in (2, 5):
            fit = CALLS[call](a, values, workers=workers, **options)
            assert_identical_fits(fit, alone, (policy, workers))


@pytest.mark.parametrize("call", CALLS)
def test_same_bits_whatever_the_neighbours_hold(isa, dtype, rng, call):
    a, y, weights = random_problem(rng, (53, 30, 3), dtype)
    huge = 1e30 if is_single(dtype) else 1e300
    # Some of the watched systems need care themselves: a gap, short rank, a heavy row, no range.
    y[6, 3], a[12, :, 2], weights[18, 20] = np.nan, a[12, :, 1], 1e8
    y[24] *= huge
    other_a, other_y, other_weights = a.copy(), y.copy(), weights.copy()
    other_y[1::12, 7] = np.nan
    other_y[2::12] = np.nan
    other_a[4::12, 9, 0] = np.inf
    other_a[5::12, :, 1] = 0
    other_a[7::12, :, 1] *= huge
    other_y[8::12] /= huge
    other_weights[10::12, 25] = 1e24
    other_weights[11::12] = 0
    for policy in ("propagate", "omit"):
        options = {"nan_policy": policy, "workers": 1, **ERRORS}
        for calm_weights, wild_weights in [(None, None), (weights, other_weights)]:
            calm = CALLS[call](a, y, weights=calm_weights, **options)
            wild = CALLS[call](other_a, other_y, weights=wild_weights, **options)
            watched = np.s_[::3]
            case = (policy, "plain" if calm_weights is None else "weighted")
            assert_identical_fits(pick(wild, watched), pick(calm, watched), case)
