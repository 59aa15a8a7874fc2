"""The kinds of standard error that `stderr` and `cov` name."""

import itertools

import numpy as np
import pytest
from support import LINE_DESIGN, LINE_RSS, LINE_VALUES, assert_close

import householder as hh

UNSCALED = np.array([[5 / 6, -1 / 2], [-1 / 2, 1 / 2]])
CALLS = {
    "fit": hh.fit,
    "batch": lambda a, y, **flags: hh.fit(np.stack([a] * 19), y, **flags),
    "shared": lambda a, y, **flags: hh.fit(a, np.stack([y] * 300), **flags),
    "poly": lambda a, y, **flags: hh.fit_poly(a[:, 1].real, y, 1, min_rows=1, **flags),
    "groups": lambda a, y, **flags: hh.fit_groups(a, y, np.zeros(len(y)), **flags)[1],
    "rolling": lambda a, y, **flags: hh.fit_rolling(a, y, None, **flags),
    "Accumulator": lambda a, y, **flags: hh.Accumulator().add(a, y).fit(**flags),
}


def last_errors(fit):
    return np.asarray(fit.stderr).reshape(-1, 2)[-1], np.asarray(fit.cov).reshape(-1, 2, 2)[-1]


@pytest.mark.parametrize("name", CALLS)
def test_each_flag_has_its_own_kind(isa, dtype, name):
    a, y = LINE_DESIGN.astype(dtype), 1024 * LINE_VALUES.astype(dtype)
    variances = {True: 1024**2 * LINE_RSS, "unscaled": 1}
    for first, second in itertools.product(variances, repeat=2):
        stderr, cov = last_errors(CALLS[name](a, y, stderr=first, cov=second))
        assert_close(stderr**2, variances[first] * np.diag(UNSCALED), ulps=200)
        assert_close(cov, variances[second] * UNSCALED, ulps=200)


@pytest.mark.parametrize("name", CALLS)
def test_unscaled_needs_determined_coefficients_but_no_freedom(isa, name):
    flags = {"stderr": "unscaled", "cov": "unscaled"}
    stderr, cov = last_errors(CALLS[name](LINE_DESIGN[:2], LINE_VALUES[:2], **flags))
    assert_close(cov, [[1, -1], [-1, 2]])
    assert_close(stderr**2, [1, 2])
    for errors in last_errors(CALLS[name](np.ones((3, 2)), LINE_VALUES, **flags)):
        assert np.isnan(errors).all()


def lazy_fit(a, y, **flags):
    rows = pytest.importorskip("dask.array").from_array(np.tile(a, (9, 1)), (9, 2))
    return pytest.importorskip("householder.dask").fit(rows, np.tile(y, 9), weights=1 / 9, **flags)


@pytest.mark.parametrize("call", [*CALLS.values(), lazy_fit])
def test_other_strings(call):
    assert_close(last_errors(call(LINE_DESIGN, LINE_VALUES, stderr=1, cov="unscaled"))[1], UNSCALED)
    with pytest.warns(UserWarning, match="stderr knows.*'unscaled'.*'no' counts as True"):
        fit = call(LINE_DESIGN, LINE_VALUES, stderr="no", cov=True)
    stderr, cov = last_errors(fit)
    assert_close(stderr**2, np.diag(cov))


@pytest.mark.parametrize("name", ["rolling", "Accumulator"])
def test_sandwiches_are_refused_by_name(name):
    for flag, form in itertools.product(("stderr", "cov"), ("HC0", "HC1", "HC2", "HC3")):
        with pytest.raises(ValueError, match=f"{flag}='{form}'"):
            CALLS[name](LINE_DESIGN, LINE_VALUES, **{flag: form})
