"""Problems for predictions, and their answers from statsmodels."""

import numpy as np
import pytest

KINDS = [True, "unscaled", "HC0", "HC1", "HC2", "HC3", "HAC"]
YEARS = np.arange(1980.0, 2020)


def trap(rng, m=36):
    """An intercept, all three dummies of a factor, and a slope in raw years."""
    level = np.arange(m) % 3
    a = np.column_stack([np.ones(m), np.eye(3)[level], 1990 + np.arange(m)])
    return a, 5 + level + 0.1 * np.arange(m) + rng.standard_normal(m) * (1 + level)


# For `trap`: a group's mean, a contrast and the slope; then three rows that it leaves undetermined.
TRAP_ROWS = np.array(
    [[1, 1, 0, 0, 2000], [0, 1, -1, 0, 0], [0, 0, 0, 0, 1],
     [1, 0, 0, 0, 2000], [0, 1, 0, 0, 0], [1, 0.5, 0.25, 0, 2000]]
)  # fmt: skip


def peer_fit(a, y, weights=None, kind=True):
    """statsmodels' fit of the rows that count. "HAC" has two lags."""
    sm = pytest.importorskip("statsmodels.api")
    weights = np.ones(len(y)) if weights is None else weights
    used = ~np.isnan(y) & (weights > 0)
    model = sm.WLS(y[used], a[used], weights[used])
    if kind == "HAC":
        return model.fit(cov_type="HAC", cov_kwds={"maxlags": 2}, use_t=True)
    if kind == "unscaled":
        return model.fit(cov_type="fixed scale", use_t=False)
    return model.fit() if kind is True else model.fit(cov_type=kind, use_t=True)


def peer_predictions(fit, rows):
    found = fit.get_prediction(rows)
    return found.predicted_mean, found.se_mean


def errors_of(kind):
    """The keywords that ask for both `stderr` and `cov` of that kind."""
    return {"stderr": kind, "cov": kind} | ({"lags": 2} if kind == "HAC" else {})
