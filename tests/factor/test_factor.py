"""`factor` and the members of `Factorization`."""

import pickle

import numpy as np
import pytest
import scipy.linalg
from support import (
    LAYOUTS,
    RATIO_LIMIT,
    SWEEP_SIZES,
    adjoint,
    alone_and_in_a_batch,
    assert_close,
    assert_same_bits,
    conditioned,
    easy_system,
    eps,
    extreme_scale,
    factorisation_ratio,
    orthogonality_ratio,
    random_array,
    sweep_cases,
    sweep_ulps,
    widen,
)

import householder as hh
from householder._runtime.routes import routes

SHAPES = [(1, 1), (19, 4, 4), (7, 3), (2, 5, 9, 4), (19, 3, 7), (2, 300, 5), (100, 70), (2, 66, 80)]
either_pivoting = pytest.mark.parametrize("pivoting", [False, True])


def assert_factors(qr, a):
    if qr.perm is not None:
        a = np.take_along_axis(a, qr.perm[..., None, :], axis=-1)
    assert factorisation_ratio(a, qr.q(), qr.r) < RATIO_LIMIT, a.shape


@either_pivoting
def test_members(isa, dtype, rng, pivoting):
    for shape in [*SHAPES, (0, 3), (3, 0), (0, 4, 3)]:
        *batch, m, n = shape
        k = min(m, n)
        a = random_array(rng, shape, dtype)
        qr = hh.factor(a, pivoting=pivoting)
        assert isinstance(qr, hh.Factorization)
        assert qr.perm.shape == (*batch, n) if pivoting else qr.perm is None
        assert (qr.packed.shape, qr.tau.shape) == (shape, (*batch, k))
        assert qr.packed.dtype == qr.tau.dtype == qr.r.dtype == dtype
        assert np.array_equal(qr.r, np.triu(qr.packed[..., :k, :]))
        assert_factors(qr, a)
        complete = qr.q(complete=True)
        assert complete.shape == (*batch, m, m) and orthogonality_ratio(complete) < RATIO_LIMIT
        assert_close(qr.q(), complete[..., :k], shape, ulps=sweep_ulps(m, n))


@either_pivoting
def test_packed_form_works_in_lapack(isa, dtype, rng, pivoting):
    ormqr = scipy.linalg.get_lapack_funcs("ormqr", dtype=dtype)
    for shape in SHAPES:
        *batch, m, n = shape
        a = random_array(rng, shape, dtype)
        qr = hh.factor(a, pivoting=pivoting)
        for index in np.ndindex(*batch):
            packed, tau = qr.packed[index], qr.tau[index]
            product, _, info = ormqr("L", "N", packed[:, : len(tau)], tau, np.triu(packed), 64 * n)
            assert info == 0
            expected = a[index][:, qr.perm[index]] if pivoting else a[index]
            assert_close(product, expected, shape, ulps=sweep_ulps(m, n))


def test_apply_q_and_solve_at_every_size(isa, dtype, rng):
    shapes = [(n + n % 3 * 5, n) for n in SWEEP_SIZES] + [(257, 3), (3000, 7)]
    cases = [*sweep_cases(rng, shapes), (1, 9, 4, 1000), (1, 80, 70, 1000)]
    for count, m, n, k in cases:
        case, ulps = (count, m, n, k), sweep_ulps(m, n)
        a, x = (
            easy_system(rng, (count,), m, n, k, dtype)[0],
            random_array(rng, (count, n, k), dtype),
        )
        qr = hh.factor(a, pivoting=bool(rng.integers(2)))
        b = (widen(a) @ x).astype(dtype)
        assert_close(qr.solve(b), x, case, ulps=ulps)
        permuted = x if qr.perm is None else np.take_along_axis(x, qr.perm[..., None], axis=1)
        rotated = np.triu(qr.packed) @ permuted
        assert_close(qr.apply_q(b, adjoint=True), rotated, case, ulps=ulps)
        assert_close(qr.apply_q(rotated), b, case, ulps=ulps)


@either_pivoting
def test_apply_q_is_the_complete_q(isa, dtype, rng, pivoting):
    for shape in SHAPES:
        *batch, m, n = shape
        qr = hh.factor(random_array(rng, shape, dtype), pivoting=pivoting)
        q, c = widen(qr.q(complete=True)), random_array(rng, (3, *batch, m, 2), dtype)
        for flag, matrix in [(False, q), (True, adjoint(q))]:
            assert_close(qr.apply_q(c, adjoint=flag), matrix @ c, shape, ulps=sweep_ulps(m, n))
            vectors = qr.apply_q(c[..., 0], adjoint=flag, vector=True)
            assert_close(vectors, (matrix @ c)[..., 0], shape, ulps=sweep_ulps(m, n))


@either_pivoting
def test_solve_is_least_squares_at_any_scale(isa, dtype, rng, pivoting):
    for count, m, n in [(19, 9, 4), (1, 9, 4), (2, 100, 70)]:
        a, b = easy_system(rng, (count,), m, n, 2, dtype)
        expected = np.linalg.pinv(widen(a)) @ b
        for powers in (0, 1, -1, np.arange(n) % 3 - 1):
            columns = (extreme_scale(dtype) ** (powers * np.ones(n))).astype(dtype)
            x = hh.factor(a * columns, pivoting=pivoting).solve(b) * columns[:, None]
            assert_close(x, expected, (count, m, n, powers), ulps=sweep_ulps(m, n))


def test_complex_right_hand_side_of_a_real_matrix(isa, rng):
    a, b = conditioned(rng, (9, 4, 4), float), random_array(rng, (9, 4, 2), complex)
    qr = hh.factor(a)
    assert_close(qr.solve(b), np.linalg.solve(a, b))
    assert_close(qr.apply_q(b), qr.q() @ b)


@either_pivoting
@pytest.mark.parametrize("shape", [(8, 8), (12, 4), (90, 70)])
def test_singular_systems(isa, dtype, rng, pivoting, shape):
    matrix = conditioned(rng, shape, dtype)
    matrix[:, 1] = 2 * matrix[:, 0]
    for a, b, index in alone_and_in_a_batch(dtype, matrix, matrix.sum(axis=1)):
        qr = hh.factor(a, pivoting=pivoting)
        packed = qr.packed.copy()
        with pytest.raises(hh.SingularMatrixError) as caught:
            qr.solve(b)
        assert caught.value.indices == [index]
        x = qr.solve(b, on_singular="nan")
        assert np.isnan(x[index]).all() and np.isnan(x).sum() == shape[1]
        basic = qr.solve(b, on_singular="zero")[index]
        assert np.count_nonzero(basic[:2]) == 1
        assert_close(matrix @ basic, b[index], ulps=sweep_ulps(*shape))
        assert_same_bits(qr.packed, packed)


def test_wide_solve_is_referred_to_lstsq():
    with pytest.raises(ValueError, match="lstsq"):
        hh.factor(np.eye(2, 3)).solve(np.ones(2))


@either_pivoting
def test_slogdet_equals_numpy(isa, dtype, rng, pivoting):
    for n in (1, 2, 3, 4, 9, 70):
        batch = conditioned(rng, (19, n, n), dtype)
        batch[1] = np.eye(n)[rng.permutation(n)]
        batch[2] = np.triu(batch[2]) - 2 * np.eye(n)  # reflectors that are the identity
        batch[3] *= extreme_scale(dtype)
        batch[4] /= extreme_scale(dtype)
        for a in (batch, batch[0]):
            sign, logarithm = hh.factor(a, pivoting=pivoting).slogdet()
            expected = np.linalg.slogdet(widen(a))
            assert np.shape(sign) == np.shape(logarithm) == a.shape[:-2]
            assert sign.dtype == dtype and np.isrealobj(logarithm)
            slack = 30 * n * eps(dtype)
            np.testing.assert_allclose(sign, expected.sign, rtol=slack)
            np.testing.assert_allclose(logarithm, expected.logabsdet, rtol=slack, atol=slack)


def test_slogdet_at_the_edges():
    assert tuple(hh.factor(np.diag([1.0, 0.0])).slogdet()) == (0, -np.inf)
    assert tuple(hh.factor(np.ones((0, 0))).slogdet()) == (1, 0)
    with pytest.raises(np.linalg.LinAlgError, match="square"):
        hh.factor(np.eye(3, 2)).slogdet()


@either_pivoting
@pytest.mark.parametrize("order", ["C", "F"])
def test_overwrite_uses_the_memory_of_a(isa, dtype, rng, pivoting, order):
    for shape in [*SHAPES, (200, 200)]:
        for scale in (1, extreme_scale(dtype)):
            original = random_array(rng, shape, dtype) * scale
            a = np.array(original, order=order)
            qr = hh.factor(a, pivoting=pivoting, overwrite_a=True)
            assert np.shares_memory(qr.packed, a) and np.array_equal(qr.packed, a), shape
            assert_factors(qr, original)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_overwrite_is_right_in_every_layout(rng, layout):
    for shape in [(9, 5, 3), (80, 70)]:
        original = rng.standard_normal(shape)
        a = LAYOUTS[layout](original)
        assert_factors(hh.factor(a, overwrite_a=True), original)
        assert a.flags.writeable or np.array_equal(a, original)


def test_overwrite_of_integers_and_of_overlapping_matrices(rng):
    integers = rng.integers(-9, 10, (9, 5, 3))
    assert_factors(hh.factor(integers.copy(), overwrite_a=True), integers)
    overlapping = np.lib.stride_tricks.as_strided(rng.standard_normal(99), (40, 5, 3), (8, 24, 8))
    original = overlapping.copy()
    assert_factors(hh.factor(overlapping, overwrite_a=True), original)


@either_pivoting
def test_factorization_outlives_its_input_and_pickles(rng, pivoting):
    a, b = easy_system(rng, (9,), 5, 3, 2, float)
    qr = hh.factor(a, pivoting=pivoting)
    x = qr.solve(b)
    a[...] = np.nan
    qr.q()[...] = np.nan
    for survivor in (qr, pickle.loads(pickle.dumps(qr))):
        assert_same_bits(survivor.solve(b), x)


@pytest.mark.parametrize("pivoting", [False, True])
@pytest.mark.parametrize("route", ["solve_factored", "apply_lanes", "apply_matrix"])
def test_solve_is_one_job_on_every_route(isa, dtype, rng, route, pivoting):
    for m, n in [*((n, n) for n in range(1, 11)), (7, 3), (40, 20)]:
        a, b = conditioned(rng, (13, m, n), dtype), random_array(rng, (13, m), dtype)
        b[2] *= extreme_scale(dtype)
        b[3], b[4, -1], a[5, 0, 0] = 0, np.inf, np.nan
        factors, expected = hh.factor(a, pivoting=pivoting), hh.lstsq(a, b, vector=True).x
        factors.solve(b, vector=True)  # the first call judges the factors
        if pivoting and route == "solve_factored":
            with routes(route), pytest.raises(NotImplementedError, match="PIVOTING"):
                factors.solve(b, vector=True)
            continue
        with routes(route) as taken:
            x = factors.solve(b, vector=True)
        assert [job.route for job in taken] == [route] and np.isnan(x[4:6]).all()
        for index in np.r_[:4, 6:13]:
            assert_close(x[index], expected[index], (m, n, index))


def test_later_solves_repeat_the_first(dtype, rng):
    a, b = conditioned(rng, (12, 10), dtype), random_array(rng, (24,), dtype)[::-2]
    factors = hh.factor(a)
    assert_same_bits(factors.solve(b), factors.solve(b))
    with pytest.raises(np.linalg.LinAlgError, match="shape"):
        factors.solve(b[1:])
    with pytest.raises(ValueError, match="workers"):
        factors.solve(b, workers=0)


def test_singular_systems_are_the_same_alone_and_in_a_batch(dtype, rng):
    conditions = np.geomspace(1e-4, 10, 30) / np.finfo(dtype).eps
    a = np.array([conditioned(rng, (9, 6), dtype, condition) for condition in conditions])
    batch, b = hh.factor(a), np.ones(9, dtype)
    alone = [
        hh.Factorization(packed, tau, None).solve(b, on_singular="nan")
        for packed, tau in zip(batch.packed, batch.tau, strict=True)
    ]
    singular = np.isnan(batch.solve(b, on_singular="nan"))
    assert (singular == np.isnan(alone)).all() and 0 < singular.mean() < 1
