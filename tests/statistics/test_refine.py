"""`refine=True` against exact rational solutions and NIST's certified values."""

from fractions import Fraction

import numpy as np
import pytest
from support import conditioned, correct_digits, eps, is_single, random_array, read_nist, widen

import householder as hh
from householder._runtime.routes import routes

# What an exact solver gets from the data once they are rounded to float64.
EXACT_DIGITS = {"Norris": 14.1, "Pontius": 13.5, "NoInt1": 14.7, "NoInt2": 15, "Filip": 7.6}
EXACT_DIGITS |= {"Longley": 14.6, "Wampler2": 13.2}
EXACT_DIGITS |= {f"Wampler{number}": 15 for number in (1, 3, 4, 5)}
as_fractions = np.vectorize(Fraction, otypes=[object])


def exact_fit(a, y, weights=1.0, ridge=0.0):
    """By the normal equations in rational arithmetic. `a` may hold fractions already."""
    n, weights = a.shape[1], np.broadcast_to(weights, len(y))
    if np.iscomplexobj(y):
        real = np.block([[a.real, -a.imag], [a.imag, a.real]])
        parts = exact_fit(real, np.concatenate([y.real, y.imag]), np.tile(weights, 2), ridge)
        return parts[:n] + 1j * parts[n:]
    rows = np.column_stack(
        [a if a.dtype == object else as_fractions(widen(a)), as_fractions(widen(y))]
    )
    table = (rows[:, :n].T * as_fractions(weights)) @ rows
    table[range(n), range(n)] += Fraction(ridge)
    for j in range(n):
        table[j] /= table[j, j]
        others = np.arange(n) != j
        table[others] -= np.outer(table[others, j], table[j])
    return table[:, n].astype(float)


def assert_exact(actual, exact, case=""):
    error = np.linalg.norm(actual - exact, axis=-1) / np.linalg.norm(exact, axis=-1)
    assert (error < 2 * eps(actual.dtype)).all(), f"{error.max() / eps(actual.dtype)} eps: {case}"


def hard_problem(rng, m, n, dtype, condition):
    """Its residual is nearly as large as the promise allows."""
    a = conditioned(rng, (m, n), dtype, condition)
    basis = np.linalg.qr(widen(a), "complete")[0]
    residual = basis[:, n:] @ random_array(rng, (m - n,), dtype) / np.sqrt(m)
    size = min(100, 0.3 / (condition**2 * eps(dtype)))
    return a, (a @ random_array(rng, (n,), dtype) + size * residual).astype(dtype)


@pytest.mark.parametrize("name", EXACT_DIGITS)
def test_nist(isa, reference_data, name):
    a, y, coef, stderr, x, degree = read_nist(reference_data, name)
    fit = hh.fit(a, y, refine=True, stderr=True)
    answers = [fit.coef, hh.lstsq(a, y, refine=True).x, hh.fit([a] * 9, y, refine=True).coef[4]]
    if degree is not None:
        answers.append(hh.fit_poly(x, y, degree, refine=True).coef)
    for answer in answers:
        assert correct_digits(answer, coef) > EXACT_DIGITS[name] - 0.5
    if stderr.any():
        np.testing.assert_allclose(fit.stderr, stderr, 1e-6, 1e-13)
    else:  # an exact fit's errors are raised to what one rounding of the terms could do
        rounding = eps(float) * np.linalg.norm(np.abs(a) @ np.abs(coef))
        floors = rounding * np.linalg.norm(np.linalg.pinv(a), axis=-1)
        assert ((floors / 10 < fit.stderr) & (fit.stderr < 10 * floors)).all()


@pytest.mark.parametrize("share", [0.1, 0.5, 1])
def test_least_squares_on_every_route(isa, dtype, rng, share):
    a, y = hard_problem(rng, 40, 4, dtype, (5e-4 / eps(dtype)) ** share)
    exact = exact_fit(a, y)
    for route in ("fit_lanes", "fit_parts", "fit_matrix"):
        with routes(route):
            assert_exact(hh.lstsq(a, y, refine=True).x, exact, route)
            assert_exact(hh.fit([a] * 19, y, refine=True).coef, exact, route)
            sides = hh.lstsq([a, a], np.stack([y, 2 * y, -y], -1)[None], refine=True)
        assert_exact(sides.x.swapaxes(-1, -2) / np.array([[1], [2], [-1]], dtype), exact, route)
        assert (sides.rank.tolist(), sides.residuals.shape) == ([4, 4], (2, 3))


def test_weights_ridge_and_gaps(isa, dtype, rng):
    a, y = hard_problem(rng, 150, 3, dtype, eps(dtype) ** -0.4)
    weights, ridge = rng.uniform(0.5, 2, 150), eps(dtype)
    exact = exact_fit(a[2:], y[2:], weights[2:], ridge)
    a[0, 0], y[1], weights[1] = np.nan, np.inf, 0
    for given in (y, [y] * 19):
        fit = hh.fit(a, given, weights=weights, ridge=ridge, nan_policy="omit", refine=True)
        assert_exact(fit.coef, exact)


def test_polynomials_take_exact_powers(isa, dtype, rng):
    x, degree = rng.uniform(1, 3, 30), 3 if is_single(dtype) else 8
    y, powers = np.cos(x), (as_fractions(x) - Fraction(0.1))[:, None] ** np.arange(degree + 1)
    y = y.astype(np.zeros(0, dtype).real.dtype)
    fit = hh.fit_poly(x, y.astype(dtype), degree, center=0.1, refine=True)
    assert_exact(fit.coef, exact_fit(powers, y))


def test_any_scale(isa, dtype, rng):
    a, y = hard_problem(rng, 12, 3, dtype, eps(dtype) ** -0.4)
    exact, big = exact_fit(a, y), 2.0 ** (90 if is_single(dtype) else 900)
    for unit in (big, 1 / big):
        assert_exact(hh.lstsq(a * unit, y * unit, refine=True).x, exact)
        assert_exact(hh.fit(a * unit, y, refine=True).coef * unit, exact)


def test_square_systems_in_any_units(isa, dtype, rng):
    a = conditioned(rng, (5, 5), dtype, 5e-4 / eps(dtype))
    b = random_array(rng, (5,), dtype)
    exact, rows = exact_fit(a, b), (2.0 ** np.array([0, 30, -30, 9, 0])).astype(dtype)
    assert_exact(hh.solve(a, b, refine=True), exact)
    assert_exact(hh.solve([a * rows[:, None]] * 9, b * rows, refine=True), exact)
    sides = np.stack([b] * 3, axis=-1)
    assert hh.solve(a, sides, out=sides, refine=True) is sides
    assert_exact(sides.T, exact)


def test_what_cannot_be_refined_stays_as_it_was(isa, dtype):
    a = np.array([[[1, 2], [2, 4]], [[np.nan, 0], [0, 1]], [[2, 0], [0, 4]]], dtype)
    b = np.array([1, 3], dtype)
    for policy in ("nan", "zero"):
        refined = hh.solve(a, b, on_singular=policy, refine=True)
        np.testing.assert_array_equal(refined, hh.solve(a, b, on_singular=policy))
    with pytest.raises(hh.SingularMatrixError):
        hh.solve(a, b, refine=True)
    for refined, plain in zip(hh.lstsq(a, b, refine=True)[:3], hh.lstsq(a, b)[:3], strict=True):
        np.testing.assert_allclose(refined, plain, 10 * eps(dtype), 10 * eps(dtype))


@pytest.mark.parametrize("heavy", [1e8, 1e16, 1e20, 1e24, 1e28, 1e34])
def test_stiff_weights_lose_nothing(isa, heavy):
    a, y = np.array([[1, 0], [1, 1], *[[1, 0.3]] * 3]), np.array([1, 3, 4, 4.5, 4.1])
    weights = np.array([1, 1, heavy, 2 * heavy, 3 * heavy])
    fit = hh.fit(a, y, weights=weights, refine=True)
    np.testing.assert_allclose(fit.coef, exact_fit(a, y, weights), 1e-13)


@pytest.mark.parametrize("policy", ["propagate", "omit"])
@pytest.mark.parametrize("kind", ["HC1", "HC3", "HAC"])
@pytest.mark.parametrize("polynomial", [False, True])
def test_a_cube_with_sandwich_errors_is_refined_like_its_series(rng, polynomial, kind, policy):
    years = 1990 + np.arange(120) / 4
    y = 288 + 0.02 * (years - 2000) + rng.normal(size=(200, 120))
    y[3, 7], y[5] = np.nan, np.nan
    options = {"stderr": kind, "nan_policy": policy, "refine": True}
    options |= {"leverage": True, "residuals": True}

    def call(y):
        if polynomial:
            return hh.fit_poly(years, y, 2, **options)
        return hh.fit(np.vander(years, 3, increasing=True), y, **options)

    cube, few = call(y), call(y[:8])
    np.testing.assert_allclose(cube.coef[:8], few.coef, rtol=1e-13)
    for name in ("rss", "stderr", "leverage", "residuals"):
        ours, theirs = getattr(cube, name)[:8], getattr(few, name)
        np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-9, err_msg=name)
