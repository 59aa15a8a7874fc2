"""The SVD fit that the fitting tests compare with, and its error bounds."""

from types import SimpleNamespace

import numpy as np
from support import (
    adjoint,
    assert_same_bits,
    eps,
    random_array,
    real_dtype,
    widen,
)

FIELDS = ("coef", "rss", "rank", "nobs", "stderr", "cov")
ERRORS = {"stderr": True, "cov": True}


def random_problem(rng, shape, dtype):
    """Designs of `shape`, responses and weights. A strong diagonal keeps square ones regular."""
    m, n = shape[-2:]
    a = random_array(rng, shape, dtype) + (4 * np.sqrt(n) * np.eye(m, n)).astype(dtype)
    return a, random_array(rng, shape[:-1], dtype), rng.uniform(0.25, 4, shape[:-1])


def with_gaps(rng, values, fraction=0.1, filler=np.nan):
    return np.where(rng.random(values.shape) < fraction, values.dtype.type(filler), values)


def pick(fit, index):
    """The fields of some of a result's systems."""
    values = {name: getattr(fit, name) for name in FIELDS}
    return SimpleNamespace(
        **{name: None if v is None else np.asarray(v)[index] for name, v in values.items()}
    )


def _weighted_rows(a, y, weights):
    """√w·a and √w·y in double precision with every unusable row zeroed, and the row count."""
    weights = np.asarray(1.0 if weights is None else weights, dtype=float)
    used = (weights > 0) & ~np.isnan(y) & ~np.isnan(a).any(axis=-1)
    root = np.sqrt(np.where(used, weights, 0))
    rows = np.where(used[..., None], widen(a), 0) * root[..., None]
    return rows, np.where(used, widen(y), 0) * root, used.sum(axis=-1)


def expected_fit(a, y, weights=None, ridge=0.0):
    """The fit without the rows that hold NaN, and how far a stable method may be from it."""
    dtype, n = np.result_type(a, y), a.shape[-1]
    rows, values, nobs = _weighted_rows(a, y, weights)
    m, ridged = rows.shape[-2], np.any(ridge)
    penalty = np.broadcast_to(np.sqrt(ridge) * np.eye(n), (*nobs.shape, n, n))
    rows = np.concatenate([rows, penalty], axis=-2)
    values = np.concatenate([values, np.zeros((*nobs.shape, n))], axis=-1)
    lengths = np.linalg.norm(rows, axis=-2)
    lengths[lengths == 0] = 1
    unit = rows / lengths[..., None, :]

    left, singular, right = np.linalg.svd(unit, full_matrices=False)
    most = np.maximum(100, 10 * np.sqrt(np.minimum(nobs, n)))
    tol = eps(dtype) * np.minimum(np.maximum(nobs, n), most)
    kept = singular > tol[..., None] * singular[..., :1]
    kept &= np.arange(n) < nobs[..., None] + np.count_nonzero(ridge * np.ones(n))
    inverse = np.where(kept, 1 / np.where(kept, singular, 1), 0)
    half_inverse = adjoint(right) * inverse[..., None, :]
    scaled_coef = (half_inverse @ (adjoint(left) @ values[..., None]))[..., 0]
    residual = values - (unit @ scaled_coef[..., None])[..., 0]
    rss, rank = np.sum(np.abs(residual[..., :m]) ** 2, axis=-1), kept.sum(axis=-1)
    freedom = np.where(nobs > rank, nobs - rank, np.nan)
    # A coefficient is determined if no null vector moves it.
    in_null_space = np.linalg.norm(right * ~kept[..., None], axis=-2)
    determined = in_null_space < 1000 * eps(dtype)
    scaled_cov = (rss / freedom)[..., None, None] * (half_inverse @ adjoint(half_inverse))
    scaled_cov = np.where(determined[..., None] & determined[..., None, :], scaled_cov, np.nan)

    # Wedin's perturbation bound, for a backward error that grows like a sum of random roundings.
    backward = 10 * eps(dtype) * (n + np.sqrt(nobs))
    largest, inverse_norm = singular[..., 0], inverse.max(axis=-1)
    condition = largest * inverse_norm
    coef_norm, value_norm, residual_norm = (
        np.linalg.norm(v, axis=-1) for v in (scaled_coef, values, residual)
    )
    data_bound = backward * (largest * coef_norm + value_norm + condition * residual_norm)
    residual_bound = data_bound * (condition if ridged else 1)
    rss_bound = residual_bound * (2 * residual_norm + residual_bound)
    return SimpleNamespace(
        dtype=dtype,
        ridged=ridged,
        lengths=lengths,
        coef=np.where(nobs[..., None] > 0, scaled_coef / lengths, np.nan),
        rss=rss,
        total=value_norm**2,
        rank=rank,
        nobs=nobs,
        scaled_cov=scaled_cov,
        coef_bound=data_bound * inverse_norm,
        rss_bound=rss_bound,
        cov_bound=(2 * backward * condition * rss + rss_bound) / freedom * inverse_norm**2,
        # Ranks are estimated, so this near the threshold either answer is right.
        borderline=30 * tol * condition > 1,
    )


def _require(good, where, what, case):
    failed = np.argwhere(np.atleast_1d(~np.asarray(good) & where))
    assert not len(failed), f"wrong {what} in {len(failed)} systems, first {failed[0]}: {case}"


def _within(actual, expected, bound, axis):
    """For each system, whether the entries are within `bound` and NaN in the same places."""
    close = np.abs(actual - expected) <= np.expand_dims(bound, axis)
    return (close | (np.isnan(actual) & np.isnan(expected))).all(axis=axis)


@np.errstate(all="ignore")  # the systems outside `where` may hold anything
def assert_fit(fit, expected, case="", *, where=True):
    """Check the shape, type and value of each field that `fit` has, in the systems `where`."""
    batch, n = expected.nobs.shape, expected.coef.shape[-1]
    real = real_dtype(expected.dtype)
    layouts = {
        "coef": ((*batch, n), expected.dtype),
        "rss": (batch, real),
        "stderr": ((*batch, n), real),
        "cov": ((*batch, n, n), expected.dtype),
    }
    for name, layout in layouts.items():
        value = getattr(fit, name)
        assert value is None or (value.shape, value.dtype) == layout, f"{name}: {case}"
    for count in map(np.asarray, (fit.rank, fit.nobs)):
        assert (count.shape, count.dtype.kind) == (batch, "i"), case

    _require(fit.nobs == expected.nobs, where, "nobs", case)
    # Whichever rank a borderline system gets, it has numbers, and they fit no worse than zeros.
    doubted = where & expected.borderline & (expected.nobs > 0)
    _require(np.isfinite(fit.coef).all(axis=-1), doubted, "coef", case)
    good = (fit.rss >= 0) & (fit.rss <= expected.total + expected.rss_bound)
    _require(good, doubted, "rss", case)
    _require((fit.rank > 0) & (fit.rank <= n), doubted, "rank", case)
    where = where & ~expected.borderline
    if not expected.ridged:
        _require(fit.rank == expected.rank, where, "rank", case)
    lengths, cov = expected.lengths, expected.scaled_cov
    good = _within(fit.coef * lengths, expected.coef * lengths, expected.coef_bound, -1)
    _require(good, where, "coef", case)
    good = (np.abs(fit.rss - expected.rss) <= expected.rss_bound) & (fit.rss >= 0)
    _require(good, where & (expected.nobs > 0), "rss", case)
    if fit.stderr is not None:
        variance = np.diagonal(cov, axis1=-2, axis2=-1).real
        signed_square = fit.stderr * lengths * np.abs(fit.stderr * lengths)
        _require(_within(signed_square, variance, expected.cov_bound, -1), where, "stderr", case)
    if fit.cov is not None:
        scaled = fit.cov * lengths[..., None] * lengths[..., None, :]
        _require(_within(scaled, cov, expected.cov_bound, (-2, -1)), where, "cov", case)


def assert_all_nan(fit, case=""):
    for name in ("coef", "rss", "stderr", "cov"):
        value = getattr(fit, name)
        assert value is None or np.isnan(value).all(), f"{name} is not NaN: {case}"


def assert_identical_fits(fit, other, case=""):
    for name in FIELDS:
        if getattr(other, name) is None:
            assert getattr(fit, name) is None, f"{name}: {case}"
        else:
            assert_same_bits(getattr(fit, name), getattr(other, name), f"{name}: {case}")
