"""What the second pass over the rows costs, beside the plain call."""

from functools import partial
from typing import Any

import numpy as np

from .. import checks, ours
from ..problems import batch_count, normal
from ..row import Array, Contender, Data, Row, Section

M, N = 32, 8
COUNT = batch_count(M, N + 1)


def _explained(count: int) -> Data:
    a = normal(count, M, N)
    a[..., 0] = 1
    return a, (a @ normal(count, N, 1))[..., 0] + 0.03 * normal(count, M)


def _check_rows(answer: Any, a: Array, y: Array) -> None:
    checks.least_squares(answer, a, y)
    if answer.residuals is None:
        return
    residuals = y - (a @ answer.coef[..., None])[..., 0]
    leverage = (np.linalg.qr(a[:100]).Q ** 2).sum(axis=-1)
    if not (
        np.allclose(answer.residuals, residuals) and np.allclose(answer.leverage[:100], leverage)
    ):
        raise checks.WrongAnswerError("the residuals or the leverage differ from NumPy's")


SECTION = Section(
    "Statistics and refinement",
    "Times are for one system.",
    [
        Row(
            f"`fit` {M}x{N} with `residuals` and `leverage`",
            partial(_explained, COUNT),
            ours.contender("fit", residuals=True, leverage=True),
            _check_rows,
            [Contender("plain `fit`", ours.call("fit"))],
            floor=0.4,
            goal=0.6,
            count=COUNT,
        ),
        Row(
            f"`lstsq` {M}x{N} with `refine`",
            partial(_explained, COUNT),
            ours.contender("lstsq", refine=True),
            checks.least_squares,
            [Contender("plain `lstsq`", ours.call("lstsq"))],
            floor=0.2,
            goal=0.35,
            count=COUNT,
        ),
    ],
)
