"""Data as tables hold it: shuffled labels, dummy columns, and windows of time."""

from functools import partial
from typing import Any

import numpy as np

from .. import checks, ours
from ..problems import normal, solve_flops
from ..row import Array, Contender, Data, Row, Section

ROWS, COLUMNS, LABELS = 1_000_000, 4, 30_000
_fit, _fit_groups, _fit_rolling = map(ours.call, ("fit", "fit_groups", "fit_rolling"))


def _explained(a: Array) -> Data:
    a[:, 0] = 1
    return a, a.sum(axis=1) + 0.01 * normal(len(a))


def _labels(codes: Array, kind: str) -> Any:
    import pandas as pd

    if kind == "integer":
        return codes
    names = np.array([f"store{code:05}" for code in range(LABELS)])
    return pd.Series(
        pd.Categorical.from_codes(codes, names) if kind == "categorical" else names[codes]
    )


def _check_sums(answer: Any, table: Any) -> None:
    if not np.allclose(answer.sum(), table.drop(columns="label").sum()):
        raise checks.WrongAnswerError("the groups' sums do not add up to the columns'")


def shuffled_groups(kind: str) -> Row:
    def make() -> Data:
        codes = np.random.default_rng(0).permutation(ROWS) % LABELS
        return *_explained(normal(ROWS, COLUMNS)), codes

    def as_table(a: Array, y: Array, codes: Array) -> Data:
        import pandas as pd

        return (pd.DataFrame(a).assign(y=y, label=_labels(codes, kind)),)

    return Row(
        f"`fit_groups`, {ROWS:,}x{COLUMNS} in {LABELS:,} shuffled groups, {kind} labels",
        make,
        Contender(
            "householder",
            lambda a, y, _codes, labels: _fit_groups(a, y, labels),
            lambda a, y, codes: (a, y, codes, _labels(codes, kind)),
        ),
        lambda answer, a, y, codes, _labels: checks.grouped(answer, a, y, codes),
        [
            Contender(
                "pandas `groupby().sum()`",
                lambda table: table.groupby("label", observed=True).sum(),
                as_table,
                _check_sums,
            )
        ],
        floor=0.5,
        goal=1,
        count=LABELS,
        flops=solve_flops(ROWS // LABELS, COLUMNS),
    )


def dummies(rows: int = 300_000, levels: int = 10) -> Row:
    def make() -> Data:
        flags = np.random.default_rng(0).integers(0, levels, (rows, 1)) == np.arange(1, levels)
        return _explained(np.column_stack([normal(rows, 3), flags]))

    def as_frame(a: Array, y: Array) -> Data:
        import pandas as pd

        return a, y, pd.DataFrame(a).astype(dict.fromkeys(range(3, a.shape[1]), bool))

    return Row(
        f"`fit`, a frame of 3 floats and {levels - 1} bools, {rows:,} rows",
        make,
        Contender("householder", lambda _, y, frame: _fit(frame, y), as_frame),
        lambda answer, a, y, _frame: checks.least_squares(answer, a, y),
        [
            Contender(
                "`to_numpy(float)`, `fit`",
                lambda _, y, frame: _fit(frame.to_numpy(float), y),
                as_frame,
            )
        ],
        floor=0.5,
        goal=1,
        flops=solve_flops(rows, levels + 2),
    )


def _check_spans(answer: Any, a: Array, y: Array, times: Array, *, span: np.timedelta64) -> None:
    for row in np.linspace(len(y) // 2, len(y) - 1, 10, dtype=int):
        held = slice(np.searchsorted(times, times[row] - span, "right"), row + 1)
        checks.least_squares(answer.coef[row], a[held], y[held])


def by_time(seconds: int, rows: int = 300_000) -> Row:
    def make() -> Data:
        steps = np.random.default_rng(0).exponential(1e9, rows).astype("timedelta64[ns]")
        return *_explained(normal(rows, 5)), np.datetime64("2024-01-01") + np.cumsum(steps)

    def contender(name: str, seconds: int) -> Contender:
        span = np.timedelta64(seconds, "s")
        return Contender(
            name,
            lambda a, y, times: _fit_rolling(a, y, span, by=times),
            check=partial(_check_spans, span=span),
        )

    return Row(
        f"`fit_rolling`, a row a second at random, a span of {seconds:,} s against 25",
        make,
        contender("householder", seconds),
        partial(_check_spans, span=np.timedelta64(seconds, "s")),
        [contender("a span of 25 s", 25)],
        floor=1 / 1.2,
        goal=1,
        count=rows,
    )


SECTION = Section(
    "Tables",
    "Times are for one fit. pandas only sums the groups' columns, which shows the cost of finding "
    "them.",
    [*map(shuffled_groups, ("integer", "text", "categorical")), dummies(), by_time(2500)],
)
