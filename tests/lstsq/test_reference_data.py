"""Public problems: NIST's certified regressions, Harwell-Boeing matrices and two real data sets."""

import numpy as np
import pytest
import scipy.io
import scipy.linalg
from support import (
    NIST_QR_DIGITS,
    RATIO_LIMIT,
    alone_and_in_a_batch,
    assert_close,
    consistent_ratio,
    correct_digits,
    factorisation_ratio,
    orthogonality_ratio,
    read_nist,
)

import householder as hh

pytestmark = pytest.mark.usefixtures("isa")


def read_matrix(reference_data, name):
    matrix = scipy.io.mmread(reference_data / "matrix-market" / f"{name}.mtx", spmatrix=False)
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray().astype(float)


def numpy_lstsq_each(a, b):
    return np.array([np.linalg.lstsq(*system)[0] for system in zip(a, b, strict=True)])


@pytest.mark.parametrize("name", NIST_QR_DIGITS)
def test_nist_within_a_digit_of_lapack_qr(reference_data, name):
    nist = read_nist(reference_data, name)
    shared = (nist.design, np.tile(nist.y, (37, 1)), (18,))
    for a, b, index in [*alone_and_in_a_batch(float, nist.design, nist.y), shared]:
        x, _, rank, _ = hh.lstsq(a, b, vector=True)
        assert rank[index] == len(nist.coef), (a.shape, b.shape)
        assert correct_digits(x[index], nist.coef) >= NIST_QR_DIGITS[name] - 1, (a.shape, b.shape)


@pytest.mark.parametrize(("name", "condition"), [("illc1033", 1.9e4), ("well1033", 166)])
def test_surveying_problems(reference_data, name, condition):
    a, b = read_matrix(reference_data, name), read_matrix(reference_data, f"{name}_rhs1")
    x, residuals, rank, _ = hh.lstsq(a, b)
    assert rank == 320
    assert residuals[0] ** 0.5 == pytest.approx(0.75215787, abs=1e-8)
    assert_close(x, scipy.linalg.lstsq(a, b, lapack_driver="gelsy")[0], ulps=30 * condition)


@pytest.mark.parametrize("name", ["ash219", "west0067", "bcsstk01"])
def test_harwell_boeing_matrices(reference_data, rng, name):
    a = read_matrix(reference_data, name)
    q, r = hh.qr(a)
    assert factorisation_ratio(a, q, r) < RATIO_LIMIT and orthogonality_ratio(q) < RATIO_LIMIT
    for matrix in (a, a.T):
        b = matrix @ rng.standard_normal((matrix.shape[1], 2))
        expected = np.linalg.lstsq(matrix, b)[0]
        for batch in (matrix[None], np.tile(matrix, (9, 1, 1))):
            solutions = [hh.lstsq(batch, b, vector=False).x]
            if a.shape[0] == a.shape[1]:
                solutions.append(hh.solve(batch, b, vector=False))
            for x in solutions:
                assert consistent_ratio(matrix, b, x) < RATIO_LIMIT
                assert_close(x[-1], expected, ulps=30 * np.linalg.cond(a))


def test_grunfeld_firms_in_one_call(reference_data):
    with np.load(reference_data / "real" / "grunfeld.npz") as panel:
        a, y, firms = panel["X"], panel["y"], list(panel["firm"])
    x, _, rank, _ = hh.lstsq(a, y)
    assert (rank == 3).all()
    np.testing.assert_allclose(x, numpy_lstsq_each(a, y), rtol=1e-9)
    published = [-149.782453, 0.119280833, 0.371444807]
    np.testing.assert_allclose(x[firms.index("General Motors")], published, rtol=1e-8)


def test_diffusion_voxels_each_with_a_weighted_design(reference_data):
    with np.load(reference_data / "real" / "small_64D.npz") as volume:
        signal, design = volume["signal"].astype(float), volume["design"]
    a, b = signal[..., None] * design, signal * np.log(np.maximum(signal, 1))
    x, _, rank, _ = hh.lstsq(a, b)
    assert (rank == 7).all()
    expected = numpy_lstsq_each(a.reshape(1000, 65, 7), b.reshape(1000, 65)).reshape(x.shape)
    assert_close(x[..., :6], expected[..., :6], "tensor", ulps=30 * np.linalg.cond(a).max())
    assert_close(x[..., 6], expected[..., 6], "intercept", ulps=30 * np.linalg.cond(a).max())
