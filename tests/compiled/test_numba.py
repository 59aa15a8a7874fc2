"""householder.numba gives the answers and errors of the Python calls."""

import importlib.util
import os
import pickle

import numpy as np
import pytest
from support import assert_close, conditioned, random_array, run_python

import householder as hh

needs_numba = pytest.mark.skipif(not importlib.util.find_spec("numba"), reason="needs numba")


@pytest.fixture(scope="module")
def jitted():
    numba = pytest.importorskip("numba")
    from householder.numba import lstsq, solve

    return numba.njit(lambda a, b: solve(a, b)), numba.njit(lambda a, b: lstsq(a, b))


def assert_as_in_python(function, reference, a, b):
    expected = reference(a, b, vector=b.ndim in (1, a.ndim - 1))
    for actual in function(a, b), function.py_func(a, b):
        pairs = (
            [(actual, expected)] if reference is hh.solve else zip(actual, expected, strict=False)
        )
        for ours, theirs in pairs:
            ours = ours if theirs.ndim else theirs.dtype.type(ours)  # Numba returns Python numbers
            assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape)
            if theirs.dtype.kind == "i":
                np.testing.assert_array_equal(ours, theirs)
            else:
                assert_close(ours, theirs)


def test_importing_householder_imports_no_extra():
    run_python("import householder, sys; assert not {'numba', 'dask'} & set(sys.modules)")


def test_without_numba_the_error_names_the_extra():
    code = "import sys; sys.modules['numba'] = None; import householder.numba"
    last_line = run_python(code, check=False).stderr.splitlines()[-1]
    assert last_line.startswith("ImportError") and "'numba' extra" in last_line


def test_single_systems(jitted, rng, dtype):
    for n in 4, 150:  # with scratch on the stack, and on the heap
        a, b = conditioned(rng, (n + 3, n), dtype), random_array(rng, (n + 3,), dtype)
        assert_as_in_python(jitted[0], hh.solve, conditioned(rng, (n, n), dtype), b[:n])
        assert_as_in_python(jitted[1], hh.lstsq, a, b)


@pytest.mark.parametrize(
    ("batch", "sides"),
    [
        ((), (3, 2)),
        ((), (5, 3, 2)),
        ((5,), (3,)),
        ((2, 5), (2, 5, 3)),
        ((2, 1), (2, 5, 3)),
        ((1, 5), (2, 5, 3)),
        ((0, 5), (1, 5, 3)),
        ((2, 1, 4), (2, 5, 1, 3, 2)),
        ((2, 1, 4), (2, 5, 4, 3, 0)),
    ],
)
def test_batches_broadcast(jitted, rng, batch, sides):
    a, b = rng.normal(size=(*batch, 3, 3)) + 9 * np.eye(3), rng.normal(size=sides)
    assert_as_in_python(jitted[0], hh.solve, a, b)
    assert_as_in_python(jitted[1], hh.lstsq, a[..., :2].copy(), b)


def test_layouts_and_mixed_types(jitted, rng):
    a, b = rng.integers(-2, 3, (4, 5, 3, 3)) + 9 * np.eye(3, dtype=int), rng.normal(size=(4, 5, 3))
    for matrices, sides in (
        (a, b.astype(np.float32)),
        (a.astype(np.float32), (1j * b).astype(np.complex64)),
        (np.asfortranarray(a, float), b[::-1, :, ::-1]),
        (np.broadcast_to(a[0, 0] * 1.0, a.shape), b > 0),
    ):
        assert_as_in_python(jitted[0], hh.solve, matrices, sides)


def test_rcond():
    numba = pytest.importorskip("numba")
    from householder.numba import lstsq

    @numba.njit
    def ranks(a, b, rcond):
        return lstsq(a, b)[2], lstsq(a, b, rcond)[2], lstsq(a, b, rcond=rcond)[2]

    for rcond, rank in (0.0, 3), (-1.0, 2), (1e-3, 1):
        for function in ranks, ranks.py_func:
            assert function(np.diag([1, 1e-6, 1e-20]), np.ones(3), rcond) == (2, rank, rank)
    with pytest.raises(ValueError, match="rcond must not be NaN"):
        ranks(np.eye(3), np.ones(3), np.nan)


@pytest.fixture(scope="module")
def jitted_fit():
    numba = pytest.importorskip("numba")
    from householder.numba import fit

    return numba.njit(lambda a, y, weights: fit(a, y, weights))


@pytest.mark.parametrize(
    ("dtype", "shapes"),
    [
        (np.complex64, [(9, 3), (9,), None]),
        (np.float32, [(9, 3), (9,), (9,)]),
        (np.float64, [(2, 1, 9, 3), (5, 9), (2, 5, 9)]),
        (np.float64, [(1, 1, 9, 3), (5, 9), (2, 1, 9)]),
        (np.float64, [(2, 5, 9, 3), (1, 9), (1, 5, 1)]),
    ],
)
def test_fit(jitted_fit, rng, dtype, shapes):
    dtype = np.dtype(dtype)
    a, y = conditioned(rng, shapes[0], dtype), random_array(rng, shapes[1], dtype)
    weights = shapes[2] and rng.uniform(0.5, 1, shapes[2])
    expected = hh.fit(a, y, weights=weights)
    for coef, rss, rank in jitted_fit(a, y, weights), jitted_fit.py_func(a, y, weights):
        assert coef.dtype == dtype
        assert_close(coef, expected.coef)
        np.testing.assert_allclose(rss, expected.rss, rtol=1e-4)
        np.testing.assert_array_equal(rank, expected.rank)


def test_weights_of_fit(jitted_fit):
    a, y = np.eye(2, dtype=np.float32), np.ones(2, np.float32)
    assert [jitted_fit(a, y, np.array([1, weight]))[2] for weight in (0.0, 1e-60)] == [1, 2]
    with pytest.raises(ValueError, match="weights must not be negative"):
        jitted_fit(a, y, np.array([1, -1e-60]))
    with pytest.raises(np.linalg.LinAlgError, match=r"weights, of shape \(3,\)"):
        jitted_fit(a, y, np.ones(3))


def test_nnls(rng):
    numba = pytest.importorskip("numba")
    from householder.numba import nnls

    jitted = numba.njit(lambda a, b: nnls(a, b))
    assert_as_in_python(jitted, hh.nnls, *(rng.normal(size=s) for s in [(9, 3), 9]))
    for systems, sides in (7, 1), (7, 3), (2, 11), (0, 2), (2, 0):
        a, b = rng.normal(size=(2, 1, 9, 3)), rng.normal(size=(1, systems, 9, sides))
        assert_as_in_python(jitted, hh.nnls, a, b)
    with pytest.raises(np.linalg.LinAlgError, match=r"b has shape \(1, 1, 8, 1\)"):
        jitted(a, np.ones((1, 1, 8, 1)))
    with pytest.raises(Exception, match="nnls takes real data"):
        jitted(np.eye(2), np.ones(2, complex))


def test_singular_systems_raise(jitted):
    a = np.tile(np.eye(3), (2, 5, 1, 1))
    a[0, 1], a[1, 3], a[1, 4] = 1, 0, np.nan
    for matrices, sides, indices in (
        (a, a[..., 0].copy(), [(0, 1), (1, 3)]),
        (a[0, 1], a[0, 0, 0], [()]),
    ):
        with pytest.raises(hh.SingularMatrixError) as caught:
            jitted[0](matrices, sides)
        assert caught.value.indices == pickle.loads(pickle.dumps(caught.value)).indices == indices
    assert np.isnan(jitted[0](a[1, 4], np.ones(3))).all()


def test_shape_errors_name_both_shapes(jitted):
    for function, a, b in (
        (jitted[0], (3, 2), (3,)),
        (jitted[0], (2, 5, 3, 3), (2, 4, 3)),
        (jitted[1], (3, 2), (2,)),
    ):
        with pytest.raises(np.linalg.LinAlgError) as caught:
            function(np.ones(a), np.ones(b))
        assert f"a has shape {a} and b has shape {b}" in str(caught.value)
    with pytest.raises(Exception, match="a must be an array of numbers with 2 or more axes"):
        jitted[0](np.ones(3), np.ones(3))


PARALLEL_MODULE = """
import numba, numpy as np
from householder.numba import fit, lstsq, solve

@numba.njit(cache=True)
def helper(a, b):
    return solve(a, b)

@numba.njit(parallel=True, cache=True)
def each(a, b, through_helper):
    x, ranks = np.zeros((len(a), 2)), np.zeros((len(a), 2))
    for i in numba.prange(len(a)):
        pair = (a[i], b)
        if through_helper:
            x[i] = helper(a[i], b)
        else:
            x[i] = solve(*pair)
        ranks[i, 0] = lstsq(a[i], *(b,))[2]
        ranks[i, 1] = fit(a[i], b, weights=b)[2]
    return x, ranks
"""


@needs_numba
def test_a_parallel_loop_with_starred_arguments_loses_no_iteration_and_can_be_cached(tmp_path):
    """The second threading layer runs what the first has left in Numba's cache."""
    (tmp_path / "parallel.py").write_text(PARALLEL_MODULE)
    code = """
        import numpy as np
        from parallel import each

        for bad in 0, 30, 63:
            a = np.tile(np.eye(2), (64, 1, 1))
            a[bad] = 1
            for through_helper in False, True:
                try:
                    x, rank = each(a, np.ones(2), through_helper)
                except SystemError as error:  # the calling thread took that iteration
                    while error.__cause__:
                        error = error.__cause__
                    assert through_helper and isinstance(error, np.linalg.LinAlgError)
                else:
                    assert np.isnan(x[bad]).all() and (np.delete(x, bad, 0) == 1).all()
                    assert (rank[bad] == 1).all() and (np.delete(rank, bad, 0) == 2).all()
        x, rank = each(a, np.ones(3), False)
        assert np.isnan(x).all() and (rank == -1).all()
        x, rank = each(a[:9], np.array([2.0, -4]), False)
        assert (x == [2, -4]).all() and (rank == [2, -1]).all()
        print(len(each.stats.cache_hits))
    """
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    env = {"PYTHONPATH": path, "PYTHONWARNINGS": "error::UserWarning"}
    for layer, hits in ("default", "0"), ("workqueue", "1"):
        threads = {"NUMBA_THREADING_LAYER": layer, "NUMBA_NUM_THREADS": "3"}
        assert run_python(code, env | threads).stdout.split() == [hits]
