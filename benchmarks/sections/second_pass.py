"""Sandwich errors, leverage and residuals of a cube, whose series share one design."""

from functools import partial
from typing import Any

import numpy as np

from .. import checks, ours
from ..problems import BATCH_BYTES
from ..row import Array, Contender, Data, Row, Section
from .cube import make_cube

M, N, LAGS = 300, 20, 5
COUNT = BATCH_BYTES // (8 * M)
CHECKED = 50  # series

_call = partial(ours.call, "fit", axis=0)
_ours = partial(ours.contender, "fit", axis=0)


def _with_inverse(a: Array, y: Array) -> Data:
    return a, y, np.linalg.pinv(a)


def _errors_by_numpy(a: Array, y: Array, p: Array) -> Array:
    return np.sqrt(p**2 @ (y - a @ (p @ y)) ** 2)


def _covariances_by_numpy(a: Array, y: Array, p: Array) -> Array:
    pairs = (p[:, None] * p).reshape(N * N, M)
    return (((y - a @ (p @ y)) ** 2).T @ pairs.T).reshape(-1, N, N)


def _require(found: Array, expected: Array, what: str) -> None:
    if not np.allclose(found, expected, 1e-7, 1e-9 * abs(expected).max()):
        raise checks.WrongAnswerError(f"the {what} differ from their definition")


def _check_sandwich(form: str, answer: Any, a: Array, y: Array, *_: Array) -> None:
    p, y = np.linalg.pinv(a), y[:, :CHECKED]
    residuals = y - a @ (p @ y)
    if form == "HC3":
        residuals /= 1 - np.einsum("ij,ji->i", a, p)[:, None]
    terms = p * residuals.T[:, None]
    apart = abs(np.subtract.outer(np.arange(M), np.arange(M)))
    bartlett = np.maximum(1 - apart / (LAGS + 1 if form == "HAC" else 1), 0)
    cov = terms @ bartlett @ terms.mT * (M / (M - N) if form == "HC1" else 1)
    if isinstance(answer, np.ndarray):
        found = answer if answer.ndim == 3 else answer.T
    else:
        found = answer.stderr if answer.cov is None else answer.cov
    expected = cov if found.ndim == 3 else np.sqrt(cov.diagonal(0, 1, 2))
    _require(found[:CHECKED], expected, "errors")


def _check_leverage(answer: Any, a: Array, y: Array) -> None:
    leverage = (np.linalg.qr(a).Q ** 2).sum(axis=-1, keepdims=True)
    _require(answer.leverage[:, :CHECKED], leverage, "leverages")


def _trends() -> Data:
    return 1995 + np.arange(M) / 12, make_cube(M, 2)[1]


def _check_trends(answer: Any, years: Array, y: Array) -> None:
    a, y = np.vander(years - years.mean(), 2, increasing=True), y[:, :CHECKED]
    coef = np.linalg.lstsq(a, y)[0]
    _require(answer.coef[:CHECKED, 1], coef[1], "slopes")
    if answer.residuals is not None:
        _require(answer.residuals[:, :CHECKED], y - a @ coef, "residuals")


def _sandwich_row(field: str, form: str, policy: str = "propagate") -> Row:
    formula = _errors_by_numpy if field == "stderr" else _covariances_by_numpy
    return Row(
        f'{M}x{N} with `{field}="{form}"`' + (f', under `"{policy}"`' * (policy != "propagate")),
        partial(make_cube, M, N),
        _ours(nan_policy=policy, **{field: form}),
        partial(_check_sandwich, form),
        [Contender("NumPy's HC0", formula, _with_inverse, partial(_check_sandwich, "HC0"))],
        floor=0.8,
        goal=1.5,
        count=COUNT,
    )


SECTION = Section(
    "The second pass on a shared design",
    "Cubes with time first. NumPy is given the pseudo-inverse. Times are for one series.",
    [
        _sandwich_row("stderr", "HC1"),
        _sandwich_row("stderr", "HC3", "omit"),
        _sandwich_row("cov", "HC1"),
        Row(
            f'{M}x{N} with `stderr="HAC"`, {LAGS} lags',
            partial(make_cube, M, N),
            _ours(stderr="HAC", lags=LAGS),
            partial(_check_sandwich, "HAC"),
            [Contender('`"HC1"`', _call(stderr="HC1"), check=partial(_check_sandwich, "HC1"))],
            floor=0.3,
            goal=0.5,
            count=COUNT,
        ),
        *(
            Row(
                f'{M}x{N} with `leverage`, under `"{policy}"` with no gaps',
                partial(make_cube, M, N),
                _ours(leverage=True, nan_policy=policy),
                _check_leverage,
                [Contender('`"propagate"`', _call(leverage=True))],
                floor=0.7,
                goal=0.95,
                count=COUNT,
            )
            for policy in ("omit", "raise")
        ),
        Row(
            f"`fit_poly` of degree 1 on {M} dates, with `residuals`",
            _trends,
            ours.contender("fit_poly", deg=1, axis=0, residuals=True),
            _check_trends,
            [Contender("without", ours.call("fit_poly", deg=1, axis=0))],
            floor=0.28,
            goal=0.4,
            count=COUNT,
        ),
    ],
)
