"""`fit_groups`: one fit for each label, whatever the order of the rows and the group sizes."""

import numpy as np
import pandas as pd
import pytest
from support import LINE_DESIGN, LINE_SOLUTION, LINE_VALUES, assert_close, random_array
from support.fits import (
    ERRORS,
    assert_all_nan,
    assert_fit,
    expected_fit,
    pick,
    random_problem,
    with_gaps,
)

import householder as hh


def assert_groups(a, y, groups, case="", *, weights=None, **options):
    labels, fit = hh.fit_groups(a, y, groups, weights=weights, **options)
    assert type(labels) is np.ndarray
    assert list(labels) == sorted(set(np.asarray(groups))), case
    assert fit.coef.shape == (len(labels), a.shape[1]), case
    weights = np.broadcast_to(1 if weights is None else weights, y.shape)
    for index, label in enumerate(labels):
        rows = np.asarray(groups) == label
        expected = expected_fit(a[rows], y[rows], weights[rows], options.get("ridge", 0.0))
        assert_fit(pick(fit, index), expected, (case, label, rows.sum()))


def test_every_group_size_in_any_row_order(isa, dtype, rng):
    groups = np.repeat(np.arange(70), 1 + rng.permutation(70))
    a, y, weights = random_problem(rng, (len(groups), 3), dtype)
    assert_groups(a, y, groups, "sorted", **ERRORS)
    assert_groups(a, y, groups[::-1], "descending", weights=2.5, **ERRORS)
    assert_groups(a, y, rng.permutation(groups), "shuffled", weights=weights, **ERRORS)


def test_column_counts(isa, dtype, rng):
    for n in [*range(1, 21), 40, 70]:
        groups = rng.permutation(np.repeat(np.arange(4), [3 * n + 7, n // 3 + 1, 2 * n, 2 * n + 3]))
        a, y, weights = random_problem(rng, (len(groups), n), dtype)
        assert_groups(a, y, groups, n, weights=weights, **ERRORS)


def test_group_counts(isa, dtype, rng):
    a, y, _ = random_problem(rng, (70, 6, 2), dtype)
    for count in range(1, 71):
        groups = np.tile(np.arange(count), 6)
        rows, values = a[:count].swapaxes(0, 1).reshape(-1, 2), y[:count].T.ravel()
        fit = hh.fit_groups(rows, values, groups, **ERRORS)[1]
        assert_fit(fit, expected_fit(a[:count], y[:count]), count)


def test_very_uneven_groups(isa, dtype, rng):
    sizes = [1, 30_000, 2, 5, 1, 3000, *[4] * 30, 700]
    groups = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    a, y, weights = random_problem(rng, (len(groups), 3), dtype)
    assert_groups(a, y, groups, weights=weights, **ERRORS)


@pytest.mark.parametrize(
    "names",
    [
        np.array(["pear", "apple", "fig", ""]),
        np.array(["pear", "apple", "fig", "Fig"], object),
        np.array([b"b", b"a", b"ab"]),
        np.array([2**62, -(2**62), 0, 2**62 + 1]),
        np.array([2**64 - 1, 0, 2**63], np.uint64),
        np.array([127, -128, 0], np.int8),
        np.array([256, 1, -3], ">i4"),
        np.array([0.5, -np.inf, 0.25]),
        np.array([True, False]),
        np.array(["2024-03-01", "1969-12-31"], "datetime64[D]"),
    ],
    ids=lambda names: str(names.dtype),
)
def test_kinds_of_label(rng, names):
    a, y, _ = random_problem(rng, (60, 2), np.float64)
    assert_groups(a, y, names[rng.integers(len(names), size=60)], **ERRORS)


def test_labels_in_containers(rng):
    a, y, _ = random_problem(rng, (30, 2), np.float64)
    names = ["north", "south", "east"] * 10
    for groups in (names, pd.Series(names, index=np.arange(30)[::-1]), pd.Categorical(names)):
        assert_groups(a, y, groups, type(groups))


def test_strided_rows(isa, dtype, rng):
    table, groups = random_array(rng, (200, 8), dtype), rng.integers(9, size=400)[::-2]
    for view in (table, table[::-1], np.asfortranarray(table)):
        assert_groups(view[:, 1::2], view[:, 0], groups, view.strides, **ERRORS)


def test_gaps_and_ridge(isa, dtype, rng):
    a, y, weights = random_problem(rng, (400, 3), dtype)
    groups = rng.integers(20, size=400)
    a, y, weights = with_gaps(rng, a, 0.03), with_gaps(rng, y), with_gaps(rng, weights, filler=0)
    y[groups == 4], weights[groups == 11] = np.nan, 0
    assert_groups(a, y, groups, weights=weights, nan_policy="omit", **ERRORS)
    assert_groups(a, y, groups, weights=weights, nan_policy="omit", ridge=[0.0, 2.0, 30.0])


def test_a_nonfinite_group_harms_no_other(isa, dtype, rng):
    a, y, _ = random_problem(rng, (300, 3), dtype)
    groups = rng.integers(20, size=300)
    expected = expected_fit(a, y, groups == np.arange(20)[:, None])
    # The first and last rows are the ones that padding for a short group is likely to read.
    a[0, 1], y[-1] = np.nan, np.inf
    nonfinite = np.isin(np.arange(20), groups[[0, -1]])
    fit = hh.fit_groups(a, y, groups, **ERRORS)[1]
    assert_all_nan(pick(fit, nonfinite))
    assert_fit(fit, expected, where=~nonfinite)


def test_lists():
    labels, fit = hh.fit_groups(LINE_DESIGN.tolist(), LINE_VALUES.tolist(), ["a"] * 3)
    assert labels.tolist() == ["a"]
    assert_close(fit.coef, [LINE_SOLUTION])


def test_empty_sizes(dtype):
    labels, fit = hh.fit_groups(np.ones((0, 2), dtype), np.ones(0, dtype), [], **ERRORS)
    assert (labels.shape, fit.coef.shape, fit.cov.shape) == ((0,), (0, 2), (0, 2, 2))
    fit = hh.fit_groups(np.ones((3, 0), dtype), LINE_VALUES.astype(dtype), [1, 0, 1])[1]
    assert fit.coef.shape == (2, 0)
    assert_close(fit.rss, [4, 17])


def test_shapes_that_do_not_match():
    for shapes in [((5, 2), 5, 4), ((5, 2), 4, 5), ((5, 2), 5, (2, 5)), (5, 5, 5)]:
        with pytest.raises(np.linalg.LinAlgError, match=r"\(5,"):
            hh.fit_groups(*map(np.ones, shapes))


def fit_four_labels(groups):
    return hh.fit_groups(np.ones((4, 1)), [1, 10, 3, 20], groups)


@pytest.mark.parametrize("pair", [((1, "a"), (1, "b")), (-1, 2**63 + 1), (2.0**53, 2**53 + 1)])
def test_labels_in_a_list_keep_their_values(pair):
    labels, fit = fit_four_labels([*pair, *pair])
    assert labels.tolist() == list(pair)
    assert_close(fit.coef, [[2], [15]])


def test_records_as_labels():
    labels, fit = fit_four_labels(np.array([(1, 3), (1, 2)] * 2, "i4,f8"))
    assert labels.tolist() == [(1, 2), (1, 3)]
    assert_close(fit.coef, [[15], [2]])


@pytest.mark.parametrize(
    "groups",
    [
        ["a", np.nan, "a", "b"],
        ["a", None, "a", "b"],
        ["a", np.ma.masked, "a", "b"],
        [None] * 4,
        pd.MultiIndex.from_tuples([(1, 2), (1, np.nan)] * 2),
        np.array(["b", np.nan, "b", "a"], np.dtypes.StringDType(na_object=np.nan)),
    ],
)
def test_hidden_missing_labels_are_refused(groups):
    with pytest.raises(ValueError, match="missing labels"):
        fit_four_labels(groups)


@pytest.mark.parametrize("pair", [("1", 1), (frozenset([1]), frozenset([2]))])
def test_labels_without_an_order_are_refused(pair):
    with pytest.raises(TypeError, match="cannot be sorted"):
        fit_four_labels([*pair, *pair])


@pytest.mark.parametrize("batch", [(3,), (2, 3), (130,)])
@pytest.mark.parametrize("longest", [20, 1000])
def test_several_responses(rng, isa, dtype, batch, longest):
    groups = rng.permutation(np.repeat([4, 1, 7, 8, 9], [7, longest, 5, 1, 12]))
    a, y = (
        random_array(rng, (len(groups), 2), dtype),
        random_array(rng, (*batch, len(groups)), dtype),
    )
    weights = rng.uniform(0.5, 2, y.shape)
    cases = [
        (y, {"stderr": True}),
        (y, {"weights": weights.reshape(-1, len(groups))[0], "cov": True}),
        (y, {"weights": weights}),
        (with_gaps(rng, y), {"nan_policy": "omit"}),
    ]
    for values, options in cases:
        labels, result = hh.fit_groups(a, values, groups, **options)
        assert result.coef.shape == (*batch, 5, 2)
        row_weights = np.broadcast_to(options.get("weights", 1), y.shape)
        for place, label in enumerate(labels):
            own = groups == label
            expected = expected_fit(a[own], values[..., own], row_weights[..., own])
            assert_fit(pick(result, (*[slice(None)] * len(batch), place)), expected, label)


@pytest.mark.parametrize("size", [4, 900])
def test_a_table_of_responses_and_the_shapes_of_ridge(size):
    groups, a = np.tile([0, 1], size), np.ones((2 * size, 1))
    y = np.tile([[1.0, 2], [3, 4]], (size, 1))
    means, factors = np.array([[1.0, 3], [2, 4]]), np.array([1, 3])

    def shrunk(ridge):
        return hh.fit_groups(a, y, groups, axis=0, ridge=size * ridge)[1].coef[..., 0]

    np.testing.assert_allclose(shrunk(0), means)
    np.testing.assert_allclose(shrunk(factors[:, None]), means / [[2], [4]])
    np.testing.assert_allclose(shrunk(factors[None, :, None]), means / [2, 4])
    np.testing.assert_allclose(shrunk(factors.reshape(2, 1, 1, 1)), [means / 2, means / 4])


@pytest.mark.parametrize("kind", ["i8", "f8", "U9", "S11", "O"])
def test_many_labels_that_collide(rng, kind):
    keys = rng.permutation(np.repeat(np.arange(3000) * 832_040, 2)).astype(kind)[::-1]
    keys.flags.writeable = False
    labels, inverse = np.unique(keys, return_inverse=True)
    found, result = hh.fit_groups(np.ones((len(keys), 1)), inverse, keys)
    np.testing.assert_array_equal(found, labels)
    np.testing.assert_allclose(result.coef[:, 0], np.arange(len(labels)), atol=1e-9)


@pytest.mark.parametrize("kind", ["i1", "u1", ">i4", "i8", "u8"])
def test_close_integers_at_either_end_of_their_type(kind):
    info = np.iinfo(kind)
    for least in (info.min, info.max - 250):
        keys = np.array([least + 250, least, least + 129] * 90, kind)
        labels, result = hh.fit_groups(np.ones((270, 1)), [3, 1, 2] * 90, keys)
        assert labels.tolist() == [least, least + 129, least + 250]
        np.testing.assert_allclose(result.coef.ravel(), [1, 2, 3])


def test_labels_with_one_hash_stay_apart():
    mixer = 0x9E3779B97F4A7C15
    words = np.array([[1, 0], [0, mixer ^ mixer >> 32]] * 2, np.uint64)
    keys = words.view("S16").ravel()
    labels, result = hh.fit_groups(np.ones((4, 1)), [5, 7, 5, 7], keys)
    assert labels.tolist() == sorted(keys[:2].tolist())
    np.testing.assert_allclose(result.coef.ravel(), [7, 5])


@pytest.mark.parametrize("series", [3, 130])
@pytest.mark.parametrize("nan_policy", ["propagate", "omit"])
@pytest.mark.parametrize("options", [{"stderr": "HC3", "cov": "HC1"}, {"ridge": [2, 3]}])
def test_statistics_of_several_responses(rng, series, nan_policy, options):
    groups = rng.permutation(np.repeat(np.arange(5), [7, 900, 5, 30, 12]))
    a, y = rng.random((len(groups), 2)), rng.random((len(groups), series))
    y[np.argmax(groups == 1), 0] = y[np.argmax(groups == 3), 1] = np.nan
    weights = rng.uniform(0.5, 2, len(groups))
    options = {"residuals": True, "leverage": True, "r2": True, "nan_policy": nan_policy, **options}
    result = hh.fit_groups(a, y, groups, axis=0, weights=weights, **options)[1]
    for label in range(5):
        own = groups == label
        direct = hh.fit([a[own]] * series, y[own], axis=0, weights=weights[own], **options)
        for name in ("coef", "stderr", "cov", "r2", "residuals", "leverage"):
            if (expected := getattr(direct, name)) is not None:
                place = own if name in ("residuals", "leverage") else (slice(None), label)
                np.testing.assert_allclose(
                    getattr(result, name)[place], expected, atol=1e-10, err_msg=name
                )
