"""Rows for the cliffs: wide ridge, blank systems, inverses with zeros, and small calls."""

import importlib.machinery
import importlib.util
import shutil
import subprocess
import sys
import tempfile
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks, ours
from ..problems import batch_count, matrices, normal, systems
from ..row import Array, Contender, Data, NotRunnableError, Row

RIDGE = 0.5
LOOPED = 20_000
_fit, _lstsq = ours.call("fit"), ours.call("lstsq")
_solve = ours.call("solve")
_NUMPY_INV = Contender("NumPy", np.linalg.inv)


def _features(*shape: int) -> Data:
    """Designs with an intercept, which explain their responses to about 1%; and [a, √λ I]."""
    a = normal(*shape)
    a[..., 0] = 1
    y = a.sum(axis=-1) + 0.01 * shape[-1] ** 0.5 * normal(*shape[:-1])
    penalty = np.broadcast_to(RIDGE**0.5 * np.eye(shape[-2]), (*shape[:-1], shape[-2]))
    return a, y, np.concatenate([a, penalty], axis=-1)


def _check_ridge(answer: Any, a: Array, y: Array, padded: Array) -> None:
    """With its scaled residuals after it, the answer has the least norm for [a, √λ I]."""
    residuals = y - (a @ answer.coef[..., None])[..., 0]
    checks.least_norm(np.concatenate([answer.coef, residuals / RIDGE**0.5], axis=-1), padded, y)


def _wide_ridge(*shape: int) -> Row:
    peer = Contender(
        "`lstsq` of [a, √λ I]",
        lambda _, y, padded: _lstsq(padded, y, vector=True),
        check=lambda answer, _, y, padded: checks.least_norm(answer, padded, y),
    )
    call = Contender("householder", lambda a, y, _: _fit(a, y, ridge=RIDGE))
    name, count = f"`fit` {shape[-2]}x{shape[-1]:,} with ridge", int(np.prod(shape[:-2]))
    return Row(name, partial(_features, *shape), call, _check_ridge, [peer], 0.5, 1.5, count)


def _with_land(count: int, m: int, n: int, spoilt: str) -> Data:
    """Systems of which 30% are blank, which those are, and the same batch with none."""
    a, b = systems(count, m, n)
    land = np.random.default_rng(0).random(count) < 0.3
    if spoilt == "a":
        return np.where(land[:, None, None], 0, a), b, land, a, b
    return a, np.where(land[:, None], np.nan, b), land, a, b


def _check_land(answer: Any, a: Array, b: Array, land: Array, *_: Array) -> None:
    x = answer[0] if isinstance(answer, tuple) else answer
    if np.nan_to_num(x[land]).any():
        raise checks.WrongAnswerError("a blank system has a solution other than 0 or NaN")
    checks.least_squares(x[~land], a[~land], b[~land])


def _blank(name: str, m: int, n: int, spoilt: str, **keywords: Any) -> Row:
    call, count = ours.call(name, **keywords), batch_count(m, n + 1)
    clean = Contender(
        "a clean batch",
        lambda *data: call(*data[3:]),
        check=lambda answer, *data: checks.least_squares(answer, *data[3:]),
    )
    return Row(
        f"`{name}` {m}x{n}, 30% with {'a zero `a`' if spoilt == 'a' else 'a NaN `b`'}",
        partial(_with_land, count, m, n, spoilt),
        Contender("householder", lambda a, b, *_: call(a, b)),
        _check_land,
        [clean],
        floor=0.6,
        goal=0.9,
        count=count,
    )


def _cholesky_factors(count: int, n: int) -> Data:
    samples = normal(count, n, 2 * n)
    return (np.linalg.cholesky(samples @ samples.mT),)


def _autocorrelation(n: int) -> Data:
    return (0.5 ** np.abs(np.arange(n) - np.arange(n)[:, None]),)


def _inverse(name: str, make: Any, floor: float, goal: float, count: int = 1) -> Row:
    call = ours.contender("inv")
    return Row(f"`inv` {name}", make, call, checks.inverse, [_NUMPY_INV], floor, goal, count)


@cache
def _loops() -> Any:
    """view_loops.pyx, compiled."""
    folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    source = shutil.copy(Path(__file__).parents[1] / "view_loops.pyx", folder.name)
    command = [sys.executable, "-m", "Cython.Build.Cythonize", "-i", source]
    subprocess.run(command, capture_output=True, check=False)
    spec = importlib.machinery.PathFinder.find_spec("view_loops", [folder.name])
    if spec is None or spec.loader is None:
        raise NotRunnableError("it needs Cython, setuptools, SciPy and a compiler")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.__dict__["folder"] = folder  # which is removed with it
    return module


def _run_loop(name: str, a: Array, b: Array, x: Array) -> Array:
    getattr(_loops(), name)(a, b, x)
    return x


def _with_room(*shape: int) -> Data:
    return *systems(*shape), np.zeros(shape[:-1])


def _check_solution(answer: Any, a: Array, b: Array, _: Array) -> None:
    checks.solution(answer, a, b)


def _cython_loop(n: int) -> Row:
    return Row(
        f"a Cython loop of `views.solve`, {n}x{n}",
        partial(_with_room, LOOPED, n, n),
        Contender("householder", partial(_run_loop, "by_views")),
        _check_solution,
        [Contender("`dgesv`", partial(_run_loop, "by_dgesv"))],
        floor=0.8,
        goal=1.3,
        count=LOOPED,
    )


TRIANGLES = batch_count(100, 300)
ROWS = [
    _wide_ridge(50, 2000),
    _wide_ridge(batch_count(10, 210), 10, 200),
    *(_blank("lstsq", 16, 4, spoilt) for spoilt in "ab"),
    *(_blank("solve", 4, 4, spoilt, on_singular="nan") for spoilt in "ab"),
    _inverse(
        "of 100x100 triangles", partial(_cholesky_factors, TRIANGLES, 100), 0.25, 0.4, TRIANGLES
    ),
    _inverse("400x400, entries 0.5^abs(i - j)", partial(_autocorrelation, 400), 0.25, 0.4),
    _inverse("4x4, one call", partial(matrices, 4, 4), 1, 2),
    Row(
        "`solve` 4x4 with `out`, one call",
        partial(_with_room, 4, 4),
        Contender("householder", lambda a, b, out: _solve(a, b, out=out)),
        _check_solution,
        [Contender("without", lambda a, b, _: _solve(a, b))],
        floor=0.8,
        goal=1,
    ),
    *map(_cython_loop, (3, 5, 8)),
]
