"""The reference fit is right, and the comparison with it notices errors."""

from types import SimpleNamespace

import numpy as np
import pytest
from support import (
    LINE_DESIGN,
    LINE_RSS,
    LINE_SOLUTION,
    LINE_VALUES,
    assert_close,
)
from support.fits import (
    FIELDS,
    assert_fit,
    expected_fit,
    random_problem,
)


def test_reference_fits_the_line():
    expected = expected_fit(LINE_DESIGN, LINE_VALUES)
    assert_close(expected.coef, LINE_SOLUTION)
    assert_close(expected.rss, LINE_RSS)


def test_comparison_refuses_nan_for_a_borderline_system():
    expected = expected_fit(np.array([[1, 1], [1, 1 + 3e-14], [1, 1]]), LINE_VALUES)
    assert expected.borderline
    fit = SimpleNamespace(**vars(expected), stderr=None, cov=None)
    assert_fit(fit, expected)
    fit.coef = np.full(2, np.nan)
    with pytest.raises(AssertionError, match="wrong coef"):
        assert_fit(fit, expected)


def test_comparison_passes_statsmodels_and_notices_each_wrong_field(rng):
    a, y, weights = random_problem(rng, (30, 4), np.float64)
    peer = pytest.importorskip("statsmodels.api").WLS(y, a, weights).fit()
    values = (peer.params, peer.ssr, 4, 30, peer.bse, peer.cov_params())
    fields = dict(zip(FIELDS, values, strict=True))
    expected = expected_fit(a, y, weights)
    assert_fit(SimpleNamespace(**fields), expected)
    for name, value in fields.items():
        factors = [2] if isinstance(value, int) else [1 + 1e-10, -1, np.nan]
        for factor in factors:
            with pytest.raises(AssertionError, match=f"wrong {name}"):
                assert_fit(SimpleNamespace(**{**fields, name: value * factor}), expected)
