"""`Accumulator`: rows that arrive in pieces give the fit of all of them."""

import copy
import pickle

import numpy as np
import pytest
from support import LINE_DESIGN, LINE_SOLUTION, LINE_VALUES, assert_close, random_array
from support.fits import (
    ERRORS,
    assert_all_nan,
    assert_fit,
    assert_identical_fits,
    expected_fit,
    pick,
    random_problem,
    with_gaps,
)

import householder as hh
from householder._runtime import isa as _isa


def accumulated(a, y, weights=None, *, cuts=(), **options):
    """An accumulator that was given the rows in pieces, split at `cuts`."""
    total = hh.Accumulator()
    for rows in np.split(np.arange(y.shape[-1]), cuts):
        piece_weights = None if weights is None else weights[..., rows]
        total.add(a[..., rows, :], y[..., rows], weights=piece_weights, **options)
    return total


def test_fit_after_every_row(isa, dtype, rng):
    a, y, weights = random_problem(rng, (3, 30, 4), dtype)
    total = hh.Accumulator()
    for end in range(1, 31):
        total.add(a[:, end - 1 : end], y[:, end - 1 : end], weights=weights[:, end - 1 : end])
        expected = expected_fit(a[:, :end], y[:, :end], weights[:, :end])
        assert_fit(total.fit(**ERRORS), expected, end)


def test_column_counts_with_short_and_empty_pieces(isa, dtype, rng):
    for n in [*range(1, 21), 40, 70]:
        a, y, weights = random_problem(rng, (3, 2 * n + 9, n), dtype)
        total = accumulated(a, y, weights, cuts=[0, 1, n, n, n + 4])
        assert_fit(total.fit(**ERRORS), expected_fit(a, y, weights), n)


def test_batch_lengths(isa, dtype, rng):
    for count in range(1, 71):
        own, y, _ = random_problem(rng, (count, 9, 2), dtype)
        for a in (own, own[0]):
            total = accumulated(a[..., :6, :], y[:, :6], cuts=[2])
            total.merge(accumulated(a[..., 6:, :], y[:, 6:]))
            assert_fit(total.fit(**ERRORS), expected_fit(a, y), (count, a.shape))


def test_long_pieces(isa, dtype, rng):
    a, y, weights = random_problem(rng, (40_000, 5), dtype)
    total = accumulated(a, y, weights, cuts=[3, 30_000, 31_000])
    assert_fit(total.fit(**ERRORS), expected_fit(a, y, weights))


def test_frames_of_a_cube_with_gaps(isa, dtype, rng):
    a = random_array(rng, (20, 3), dtype)
    y = with_gaps(rng, random_array(rng, (5, 7, 20), dtype), 0.3)
    y[0, 0] = y[2, 3, 2:] = y[4, 6, :15] = np.nan
    total = accumulated(a, y, cuts=range(1, 20), nan_policy="omit")
    assert_fit(total.fit(**ERRORS), expected_fit(a, y))


def test_propagated_nan_stays_in_its_own_system(isa, dtype, rng):
    a, y, _ = random_problem(rng, (19, 12, 3), dtype)
    expected, nonfinite = expected_fit(a, y), np.isin(np.arange(19), [3, 18])
    a[3, 0, 0], y[18, 1] = np.nan, np.inf
    first = accumulated(a[:, :4], y[:, :4])
    first.add(a[:, 4:8], y[:, 4:8], nan_policy="omit")
    total = accumulated(a[:, 8:], y[:, 8:])
    total.merge(first)
    fit = total.fit(**ERRORS)
    assert_all_nan(pick(fit, nonfinite))
    assert_fit(fit, expected, where=~nonfinite)


def test_merging_in_a_tree(isa, dtype, rng):
    a, y, weights = random_problem(rng, (2, 5, 64, 6), dtype)
    pieces = np.split(np.arange(64), [0, 1, 3, 20, 20, 25, 50])
    parts = [accumulated(a[..., rows, :], y[..., rows], weights[..., rows]) for rows in pieces]
    while len(parts) > 1:
        for left, right in zip(parts[::2], parts[1::2], strict=True):
            right.merge(left)
        parts = parts[1::2]
    assert_fit(parts[0].fit(**ERRORS), expected_fit(a, y, weights))


def test_merge_neither_changes_the_other_nor_shares_its_memory(rng):
    a, y, _ = random_problem(rng, (4, 10, 3), np.float64)
    other = accumulated(a, y)
    before = other.fit(**ERRORS)
    for total in (hh.Accumulator(), accumulated(a, -y)):
        total.merge(other)
        total.add(a, 5 * y)
        assert_identical_fits(other.fit(**ERRORS), before)
    other.merge(hh.Accumulator())
    assert_identical_fits(other.fit(**ERRORS), before)


def test_merge_with_itself_counts_every_row_twice(isa, dtype, rng):
    a, y, _ = random_problem(rng, (4, 10, 3), dtype)
    total = accumulated(a, y)
    total.merge(total)
    assert_fit(total.fit(**ERRORS), expected_fit(np.tile(a, (2, 1)), np.tile(y, 2)))


def test_state_is_shared_with_neither_input_nor_result(rng):
    a, y, weights = random_problem(rng, (4, 10, 3), np.float64)
    expected = expected_fit(a, y, weights)
    total = hh.Accumulator()
    total.add(a, y, weights=weights)
    a[...] = y[...] = weights[...] = 1
    total.fit(ridge=5.0)
    total.fit(rcond=0.9)
    early = total.fit(**ERRORS)
    total.add(a, y)
    assert_fit(early, expected)


def test_narrower_types_are_taken_later():
    for first, later in [("f8", "f4"), ("f8", "i2"), ("c16", "f8"), ("c16", "c8"), ("c8", "f4")]:
        total = accumulated(LINE_DESIGN[:1].astype(first), LINE_VALUES[:1].astype(first))
        total.add(LINE_DESIGN[1:].astype(later), LINE_VALUES[1:].astype(later))
        coef = total.fit().coef
        assert coef.dtype == first, (first, later)
        assert_close(coef, LINE_SOLUTION, (first, later))


def test_wider_types_are_refused_later():
    for first, later in [("f4", "f8"), ("f4", "i2"), ("f4", "c8"), ("f8", "c8"), ("c8", "f8")]:
        total = accumulated(LINE_DESIGN.astype(first), LINE_VALUES.astype(first))
        before = total.fit(**ERRORS)
        a, y = LINE_DESIGN.astype(first), LINE_VALUES.astype(later)
        with pytest.raises(TypeError):
            total.add(a, y)
        with pytest.raises(TypeError):
            total.merge(accumulated(a, y))
        assert_identical_fits(total.fit(**ERRORS), before, (first, later))


def test_refusals_leave_it_as_it_was(isa, rng):
    a, y, weights = random_problem(rng, (3000, 30, 3), np.float64)
    total = accumulated(a, y)
    before = total.fit(**ERRORS)
    # The fault is in the very last entry, so that it may be met after the rest was folded in.
    late_nan = y.copy()
    late_nan[-1, -1], weights[-1, -1] = np.nan, -1
    for error, refused in [
        (ValueError, lambda: total.add(a, late_nan, nan_policy="raise")),
        (ValueError, lambda: total.add(a, y, weights=weights)),
        (ValueError, lambda: total.add(a, y, weights=np.ones(7))),
        (ValueError, lambda: total.add(a, y, nan_policy="skip")),
        (np.linalg.LinAlgError, lambda: total.add(a[..., :2], y)),
        (np.linalg.LinAlgError, lambda: total.add(a, y[:, :5])),
        (np.linalg.LinAlgError, lambda: total.add(a[:7], y[:7])),
        (np.linalg.LinAlgError, lambda: total.add(a, np.stack([y, y]))),
        (np.linalg.LinAlgError, lambda: total.merge(accumulated(a[..., :2], y))),
        (np.linalg.LinAlgError, lambda: total.merge(accumulated(a[:7], y[:7]))),
        (TypeError, lambda: total.merge(before)),
    ]:
        with pytest.raises(error):
            refused()
        assert_identical_fits(total.fit(**ERRORS), before)


def test_refused_first_add_sets_neither_shape_nor_type():
    total = hh.Accumulator()
    with pytest.raises(ValueError, match=r"(?i)nan"):
        total.add(np.ones((4, 5), "f4"), np.full((7, 4), np.nan, "f4"), nan_policy="raise")
    total.add(LINE_DESIGN, LINE_VALUES)
    assert_close(total.fit().coef, LINE_SOLUTION)


def test_fit_before_any_add_is_an_error():
    with pytest.raises(ValueError, match="add"):
        hh.Accumulator().fit()


def test_empty_sizes(dtype):
    a, y = np.ones((4, 0, 2), dtype), np.ones((4, 0), dtype)
    assert_fit(accumulated(a, y).fit(**ERRORS), expected_fit(a, y))
    fit = accumulated(np.ones((5, 2), dtype), np.ones((0, 5), dtype), cuts=[2]).fit(**ERRORS)
    assert (fit.coef.shape, fit.cov.shape) == ((0, 2), (0, 2, 2))
    fit = accumulated(np.ones((3, 0), dtype), LINE_VALUES.astype(dtype), cuts=[2]).fit()
    assert fit.coef.shape == (0,)
    assert_close(fit.rss, 21)


@pytest.mark.parametrize("clone", [lambda v: pickle.loads(pickle.dumps(v)), copy.deepcopy])
def test_a_copy_goes_on_like_the_original(dtype, rng, clone):
    a, y, weights = random_problem(rng, (7, 20, 3), dtype)
    original = accumulated(a, y, weights)
    restored = clone(original)
    assert_identical_fits(restored.fit(**ERRORS), original.fit(**ERRORS))
    for total in (original, restored):
        total.add(a, -y)
    assert_identical_fits(restored.fit(**ERRORS), original.fit(**ERRORS))
    unused = clone(hh.Accumulator())
    unused.add(a, y)
    assert_fit(unused.fit(), expected_fit(a, y))


def test_pickle_is_read_on_another_instruction_set(isa, dtype, rng):
    a, y, _ = random_problem(rng, (19, 12, 3), dtype)
    stored = pickle.dumps(accumulated(a[:, :5], y[:, :5]))
    for other in hh.config()["available"]:
        _isa.select(other)
        total = pickle.loads(stored)
        total.add(a[:, 5:], y[:, 5:])
        assert_fit(total.fit(**ERRORS), expected_fit(a, y), (isa, other))


def test_state_does_not_grow_with_the_rows(rng):
    a, y, _ = random_problem(rng, (5000, 4), np.float64)
    short, long = accumulated(a[:10], y[:10]), accumulated(a, y, cuts=range(100, 5000, 100))
    assert len(pickle.dumps(long)) <= len(pickle.dumps(short)) + 16  # room for a longer count
