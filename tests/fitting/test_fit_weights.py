"""What weights mean, and that stiff ones keep their accuracy."""

import functools
import itertools

import mpmath
import numpy as np
import pytest
from support import LINE_DESIGN, assert_close, eps, is_single, random_array
from support.fits import assert_fit, expected_fit, pick, random_problem
from support.routes import every_route

import householder as hh

TWELVE_DIGITS = 1e-12 / eps(np.float64)  # in epsilons; single precision is allowed as many


def exact_fit(a, y, weights):
    """Coefficients, rss and standard errors by the normal equations, at 120 digits."""
    with mpmath.workdps(120):
        design, values = mpmath.matrix(a.tolist()), mpmath.matrix(y.tolist())
        weighted = design.H
        for column, row in np.ndindex(a.shape[::-1]):
            weighted[column, row] *= float(weights[row])
        inverse = (weighted * design) ** -1
        coef = inverse * (weighted * values)
        residual = values - design * coef
        rss = sum(w * abs(r) ** 2 for w, r in zip(weights.tolist(), residual, strict=True))
        m, n = a.shape
        stderr = [float(mpmath.sqrt(rss / (m - n) * abs(inverse[j, j]))) for j in range(n)]
        return np.array([complex(c) for c in coef]), float(rss), np.array(stderr)


def assert_exact(fit, exact, case):
    assert fit.rank == len(exact[0]), case
    for name, value in zip(("coef", "rss", "stderr"), exact, strict=True):
        assert_close(getattr(fit, name), value, (name, case), ulps=TWELVE_DIGITS)


def heaviest(dtype):
    """A weight whose rows' rounding leaves the residuals of the light ones their digits."""
    return 1e8 if is_single(dtype) else 1e22


@functools.cache
def stiff_problem(kind, m, dtype):
    """A four-column problem with its heavy rows first, and its exact fit."""
    rng = np.random.default_rng(m)
    a, y = random_array(rng, (m, 4), dtype), random_array(rng, m, dtype)
    weights = rng.uniform(0.5, 2, m)
    a[:3] = [[1, -1, 2, 1], [2, 1, -1, 1], [-1, 2, 1, 1]]
    powers = {"two heavy rows": [1, 1], "graded": [1, 2 / 3, 1 / 3]}.get(kind, [1])
    weights[: len(powers)] = heaviest(dtype) ** np.array(powers)
    if kind == "zero leads the heavy row":
        a[0, 0] = 0
    if kind == "small entry leads the heavy row":
        # Powell and Reid's case: it is the largest of its column, but a poor pivot for its row.
        a[0, 0] = heaviest(dtype) ** -0.4
    return a, y, weights, exact_fit(a, y, weights)


def test_stiff_line_in_every_row_order(isa):
    y, weights = np.array([1.0, 3.0, 4.0]), np.array([1, 1, 1e24])
    for order, dtype in itertools.product(itertools.permutations(range(3)), (float, complex)):
        rows = list(order)
        a = LINE_DESIGN[rows].astype(dtype)
        fits = dict(every_route(a, y[rows], weights=weights[rows]))
        fits["fit_poly"] = hh.fit_poly(a[:, 1].real, y[rows], 1, weights=weights[rows])
        for name, fit in fits.items():
            np.testing.assert_allclose(fit.coef, [1.2, 1.4], rtol=1e-12, err_msg=f"{name} {order}")
            assert fit.rank == 2, (name, order)


@pytest.mark.parametrize(
    "kind",
    [
        "one heavy row",
        "two heavy rows",
        "graded",
        "zero leads the heavy row",
        "small entry leads the heavy row",
    ],
)
def test_stiff_weights_wherever_the_heavy_rows_lie(isa, dtype, rng, kind):
    for m in (9, 40, 400):
        a, y, weights, exact = stiff_problem(kind, m, dtype)
        rows = np.arange(m)
        orders = [rows, rows[::-1], np.roll(rows, m // 2), rng.permutation(m), rng.permutation(m)]
        for order in orders:
            for name, fit in every_route(a[order], y[order], weights=weights[order], stderr=True):
                assert_exact(fit, exact, (name, m, "heavy rows at", np.argsort(order)[:3]))


def test_heavy_row_at_every_position(isa, dtype):
    m = 150
    a, y, weights, exact = stiff_problem("one heavy row", m, dtype)
    shifts = (np.arange(m) + np.arange(m)[:, None]) % m
    total = hh.Accumulator()
    for rows in np.split(shifts, [1, 30, 100], axis=1):
        total.add(a[rows], y[rows], weights=weights[rows])
    rows, twice = shifts.ravel(), np.arange(2 * m - 1) % m
    labels = np.repeat(np.arange(m), m)
    rolling = hh.fit_rolling(a[twice], y[twice], m, weights=weights[twice], stderr=True)
    for name, fit in {
        "fit": hh.fit(a[shifts], y[shifts], weights=weights[shifts], stderr=True),
        "groups": hh.fit_groups(a[rows], y[rows], labels, weights=weights[rows], stderr=True)[1],
        "rolling": pick(rolling, np.s_[m - 1 :]),
        "Accumulator": total.fit(stderr=True),
    }.items():
        for shift in range(m):
            assert_exact(pick(fit, shift), exact, (name, shift))


def test_heavy_row_in_a_system_long_enough_to_be_split(isa, dtype):
    a, y, weights, exact = stiff_problem("one heavy row", 40, dtype)
    copies = 512  # each light row is repeated at a share of its weight, which changes no coef
    rows = np.r_[0, np.tile(np.arange(1, 40), copies)]
    shares = weights[rows] / np.where(rows == 0, 1, copies)
    for shift in (0, 7001, len(rows) - 1):
        order = np.roll(rows, shift)
        fit = hh.fit(a[order], y[order], weights=np.roll(shares, shift))
        assert_close(fit.coef, exact[0], shift, ulps=TWELVE_DIGITS)


def test_whole_weights_count_as_repeated_rows(isa, dtype, rng):
    a, y, _ = random_problem(rng, (15, 3), dtype)
    counts = rng.integers(1, 5, 15)
    repeated = expected_fit(a.repeat(counts, axis=0), y.repeat(counts))
    repeated.nobs = np.array(15)
    for name, fit in every_route(a, y, weights=counts):
        assert_fit(fit, repeated, name)


def test_one_negative_weight_in_a_large_batch_is_refused(rng):
    a, y, weights = random_problem(rng, (60_000, 8, 2), np.float32)
    weights[-1, -1] = -1e-300  # it would round to -0.0 in the type of the fit
    with pytest.raises(ValueError, match="weight"):
        hh.fit(a[0], y, weights=weights, workers=2)
