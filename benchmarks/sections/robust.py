"""Robust fits of seasonal series with gaps and outliers."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import checks, ours
from ..problems import BATCH_BYTES, batch_count
from ..row import Array, Contender, Data, Row, Section
from .ourselves import require_two_cpus

M, N = 150, 6
PEER_SYSTEMS = 40
_fit_robust = ours.call("fit_robust", loss="bisquare", nan_policy="omit", max_iter=500)


def _cloudy_series(count: int) -> Data:
    rng = np.random.default_rng(0)
    years = np.sort(rng.uniform(0, 6, M))
    waves = [wave(2 * np.pi * k * years) for k in (1, 2) for wave in (np.cos, np.sin)]
    a = np.column_stack([np.ones(M), years, *waves])
    y = rng.uniform(1, 2, (count, N)) @ a.T + rng.normal(0, 0.03, (count, M))
    outliers = rng.random(y.shape) < 0.05
    y[outliers] -= rng.uniform(0.3, 3, np.count_nonzero(outliers))
    y[rng.random(y.shape) < 0.3] = np.nan
    return a, y


def _statsmodels(a: Array, y: Array) -> Any:
    from statsmodels.robust.norms import TukeyBiweight
    from statsmodels.robust.robust_linear_model import RLM

    pairs = zip(y, ~np.isnan(y), strict=True)
    return [RLM(series[seen], a[seen], M=TukeyBiweight()).fit().params for series, seen in pairs]


def _on_two_threads(a: Array, y: Array) -> Any:
    require_two_cpus()
    return _fit_robust(a, y, workers=2)


def seasons(size: int = BATCH_BYTES) -> Row:
    count = batch_count(M, 1, size)
    return Row(
        f"bisquare `fit_robust`, one {M}x{N} design, 30% gaps, 5% outliers",
        partial(_cloudy_series, count),
        Contender("householder", _fit_robust),
        checks.bisquare,
        [Contender("statsmodels' RLM", _statsmodels, one_in=count // PEER_SYSTEMS)],
        floor=200,
        goal=600,
        count=count,
    )


SECTION = Section(
    "Robust fits",
    "Times are for one series, run to convergence.",
    [
        seasons(),
        replace(
            seasons(),
            name="the same on two threads",
            ours=Contender("householder", _on_two_threads),
            peers=[Contender("one thread", _fit_robust)],
            floor=1.6,
            goal=None,
            peak_scale=2,
        ),
    ],
)
