"""One design and a cube of series, with time first."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks, ours
from ..problems import BATCH_BYTES
from ..row import Array, Contender, Data, NotRunnableError, Row, Section

_fit = ours.call("fit", axis=0)


def make_cube(m: int, n: int, dtype: str = "d", order: str = "C") -> Data:
    """A trend and harmonics, which explain each series to 1%."""
    rng, t = np.random.default_rng(m), np.linspace(0, 1, m)
    waves = [wave(6 * np.pi * k * t) for k in range(1, n) for wave in (np.sin, np.cos)]
    a = np.column_stack([t**0, t, *waves])[:, :n]
    y = a @ rng.standard_normal((n, BATCH_BYTES // (8 * m)))
    y += 0.01 * np.sqrt(np.mean(y**2, axis=0)) * rng.standard_normal(y.shape)
    y = y * 1000 if dtype == "h" else y
    return a.astype("f" if dtype == "f" else "d"), y.astype(dtype, order)


def _with_land(a: Array, y: Array) -> Data:
    y[:, np.random.default_rng(1).random(y.shape[1]) < 0.3] = np.nan
    return a, y


def with_gaps(a: Array, y: Array) -> Data:
    y[np.random.default_rng(1).random(y.shape) < 0.05] = np.nan
    return a, y


def _with_row_weights(a: Array, y: Array) -> Data:
    return a, y, np.random.default_rng(1).uniform(0.1, 1, len(y))


def _with_own_weights(a: Array, y: Array) -> Data:
    weights = np.empty_like(y, a.dtype)
    weights[...] = np.random.default_rng(1).uniform(0.1, 1, y.shape)
    return a, y, weights


def _diffusion() -> Data:
    folder = os.environ.get("HOUSEHOLDER_REFERENCE_DATA")
    if not folder:
        raise NotRunnableError("needs HOUSEHOLDER_REFERENCE_DATA")
    with np.load(Path(folder, "real/small_64D.npz")) as volume:
        signal = np.tile(volume["signal"].reshape(-1, 65).astype(float), (1000, 1)).T
        return volume["design"], np.log(np.maximum(signal, 1)), signal**2


def _by_pseudo_inverse(a: Array, y: Array, weights: Array | None = None) -> Array:
    roots = np.ones(len(a), a.dtype) if weights is None else np.sqrt(weights).astype(a.dtype)
    return ((np.linalg.pinv(a * roots[:, None]) * roots) @ y).T


def _by_normal_equations(a: Array, y: Array, weights: Array | None = None) -> Array:
    if weights is None:
        weights = ~np.isnan(y)
        y, weights = np.where(weights, y, 0), weights.astype(a.dtype)
    else:
        y = y * weights
    m, n = a.shape
    gram = weights.T @ (a[:, :, None] * a[:, None]).reshape(m, n * n)
    return np.linalg.solve(gram.reshape(-1, n, n), (y.T @ a)[..., None])[..., 0]


def _row(
    name: str,
    shape: tuple[int, int],
    spoil: Callable[..., Data] | None,
    floor: float,
    goal: float,
    **layout: str,
) -> Row:
    def fit(a: Array, y: Array, weights: Array | None = None) -> Any:
        policy = "omit" if spoil in (_with_land, with_gaps) else "propagate"
        return _fit(a, y, weights=weights, nan_policy=policy)

    peer = Contender("`pinv(a) @ y`", _by_pseudo_inverse)
    if spoil in (with_gaps, _with_own_weights):
        peer = Contender("normal equations", _by_normal_equations)
    make = partial(make_cube, *shape, **layout)
    return Row(
        f"`fit` {shape[0]}x{shape[1]}, {name}",
        make if spoil is None else lambda: spoil(*make()),
        Contender("householder", fit),
        checks.cube,
        [peer],
        floor,
        goal,
        count=BATCH_BYTES // (8 * shape[0]),
    )


def _rows(shape: tuple[int, int]) -> list[Row]:
    small = shape[1] < 10
    return [
        _row("complete", shape, None, 0.9, 1.5),
        _row("30% land", shape, _with_land, 0.8, 1.5),
        _row("shared weights", shape, _with_row_weights, 0.8, 1.5),
        _row("5% gaps", shape, with_gaps, 4, 10),
        _row("own weights", shape, _with_own_weights, *((2.5, 4) if small else (1.5, 2.5))),
        _row("complete, time last", shape, None, 0.9, 1.5, order="F"),
        _row("complete, int16", shape, None, 0.9, 1.5, dtype="h"),
        _row("30% land, float32", shape, _with_land, 0.8, 1.5, dtype="f"),
        _row("5% gaps, float32", shape, with_gaps, 4, 10, dtype="f"),
    ]


_poly = ours.call("fit_poly", axis=0, nan_policy="omit")

SECTION = Section(
    "One design, a cube with time first",
    "About 30 MB in float64; times are for one series. The design explains each series to 1%. The "
    "peers give no sums of squares, and the normal equations take one product with a table of "
    "outer products, then NumPy's `solve`.",
    [
        *_rows((65, 7)),
        *_rows((300, 20)),
        Row(
            "`fit_poly`, 120 points, degree 1",
            partial(make_cube, 120, 2),
            Contender("householder", lambda a, y: _poly(a[:, 1], y, 1)),
            checks.cube,
            [Contender("`pinv(a) @ y`", _by_pseudo_inverse)],
            0.8,
            1.5,
            count=BATCH_BYTES // (8 * 120),
        ),
        Row(
            "DIPY's volume, a million voxels, weights of signal²",
            _diffusion,
            Contender("householder", lambda a, y, weights: _fit(a, y, weights=weights)),
            checks.cube,
            [Contender("normal equations", _by_normal_equations)],
            count=1_000_000,
        ),
    ],
)
