"""Weights that are None on some paths only, and the advice in the errors of calls from Python."""

import numpy as np
import pytest
from support import LINE_DESIGN, LINE_VALUES, assert_close

import householder as hh

numba = pytest.importorskip("numba")
hn = pytest.importorskip("householder.numba")
WEIGHTS = np.array([1.0, 2, 9])


@numba.njit
def fit_if(a, y, w, flag):
    return hn.fit(a, y, w if flag else None)


def test_weights_or_none():
    for flag in (True, False):
        coef, rss, rank = fit_if(LINE_DESIGN, LINE_VALUES, WEIGHTS, flag)
        expected = hh.fit(LINE_DESIGN, LINE_VALUES, weights=WEIGHTS if flag else None)
        assert_close(np.append(coef, [rss, rank]), np.append(expected.coef, [expected.rss, 2]))
    with pytest.raises(ValueError, match="negative"):
        fit_if(LINE_DESIGN, LINE_VALUES, -WEIGHTS, True)
    # From Python 3.15 on, `fit_if` compiles to a call in each branch, so the type is given here.
    matrix, vector = numba.float64[:, :], numba.float64[:]
    with pytest.raises(numba.TypingError, match="call fit in each branch"):
        numba.njit((matrix, vector, numba.optional(matrix)))(lambda a, y, w: hn.fit(a, y, w))


def test_errors_name_no_keyword_that_these_functions_lack():
    for call, a, b, message in [
        (hn.solve, np.ones((2, 2)), np.ones(2), "the matrix is singular$"),
        (hn.lstsq, LINE_DESIGN, np.ones((5, 3)), r"broadcast against \(\)$"),
        (hn.fit, LINE_DESIGN, np.ones((3, 5)), "Put the rows of y last, for one fit"),
    ]:
        with pytest.raises(np.linalg.LinAlgError, match=message):
            call(a, b)
