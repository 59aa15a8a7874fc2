"""Short time chunks of series that share a design are joined, as far as memory allows."""

import numpy as np
import pytest
from support.fits import with_gaps

import householder as hh

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
hd = pytest.importorskip("householder.dask")


def reductions(fit):
    """How many blocks of rows are reduced to triangles."""
    return sum(str(key[0]).startswith("partial_qr") for key in fit.coef.dask)


@pytest.mark.parametrize("gaps", [0, 0.001, 0.1])
@pytest.mark.parametrize(("limit", "blocks"), [("128MiB", 0), (60 * 500 * 8, 2 * 5)])
def test_chunks_are_joined_up_to_the_chunk_size(rng, gaps, limit, blocks):
    a, weights = np.vander(np.linspace(-1, 1, 300), 3), rng.uniform(0.1, 1, 300)
    y = with_gaps(rng, rng.normal(size=(300, 20, 50)), gaps)
    y[:, 3] = np.nan
    options = {"axis": 0, "nan_policy": "omit", "stderr": True, "r2": True, "weights": weights}
    with dask.config.set({"array.chunk-size": limit}):
        lazy = hd.fit(a, da.from_array(y, (12, 10, 50)), **options)
    assert reductions(lazy) == blocks
    (fit,), expected = dask.compute(lazy), hh.fit(a, y, **options)
    for name in ("coef", "rss", "rank", "nobs", "stderr", "r2"):
        np.testing.assert_allclose(getattr(fit, name), getattr(expected, name), 1e-9, 1e-13)


def test_rows_are_joined_where_triangles_would_take_more_room():
    a, cube = np.ones((600, 20)), da.zeros((600, 2000, 1000), chunks=(12, 1000, 1000))
    assert reductions(hd.fit(a, cube, axis=0)) > 0  # complete series need only a vector each
    fit = hd.fit(a, cube, axis=0, nan_policy="omit")
    assert reductions(fit) == 0
    assert 600 * 8 * np.prod(fit.rss.chunksize) <= 128 << 20


def test_a_very_tall_cube_is_never_held_whole():
    cube = da.zeros((120_000, 10_000), chunks=(120, -1))
    blocks = reductions(hd.fit(np.ones((120_000, 3)), cube, axis=0))
    assert 1 <= blocks * (128 << 20) / cube.nbytes < 1.2
