"""Answer checks. Each takes a call's answer, then the data that the call was given."""

from typing import Any

import numpy as np

from .row import Array

RATIO_LIMIT = 30  # LAPACK's own bound on its scale-free error ratios
REFERENCE_TOLERANCE = 1e-8
REFERENCE_SAMPLE = 40
CURVE_SAMPLE_POINTS = 2_000_000


class WrongAnswerError(Exception):
    """A timed call did not solve its problem."""


def _require_below(error: Any, limit: float, what: str) -> None:
    if not np.all(error < limit):  # written so that NaN fails
        raise WrongAnswerError(f"{what} is {np.max(error):.3g}, limit {limit:.3g}")


def _require_ratio(error: Array, scale: Any, a: Array, what: str) -> None:
    unit = max(a.shape[-2:]) * np.finfo(a.dtype).eps
    _require_below(_norm(error) / (scale * unit), RATIO_LIMIT, what)


def _norm(x: Array) -> Any:
    return np.linalg.norm(x, axis=(-2, -1))


def _coefficients(answer: Any) -> Array:
    """The solution out of any library's result."""
    if hasattr(answer, "coef"):
        return np.asarray(answer.coef)
    return np.asarray(answer[0] if isinstance(answer, tuple) else answer)


def _as_columns(answer: Any, a: Array, b: Array) -> tuple[Array, Array]:
    b = b[..., None] if b.ndim < a.ndim else b
    return _coefficients(answer).reshape(*a.shape[:-2], a.shape[-1], b.shape[-1]), b


def _spread(start: int, stop: int) -> Array:
    return np.unique(np.linspace(start, stop - 1, REFERENCE_SAMPLE).astype(int))


def _match_numpy(x: Array, a: Array, b: Array) -> None:
    expected = np.linalg.lstsq(a, b, rcond=1e-11)[0]
    error = np.linalg.norm(x - expected) / np.linalg.norm(expected)
    _require_below(error, REFERENCE_TOLERANCE, "the difference from NumPy")


def solution(answer: Any, a: Array, b: Array) -> None:
    """Every residual is at rounding level."""
    x, b = _as_columns(answer, a, b)
    _require_ratio(b - a @ x, _norm(a) * _norm(x), a, "the residual ratio")


def inverse(answer: Any, a: Array) -> None:
    solution(answer, a, np.broadcast_to(np.eye(a.shape[-1]), a.shape))


def least_squares(answer: Any, a: Array, b: Array) -> None:
    """Every residual is orthogonal to its matrix's columns."""
    x, b = _as_columns(answer, a, b)
    size = _norm(a)
    scale = size * (_norm(b) + size * _norm(x))
    _require_ratio((b - a @ x).conj().mT @ a, scale, a, "the least-squares ratio")


def least_norm(answer: Any, a: Array, b: Array) -> None:
    """Least squares throughout, and on a sample the solution that the SVD gives."""
    least_squares(answer, a, b)
    x, b = _as_columns(answer, a, b)
    x, a, b = (v.reshape(-1, *v.shape[-2:]) for v in (x, a, b))
    for i in _spread(0, len(a)):
        _match_numpy(x[i], a[i], b[i])


def qr(answer: Any, a: Array) -> None:
    q, r = map(np.asarray, answer)
    _require_ratio(a - q @ np.triu(r), _norm(a), a, "the factorisation ratio")
    _require_ratio(q.mT @ q - np.eye(q.shape[-1]), 1, a, "the orthogonality ratio")


def packed(answer: Any, a: Array) -> None:
    """The upper triangle R has R'R = A'A, seen through a few random vectors."""
    n = a.shape[-1]
    r = np.triu(np.asarray(answer)[:n])
    probes = np.random.default_rng(0).standard_normal((n, 4))
    expected = a.T @ (a @ probes)
    _require_ratio(r.T @ (r @ probes) - expected, _norm(expected), a, "the Gram ratio")


def weighted(answer: Any, a: Array, y: Array, weights: Array) -> None:
    coef = _coefficients(answer)
    for i in _spread(0, len(y)):
        root = np.sqrt(weights[i])
        _match_numpy(coef[i], root[:, None] * a, root * y[i])


def polynomial(answer: Any, x: Array, y: Array, *, deg: int) -> None:
    coef, powers = _coefficients(answer), np.vander(x, deg + 1, increasing=True)
    for i in _spread(0, len(y)):
        present = ~np.isnan(y[i])
        _match_numpy(coef[i], powers[present], y[i, present])


def rolling(answer: Any, a: Array, y: Array, *, window: int) -> None:
    coef = _coefficients(answer)
    for stop in _spread(window, len(y) + 1):
        _match_numpy(coef[stop - 1], a[stop - window : stop], y[stop - window : stop])


def grouped(answer: Any, a: Array, y: Array, groups: Array) -> None:
    """For labels 0, 1, 2 and so on."""
    coef = _coefficients(answer[1])
    for label in _spread(0, groups.max() + 1):
        members = groups == label
        _match_numpy(coef[label], a[members], y[members])


def bisquare(answer: Any, a: Array, y: Array) -> None:
    """On a sample, one more step of reweighting leaves the answer where it is."""
    coef = _coefficients(answer)
    for i in _spread(0, len(y)):
        present = ~np.isnan(y[i])
        residuals = y[i, present] - a[present] @ coef[i]
        reach = 4.685 * np.median(np.abs(residuals)) / 0.6744897501960817
        root = np.maximum(1 - (residuals / reach) ** 2, 0)
        _match_numpy(coef[i], root[:, None] * a[present], root * y[i, present])


def cube(answer: Any, a: Array, y: Array, weights: Array | None = None) -> None:
    """For series along the first axis. An empty one has NaN."""
    coef, limit = _coefficients(answer), np.finfo(a.dtype).eps ** 0.5
    for i in _spread(0, y.shape[1]):
        used = ~np.isnan(y[:, i])
        if not used.any():
            _require_below(np.isfinite(coef[i]).sum(), 1, "the count of numbers for no rows")
            continue
        own = 1.0 if weights is None else weights if weights.ndim == 1 else weights[:, i]
        root = np.sqrt(own * used, dtype=float)
        expected = np.linalg.lstsq(a * root[:, None], np.nan_to_num(y[:, i]) * root)[0]
        error = np.linalg.norm(coef[i] - expected) / np.linalg.norm(expected)
        _require_below(error, limit, "the difference from NumPy")


def non_negative(answer: Any, a: Array, y: Array) -> None:
    """On a sample, the gradient vanishes at positive coefficients and points outwards at zeros."""
    sample = _spread(0, len(y))
    x, y = _coefficients(answer)[sample], y[sample]
    gradient = (y - x @ a.T) @ a
    slope = np.where(x > 0, np.abs(gradient), np.where(x == 0, gradient, np.inf)).clip(min=0)
    scale = np.linalg.norm(a) * np.linalg.norm(y, axis=-1)
    _require_ratio(slope[..., None], scale, a, "the optimality ratio")


def stationary(
    model: Any, x: Any, answer: Any, y: Array, starts: Array, *, poisson: bool = False
) -> None:
    """The residual is at right angles to each column of the Jacobian, found by complex steps.

    For counts, each row is divided by the root of its mean. A large batch is sampled.
    """
    sample = slice(None, None, 1 + y.size // CURVE_SAMPLE_POINTS)
    coef, y = _coefficients(answer)[sample], y[sample]
    mean = model(x, *coef.T[..., None])
    spread = np.sqrt(mean) if poisson else 1
    residual = (y - mean) / spread
    for direction in np.eye(starts.shape[1]):
        column = model(x, *(coef + 1e-30j * direction).T[..., None]).imag / spread
        lengths = np.linalg.norm(column, axis=-1) * np.linalg.norm(residual, axis=-1)
        _require_below(abs((column * residual).sum(axis=-1)) / lengths, 1e-4, "a gradient's cosine")
