"""`solve` with `out`, and `inv`, take a short way in, which must do just what the long one does."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import as_strided
from support import assert_same_bits, random_array

import householder as hh

BATCHES = [(), (1,), (9,)]


@pytest.mark.parametrize("batch", BATCHES)
def test_out_in_any_layout_or_overlap(batch, dtype, rng):
    a, b = random_array(rng, (*batch, 4, 4), dtype), random_array(rng, (*batch, 4), dtype)
    expected = hh.solve(a, b)
    spaced = np.zeros((*batch, 8), dtype)
    for out in np.empty_like(b), np.empty_like(b, order="F"), spaced[..., ::-2]:
        assert hh.solve(a, b, out=out) is out
        assert_same_bits(out, expected)
    assert not spaced[..., ::2].any()
    for part in lambda _, b: b, lambda _, b: b[..., ::-1], lambda a, _: a[..., 3]:
        given = a.copy(), b.copy()
        out = part(*given)
        assert hh.solve(*given, out=out) is out
        assert_same_bits(out, expected)


@pytest.mark.parametrize("batch", BATCHES)
def test_an_error_leaves_an_input_that_is_out_alone(batch):
    a, b = np.ones((*batch, 2, 2)), np.ones((*batch, 2))
    with pytest.raises(hh.SingularMatrixError):
        hh.solve(a, b, out=b)
    assert (b == 1).all()
    assert np.isnan(hh.solve(a, b, on_singular="nan", out=b)).all()


def test_a_bad_out_is_refused_untouched():
    a, b, room = np.tile(np.eye(2), (3, 1, 1)), np.ones((3, 2)), np.zeros(12)
    for out, message in [
        (room[:6], "shape"),
        (room[:6].reshape(2, 3), "shape"),
        (room[:6].reshape(1, 3, 2), "shape"),
        (np.broadcast_to(room[:6].reshape(3, 2), (3, 2)), "read-only"),
        (as_strided(room, (3, 2), (8, 8)), "share memory"),
        (as_strided(room, (3, 2), (0, 8)), "share memory"),
        (as_strided(room, (3, 2), (16, 4)), "share memory"),
    ]:
        with pytest.raises(ValueError, match=message):
            hh.solve(a, b, out=out)
    assert not room.any()


@pytest.mark.parametrize("batch", BATCHES)
@pytest.mark.parametrize("n", [1, 4, 16, 17])
def test_inv_is_solve_with_the_identity(batch, n, dtype, rng):
    a = random_array(rng, (*batch, n, n), dtype)
    for given in a, a.mT, a[..., ::-1]:
        assert_same_bits(hh.inv(given), hh.solve(given, np.eye(n, dtype=dtype), vector=False))
