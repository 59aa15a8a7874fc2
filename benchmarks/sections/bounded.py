"""Fits within bounds: spectra unmixed, and decays spread over time constants."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import checks, ours
from ..problems import BATCH_BYTES, batch_count
from ..row import Array, Contender, Data, Row, Section
from .ourselves import require_two_cpus

PEER_SYSTEMS = 2000
BANDS = np.linspace(0, 1, 100)[:, None]
SPECTRA = 0.1 + np.exp(-(((BANDS - np.linspace(0.1, 0.9, 6)) / 0.2) ** 2))
DECAYS = np.exp(-10 * np.arange(1, 33)[:, None] / np.geomspace(10, 2000, 40))
_fit_bounded = ours.call("fit_bounded")


def _mixtures(a: Array, count: int) -> Data:
    """Each holds about three of the columns, and 1% of noise."""
    rng, (m, n) = np.random.default_rng(0), a.shape
    shares = rng.exponential(size=(count, n)) * (rng.random((count, n)) < 2.5 / n)
    shares[np.arange(count), rng.integers(n, size=count)] += 0.1
    shares /= shares.sum(axis=1, keepdims=True)
    return a, shares @ a.T + rng.normal(0, 0.01, (count, m))


def _scipy(a: Array, y: Array) -> Any:
    from scipy.optimize import nnls

    return [nnls(a, series)[0] for series in y]


def _on_two_threads(a: Array, y: Array) -> Any:
    require_two_cpus()
    return _fit_bounded(a, y, workers=2)


def _row(name: str, a: Array, size: int, floor: float, goal: float) -> Row:
    count = batch_count(len(a), 1, size)
    return Row(
        f"`fit_bounded`, one {a.shape[0]}x{a.shape[1]} design of {name}",
        partial(_mixtures, a, count),
        Contender("householder", _fit_bounded),
        checks.non_negative,
        [Contender("SciPy's `nnls`", _scipy, one_in=max(1, count // PEER_SYSTEMS))],
        floor=floor,
        goal=goal,
        count=count,
    )


def spectra(size: int = BATCH_BYTES) -> Row:
    return _row("overlapping spectra", SPECTRA, size, floor=15, goal=30)


SECTION = Section(
    "Bounded fits",
    "Times are for one series. No coefficient may be negative.",
    [
        spectra(),
        replace(
            spectra(),
            name="the same on two threads",
            ours=Contender("householder", _on_two_threads),
            peers=[Contender("one thread", _fit_bounded)],
            floor=1.6,
            goal=None,
            peak_scale=2,
        ),
        _row("decaying exponentials", DECAYS, BATCH_BYTES // 4, floor=10, goal=25),
    ],
)
