"""`solve_triangular`."""

import numpy as np
import pytest
from support import (
    SWEEP_SIZES,
    adjoint,
    assert_close,
    easy_system,
    extreme_scale,
    random_array,
    sweep_cases,
    sweep_ulps,
    widen,
)

import householder as hh

pytestmark = pytest.mark.usefixtures("isa")

each_form = pytest.mark.parametrize(
    "form",
    [{"lower": lower, "adjoint": flag} for lower in (False, True) for flag in (False, True)],
    ids=["upper", "upper-adjoint", "lower", "lower-adjoint"],
)


def operator(r, form):
    """The matrix that `form` makes of `r`."""
    triangle = widen(np.tril(r) if form["lower"] else np.triu(r))
    return adjoint(triangle) if form["adjoint"] else triangle


@each_form
def test_every_size_reads_one_triangle_only(dtype, rng, form):
    cases = [*sweep_cases(rng, [(n, n) for n in SWEEP_SIZES]), (1, 5, 5, 1000), (1, 70, 70, 1000)]
    for count, _, n, k in cases:
        r, x = easy_system(rng, (count,), n, n, k, dtype)
        b = (operator(r, form) @ x).astype(dtype)
        r[:, *(np.triu_indices(n, 1) if form["lower"] else np.tril_indices(n, -1))] = np.nan
        assert_close(hh.solve_triangular(r, b, **form), x, (count, n, k), ulps=sweep_ulps(n, n))


@each_form
def test_shared_triangle_at_any_scale(dtype, rng, form):
    for n in (1, 4, 17, 70):
        r, x = easy_system(rng, (41,), n, n, 1, dtype)
        b = (operator(r[0], form) @ x).astype(dtype)
        for scale in (1, extreme_scale(dtype), 1 / extreme_scale(dtype)):
            result = hh.solve_triangular(r[0] * scale, b * scale, **form)
            assert_close(result, x, (n, scale), ulps=sweep_ulps(n, n))


def test_zero_on_the_diagonal(dtype):
    batch = np.tile(np.eye(2, dtype=dtype), (37, 1, 1))
    batch[18] = [[1, 1], [0, 0]]
    b = np.ones(2, dtype)
    for r, index in [(batch[18], ()), (batch, (18,))]:
        with pytest.raises(hh.SingularMatrixError) as caught:
            hh.solve_triangular(r, b)
        assert caught.value.indices == [index]
        x = hh.solve_triangular(r, b, on_singular="nan")
        assert np.isnan(x[index]).all() and np.isnan(x).sum() == 2
        assert hh.solve_triangular(r, b, on_singular="zero")[index].tolist() == [1, 0]


@each_form
def test_zero_sets_one_unknown_and_goes_on(dtype, rng, form):
    for count, n in [(19, 5), (1, 5), (1, 100)]:
        r, x = easy_system(rng, (count,), n, n, 2, dtype)
        r[:, 2, 2] = x[:, 2] = 0
        b = (operator(r, form) @ x).astype(dtype)
        b[:, 2] += 5
        result = hh.solve_triangular(r, b, on_singular="zero", **form)
        assert not result[:, 2].any()
        assert_close(result, x, (count, n), ulps=sweep_ulps(n, n))


def test_tiny_diagonal_is_not_singular(dtype):
    """Not even a subnormal one, whose reciprocal overflows."""
    for tiny in (1e-30, float(np.finfo(dtype).smallest_normal) / 64):
        for batch in [(), (9,)]:
            r = np.tile(np.array([[1, 1], [0, tiny]], dtype), (*batch, 1, 1))
            x = hh.solve_triangular(r, np.array([3, 2 * tiny], dtype))
            assert_close(x, np.tile([1, 2], (*batch, 1)), tiny, ulps=8)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_bad_entry_in_the_triangle_gives_nan(dtype, value):
    r = np.tile(np.eye(3, dtype=dtype), (7, 1, 1))
    r[range(6), *np.triu_indices(3)] = value
    x = hh.solve_triangular(r, np.ones(3, dtype))
    assert np.isnan(x[:6]).all() and (x[6] == 1).all()


def test_bad_arguments():
    with pytest.raises(np.linalg.LinAlgError, match=r"\(3, 2\)"):
        hh.solve_triangular(np.eye(3, 2), np.ones(3))
    with pytest.raises(ValueError, match="on_singular"):
        hh.solve_triangular(np.eye(2), np.ones(2), on_singular="ignore")


@pytest.mark.parametrize("shape", [(19, 4, 4), (5, 5), (90, 90)])
@pytest.mark.parametrize("lower", [False, True])
@pytest.mark.parametrize("adjoint", [False, True])
def test_a_unit_diagonal_is_never_read(rng, isa, dtype, shape, lower, adjoint):
    n, options = shape[-1], {"lower": lower, "adjoint": adjoint, "vector": False}
    r = random_array(rng, shape, dtype) / n
    for k in (1, 7):
        b = random_array(rng, (n, k), dtype)
        r[..., range(n), range(n)] = 1
        expected = hh.solve_triangular(r, b, **options)
        r[..., range(n), range(n)] = np.resize([0, np.nan, np.inf, 5], n)
        x = hh.solve_triangular(r, b, unit_diagonal=True, **options)
        np.testing.assert_allclose(x, expected, rtol=0, atol=30 * np.finfo(dtype).eps)
