"""`solve` is as accurate as LU, whatever the units of the rows and columns."""

import numpy as np
import pytest
import scipy.linalg
from support import LAYOUTS, assert_same_bits, eps, is_single, real_dtype, widen
from support.systems import (
    SYSTEMS,
    backward_error,
    homography_system,
    in_any_units,
    trajectory_matrix,
)

import householder as hh

COUNT = 300


def generate(name, dtype, count=COUNT, **sizes):
    rng = np.random.default_rng(7)
    a, b = SYSTEMS[name](rng, count, **sizes)
    if dtype.kind == "c":  # as in a circuit's phasors
        rows, columns = np.exp(2j * np.pi * rng.random((2, *b.shape)))
        a, b = a * rows[..., None] * columns[:, None], b * rows
    return a.astype(dtype), b.astype(dtype)


def by_lu(a, b):
    """LAPACK in the same precision, which NumPy's `solve` would widen."""
    gesv = scipy.linalg.get_lapack_funcs("gesv", (a,))
    return np.array([gesv(matrix, side)[2] for matrix, side in zip(a, b, strict=True)])


def one_by_one(a, b, sides):
    """With enough right-hand sides, a matrix is solved by itself."""
    pairs = zip(a, np.repeat(b[..., None], sides, axis=-1), strict=True)
    return np.array([hh.solve(*pair, on_singular="nan")[:, -1] for pair in pairs])


ROUTES = {
    "batch": lambda a, b: hh.solve(a, b, vector=True, on_singular="nan"),
    "two sides": lambda a, b: hh.solve(a, np.stack([b[:, ::-1], b], -1), on_singular="nan")[..., 1],
    "alone": lambda a, b: one_by_one(a, b, 1),
    "shared": lambda a, b: one_by_one(a, b, 130),
}


def assert_as_good_as_lu(a, b, x, case):
    lu = by_lu(a, b)
    exact = by_lu(widen(a), widen(b))
    # A system may be called singular only where LU has lost half its digits.
    lost = np.abs((lu - exact) / exact).max(-1, initial=0, where=exact != 0) > eps(a.dtype) ** 0.5
    kept = ~(lost & np.isnan(x).all(-1))
    ours, theirs = (
        np.quantile(backward_error(a[kept], b[kept], answer[kept]), [0.5, 0.99], method="higher")
        for answer in (x, lu)
    )
    assert kept.mean() > 0.95 and not np.isnan(x[kept]).any(), case
    assert (ours <= 10 * theirs + 30).all(), (case, ours, theirs)


@pytest.mark.parametrize("name", SYSTEMS)
def test_backward_error_on_every_route(isa, dtype, name):
    a, b = generate(name, dtype, COUNT if isa == hh.config()["available"][0] else 100)
    for route, solve in ROUTES.items():
        with np.errstate(invalid="ignore", divide="ignore"):
            assert_as_good_as_lu(a, b, solve(a, b), route)


@pytest.mark.parametrize(
    ("name", "sizes"),
    [("sparse_in_any_units", {"n": n}) for n in (3, 40, 150)]
    + [("dense_in_any_units", {"n": n}) for n in (1, 2, 3, 4, 8, 9, 150)]
    + [("ordinary_kriging", {"points": 120}), ("gaussian_kernel", {"points": 120})],
)
def test_backward_error_at_other_sizes(isa, dtype, name, sizes):
    a, b = generate(name, dtype, 100 if max(sizes.values()) < 40 else 10, **sizes)
    for route in ("batch", "alone"):
        with np.errstate(invalid="ignore", divide="ignore"):
            assert_as_good_as_lu(a, b, ROUTES[route](a, b), route)


@pytest.mark.parametrize("route", ROUTES)
def test_homography_of_an_image(isa, route):
    corners = np.array([[0, 0], [1280, 0], [1280, 720], [0, 720]])
    targets = np.array([[40, 30], [1200, 60], [1150, 700], [20, 650]])
    a, b = (np.float32(part)[None] for part in homography_system(corners, targets))
    assert np.abs(widen(a[0]) @ ROUTES[route](a, b)[0] - b).max() < 3e-4


@pytest.mark.parametrize("route", ROUTES)
def test_small_systems_in_awkward_units(isa, dtype, route):
    big, sill = 1e8 if is_single(dtype) else 1e9, 1e-7
    a = [[[2, 1, big], [1, 3, big], [1, 1, 0]], [[0, 2 * sill, 1], [2 * sill, 0, 1], [1, 1, 0]]]
    b = [[5, 8, 3], [sill / 2, 3 * sill / 2, 1]]
    x = ROUTES[route](np.array(a, dtype), np.array(b, dtype))
    error = (x - [[1, 2, 1 / big], [0.75, 0.25, 0]]) * [[1, 1, big], [1, 1, 1 / sill]]
    assert np.abs(error).max() < 45 * eps(dtype)


@pytest.mark.parametrize("route", ROUTES)
def test_short_trajectory_is_not_singular(isa, route):
    a = np.float32(trajectory_matrix([0.1]))
    b = np.float32([[0, 1, -2, 0.5, 1, 0.3, 2, -1]])
    assert backward_error(a, b, ROUTES[route](a, b)) < 30


@pytest.mark.parametrize("route", ROUTES)
def test_units_at_both_ends_of_the_range(isa, dtype, route):
    """Equilibrating the first row would lose its second entry."""
    big = 2.0 ** (np.finfo(dtype).maxexp * 2 // 3)
    a, b = np.array([[[big, 1 / big], [0, 1]]], dtype), np.array([[2, big]], dtype)
    assert np.abs(ROUTES[route](a, b) * [big, 1 / big] - 1).max() < 4 * eps(dtype)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("name", ["ordinary_kriging", "trajectory", "sparse_in_any_units"])
def test_solution_near_the_top_of_the_range(isa, dtype, route, name):
    """Equilibrating the rows would take b out of the range."""
    a, b = generate(name, dtype, 60)
    x, half = ROUTES[route](a, b), np.finfo(dtype).maxexp // 2
    terms = np.abs(x).max(-1) * np.maximum(np.abs(a).max((1, 2)), 2.0**20) / 2.0**20
    lift = 2.0 ** (half - 10 - np.ceil(np.log2(terms, dtype=float)))
    a, b = (a * 2.0**-24).astype(dtype), (b * lift[:, None] * 2.0 ** (half - 24)).astype(dtype)
    assert backward_error(a, b, ROUTES[route](a, b)).max() < 30


@pytest.mark.parametrize("name", ["homography", "circuit", "trajectory", "beam", "sparse"])
def test_units_over_much_of_the_range(isa, dtype, name):
    generator = in_any_units(SYSTEMS[name], 8 if is_single(dtype) else 60)
    a, b = (part.astype(dtype) for part in generator(np.random.default_rng(7), 100))
    for route in ("batch", "two sides", "shared"):
        x = ROUTES[route](a, b)
        answered = ~np.isnan(x).any(-1)
        assert answered.mean() > 0.95, route
        assert backward_error(a[answered], b[answered], x[answered]).max() < 30, route


@pytest.mark.parametrize("n", [4, 7, 8, 20, 40])
@pytest.mark.parametrize("route", ["batch", "two sides", "shared"])
def test_small_parts_of_a_sparse_solution_keep_their_digits(isa, dtype, rng, route, n):
    """They lie far below the rounding of the large parts."""
    a, b = generate("sparse_in_any_units", dtype, 20 if route == "shared" else 200, n=n)
    decades = 7 if is_single(dtype) else 30
    b = (rng.standard_normal(b.shape) * 10 ** rng.uniform(-decades, decades, b.shape)).astype(dtype)
    terms = widen(a) * ROUTES[route](a, b)[:, None]
    assert (np.abs(b - terms.sum(-1)) < 30 * eps(dtype) * (np.abs(terms).sum(-1) + abs(b))).all()


@pytest.mark.parametrize("n", range(2, 11))
def test_inverse_of_a_sparse_matrix(isa, dtype, n):
    """Its many zeros send some columns to the last resort, while others have settled."""
    a, _ = generate("sparse_in_any_units", dtype, 100, n=n)
    x = hh.inv(a)
    for c, unit in enumerate(np.eye(n)):
        assert backward_error(a, np.broadcast_to(unit, (100, n)), x[..., c]).max() < 30


@pytest.mark.parametrize("route", ROUTES)
def test_singular_in_all_units(isa, dtype, rng, route):
    a = rng.integers(-9, 10, (100, 6, 5)) @ rng.integers(-9, 10, (100, 5, 6))
    rows, columns = 2.0 ** rng.integers(-20, 20, (2, 100, 6))
    a = (a * rows[..., None] * columns[:, None]).astype(dtype)
    assert np.isnan(ROUTES[route](a, np.ones((100, 6), dtype))).all()


@pytest.mark.parametrize("name", ["trajectory", "homography", "pose_in_any_units"])
def test_second_tries_leave_the_neighbours_alone(isa, dtype, rng, name):
    a, b = generate(name, dtype, 64)
    even = rng.standard_normal(a.shape).astype(dtype)
    even[::7], even[3::11] = 0, np.nan
    mine = rng.random(64) < 0.3
    mixed = ROUTES["batch"](np.where(mine[:, None, None], a, even), b)
    assert_same_bits(mixed[mine], ROUTES["batch"](a, b)[mine])
    assert_same_bits(mixed[~mine], ROUTES["batch"](even, b)[~mine])


@pytest.mark.parametrize("name", ["trajectory", "sparse_in_any_units"])
def test_waiting_for_a_second_try_changes_no_bit(isa, dtype, rng, name):
    """Hard systems are queued, and so meet other neighbours in each order and on each thread."""
    a, b = generate(name, dtype, 6000)
    a[::97, -1] = a[::97, 0]
    x, order = ROUTES["batch"](a, b), rng.permutation(len(a))
    assert np.isnan(x[::97]).all()
    assert_same_bits(ROUTES["batch"](a[order], b[order]), x[order])
    assert_same_bits(hh.solve(a, b, vector=True, on_singular="nan", workers=1), x)


@pytest.mark.parametrize("route", ["batch", "two sides"])
def test_an_unknown_that_its_row_sets_to_zero(isa, dtype, route):
    """No rounding may be left in it, since that row has no other term."""
    a, b = generate("rest_to_rest", dtype)
    x = ROUTES[route](a, b)
    assert (np.abs(x[:, 1:3]) < np.finfo(dtype).tiny).mean() > 0.99
    assert backward_error(a, b, x).max() < 30


@pytest.mark.parametrize("n", [2, 3, 5, 8, 11, 14, 15])
def test_no_scaling_makes_a_singular_system_regular(isa, dtype, rng, n):
    """Whatever b is, since the units of a second try may follow the solution."""
    a = rng.integers(-9, 10, (500, n, n - 1)) @ rng.integers(-3, 4, (500, n - 1, n))
    rows, columns, sizes = 2.0 ** rng.integers(-25, 25, (3, 500, n))
    a = (a * rows[..., None] * columns[:, None]).astype(dtype)
    for b in (a[..., 0], sizes * (rng.random((500, n)) < 0.5)):
        assert np.isnan(ROUTES["batch"](a, b.astype(dtype))).all()


@pytest.mark.parametrize("sides", [3, 130])
def test_second_tries_leave_the_other_columns_alone(isa, dtype, sides):
    a, b = generate("rest_to_rest", dtype, 20)
    easy = np.repeat(a.sum(-1, keepdims=True), sides, axis=-1)
    mixed = easy.copy()
    mixed[..., 0], mixed[0, 0, 1] = b, np.nan
    x = hh.solve(a, mixed)
    assert_same_bits(x[..., 2:], hh.solve(a, easy)[..., 2:])
    assert np.isnan(x[0, :, 1]).all() and (backward_error(a, b, x[..., 0]) < 30).all()


@pytest.mark.parametrize("sides", [1, 3])
@pytest.mark.parametrize("n", [3, 7, 11])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_second_tries_in_any_layout(dtype, layout, n, sides):
    """Queued systems are read again, and so are the columns of `out` that have settled."""
    a, b = generate("sparse_in_any_units", dtype, 150, n=n)
    a[::13], a[5::17, 1, 1] = 0, np.inf
    b = np.stack([b, b[:, ::-1], a[..., 0]][:sides], -1)
    out = np.empty(b.shape[::-1], dtype).T
    hh.solve(LAYOUTS[layout](a), LAYOUTS[layout](b), on_singular="nan", out=out)
    sound = np.isfinite(a).all((1, 2)) & a.any((1, 2))
    assert np.isnan(out[~sound]).all()
    for c in range(sides):
        assert backward_error(a[sound], b[sound, :, c], out[sound, :, c]).max() < 30


@pytest.mark.parametrize("n", [1, 2, 5, 9, 17])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_entry_anywhere_is_not_called_singular(isa, dtype, n, bad):
    a, b = generate("sparse_in_any_units", dtype, 2 * n * n, n=n)
    a.reshape(-1, 2, n * n)[range(n * n), 0, range(n * n)] = bad
    x = hh.solve(a, b, vector=True)
    assert np.isnan(x[::2]).all() and backward_error(a[1::2], b[1::2], x[1::2]).max() < 30


@pytest.mark.parametrize("layout", ["fortran", "reversed", "byte-swapped", "unaligned"])
def test_the_check_reads_any_layout(dtype, layout):
    a, b = generate("sparse_in_any_units", real_dtype(dtype), 4, n=100)
    b = b.astype(dtype)
    assert (backward_error(a, b, ROUTES["alone"](LAYOUTS[layout](a), b)) < 30).all()


def test_numba_solves_in_any_units():
    numba = pytest.importorskip("numba")
    from householder.numba import solve

    a, b = generate("ordinary_kriging", np.dtype(np.float32))
    compiled = numba.njit(lambda a, b: solve(a, b))
    assert_as_good_as_lu(a, b, compiled(a, b), "numba")
