"""Half-lives, against the same windows without one."""

from functools import partial
from typing import Any

import numpy as np

from .. import checks, ours
from ..problems import batch_count, normal
from ..row import Array, Contender, Data, Row, Section

COLUMNS = 5
_fit_rolling = ours.call("fit_rolling")


def _factor_model(series: int, m: int, dtype: str, dated: bool) -> Data:
    """An intercept and factors that explain the response to 1%, and days with holidays."""
    a = normal(series, m, COLUMNS)
    a[..., 0] = 1
    y = a.sum(axis=-1) + 0.02 * normal(series, m)
    days = np.cumsum(np.random.default_rng(0).choice([1, 1, 1, 1, 3], m)) if dated else np.arange(m)
    return a.astype(dtype), y.astype(dtype), days


def _check(
    fit: Any, a: Array, y: Array, days: Array, *, window: int | None, halflife: float
) -> None:
    for row in (len(days) // 2, len(days) - 1):
        ages = days[row] - days[: row + 1]
        roots = 2.0 ** -np.minimum(ages / halflife / 2, 100) * (ages < (window or np.inf))
        rows, values = a[-1, : row + 1] * roots[:, None], y[-1, : row + 1] * roots
        error = np.abs(fit.coef[-1, row] - np.linalg.lstsq(rows, values)[0]).max()
        if not error < 1000 * np.finfo(y.dtype).eps:
            raise checks.WrongAnswerError("a window differs from NumPy's weighted fit")


def _call(
    a: Array, y: Array, days: Array, *, window: int | None, halflife: int | None, dated: bool
) -> Any:
    if not dated:
        return _fit_rolling(a, y, window, halflife=halflife)
    span, half = (None if count is None else f"{count}D" for count in (window, halflife))
    return _fit_rolling(a, y, span, by=days.view("M8[D]"), halflife=half)


def decaying(
    series: int, window: int | None, halflife: int, dtype: str = "float64", dated: bool = False
) -> Row:
    m, unit = batch_count(series, COLUMNS + 1), "days" if dated else "rows"
    call, check = partial(_call, window=window, dated=dated), partial(_check, window=window)
    extent = "expanding" if window is None else f"a window of {window}"
    plain = Contender(
        "no half-life", partial(call, halflife=None), check=partial(check, halflife=np.inf)
    )
    return Row(
        f"`fit_rolling`, {series} series, {extent}, a half-life of {halflife} {unit}, {dtype}",
        partial(_factor_model, series, m, dtype, dated),
        Contender("householder", partial(call, halflife=halflife)),
        partial(check, halflife=halflife),
        [plain],
        floor=1 / 1.5,
        goal=1,
        count=series * m,
    )


SECTION = Section(
    "Half-lives",
    f"Times are for one window of {COLUMNS} columns.",
    [
        decaying(1, 250, 60),
        decaying(1, None, 60),
        decaying(1, None, 60, dated=True),
        decaying(100, 365, 30, dated=True),
        decaying(100, None, 20, "float32"),
    ],
)
