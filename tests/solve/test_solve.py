"""`solve`: singular systems, the three answers to them, and `out=`."""

import pickle

import numpy as np
import pytest
from support import (
    LAYOUTS,
    adjoint,
    alone_and_in_a_batch,
    assert_close,
    assert_same_bits,
    conditioned,
    is_single,
    random_array,
    random_orthonormal,
)

import householder as hh

ONE_TO_NINE = np.arange(1.0, 10.0).reshape(3, 3)


def singular_error(a, b):
    with pytest.raises(hh.SingularMatrixError) as caught:
        hh.solve(a, b, vector=True)
    return caught.value


@pytest.fixture
def system(rng):
    """`a`, `b` and the solution, for a batch of 50."""
    a, b = conditioned(rng, (50, 4, 4), float), rng.standard_normal((50, 4))
    return a, b, np.linalg.solve(a, b[..., None])[..., 0]


def test_permutation_matrices_need_no_pivoting(isa, dtype, rng):
    for n in (2, 3, 8, 70):
        order = np.roll(np.arange(n), 1)
        for a, b, index in alone_and_in_a_batch(dtype, np.eye(n)[order], rng.standard_normal(n)):
            assert_close(hh.solve(a, b, vector=True)[index][order], b[index], n)


@pytest.mark.parametrize(
    "matrix", [ONE_TO_NINE, np.zeros((3, 3)), np.ones((3, 3)), np.diag([1, 0, 1])]
)
def test_singular_system_is_reported_by_index(isa, dtype, matrix):
    for a, b, index in alone_and_in_a_batch(dtype, matrix, [1, 4, 7]):
        assert singular_error(a, b).indices == [index]


def test_one_singular_system_harms_no_other(isa, system):
    a, b, expected = system
    a[2] = 1
    assert singular_error(a, b).indices == [(2,)]
    for choice in ("nan", "zero"):
        x = hh.solve(a, b, on_singular=choice)
        assert np.isnan(x[2]).all() if choice == "nan" else np.count_nonzero(x[2]) == 1
        assert_close(np.delete(x, 2, axis=0), np.delete(expected, 2, axis=0), choice)


def test_indices_are_those_of_the_broadcast_batch():
    a = np.stack([np.eye(3), ONE_TO_NINE])[:, None]
    indices = singular_error(a, np.ones((2, 4, 3))).indices
    assert indices == [(1, 0), (1, 1), (1, 2), (1, 3)]
    assert all(type(position) is int for index in indices for position in index)


def test_error_lists_all_and_names_the_first_few():
    a = np.tile(np.eye(2), (100_000, 1, 1))
    a[1234::7] = 0
    error = singular_error(a, np.ones(2))
    assert isinstance(error, np.linalg.LinAlgError)
    assert error.indices == [(index,) for index in range(1234, 100_000, 7)]
    assert all(word in str(error) for word in ("1234", "on_singular", "nan", "zero"))
    assert len(str(error)) < 500


def test_error_survives_pickling():
    error = singular_error(np.stack([np.eye(3), ONE_TO_NINE]), np.ones(3))
    copy = pickle.loads(pickle.dumps(error))
    assert (type(copy), copy.indices, str(copy)) == (type(error), [(1,)], str(error))


@pytest.mark.parametrize(
    ("matrix", "values", "rank"),
    [(ONE_TO_NINE, [1, 4, 7], 2), (np.ones((3, 3)), [2, 2, 2], 1), (np.zeros((2, 2)), [0, 0], 0)],
)
def test_zero_gives_a_basic_solution(isa, dtype, matrix, values, rank):
    for a, b, index in alone_and_in_a_batch(dtype, matrix, values):
        x = hh.solve(a, b, vector=True, on_singular="zero")[index]
        assert np.count_nonzero(x) <= rank
        assert_close(a[index] @ x, values)


def test_zero_keeps_the_unknowns_that_are_determined(isa, dtype):
    for a, b, index in alone_and_in_a_batch(dtype, np.diag([2, 0, 4]), [2, 5, 2]):
        assert_close(hh.solve(a, b, vector=True, on_singular="zero")[index], [1, 0, 0.5])


def test_exactly_singular_integer_matrices_are_all_flagged(isa, dtype, rng):
    def integers(*shape):
        real, imaginary = rng.integers(-9, 10, (2, 300, *shape))
        return real + 1j * imaginary if dtype.kind == "c" else real

    for n in range(2, 17):
        product = integers(n, n - 1) @ integers(n - 1, n)
        rows = integers(n - 1, n)
        dependent_row = np.concatenate([rows, integers(1, n - 1) @ rows], axis=1)
        dependent_row = dependent_row[:, rng.permutation(n)]
        a = np.concatenate([product, dependent_row, dependent_row.mT]).astype(dtype)
        x = hh.solve(a, np.ones(n, dtype), on_singular="nan")
        missed = ~np.isnan(x).all(axis=-1)
        assert not missed.any(), f"{missed.sum()} missed, the first being\n{a[missed][0]}"
        for matrix in a[::100]:
            assert singular_error(matrix, np.ones(n, dtype)).indices == [()]


def test_ill_conditioned_matrices_are_not_flagged(isa, dtype, rng):
    condition = 0.99 * (1e4 if is_single(dtype) else 1e13)
    for n in range(2, 17):
        one_small, one_large = np.ones(n), np.full(n, 1 / condition)
        one_small[-1], one_large[0] = 1 / condition, 1
        for values in (one_small, one_large, condition ** -np.linspace(0, 1, n)):
            left, right = random_orthonormal(rng, (2, 100, n, n), dtype)
            a = ((left * values) @ adjoint(right)).astype(dtype)
            x = hh.solve(a, random_array(rng, n, dtype), on_singular="nan")
            assert np.isfinite(x).all(), f"singular values {values}"


@pytest.mark.parametrize("choice", ["raise", "nan", "zero"])
def test_nan_is_not_singular(isa, choice):
    a = np.stack([np.eye(2), [[1, np.nan], [0, 0]]])
    x = hh.solve(a, [1.0, 2.0], on_singular=choice)
    assert_close(x[0], [1, 2])
    assert np.isnan(x[1]).all()


def test_unknown_on_singular_is_refused():
    with pytest.raises(ValueError, match="on_singular"):
        hh.solve(np.eye(2), np.ones(2), on_singular="ignore")


def test_matrix_must_be_square():
    with pytest.raises(np.linalg.LinAlgError, match=r"\(3, 2\)"):
        hh.solve(np.ones((3, 2)), np.ones(3))


@pytest.mark.parametrize("layout", ["c", "fortran", "reversed", "spaced"])
def test_out_is_filled_and_returned(isa, system, layout):
    a, b, expected = system
    out = LAYOUTS[layout](np.zeros_like(b))
    assert hh.solve(a, b, out=out) is out
    assert_close(out, expected)


def test_out_is_not_overrun(isa, dtype, rng):
    for count, n, k in [(1, 3, 1), (7, 3, 2), (33, 5, 1), (1, 70, 3)]:
        a, b = conditioned(rng, (count, n, n), dtype), random_array(rng, (count, n, k), dtype)
        frame = np.full((count + 2, n + 2, k + 2), 7, dtype)
        inside = frame[1:-1, 1:-1, 1:-1]
        hh.solve(a, b, out=inside)
        assert_close(a @ inside, b, ulps=200)
        inside[...] = 7
        assert (frame == 7).all()


@pytest.mark.parametrize(
    "out",
    [
        np.zeros((49, 4)),
        np.zeros((50, 4, 1)),
        np.zeros(200),
        np.zeros((50, 4), int),
        LAYOUTS["read-only"](np.zeros((50, 4))),
        np.zeros((50, 4)).tolist(),
    ],
    ids=["short", "extra-axis", "flat", "integer", "read-only", "list"],
)
def test_unusable_out_is_refused_untouched(system, out):
    with pytest.raises((TypeError, ValueError), match="out"):
        hh.solve(*system[:2], out=out)
    assert not np.any(out)


def test_real_out_is_refused_for_a_complex_system():
    with pytest.raises((TypeError, ValueError), match="out"):
        hh.solve(1j * np.eye(2), np.ones(2), out=np.zeros(2))


AWKWARD_OUTS = {
    "b": lambda a, b, spare: b,
    "b-reversed": lambda a, b, spare: b[::-1],
    "b-shifted": lambda a, b, spare: spare[1:],
    "part-of-a": lambda a, b, spare: a[::-1, 0],
    "single": lambda a, b, spare: np.zeros(b.shape, np.float32),
    "byte-swapped": lambda a, b, spare: LAYOUTS["byte-swapped"](b),
    "unaligned": lambda a, b, spare: LAYOUTS["unaligned"](b),
    "record-field": lambda a, b, spare: LAYOUTS["record-field"](b),
    "own-rows-overlap": lambda a, b, spare: np.lib.stride_tricks.as_strided(
        np.zeros(4), b.shape, (0, 8)
    ),
}

REFUSED_OUTS = {
    "single": (TypeError, "out must have dtype float64"),
    "byte-swapped": (TypeError, "out must have dtype float64"),
    "own-rows-overlap": (ValueError, "out is broadcast"),
}


@pytest.mark.parametrize("kind", AWKWARD_OUTS)
def test_awkward_out_is_filled_unless_it_cannot_hold_the_result(isa, system, kind):
    original_a, original_b, expected = system
    # A zero row at the end leaves room to shift; the scaled system is read twice.
    original_a[20] *= 1e200
    original_b[20] *= 1e200
    a, spare = original_a.copy(), np.concatenate([original_b, np.zeros((1, 4))])
    b = spare[:-1]

    out = AWKWARD_OUTS[kind](a, b, spare)
    if kind in REFUSED_OUTS:
        error, cause = REFUSED_OUTS[kind]
        with pytest.raises(error, match=cause):
            hh.solve(a, b, out=out)
        assert_same_bits(a, original_a)
        assert_same_bits(b, original_b)
    else:
        assert hh.solve(a, b, out=out) is out
        assert_close(out, expected)


def test_out_that_overlaps_itself_is_refused():
    out = np.lib.stride_tricks.sliding_window_view(np.zeros(6), 4, writeable=True)
    with pytest.raises(ValueError, match="share memory"):
        hh.solve(np.eye(4), np.ones((3, 4)), vector=True, out=out)
