"""Cubes as files hold them: big-endian, masked, or with flags for the good pixels."""

import numpy as np

from .. import checks, ours
from ..problems import BATCH_BYTES
from ..row import Array, Contender, Data, Row, Section
from .cube import make_cube, with_gaps

_DATES = 120
_fit = ours.call("fit", axis=0)
_fit_gaps = ours.call("fit", axis=0, nan_policy="omit")


def _gappy() -> Data:
    return with_gaps(*make_cube(_DATES, 2, "f"))


def _big_endian(a: Array, y: Array) -> Data:
    return a, y.astype(">f4")


def _masked(a: Array, y: Array) -> Data:
    return a, np.ma.array(np.nan_to_num(y, nan=1e20), mask=np.isnan(y))


def _flagged(a: Array, y: Array) -> Data:
    return a, np.nan_to_num(y, nan=1e20), ~np.isnan(y)


def _check(answer: object, a: Array, y: Array, flags: Array | None = None) -> None:
    y = np.ma.filled(y, np.nan).astype("f")
    checks.cube(answer, a, y if flags is None else np.where(flags, y, np.nan))


def _row(name: str, contender: Contender, peer: Contender, floor: float, goal: float) -> Row:
    count = BATCH_BYTES // (8 * _DATES)
    return Row(f"`fit`, {name}", _gappy, contender, _check, [peer], floor, goal, count=count)


_WITH_NAN = Contender("NaN for the gaps", _fit_gaps)
_CONVERTED = Contender("`astype` first", lambda a, y: _fit_gaps(a, y.astype("f")), _big_endian)
_WEIGHTED = Contender("householder", lambda a, y, flags: _fit(a, y, weights=flags), _flagged)

SECTION = Section(
    "Cubes as files hold them",
    "A trend over 120 dates in float32, with time first and 5% gaps. Times are for one series, and "
    "the peer is our own call on a plain array.",
    [
        _row("big-endian", Contender("householder", _fit_gaps, _big_endian), _CONVERTED, 0.9, 1.3),
        _row("a masked array", Contender("householder", _fit_gaps, _masked), _WITH_NAN, 0.6, 0.9),
        _row("boolean weights", _WEIGHTED, _WITH_NAN, 0.6, 0.9),
    ],
)
