"""Hard square systems: forward errors beside LU's, and the verdict on singularity."""

import functools

import numpy as np
import pytest
import scipy.linalg
from support import eps, is_single, real_dtype, widen
from support.systems import (
    SYSTEMS,
    birth_death_matrix,
    cantilever_matrix,
    exact_solution,
    forward_error,
    wild_sparse,
)

import householder as hh


def by_lu(a, b):
    return scipy.linalg.get_lapack_funcs("gesv", (a,))(a, b)[2]


def in_a_batch(a, b, **options):
    """In the middle of good systems."""
    batch = np.repeat(np.eye(len(a), dtype=a.dtype)[None], 19, axis=0)
    batch[9] = a
    return hh.solve(batch, b, **options)[9]


def among_many_sides(a, b, **options):
    sides = np.repeat(a.sum(-1, keepdims=True), 140, axis=1)
    sides[:, 77] = b
    return hh.solve(a, sides, **options)[:, 77]


ROUTES = {"alone": hh.solve, "batch": in_a_batch, "sides": among_many_sides}


def poisson(n):
    return 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)


@functools.cache
def solved_exactly(name, precision):
    a, b = (part.astype(precision) for part in SYSTEMS[name](np.random.default_rng(3), 100))
    return a, b, np.array([exact_solution(*pair) for pair in zip(a, b, strict=True)])


@pytest.mark.parametrize("name", SYSTEMS)
def test_forward_error_beside_lu(dtype, name):
    """At the median, at the ninth decile and at worst."""
    a, b, exact = solved_exactly(name, real_dtype(dtype))
    a, b = a.astype(dtype), b.astype(dtype)
    theirs = forward_error(np.array([by_lu(*pair) for pair in zip(a, b, strict=True)]), exact)
    shared = [among_many_sides(*pair, on_singular="nan") for pair in zip(a, b, strict=True)]
    for x in hh.solve(a, b, vector=True, on_singular="nan"), np.array(shared):
        ours = np.where(np.isnan(x).all(-1) & (theirs > 0.01), 0, forward_error(x, exact))
        ratios = np.sort(ours) / (np.sort(theirs) + 3 * eps(dtype))
        assert (ratios[[50, 90, 99]] < [10, 10, 50]).all()


@pytest.mark.parametrize("decades", [2, 6])
def test_no_row_is_excused_under_a_unit_load(isa, dtype, decades):
    a, b = wild_sparse(np.random.default_rng(5), 400, decades=decades / (1 + is_single(dtype)))
    a, b = a.astype(dtype), b.astype(dtype)
    underflow = np.finfo(dtype).tiny * (1 + np.abs(a).sum(-1))  # of the products, and of x
    for x in hh.solve(a, b, vector=True), (hh.inv(a) * b[:, None]).sum(-1):
        terms = widen(a) * x[:, None]
        bound = np.abs(terms).sum(-1) + abs(b) + underflow
        assert (np.abs(b - terms.sum(-1)) <= 30 * eps(dtype) * bound).all()


@pytest.mark.parametrize("route", ROUTES)
def test_unit_load_on_a_wild_network(isa, dtype, route):
    r = np.random.default_rng(225)
    a = (np.eye(20)[r.permutation(20)] + (r.random((20, 20)) < 0.1)) * r.normal(size=(20, 20))
    a, b = (a * 10 ** r.uniform(-6, 6, (20, 20))).astype(dtype), np.eye(20, dtype=dtype)[15]
    x = ROUTES[route](a, b)
    assert np.abs(x).max() < 2897
    assert forward_error(x, exact_solution(a, b)) < 100 * eps(dtype)


@pytest.mark.parametrize("dtype", [np.dtype(float), np.dtype(complex)], ids=str)
def test_inverse_of_a_markov_generator(isa, dtype):
    r = np.random.default_rng(77)
    up, down = 10 ** r.uniform(-4, 4, 31), 10 ** r.uniform(-4, 4, 31)
    a, b = birth_death_matrix(up, down).astype(dtype), np.eye(32)[26]
    exact = exact_solution(a, b)
    limit = 10 * forward_error(by_lu(a, b), exact) + 1e-13
    for x in hh.inv(a)[:, 26], hh.inv([a] * 9)[4, :, 26], hh.solve(a, b), among_many_sides(a, b):
        assert forward_error(x, exact) < limit


@pytest.mark.parametrize("kind", [np.float32, np.complex64])
def test_poisson_matrix_in_single_precision(kind):
    a, b = poisson(1000).astype(kind), np.ones(1000, kind)
    k = np.arange(1, 1001)
    assert forward_error(hh.solve(a, b), k * (1001 - k) / 2) < 1e-3


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("beams", [1, 4])
def test_cantilevers_in_single_precision(isa, route, beams):
    """Several side by side are no nearer to singular than one."""
    one = cantilever_matrix(np.full(25, 0.2), np.full(25, 1.7e6)).astype(np.float32)
    load = np.eye(50, dtype=np.float32)[48]
    x = ROUTES[route](scipy.linalg.block_diag(*[one] * beams), np.tile(load, beams))
    assert forward_error(x, np.tile(exact_solution(one, load), beams)) < 1e-2


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("upper", [False, True])
def test_growing_recurrence(isa, dtype, route, upper):
    n = 30 if is_single(dtype) else 48
    order = slice(None, None, -1 if upper else 1)
    a = (np.eye(n) - 10 * np.eye(n, k=-1))[order, order].astype(dtype)
    x = ROUTES[route](a, np.eye(n, dtype=dtype)[0, order])
    assert np.abs(x[order] / 10.0 ** np.arange(n) - 1).max() < 16 * n * eps(dtype)


def nearly_singular(rng, count, n, dtype):
    """From far beyond the border to well within it."""
    left, right = np.linalg.qr(rng.standard_normal((2, count, n, n))).Q
    values = np.ones((count, 1, n))
    values[:, 0, 0] = eps(dtype) * np.geomspace(0.01, 100, count)
    return ((left * values) @ right).astype(dtype)


@pytest.mark.parametrize("n", [2, 5, 12])
def test_no_scaling_changes_the_verdict(isa, dtype, rng, n):
    a = nearly_singular(rng, 200, n, dtype)
    singular = np.isnan(hh.inv(a, on_singular="nan")).all((1, 2))
    assert singular[:40].mean() > 0.9 and not singular[-20:].any()
    for _ in range(3):
        rows, columns = 2.0 ** rng.integers(-25, 25, (2, 200, n))
        scaled = (a * rows[..., None] * columns[:, None]).astype(dtype)
        x = hh.solve(scaled, rows.astype(dtype), vector=True, on_singular="nan")
        assert (np.isnan(x).all(1) == singular).all()
    for matrix, verdict in zip(scaled[::5], singular[::5], strict=True):
        assert np.isnan(among_many_sides(matrix, matrix[0], on_singular="nan")).all() == verdict


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("n", [3, 9, 70])
def test_singular_before_rounding(isa, dtype, rng, route, n):
    """A network with no ground, and a Markov chain's own generator."""
    links = np.diff(np.eye(n), axis=0)
    rates = rng.random((n, n))
    for a in links.T @ (rng.uniform(1, 9, (n - 1, 1)) * links), rates - np.diag(rates.sum(1)):
        a, b = a.astype(dtype), np.ones(n, dtype)
        with pytest.raises(hh.SingularMatrixError):
            ROUTES[route](a, b)
        assert (ROUTES[route](a, b, on_singular="zero") == 0).sum() == 1


def test_more_hard_sides_than_share_one_factoring(isa, dtype, rng):
    a = wild_sparse(rng, 1, n=9, decades=2)[0][0].astype(dtype)
    chosen = rng.integers(9, size=2100)
    sides = np.eye(9, dtype=dtype)[:, chosen]
    sides[3, 1500] = np.inf
    x = hh.solve(a, sides)
    assert np.isnan(x[:, 1500]).all()
    exact = np.array([exact_solution(a, unit) for unit in np.eye(9)])
    assert np.delete(forward_error(x.T, exact[chosen]), 1500).max() < 1000 * eps(dtype)


@pytest.mark.parametrize("kind", [np.float32, np.complex64])
def test_sensitive_systems_lose_no_more_than_lu(isa, kind):
    """Uncorrected reflections pass the backward test here, with five times LU's error."""
    a, b, exact = solved_exactly("long_beam", np.dtype(np.float32))
    a, b = a.astype(kind), b.astype(kind)
    theirs = forward_error(np.array([by_lu(*pair) for pair in zip(a, b, strict=True)]), exact)
    ours = forward_error(hh.solve(a, b, vector=True), exact)
    assert np.median(ours) < 2.5 * np.median(theirs)


@pytest.mark.parametrize("n", [5, 12, 24])
@pytest.mark.parametrize("factor", [1, 2, 0.5, 1024])
def test_a_penalty_that_is_entered_twice(rng, dtype, n, factor):
    """A chain of springs, in which one equation repeats that of the fixed end."""
    springs = 10 ** rng.uniform(5.5, 8, (300, n + 1))
    a, i = np.zeros((300, n, n), dtype), np.arange(n)
    a[:, i, i] = springs[:, :-1] + springs[:, 1:]
    a[:, i[1:], i[:-1]] = a[:, i[:-1], i[1:]] = -springs[:, 1:-1]
    a[:, 0, 0] = 1e20
    assert np.isfinite(hh.solve(a, np.ones(n, dtype))).all()
    a[:, 2] = factor * a[:, 0]
    assert np.isnan(hh.solve(a, np.ones(n, dtype), on_singular="nan")).all()
