"""fit_curve over several axes of y, such as an image's two."""

import itertools
import tracemalloc

import numpy as np
import pytest
from numpy.linalg import LinAlgError
from numpy.testing import assert_allclose, assert_array_equal
from support.remedies import remedied

import householder as hh

GRID = np.ix_(np.arange(5.0), np.arange(7.0))
MESH = tuple(np.broadcast_arrays(*GRID))
FLAT = tuple(each.ravel() for each in MESH)
TRUTH = np.array([[5, 2.2, 3.1], [4, 1.8, 2.7], [6, 2.1, 3.4], [3, 2.4, 2.9]])
START = [4, 2, 3]


def spot(x, height, row, column):
    return height * np.exp(-0.25 * ((x[0] - row) ** 2 + (x[1] - column) ** 2))


IMAGES = spot(GRID, *TRUTH.T[..., None, None])


@pytest.mark.parametrize("evaluate", ["traced", "blocks", "single"])
@pytest.mark.parametrize("x", [GRID, MESH, (GRID[0][None], MESH[1] + np.zeros((4, 1, 1)))])
def test_grids_of_every_kind(x, evaluate):
    assert_allclose(
        hh.fit_curve(spot, x, IMAGES, START, axis=(1, 2), evaluate=evaluate).coef, TRUTH
    )


def test_one_image():
    fit = hh.fit_curve(spot, GRID, IMAGES[0], START, axis=(0, 1), residuals=True)
    assert_allclose(fit.coef, TRUTH[0])
    assert fit.residuals.shape == (5, 7)


def test_predictors_that_differ_between_images():
    def amplified(x, *coef):
        return x[2] * spot(x, *coef)

    corners, gains = np.arange(4.0)[:, None, None] / 10, np.arange(1.0, 5)[:, None, None]
    x = GRID[0] + corners, GRID[1], gains
    y = amplified(x, *TRUTH.T[..., None, None])
    assert_allclose(hh.fit_curve(amplified, x, y, START, axis=(-2, -1)).coef, TRUTH)


@pytest.mark.parametrize("block_bytes", [1, 1 << 24])
@pytest.mark.parametrize("places", list(itertools.combinations(range(4), 2)), ids=str)
def test_any_axes_give_the_fit_of_the_flattened_rows(monkeypatch, rng, places, block_bytes):
    def laid_out(array):
        return np.moveaxis(array.reshape(2, 2, 5, 7), (2, 3), places)

    y, weights = IMAGES + rng.normal(0, 0.05, IMAGES.shape), rng.uniform(1, 2, IMAGES.shape)
    y = np.ma.array(y, mask=rng.random(y.shape) < 0.1)
    y[3] = np.ma.masked
    options = {"nan_policy": "omit", "residuals": True, "leverage": True, "loss": "huber"}
    flat = hh.fit_curve(
        spot, FLAT, y.reshape(4, 35), START, weights=weights.reshape(4, 35), **options
    )
    monkeypatch.setattr("householder._runtime.blocks._BLOCK_BYTES", block_bytes)
    y = np.ma.array(laid_out(y.data), mask=laid_out(y.mask))
    for axis in (places, (places[1] - 4, places[0])):
        fit = hh.fit_curve(spot, GRID, y, START, weights=laid_out(weights), axis=axis, **options)
        assert_array_equal(fit.coef.reshape(4, 3), flat.coef)
        assert_array_equal(fit.nobs.ravel(), flat.nobs)
        for name in ("residuals", "leverage", "robust_weights"):
            assert_array_equal(getattr(fit, name), laid_out(getattr(flat, name)))


def test_a_mask_of_pixels_and_starts_that_widen_the_batch():
    y, good = np.moveaxis(IMAGES, 0, -1).copy(), np.ones((5, 7), bool)
    y[1, 2], good[1, 2] = 1e9, False
    starts = np.array([[START], [[5, 2, 3]]])
    fit = hh.fit_curve(spot, GRID, y, starts, weights=good, axis=(0, 1), residuals=True)
    assert_allclose(fit.coef, [TRUTH, TRUTH])
    assert_array_equal(fit.nobs, 34)
    assert fit.residuals.shape == (2, 5, 7, 4)
    assert (fit.residuals[:, 1, 2] > 1e8).all()


def test_a_tuple_of_one_axis_is_that_axis():
    y = IMAGES.reshape(4, 35).T
    assert_allclose(hh.fit_curve(spot, FLAT, y, START, axis=(0,)).coef, TRUTH)


def test_vectors_are_ambiguous_and_their_remedies_work():
    def with_x(x):
        return hh.fit_curve(spot, x, IMAGES, START, axis=(1, 2))

    def with_weights(weights):
        return hh.fit_curve(spot, GRID, IMAGES, START, axis=(1, 2), weights=weights)

    vectors = tuple(each.ravel() for each in GRID)
    assert_allclose(with_x(remedied(with_x, LinAlgError, x=vectors)).coef, TRUTH)
    assert_allclose(
        with_weights(remedied(with_weights, LinAlgError, weights=np.ones(35))).coef, TRUTH
    )
    assert_allclose(with_x(remedied(with_x, LinAlgError, x=np.array(MESH))).coef, TRUTH)
    with pytest.raises(LinAlgError, match=r"reshape\(x\[0\], \(5, 7\)\)"):
        with_x(FLAT)


@pytest.mark.parametrize(
    ("change", "error", "cause"),
    [
        ({"axis": ()}, ValueError, "at least one"),
        ({"axis": (1, -2)}, ValueError, "none twice"),
        ({"axis": (1, 3)}, np.exceptions.AxisError, "axis 3"),
        ({"axis": (1, 2.0)}, TypeError, "integer"),
        ({"x": (MESH[0].T, MESH[1].T)}, LinAlgError, r"\(7, 5\).*\(4, 5, 7\).*axes \(1, 2\)"),
        ({"weights": np.ones(7)}, LinAlgError, "have 2 axes"),
        (
            {"y": np.ones((5, 7, 2, 2)), "axis": (0, 1), "weights": np.ones((5, 7, 1))},
            LinAlgError,
            "as many axes as y",
        ),
    ],
)
def test_shapes_that_are_refused(change, error, cause):
    with pytest.raises(error, match=cause):
        hh.fit_curve(**{"f": spot, "x": GRID, "y": IMAGES, "p0": START, "axis": (1, 2)} | change)


def test_labels_are_compared_along_each_axis():
    xr = pytest.importorskip("xarray")
    y = xr.DataArray(IMAGES, {"row": range(5), "column": range(7)}, ("frame", "row", "column"))
    y, weights = y.transpose("row", "frame", "column"), xr.ones_like(y[0])
    assert_allclose(hh.fit_curve(spot, GRID, y, START, weights=weights, axis=(0, 2)).coef, TRUTH)
    with pytest.warns(UserWarning, match="same labels in different orders"):
        hh.fit_curve(spot, GRID, y, START, weights=weights[::-1], axis=(0, 2))


def test_images_are_flattened_a_block_at_a_time(monkeypatch):
    monkeypatch.setattr("householder._runtime.blocks._BLOCK_BYTES", 1 << 19)
    y = np.tile(IMAGES[0][:, None], (1, 20_000, 1))
    tracemalloc.start()
    try:
        fit = hh.fit_curve(spot, GRID, y, TRUTH[0], axis=(0, 2))
        results, most = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert fit.converged.all()
    assert most - results < y.nbytes / 3


def test_the_pixels_of_an_image_have_no_order_in_time(rng):
    def fit(stderr):
        return hh.fit_curve(
            lambda x, a: a * x, np.ones((4, 5)), image, [1], axis=(0, 1), stderr=stderr
        )

    image = rng.normal(size=(4, 5))
    with pytest.raises(ValueError, match="several axes: use 'HC1'"):
        fit("HAC")
    assert_allclose(fit("HC1").stderr, image.std(ddof=1) / np.sqrt(20), rtol=1e-6)
