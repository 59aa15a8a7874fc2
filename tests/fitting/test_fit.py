"""`fit` over sizes, batches and array layouts, its refusals, and the `Fit` that it returns."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from support import LAYOUTS, LINE_DESIGN, LINE_SOLUTION, LINE_VALUES, assert_close, random_array
from support.fits import (
    ERRORS,
    FIELDS,
    assert_fit,
    assert_identical_fits,
    expected_fit,
    random_problem,
    with_gaps,
)

import householder as hh


def assert_shared_and_own_designs(a, y, weights, case):
    """`a` as one design for each system and `a[0]` as one for all, with and without weights."""
    for design in (a, a[0]):
        for row_weights in (None, weights):
            fit = hh.fit(design, y, weights=row_weights, **ERRORS)
            details = (case, design.shape, "weighted" if row_weights is weights else "plain")
            assert_fit(fit, expected_fit(design, y, row_weights), details)


def test_column_counts(isa, dtype, rng):
    for n in [*range(1, 21), 40, 70]:
        for m in (n, n + 1, 2 * n + 5):
            count = 9 if n <= 20 else 2
            assert_shared_and_own_designs(*random_problem(rng, (count, m, n), dtype), n)


def test_row_counts(isa, dtype, rng):
    for m in [*range(1, 36), 63, 64, 65, 127, 128, 129, 255, 257, 1000, 1025, 4099]:
        assert_shared_and_own_designs(*random_problem(rng, (5, m, 3), dtype), m)


def test_batch_lengths(isa, dtype, rng):
    for count in range(1, 71):
        assert_shared_and_own_designs(*random_problem(rng, (count, 7, 3), dtype), count)


def test_many_long_systems(isa, dtype, rng):
    assert_shared_and_own_designs(*random_problem(rng, (35, 600, 7), dtype), "long")


def test_one_very_long_fit(isa, dtype, rng):
    a, noise, weights = random_problem(rng, (200_000, 4), dtype)
    y = a.sum(axis=1) + noise
    assert_fit(hh.fit(a, y, **ERRORS), expected_fit(a, y))
    y, weights = with_gaps(rng, y), with_gaps(rng, weights, filler=0)
    fit = hh.fit(a, y, weights=weights, nan_policy="omit", **ERRORS)
    assert_fit(fit, expected_fit(a, y, weights))


def test_batch_axes_broadcast(isa, dtype, rng):
    for design_batch, response_batch, weight_shape in [
        ((), (4, 5), (9,)),
        ((), (4, 5), (5, 9)),
        ((), (4, 5), (4, 1, 1)),
        ((), (9,), (9,)),
        ((), (9, 9), ()),
        ((6,), (), (9,)),
        ((4, 1), (5,), (5, 9)),
        ((1, 5), (4, 5), (4, 1, 9)),
        ((4, 1), (4, 37), (9,)),
        ((1,), (37,), (1, 9)),
        ((2, 1) * 6, (1, 1, 2), (9,)),
    ]:
        a = random_problem(rng, (*design_batch, 9, 3), dtype)[0]
        y = random_array(rng, (*response_batch, 9), dtype)
        for weights in (None, rng.uniform(0.5, 2, weight_shape)):
            case = (a.shape, y.shape, np.shape(weights))
            assert_fit(hh.fit(a, y, weights=weights, **ERRORS), expected_fit(a, y, weights), case)


def test_design_with_a_zero_stride(isa, dtype, rng):
    a, y, _ = random_problem(rng, (37, 9, 3), dtype)
    assert_fit(hh.fit(np.broadcast_to(a[0], a.shape), y, **ERRORS), expected_fit(a[0], y))


CUBE_LAYOUTS = {
    **LAYOUTS,
    "time-first": lambda v: np.moveaxis(np.moveaxis(v, -1, 0).copy(), 0, -1),
    "cropped": lambda v: np.pad(v, 1, constant_values=np.nan)[(slice(1, -1),) * v.ndim],
}


def test_layouts_are_read_alike_and_left_unchanged(isa, dtype, rng):
    own, y, weights = random_problem(rng, (3, 23, 21, 4), dtype)
    for a in (own, own[0, 0]):
        for arrays in ((a, y, None), (a, with_gaps(rng, y), weights)):
            expected = expected_fit(*arrays)
            policy = "propagate" if arrays[2] is None else "omit"
            for name, layout in CUBE_LAYOUTS.items():
                design, values, row_weights = (v if v is None else layout(v) for v in arrays)
                inputs = [v for v in (design, values, row_weights) if v is not None]
                before = [v.tobytes() for v in inputs]
                fit = hh.fit(design, values, weights=row_weights, nan_policy=policy, **ERRORS)
                assert_fit(fit, expected, (name, a.shape, policy))
                assert [v.tobytes() for v in inputs] == before, name


@pytest.mark.parametrize("stored", ["?", "i1", "u1", "i2", ">i2", "u2", "i4", "u4", "i8", "u8"])
def test_integer_cubes(isa, rng, stored):
    if stored == "?":
        cube = rng.random((20, 6, 7)) < 0.5
    else:
        limits = np.iinfo(stored)
        cube = rng.integers(limits.min, limits.max, (20, 6, 7), limits.dtype.name).astype(stored)
    a, y = random_array(rng, (20, 3), float), np.moveaxis(cube, 0, -1)
    for weights in (None, rng.integers(0, 4, y.shape)):
        fit = hh.fit(a, y, weights=weights, **ERRORS)
        assert_fit(fit, expected_fit(a, y.astype(float), weights), stored)


def test_containers():
    for a, y in [
        (LINE_DESIGN.tolist(), LINE_VALUES.tolist()),
        (pd.DataFrame(LINE_DESIGN), pd.Series(LINE_VALUES)),
        (pd.DataFrame(LINE_DESIGN).convert_dtypes(), pd.Series(LINE_VALUES, dtype="Int64")),
        (np.ma.array(LINE_DESIGN), np.ma.array(LINE_VALUES)),
    ]:
        fit = hh.fit(a, y, weights=[2, 2, 2], **ERRORS)
        assert {type(fit.coef), type(fit.stderr), type(fit.cov)} == {np.ndarray}, type(a)
        assert_close(fit.coef, LINE_SOLUTION, type(a))


def test_empty_batch(dtype):
    for design_shape, response_shape in [((0, 5, 2), (0, 5)), ((5, 2), (3, 0, 5))]:
        fit = hh.fit(np.ones(design_shape, dtype), np.ones(response_shape, dtype), **ERRORS)
        batch = response_shape[:-1]
        shapes = [(*batch, 2), batch, batch, batch, (*batch, 2), (*batch, 2, 2)]
        assert [getattr(fit, name).shape for name in FIELDS] == shapes
        assert fit.coef.dtype == dtype


def test_no_rows(isa, dtype):
    y = np.ones((4, 0), dtype)
    for a in (np.ones((0, 3), dtype), np.ones((4, 0, 3), dtype)):
        assert_fit(hh.fit(a, y, **ERRORS), expected_fit(a, y), a.shape)
        assert_fit(hh.fit(a, y, weights=np.ones(0), ridge=1), expected_fit(a, y, ridge=1), a.shape)


def test_no_columns(isa, dtype):
    y = np.array([[1, 2, 2], [0, 3, 4]], dtype)
    for a in (np.ones((3, 0), dtype), np.ones((2, 3, 0), dtype)):
        fit = hh.fit(a, y, weights=[1, 2, 1], **ERRORS)
        assert (fit.coef.shape, fit.stderr.shape, fit.cov.shape) == ((2, 0), (2, 0), (2, 0, 0))
        assert (fit.rank.tolist(), fit.nobs.tolist()) == ([0, 0], [3, 3])
        assert_close(fit.rss, [13, 34])


@pytest.mark.parametrize(
    ("design_shape", "response_shape"),
    [((5, 2), (4,)), ((5, 2), (5, 3)), ((5, 2), (5, 1)), ((3, 5, 2), (4, 5)), ((5, 2), ())],
)
def test_shape_errors_name_both_shapes(design_shape, response_shape):
    with pytest.raises(np.linalg.LinAlgError) as error:
        hh.fit(np.ones(design_shape), np.ones(response_shape))
    assert str(design_shape) in str(error.value)
    assert str(response_shape) in str(error.value)


def test_design_must_be_a_matrix():
    with pytest.raises(np.linalg.LinAlgError, match=r"\(5,\)"):
        hh.fit(np.ones(5), np.ones(5))


def test_weights_must_broadcast_and_be_real():
    with pytest.raises(ValueError, match=r"\(4,\)"):
        hh.fit(LINE_DESIGN, LINE_VALUES, weights=np.ones(4))
    with pytest.raises((TypeError, ValueError), match="weight"):
        hh.fit(LINE_DESIGN, LINE_VALUES, weights=[1, 1j, 1])


def test_unsupported_types():
    unsupported = ["U3", "datetime64[s]"]
    if np.finfo(np.longdouble).eps < np.finfo(float).eps:
        unsupported.append("longdouble")
    for name in unsupported:
        with pytest.raises(TypeError):
            hh.fit(LINE_DESIGN.astype(int).astype(name), LINE_VALUES)
        with pytest.raises(TypeError):
            hh.fit(LINE_DESIGN, LINE_VALUES.astype(int).astype(name))
    with pytest.raises(TypeError, match="sparse"):
        hh.fit(scipy.sparse.csr_array(LINE_DESIGN), LINE_VALUES)


def test_repr_of_one_system_shows_the_values():
    fit = hh.fit(LINE_DESIGN, LINE_VALUES, **ERRORS)
    assert isinstance(fit, hh.Fit)
    text = repr(fit)
    for part in ("Fit", *FIELDS, "0.833", "1.5"):
        assert part in text, text
    assert len(text.splitlines()) <= 24, text


def test_repr_of_a_million_systems_fits_on_a_screen(rng):
    for batch in [(1_000_000,), (10,) * 6, (100,), (0,)]:
        text = repr(hh.fit(LINE_DESIGN, rng.random((*batch, 3)), **ERRORS))
        for part in ("Fit", *FIELDS):
            assert part in text, text
        assert len(text.splitlines()) <= 50, batch
        assert len(text) <= 50 * 80, batch


def test_result_pickles():
    fit = hh.fit(LINE_DESIGN, [LINE_VALUES, -LINE_VALUES], stderr=True)
    assert_identical_fits(pickle.loads(pickle.dumps(fit)), fit)


def test_xarray():
    xr = pytest.importorskip("xarray")
    assert_close(hh.fit(xr.DataArray(LINE_DESIGN), xr.DataArray(LINE_VALUES)).coef, LINE_SOLUTION)
