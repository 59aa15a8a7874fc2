"""`reflector` and `reflect`."""

import numpy as np
import pytest
from support import (
    adjoint,
    assert_close,
    extreme_scale,
    random_array,
    real_dtype,
    sweep_ulps,
    widen,
)

import householder as hh

pytestmark = pytest.mark.usefixtures("isa")

LENGTHS = [*range(1, 21), 33, 64, 65, 1000]


@pytest.mark.parametrize(
    ("x", "direction", "beta"),
    [
        ([3, 4], [2, 1], -5),
        ([-3, 4], [-2, 1], 5),
        ([0, 2], [1, 1], -2),
        ([-0.0, 2], [1, 1], -2),
        ([2, 0, 0], [1, 0, 0], -2),
        ([-2], [-1], 2),
        ([0, 0, 0], [1, 0, 0], 0),
    ],
)
def test_small_vectors(dtype, rng, x, direction, beta):
    batch = random_array(rng, (37, len(x)), dtype)
    batch[18] = x
    for vectors, index in [(batch[18], ()), (batch, 18)]:
        result = hh.reflector(vectors)
        assert isinstance(result, hh.Reflector) and result._fields == ("omega", "beta")
        assert_close(result.omega[index], direction / np.linalg.norm(direction), ulps=4)
        assert_close(result.beta[index], beta, ulps=4)


@pytest.mark.parametrize("batch", [(), (3,), (5, 7)])
def test_definition_at_any_scale(dtype, rng, batch):
    for m in LENGTHS:
        x = random_array(rng, (*batch, m), dtype)
        gamma = np.linalg.norm(widen(x), axis=-1) * np.sign(widen(x)[..., 0])
        direction = widen(x) + gamma[..., None] * np.eye(1, m)[0]
        direction /= np.linalg.norm(direction, axis=-1, keepdims=True)
        for scale in (1, extreme_scale(dtype), 1 / extreme_scale(dtype)):
            omega, beta = hh.reflector(x * scale)
            assert omega.dtype == beta.dtype == dtype
            assert_close(omega, direction, (m, scale), ulps=sweep_ulps(m, 1))
            assert_close(beta, -gamma * scale, (m, scale), ulps=sweep_ulps(m, 1))
            image = hh.reflect(omega, x * scale, vector=True)
            assert_close(
                image, beta[..., None] * np.eye(1, m)[0], (m, scale), ulps=sweep_ulps(m, 1)
            )


def test_ends_of_the_range(dtype):
    info = np.finfo(dtype)
    for unit in (2.0 ** (info.maxexp - 3), float(info.smallest_subnormal)):
        omega, beta = hh.reflector(np.array([3 * unit, 4 * unit], dtype))
        assert_close(omega, np.array([2, 1]) / 5**0.5, unit, ulps=4)
        assert abs(complex(beta) / unit + 5) <= 20 * info.eps


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_phase_of_a_tiny_first_entry(dtype):
    omega, beta = hh.reflector(np.array([(3 + 4j) / extreme_scale(dtype), 1], dtype))
    assert_close(beta, -0.6 - 0.8j, ulps=4)
    assert_close(omega, np.array([0.6 + 0.8j, 1]) / 2**0.5, ulps=4)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_bad_vector_gives_nan(dtype, value):
    omega, beta = hh.reflector(np.array([[value, 0], [3, 4], [0, value]], dtype))
    assert np.isnan(omega[::2]).all() and np.isnan(beta[::2]).all()
    assert_close(beta[1], -5)
    image = hh.reflect(omega, np.array([3, 4], dtype))
    assert np.isnan(image[::2]).all()
    assert_close(image[1], [-5, 0])


@pytest.mark.parametrize("batch", [(), (19,)])
def test_reflect_equals_the_explicit_matrix(dtype, rng, batch):
    for m in LENGTHS[:-1]:
        omega = random_array(rng, (*batch, m, 1), dtype)
        omega /= np.linalg.norm(omega, axis=-2, keepdims=True).astype(real_dtype(dtype))
        u = np.eye(m) - 2 * widen(omega) @ adjoint(omega)
        for shape in [(*batch, m, 1), (*batch, m, 33), (2, *batch, m, 3)]:
            c = random_array(rng, shape, dtype)
            assert_close(hh.reflect(omega[..., 0], c), u @ c, shape, ulps=sweep_ulps(m, 1))


def test_batch_of_none():
    omega, beta = hh.reflector(np.ones((0, 3)))
    assert (omega.shape, beta.shape) == ((0, 3), (0,))


def test_shape_errors():
    with pytest.raises(np.linalg.LinAlgError):
        hh.reflector(1.0)
    with pytest.raises(np.linalg.LinAlgError, match=r"\(4, 2\)"):
        hh.reflect([1.0, 0.0, 0.0], np.ones((4, 2)))
