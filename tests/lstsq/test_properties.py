"""Generated shapes, layouts, types and scales, against NumPy and mpmath."""

import mpmath
import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from support import (
    DTYPES,
    LAYOUTS,
    RATIO_LIMIT,
    assert_close,
    conditioned,
    factorisation_ratio,
    least_squares_ratio,
    orthogonality_ratio,
    random_array,
    sweep_ulps,
    widen,
)

import householder as hh

# The `isa` fixture holds no state that one example could leave for the next.
quick = settings(
    max_examples=100,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
generators = st.integers(0, 2**32).map(np.random.default_rng)
dtypes = st.sampled_from(DTYPES)
layouts = st.sampled_from(list(LAYOUTS))
sizes = st.integers(1, 12) | st.integers(1, 40)
batches = arrays.mutually_broadcastable_shapes(num_shapes=2, max_dims=3, max_side=4)
reaches = st.just(0) | st.floats(-0.8, 0.8)  # as a share of the type's range of exponents
small_integers = arrays.arrays(
    np.int8,
    arrays.array_shapes(min_dims=3, max_dims=3, max_side=7),
    elements=st.integers(-3, 3),
)


def stored(values, layout, reach):
    """`values` times a power of two, in the given layout."""
    return LAYOUTS[layout](values * 2.0 ** int(reach * np.finfo(values.dtype).maxexp))


@quick
@given(generators, dtypes, batches, sizes, sizes, st.integers(1, 5), layouts, layouts, reaches)
def test_solvers_agree_with_numpy(isa, rng, dtype, batch, m, n, k, a_layout, b_layout, reach):
    a_batch, b_batch = batch.input_shapes
    for rows in (m, n):
        a = conditioned(rng, (*a_batch, rows, n), dtype)
        b = random_array(rng, (*b_batch, rows, k), dtype)
        system = stored(a, a_layout, reach), stored(b, b_layout, reach)
        expected = np.linalg.pinv(widen(a)) @ b
        # The error follows ‖b‖, which a large residual makes greater than ‖x‖.
        ulps = sweep_ulps(rows, n) * max(1, np.abs(b).max() / np.abs(expected).max())
        assert_close(hh.lstsq(*system, vector=False).x, expected, ulps=ulps)
    assert_close(hh.solve(*system, vector=False), expected, ulps=ulps)


@quick
@given(generators, dtypes, st.integers(1, 20), sizes, sizes, layouts, reaches, st.booleans())
def test_qr_is_backward_stable(isa, rng, dtype, count, m, n, layout, reach, positive):
    a = stored(random_array(rng, (count, m, n), dtype), layout, reach)
    q, r = hh.qr(a, "complete", positive=positive)
    assert factorisation_ratio(a, q, r) < RATIO_LIMIT
    assert orthogonality_ratio(q) < RATIO_LIMIT


@quick
@given(small_integers, dtypes)
def test_matrices_full_of_zeros_and_ties(isa, integers, dtype):
    a = integers.astype(dtype)
    q, r, order = hh.qr(a, pivoting=True)
    assert factorisation_ratio(np.take_along_axis(a, order[:, None], axis=-1), q, r) < RATIO_LIMIT
    assert orthogonality_ratio(q) < RATIO_LIMIT
    b = np.arange(1, a.shape[1] + 1, dtype=dtype)[None, :, None]
    assert least_squares_ratio(a, b, hh.lstsq(a, b).x) < RATIO_LIMIT


@quick
@given(small_integers)
def test_rank_and_least_norm_of_integer_matrices(isa, a):
    b = np.arange(1.0, a.shape[1] + 1)
    x, _, rank, _ = hh.lstsq(a, b, 1e-10)
    assert np.array_equal(rank, np.linalg.matrix_rank(a, rtol=1e-10))
    np.testing.assert_allclose(x, np.linalg.pinv(a, 1e-10) @ b, rtol=1e-8, atol=1e-8)


@settings(quick, max_examples=30)
@given(generators, dtypes, st.integers(1, 6), st.integers(0, 6), st.floats(0, 0.6), reaches)
def test_forward_error_against_mpmath(isa, rng, dtype, n, extra_rows, hardness, reach):
    condition = float(np.finfo(dtype).eps) ** -hardness if n > 1 else 1
    a = conditioned(rng, (9, n + extra_rows, n), dtype, condition)
    b = a @ random_array(rng, (9, n, 1), dtype)
    with mpmath.workdps(80):  # enough for the normal equations to be exact to double precision
        matrix, values = mpmath.matrix(a[4].tolist()), mpmath.matrix(b[4].tolist())
        exact = mpmath.lu_solve(matrix.H * matrix, matrix.H * values)
        exact = np.array([[complex(entry)] for entry in exact])
    a, b = stored(a, "c", reach), stored(b, "c", reach)
    solutions = [hh.lstsq(a, b).x[4], hh.lstsq(a[4], b[4]).x, hh.factor(a).solve(b)[4]]
    for x in solutions if extra_rows else [*solutions, hh.solve(a, b)[4]]:
        assert_close(x, exact, ulps=30 * condition)
