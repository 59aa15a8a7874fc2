"""`solve` and `lstsq` on both sides of every threshold, against answers known by construction."""

import numpy as np
import pytest
from support import (
    SWEEP_SIDES,
    SWEEP_SIZES,
    adjoint,
    assert_close,
    eps,
    extreme_scale,
    random_array,
    random_orthonormal,
    sweep_cases,
    sweep_ulps,
)

import householder as hh

pytestmark = pytest.mark.usefixtures("isa")

SQUARE = [(n, n) for n in SWEEP_SIZES]
SHAPES = {
    "square": SQUARE,
    "tall": [(m, n) for n in SWEEP_SIZES for m in (n + 1, 2 * n + 3) if m < 500],
    "long": [(m, n) for n in (1, 3, 7, 12, 17) for m in (99, 128, 257, 1000, 2049, 5000)]
    + [(500, 33), (3001, 33), (700, 65), (2500, 64), (1100, 130)],
    "very long": [(100_003, 1), (120_001, 4), (30_011, 17)],
    "wide": [(m, 2 * m + 1 if m % 3 else m + 1) for m in SWEEP_SIZES if m <= 200]
    + [(1, 500), (3, 2000), (20, 700)],
}


class Problem:
    """Least-squares problems built from their SVD. Every third one, from the first, is special."""

    def __init__(self, rng, dtype, count, m, n, k, *, shared=False):
        matrices, self.rank = 1 if shared else count, min(m, n)
        self.case = f"{count} x ({m}, {n}), {k} right-hand sides"
        self.dtype, self.ulps = dtype, sweep_ulps(m, n)
        self.special = np.arange(matrices) % 3 == 0
        self.left = random_orthonormal(rng, (matrices, m, self.rank), dtype)
        self.right = random_orthonormal(rng, (matrices, n, self.rank), dtype)
        self.values = rng.uniform(1, 2, (matrices, self.rank, 1))
        signal = self.left @ (3 + random_array(rng, (count, self.rank, k), dtype))
        self.b = (signal + random_array(rng, (count, m, k), dtype) / m**0.5).astype(dtype)

    def at_rank(self, special_rank):
        """Return `a`, `x`, the sums of squares and the ranks."""
        ranks = np.where(self.special, special_rank, self.rank)
        left = self.left * (np.arange(self.rank) < ranks[:, None, None])
        a = (left @ (self.values * adjoint(self.right))).astype(self.dtype)
        projection = adjoint(left) @ self.b
        rss = (np.abs(self.b - left @ projection) ** 2).sum(axis=-2)
        return a, self.right @ (projection / self.values), rss, np.broadcast_to(ranks, len(rss))

    def scales(self, rng):
        """Exact factors that take the special matrices out of the range of a sum of squares."""
        powers = self.special * rng.choice([-1, 1], self.special.shape)
        return (extreme_scale(self.dtype) ** powers[:, None, None]).astype(self.dtype)

    def spoiled(self, rng, a):
        """`a` with one NaN or Inf in each special matrix, and a mask of the systems so hit."""
        a = a.copy()
        row, column = rng.integers(a.shape[1:])
        a[self.special, row, column] = rng.choice([np.nan, np.inf, -np.inf])
        return a, np.broadcast_to(self.special, len(self.b))

    def check(self, what, result, x, rss, rank, where=slice(None)):
        case = f"{what}, {self.case}"
        assert np.array_equal(result.rank[where], rank[where]), case
        assert_close(result.x[where], x[where], case, ulps=self.ulps)
        # The residual vector is good to eps ‖b‖, and so is its length.
        slack = self.ulps * eps(self.dtype) * np.linalg.norm(self.b, axis=-2).max()
        assert (np.abs(result.residuals**0.5 - rss**0.5)[where] <= slack).all(), case


def check_lstsq(rng, problem):
    a, *answer = problem.at_rank(problem.rank)
    problem.check("full rank", hh.lstsq(a, problem.b), *answer)

    scales = problem.scales(rng)
    result = hh.lstsq(a * scales, problem.b)
    problem.check("badly scaled", result._replace(x=result.x * scales), *answer)

    spoiled, hit = problem.spoiled(rng, a)
    result = hh.lstsq(spoiled, problem.b)
    problem.check("beside NaN", result, *answer, where=~hit)
    assert np.isnan(result.x[hit]).all() and np.isnan(result.residuals[hit]).all(), problem.case
    assert (result.rank[hit] == -1).all(), problem.case

    a, *answer = problem.at_rank(rng.choice([problem.rank - 1, problem.rank // 2]))
    # In a tiny matrix the default tolerance is no larger than the rounding of the entries.
    rcond = 1e-3 if max(a.shape[1:]) < 8 or rng.random() < 0.25 else None
    problem.check(f"deficient, rcond {rcond}", hh.lstsq(a, problem.b, rcond), *answer)


def check_solve(rng, problem):
    case, b, ulps = problem.case, problem.b, problem.ulps
    a, x, _, _ = problem.at_rank(problem.rank)
    assert_close(hh.solve(a, b), x, case, ulps=ulps)

    rows = extreme_scale(a.dtype) ** rng.uniform(-1, 1, (len(a), problem.rank, 1))
    rows[~problem.special] = 1
    graded = hh.solve((a * rows).astype(a.dtype), (b * rows).astype(a.dtype))
    assert_close(graded, x, f"graded rows, {case}", ulps=ulps)

    spoiled, hit = problem.spoiled(rng, a)
    result = hh.solve(spoiled, b)
    assert np.isnan(result[hit]).all(), case
    assert_close(result[~hit], x[~hit], f"beside NaN, {case}", ulps=ulps)

    a[problem.special, :, -1] = 2 * a[problem.special, :, 0] * (problem.rank > 1)
    with pytest.raises(hh.SingularMatrixError) as caught:
        hh.solve(a, b)
    assert caught.value.indices == [(index,) for index in np.flatnonzero(hit)], case
    result = hh.solve(a, b, on_singular="nan")
    assert np.isnan(result[hit]).all(), case
    assert_close(result[~hit], x[~hit], f"beside singular, {case}", ulps=ulps)

    consistent = (a @ x).astype(a.dtype)
    basic = hh.solve(a, consistent, on_singular="zero")
    assert ((basic[hit, 0] == 0) | (basic[hit, -1] == 0)).all(), case
    assert_close(a @ basic, consistent, f"basic solution, {case}", ulps=ulps)


@pytest.fixture
def rng(isa, dtype):
    """A seed for each type and instruction set, so that between them they sweep more cases."""
    return np.random.default_rng(list(f"{isa} {dtype}".encode()))


@pytest.mark.parametrize("family", SHAPES)
def test_lstsq_at_every_size(rng, dtype, family):
    for case in sweep_cases(rng, SHAPES[family]):
        check_lstsq(rng, Problem(rng, dtype, *case))


def test_solve_at_every_size(rng, dtype):
    for case in sweep_cases(rng, SQUARE):
        check_solve(rng, Problem(rng, dtype, *case))


def test_every_number_of_right_hand_sides(rng, dtype):
    for k in [*SWEEP_SIDES, 1000]:
        for count, m, n in [(1, 7, 3), (17, 13, 4), (1, 90, 40), (3, 300, 5), (5, 3, 6)]:
            check_lstsq(rng, Problem(rng, dtype, count, m, n, k))
        for count, n in [(1, 4), (17, 5), (2, 40)]:
            check_solve(rng, Problem(rng, dtype, count, n, n, k))


def test_one_matrix_shared_by_a_batch(rng, dtype):
    for count, k in [(2, 1), (9, 3), (70, 1), (33, 17), (1001, 1)]:
        for m, n in [(1, 1), (8, 3), (65, 7), (40, 33), (150, 70), (4, 9), (30, 70)]:
            check_lstsq(rng, Problem(rng, dtype, count, m, n, k, shared=True))
        for n in (1, 3, 8, 17, 70):
            check_solve(rng, Problem(rng, dtype, count, n, n, k, shared=True))
    check_lstsq(rng, Problem(rng, dtype, 19, 5000, 6, 1, shared=True))


def test_every_batch_length(rng, dtype):
    for count in range(1, 71):
        check_lstsq(rng, Problem(rng, dtype, count, 9, 3, 1))
        check_solve(rng, Problem(rng, dtype, count, 4, 4, 1))


@pytest.mark.parametrize("n", [2, 3, 5])
def test_squares_of_the_least_numbers_are_right_at_the_first_attempt(isa, dtype, n):
    """Their residuals underflow, so the check cannot catch a faulty substitution."""
    least = np.finfo(dtype).smallest_subnormal
    a, x = np.eye(n) + 1, np.r_[1, np.zeros(n - 2), -2]
    sides = np.tile((a @ x * least).astype(dtype), (9, 1))
    assert_close(hh.solve((a * least).astype(dtype), sides, vector=True), np.tile(x, (9, 1)))
