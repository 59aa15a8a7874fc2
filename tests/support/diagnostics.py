"""Residuals, leverage, r2 and sandwich errors from their definitions, by the pseudo-inverse."""

import numpy as np
from support import adjoint, eps, widen

PER_ROW = {"residuals": True, "leverage": True, "r2": True}


@np.errstate(all="ignore")
def expected_statistics(a, y, weights=1.0, ridge=0.0, form=None, lags=0):
    """The fields of a fit of full rank that leaves out rows with NaN."""
    a, y, n = widen(a), widen(y), a.shape[-1]
    used = (np.asarray(weights) > 0) & ~np.isnan(y) & ~np.isnan(a).any(axis=-1)
    w, values = np.where(used, weights, 0.0), np.where(used, y, 0)
    rows = np.where(used[..., None], a, 0) * np.sqrt(w)[..., None]
    penalty = np.broadcast_to(np.sqrt(ridge) * np.eye(n), (*rows.shape[:-2], n, n))
    inverse = np.linalg.pinv(np.concatenate([rows, penalty], axis=-2))[..., :-n]
    coef = (inverse @ (values * np.sqrt(w))[..., None])[..., 0]
    residuals = y - (a @ coef[..., None])[..., 0]
    leverage = np.einsum("...ij,...ji->...i", rows, inverse).real
    squares = np.where(used, w * abs(residuals) ** 2, 0)
    mean = (w * values).sum(axis=-1, keepdims=True) / w.sum(axis=-1, keepdims=True)
    r2 = 1 - squares.sum(axis=-1) / (w * abs(values - mean) ** 2).sum(axis=-1)
    fields = {"coef": coef, "residuals": residuals, "leverage": leverage, "r2": r2}
    if form == "HAC":
        terms = inverse * np.where(used, np.sqrt(w) * residuals, 0)[..., None, :]
        fields["cov"] = terms @ adjoint(terms)
        for lag in range(1, min(lags + 1, y.shape[-1])):
            pairs = terms[..., lag:] @ adjoint(terms[..., :-lag])
            fields["cov"] += (1 - lag / (lags + 1)) * (pairs + adjoint(pairs))
    elif form is not None:
        nobs = used.sum(axis=-1, keepdims=True)
        rest = 1 - leverage
        divisor = {"HC0": 1, "HC1": (nobs - n) / nobs, "HC2": rest, "HC3": rest**2}[form]
        fields["cov"] = (inverse * (squares / divisor)[..., None, :]) @ adjoint(inverse)
    if form is not None:
        fields["stderr"] = np.sqrt(np.diagonal(fields["cov"], axis1=-2, axis2=-1).real)
    return fields


def assert_statistics(fit, expected, case="", ulps=1000):
    """Each field that both have, within so many roundings of its largest entry."""
    for name, values in expected.items():
        if (actual := getattr(fit, name)) is not None:
            assert actual.shape == values.shape, f"{name}: {case}"
            scale = np.nanmax(abs(values), initial=name == "r2")
            tolerance = ulps * eps(actual.dtype) * scale
            np.testing.assert_allclose(actual, values, 0, tolerance, err_msg=f"{name}: {case}")
