"""`Factorization.solve(adjoint=True)` and `LstsqResult.rss`, which backward passes need."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import householder as hh
from householder._runtime import blocks

pytestmark = pytest.mark.usefixtures("isa")


def draw(rng, shape, dtype):
    values = rng.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        values = values + 1j * rng.standard_normal(shape)
    return values.astype(dtype)


def adjoint(a):
    return np.conj(np.swapaxes(a, -1, -2)).astype(np.result_type(a, float))


def assert_solves(a, b, x):
    """x, with its sides last, is the solution of least norm to within the condition of a."""
    expected = np.linalg.pinv(adjoint(a)) @ b
    assert x.shape == expected.shape
    bound = 50 * np.finfo(x.dtype).eps * np.linalg.cond(a)
    error, size = (np.linalg.norm(v, axis=(-2, -1)) for v in (x - expected, expected))
    assert (error <= bound * size).all()


@pytest.mark.parametrize("pivoting", [False, True])
@pytest.mark.parametrize("shape", [(1, 1), (4, 4), (9, 3), (37, 5, 5), (2, 19, 12, 4), (150, 70)])
def test_the_adjoint_system_gets_its_solution_of_least_norm(dtype, shape, pivoting):
    rng, n = np.random.default_rng(1), shape[-1]
    a = draw(rng, shape, dtype)
    factors = hh.factor(a, pivoting=pivoting)
    for sides in ((n, 3), (*shape[:-2], n, 1), (3, *(1,) * len(shape[:-2]), n, 2)):
        b = draw(rng, sides, dtype)
        x = factors.solve(b, adjoint=True, vector=False)
        assert x.dtype == dtype
        assert_solves(a, b, x)
    for sides in ((n,), (*shape[:-2], n)):
        b = draw(rng, sides, dtype)
        assert_solves(a, b[..., None], factors.solve(b, adjoint=True, vector=True)[..., None])


def test_an_earlier_solve_does_not_turn_the_adjoint_into_a_plain_solve():
    factors, b = hh.factor(np.array([[1.0, 2], [0, 1]])), np.array([1.0, 4])
    np.testing.assert_allclose(factors.solve(b), [-7, 4])
    np.testing.assert_allclose(factors.solve(b, adjoint=True), [1, 2])


def test_the_sides_may_be_of_another_type():
    a = np.array([[2, 1], [0, 3], [1, 1]])
    for own, b in ((np.float32, np.array([[1j], [2]])), (complex, np.array([[1], [2]], ">i2"))):
        x = hh.factor(a.astype(own), pivoting=True).solve(b, adjoint=True)
        assert x.dtype == complex
        np.testing.assert_allclose(a.T @ x, b, atol=1e-5)


@pytest.mark.parametrize("pivoting", [False, True])
@pytest.mark.parametrize("m", [4, 7])
def test_singular_systems_follow_on_singular(dtype, pivoting, m, monkeypatch):
    rng = np.random.default_rng(2)
    a, b = draw(rng, (11, m, 4), dtype), draw(rng, (11, 4, 2), dtype)
    a[1, :, 2], a[4, :, 0], a[6], a[8, 0, 0] = 2 * a[1, :, 0], 0, 0, np.nan
    b[9, 0, 0] = np.inf
    factors, sound = hh.factor(a, pivoting=pivoting), [0, 2, 3, 5, 7, 10]
    with pytest.raises(hh.SingularMatrixError) as caught:
        factors.solve(b, adjoint=True)
    assert caught.value.indices == [(1,), (4,), (6,)]
    blank = factors.solve(b, adjoint=True, on_singular="nan")
    assert np.isnan(blank[[1, 4, 6, 8]]).all()
    assert np.isnan(blank[9]).all(axis=0).tolist() == [True, False]
    assert_solves(a[sound], b[sound], blank[sound])
    forward = factors.solve(np.eye(m, dtype=dtype), vector=False, on_singular="zero")
    for room in (blocks._BLOCK_BYTES, 600):
        monkeypatch.setattr(blocks, "_BLOCK_BYTES", room)
        x = factors.solve(b, adjoint=True, on_singular="zero")
        assert np.isnan(x[8]).all()
        assert_solves(a[sound], b[sound], x[sound])
        np.testing.assert_allclose(
            x[:8], adjoint(forward[:8]) @ b[:8], atol=2000 * np.finfo(dtype).eps
        )


def test_the_units_of_the_columns_do_not_matter():
    rng = np.random.default_rng(3)
    a, b, units = (
        rng.standard_normal((6, 4)),
        rng.standard_normal(4),
        2.0 ** np.r_[-500, 0, 40, 500],
    )
    a[:, 1] = 0
    expected = hh.factor(a).solve(b, adjoint=True, on_singular="zero")
    for pivoting in (False, True):
        factors = hh.factor(a * units, pivoting=pivoting)
        x = factors.solve(b * units, adjoint=True, on_singular="zero")
        np.testing.assert_allclose(x, expected, atol=1e-13)


def test_empty_and_wrong_shapes():
    assert hh.factor(np.ones((3, 0))).solve(np.ones(0), adjoint=True).tolist() == [0, 0, 0]
    assert hh.factor(np.ones((0, 3, 2))).solve(np.ones(2), adjoint=True).shape == (0, 3)
    assert hh.factor(np.eye(3, 2)).solve(np.ones((2, 0)), adjoint=True).shape == (3, 0)
    with pytest.raises(np.linalg.LinAlgError, match=r"adjoint has shape \(2, 3\).*\(3,\)"):
        hh.factor(np.eye(3, 2)).solve(np.ones(3), adjoint=True)
    with pytest.raises(np.linalg.LinAlgError, match=r"wide.*use lstsq for its adjoint"):
        hh.factor(np.eye(2, 3)).solve(np.ones(3), adjoint=True)
    np.testing.assert_allclose(hh.lstsq(np.eye(2, 3).T, np.ones(3)).x, [1, 1])


def test_the_labels_of_b_are_compared_with_the_columns():
    pd = pytest.importorskip("pandas")
    a = pd.DataFrame([[1.0, 2], [0, 1]], index=["q", "p"], columns=["p", "q"])
    for factors in (hh.factor(a), pickle.loads(pickle.dumps(hh.factor(a)))):
        factors.solve(pd.Series([1.0, 4], a.columns), adjoint=True)
        factors.solve(pd.Series([1.0, 4], a.index))
        with pytest.warns(UserWarning, match="same labels in different orders"):
            factors.solve(pd.Series([1.0, 4], a.index), adjoint=True)


def test_a_stored_factorization_solves_its_adjoint():
    stored = pickle.loads(
        (Path(__file__).parents[1] / "fixtures/factorization_v1.pickle").read_bytes()
    )
    a, b = stored.q() @ stored.r[:, np.argsort(stored.perm)], np.array([[1.0], [2]])
    assert_solves(a, b, stored.solve(b, adjoint=True))


def test_rss_is_another_name_for_the_residuals_of_lstsq():
    result = hh.lstsq([[1], [1]], [[1, 0], [3, 0]])
    assert result.rss is result.residuals and len(result) == 4
