"""Options that belong to a shared design, against the same cube without them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import householder as hh

from .. import checks, ours
from ..problems import BATCH_BYTES
from ..row import Array, Contender, Data, Row, Section
from .cube import make_cube, with_gaps

_SMALL, _LARGE, _TREND = (300, 20), (1200, 100), (300, 2)
_FADING = np.exp(-20 * np.linspace(1, 0, _SMALL[0]))
_fit = ours.call("fit", axis=0)
_poly = ours.call("fit_poly", axis=0)


def _with_trap() -> Data:
    """A dummy for each quarter stands beside the intercept."""
    a, y = make_cube(*_SMALL)
    a[:, -4:] = np.eye(4)[np.arange(len(a)) % 4]
    return a, y


def _with_ridges() -> Data:
    a, y = make_cube(*_SMALL)
    return a, y, np.geomspace(0.01, 10, y.shape[1])[:, None]


def _ridged(a: Array, y: Array, ridge: Array) -> Any:
    return _fit(a, y, ridge=ridge)


def _check_alone(answer: Any, a: Array, y: Array, ridge: Any = 0.0, **options: Any) -> None:
    """Compare a few series with their fits alone, which take another route."""
    for i in range(0, y.shape[1], y.shape[1] // 7):
        alone = hh.fit(a, y[:, i], ridge=ridge[i] if np.ndim(ridge) == 2 else ridge, **options)
        np.testing.assert_allclose(answer.coef[i], alone.coef, 0, 1e-6 * abs(alone.coef).max())


def _row(
    name: str,
    shape: tuple[int, int],
    contender: Callable[..., Any],
    check: Callable[..., None],
    peer: Contender,
    targets: tuple[float, float],
    make: Callable[[], Data] | None = None,
) -> Row:
    return Row(
        f"{shape[0]:,}x{shape[1]}, {name}",
        make or partial(make_cube, *shape),
        Contender("householder", contender),
        check,
        [peer],
        *targets,
        count=BATCH_BYTES // (8 * shape[0]),
    )


def _without_gaps(
    name: str, shape: tuple[int, int], make: Callable[[], Data] | None = None, **options: Any
) -> Row:
    return _row(
        f'`"omit"` with no gaps{name}',
        shape,
        partial(_fit, nan_policy="omit", **options),
        partial(_check_alone, **options),
        Contender('`"propagate"`', partial(_fit, **options)),
        (0.7, 0.95),
        make,
    )


SECTION = Section(
    "Options on a shared design",
    "A cube with time first, of about 30 MB in float64. Times are for one series, and the peer is "
    "our own plainer call.",
    [
        _without_gaps(", and weights exp(-20u)", _SMALL, weights=_FADING),
        _without_gaps(", and a dummy trap", _SMALL, _with_trap),
        _without_gaps(", and `rcond`", _SMALL, rcond=1e-8),
        _without_gaps("", _LARGE),
        _row(
            '`"omit"` with 5% gaps',
            _LARGE,
            partial(_fit, nan_policy="omit"),
            checks.cube,
            Contender("complete series", _fit, lambda a, y: make_cube(*_LARGE)),
            (0.15, 0.3),
            lambda: with_gaps(*make_cube(*_LARGE)),
        ),
        _row(
            "a ridge for each series",
            _SMALL,
            _ridged,
            _check_alone,
            Contender("one ridge", _ridged, lambda a, y, ridge: (a, y, ridge[-1])),
            (0.3, 0.6),
            _with_ridges,
        ),
        _row(
            "`fit_poly` with `ridge`",
            _TREND,
            lambda a, y: _poly(a[:, 1], y, 1, ridge=1.0),
            partial(_check_alone, ridge=1.0),
            Contender("`fit` with `ridge`", partial(_fit, ridge=1.0)),
            (0.7, 1),
        ),
    ],
)
