"""Very large, very small and unevenly scaled problems."""

import numpy as np
import pytest
from support import (
    LINE_DESIGN,
    LINE_RSS,
    LINE_SOLUTION,
    LINE_VALUES,
    alone_and_in_a_batch,
    assert_close,
    conditioned,
    correct_digits,
    easy_system,
    is_single,
    random_array,
    sweep_ulps,
    widen,
)

import householder as hh

pytestmark = pytest.mark.usefixtures("isa")

DOUBLE = [np.float64, np.complex128]
SINGLE = [np.float32, np.complex64]


def fits(dtype, matrix, values):
    """Yield `x` and the rank, alone and in a batch."""
    for a, b, index in alone_and_in_a_batch(dtype, matrix, values):
        result = hh.lstsq(a, b, vector=True)
        yield result.x[index], result.rank[index]


def solutions(dtype, matrix, values):
    for a, b, index in alone_and_in_a_batch(dtype, matrix, values):
        yield hh.solve(a, b, vector=True)[index]


@pytest.mark.parametrize("dtype", DOUBLE)
def test_slope_against_large_timestamps(dtype):
    u = 3e9 + 100 * np.arange(6)
    for x, rank in fits(dtype, np.column_stack([u, np.ones(6)]), 2 * (u - 3e9) + 1):
        assert rank == 2 and correct_digits(x[0], 2) >= 6


def test_column_of_rounding_noise_counts_as_zero(dtype):
    k = np.arange(12)
    design, values = np.column_stack([k**0, k, np.sin(np.pi * k)]), 3 + 2 * k + (-1) ** k
    for x, rank in fits(dtype, design, values):
        assert rank == 2 and x[2] == 0
        assert_close(x[:2], np.linalg.lstsq(design[:, :2], values)[0])


@pytest.mark.parametrize("dtype", SINGLE)
def test_long_single_precision_problem_keeps_its_columns(dtype):
    m = 500_000
    a = (np.column_stack([np.ones(m), 0.01 * (-1) ** np.arange(m)]) / m**0.5).astype(dtype)
    for batch in [(), (3,), (17,)]:
        x, _, rank, _ = hh.lstsq(np.tile(a, (*batch, 1, 1)), a.sum(axis=1))
        assert np.all(rank == 2) and correct_digits(x, 1) >= 3, batch


@pytest.mark.parametrize("dtype", SINGLE)
def test_single_precision_column_in_large_units(dtype):
    u = np.linspace(1e5, 5e5, 100)
    for x, rank in fits(dtype, np.column_stack([np.ones(100), u]), 50 + 2e-4 * u):
        assert rank == 2 and correct_digits(x, [50, 2e-4]) >= 5


def test_solve_equilibrates_a_tiny_diagonal_entry(dtype):
    for x in solutions(dtype, np.diag([1, 1e-30]), [1, 1e-30]):
        assert_close(x, [1, 1], ulps=4)


def test_solve_equilibrates_a_tiny_row(dtype):
    for x in solutions(dtype, [[1e-20, 2e-20], [1, 3]], [3e-20, 4]):
        assert_close(x, [1, 1], ulps=45)  # 14 digits in double precision


def test_solve_equilibrates_columns(dtype, rng):
    for count, n in [(40, 2), (40, 6), (1, 6), (9, 20), (1, 70)]:
        a, b = conditioned(rng, (count, n, n), dtype), random_array(rng, (count, n, 1), dtype)
        columns = (2.0 ** rng.integers(-40, 41, (count, 1, n))).astype(dtype)
        x = hh.solve(a * columns, b) * columns.mT
        # Rows are scaled by their entries in the largest column, which costs some conditioning.
        assert_close(x, np.linalg.solve(widen(a), b), (count, n), ulps=100 * sweep_ulps(n, n))


def test_lstsq_is_indifferent_to_the_units_of_columns(dtype, rng):
    for count, m, n in [(40, 9, 3), (1, 9, 3), (9, 200, 12), (1, 5000, 5), (1, 150, 70)]:
        a, b = easy_system(rng, (count,), m, n, 2, dtype)
        columns = (2.0 ** rng.integers(-18, 19, (count, 1, n))).astype(dtype)
        x, _, rank, _ = hh.lstsq(a * columns, b)
        assert (rank == n).all(), (count, m, n)
        assert_close(x * columns.mT, np.linalg.pinv(widen(a)) @ b, (m, n), ulps=sweep_ulps(m, n))


def test_graded_rows_cost_no_more_than_with_lu(rng):
    a = rng.standard_normal((2000, 6, 6)) * 10 ** rng.uniform(-8, 8, (2000, 6, 1))
    x = rng.standard_normal((2000, 6, 1))
    b = a @ x

    def median_error(solver):
        return np.median(np.abs(solver(a, b) - x).max(axis=1) / np.abs(x).max(axis=1))

    assert median_error(hh.solve) <= 10 * median_error(np.linalg.solve)


def test_whole_problem_near_the_ends_of_the_range(dtype):
    single = is_single(dtype)
    for scale in (1e37, 1e20, 1e-20, 1e-37) if single else (1e300, 1e160, 1e-160, 1e-300):
        for x, rank in fits(dtype, scale * LINE_DESIGN, scale * LINE_VALUES):
            assert rank == 2, scale
            assert_close(x, LINE_SOLUTION, scale)


def test_every_power_of_two(dtype):
    """There is no gap between the range of the fast path and that of the scaled one."""
    info = np.finfo(dtype)
    scales = 2.0 ** np.arange(info.minexp - info.nmant, info.maxexp - 2)
    a = (scales[:, None, None] * LINE_DESIGN).astype(dtype)
    b = (scales[:, None] * LINE_VALUES).astype(dtype)
    result = hh.lstsq(a, b)
    assert (result.rank == 2).all()
    assert_close(result.x, np.tile(LINE_SOLUTION, (len(a), 1)))
    assert_close(hh.solve(a[:, 1:], b[:, 1:]), np.tile([0, 2], (len(a), 1)))
    for index in range(0, len(a), 5):
        assert_close(hh.lstsq(a[index], b[index]).x, LINE_SOLUTION, scales[index])


def test_matrix_and_right_hand_side_are_scaled_apart(dtype):
    top = np.finfo(dtype).maxexp
    for a_power in np.arange(-7, 8) * top // 8:
        for b_power in np.arange(-7, 8) * top // 8:
            if abs(b_power - a_power) > top - 8:
                continue
            a = np.tile(2.0**a_power * LINE_DESIGN, (9, 1, 1)).astype(dtype)
            x, residuals, _, _ = hh.lstsq(a, (2.0**b_power * LINE_VALUES).astype(dtype))
            assert_close(x[4], 2.0 ** (b_power - a_power) * LINE_SOLUTION, (a_power, b_power))
            if 2 * abs(b_power) < top:
                assert_close(residuals[4], 4.0**b_power * LINE_RSS, (a_power, b_power))


@pytest.mark.parametrize("shape", [(9, 6, 3), (1, 6, 3), (1, 5000, 3), (1, 90, 70)])
def test_each_right_hand_side_keeps_its_own_scale(dtype, rng, shape):
    count, m, n = shape
    a, b = easy_system(rng, (count,), m, n, 3, dtype)
    scales = (2.0 ** (np.array([-7, 0, 7]) * np.finfo(dtype).maxexp // 8)).astype(dtype)
    x = hh.lstsq(a, b * scales).x / scales
    assert_close(x, np.linalg.pinv(widen(a)) @ b, ulps=sweep_ulps(m, n))


@pytest.mark.parametrize("row", [0, 2500, 4999])
def test_one_huge_row_anywhere_in_a_long_matrix(dtype, rng, row):
    """The scale of a matrix cannot be judged from its first rows."""
    a = random_array(rng, (9, 5000, 1), dtype)
    a[:, row] = np.finfo(dtype).max / 16
    for matrix in (a, a[:1]):
        assert_close(hh.lstsq(matrix, 3 * matrix).x, np.full((len(matrix), 1, 1), 3.0))
