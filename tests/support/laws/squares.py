"""Square systems for the laws: the generators' tables, the solvers, and what LU would lose."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pytest
import scipy.linalg
from support import DTYPES, adjoint, eps, random_array, systems, widen
from support.laws import chance, choose, copies, draw_count, require, require_within

import householder as hh

# On both sides of tiny tiles, widths with code of their own, panels and the matrix engine
ORDERS = [1, 2, 3, 4, 5, 8, 9, 10, 13, 14, 24, 25, 33, 63, 64, 85, 130]
SIDES = [1, 1, 1, 1, 2, 4, 8, 9, 65]
# `solve` accepts a componentwise backward error of 16 eps, and a law compares two answers.
ROUNDINGS = 40


@dataclass(frozen=True, repr=False)
class Squares:
    """A few distinct systems, which are repeated to fill a batch of `count`."""

    story: str
    a: np.ndarray  # (systems, n, n)
    b: np.ndarray  # (systems, n, sides)
    count: int = 1
    seed: int = 0  # of what a solver chooses by itself

    def __repr__(self):
        return f"<{self.story}; {self.a.dtype}, b {self.b.shape}, a batch of {self.count}>"

    def but(self, **changes):
        return replace(self, **changes)

    def astype(self, dtype):
        return self.but(a=self.a.astype(dtype), b=self.b.astype(dtype))

    def systems(self, index):
        return self.but(a=self.a[index], b=self.b[index])


def solve(library, a, b, rng):
    options = {"on_singular": "nan", "refine": chance(rng, 0.1)}
    if b.shape[-1] == 1 and chance(rng):
        return library.solve(a, b[..., 0], vector=True, **options)[..., None]
    return library.solve(a, b, vector=False, **options)


def inv(library, a, b, rng):
    return library.inv(a, on_singular="nan")


def solve_triangular(library, a, b, rng):
    """An upper triangle, which is stored in any way that the flags allow, beside rubbish."""
    a = a + np.tril(np.full_like(a, np.nan), -1)
    reverse, transpose = chance(rng), chance(rng)
    a, b = (a[:, ::-1, ::-1], b[:, ::-1]) if reverse else (a, b)
    unit = bool((np.diagonal(a, axis1=1, axis2=2) == 1).all()) and chance(rng)
    a = np.where(unit & np.eye(len(a[0]), dtype=bool), np.nan, adjoint(a) if transpose else a)
    flags = {"lower": reverse != transpose, "adjoint": transpose, "unit_diagonal": unit}
    x = library.solve_triangular(a, b, vector=False, on_singular="nan", **flags)
    return x[:, ::-1] if reverse else x


each_solver = pytest.mark.parametrize("solver", [solve, inv, solve_triangular])


def answer(solver, squares, library=hh):
    rng = np.random.default_rng(squares.seed)
    batch, places = copies(rng, len(squares.a), squares.count)
    a = squares.a if len(squares.a) == 1 and solver is not inv else squares.a[batch]
    return solver(library, a, squares.b[batch], rng)[places]


def _draw_source(rng):
    if chance(rng, 0.75):
        name = choose(rng, systems.SYSTEMS)
        return name, systems.SYSTEMS[name]
    generator = choose(rng, [systems.dense, systems.sparse, systems.triangles])
    n = choose(rng, ORDERS)
    return generator.__name__, partial(generator, n=n)


def draw_squares(rng, solver, dtypes=DTYPES, source=None):
    """`source` is a name and a generator, if not any will do."""
    dtype, (story, generator) = np.dtype(choose(rng, dtypes)), source or _draw_source(rng)
    n = generator(rng, 1)[1].shape[-1]
    count = draw_count(rng, n**3, 3e6)
    a, b = generator(rng, max(1, min(count, 48, 20_000 // n**2)))
    sides = choose(rng, SIDES)
    # Further right-hand sides are unit loads, or have the first one's sizes.
    loads = np.eye(n)[rng.integers(n, size=(len(b), sides - 1))].mT
    others = loads if chance(rng) else b[..., None] * rng.normal(size=loads.shape)
    b = np.concatenate([b[..., None], others], axis=-1)
    if dtype.kind == "c":
        rows, columns = np.exp(2j * np.pi * rng.random((2, len(a), n, 1)))
        a, b = a * rows * columns.mT, b * rows
    if solver is inv:
        b = np.broadcast_to(np.eye(n), a.shape)
    if solver is solve_triangular:
        _, lower, upper = scipy.linalg.lu(a)
        a = upper if chance(rng, 0.7) else lower.mT
    with np.errstate(over="ignore"):
        return Squares(story, a, b, count, rng.integers(2**32)).astype(dtype)


def draw_singular(rng):
    """Matrices of small integers, in which one row or column is a sum of others."""
    dtype, n = choose(rng, DTYPES), choose(rng, ORDERS[1:13])
    a = np.round(3 * random_array(rng, (8, n, n), dtype))
    a[:, :1] = rng.integers(-1, 2, (8, 1, n - 1)).astype(dtype) @ a[:, 1:]
    a = rng.permutation(a if chance(rng) else a.mT, axis=1)
    b, count = random_array(rng, (8, n, 1), dtype), draw_count(rng, n**3, 3e6)
    return Squares("singular integers", a, b, count, rng.integers(2**32))


def _lu_solve(a, b):
    """By LAPACK in the arrays' own precision, with NaN for an exact zero pivot."""
    gesv = scipy.linalg.get_lapack_funcs("gesv", (a, b))
    solved = (gesv(*system)[2:] for system in zip(a, b, strict=True))
    return np.stack([x * np.nan if info else x for x, info in solved])


@np.errstate(all="ignore")
def tolerance(squares):
    """For each system and right-hand side, how far an entry of x may be off. NaN promises nothing.

    It is what a few roundings of the entries can do (Skeel 1979), and ten times the bound
    |A⁻¹||r| on the error of LU in the same precision.
    """
    a, b, limits = widen(squares.a), widen(squares.b), np.finfo(squares.a.dtype)
    inverse = np.abs(_lu_solve(a, np.broadcast_to(np.eye(a.shape[-1], dtype=a.dtype), a.shape)))
    terms = np.abs(a) @ np.abs(_lu_solve(a, b)) + np.abs(b)
    residuals = np.abs(b - a @ _lu_solve(squares.a, squares.b))
    epsilon = eps(squares.a.dtype)
    allowed = (inverse @ (ROUNDINGS * epsilon * terms + 10 * residuals)).max(axis=1)

    # The spectral radius of |A⁻¹||A| is the least condition under any scaling (Bauer 1963).
    spread, vector = inverse @ np.abs(a), np.ones((*a.shape[:2], 1))
    for _ in range(8):
        vector = spread @ (vector / vector.max(axis=1, keepdims=True))
    regular = epsilon * (spread @ vector / vector).max(axis=1) < 0.05
    # Where LU has no digit, neither has the inverse that showed that.
    regular &= (allowed <= np.abs(_lu_solve(a, b)).max(axis=1)).all(axis=-1, keepdims=True)
    in_range = np.maximum(terms, inverse @ terms).max(axis=1) < float(limits.max) * epsilon
    return np.where(regular & in_range.all(-1, keepdims=True), allowed + limits.tiny, np.nan)


@np.errstate(all="ignore")
def assert_same_solutions(squares, first, second, allowed=None):
    """`allowed` broadcasts against the solutions."""
    allowed = tolerance(squares)[:, None] if allowed is None else allowed
    judged = np.isfinite(allowed).all(axis=(1, 2))
    for x in (first, second):
        require(np.isfinite(x).all(axis=(1, 2)), judged, "singular or out of range", squares)
    apart = (np.abs(widen(first) - widen(second)) / allowed).max(axis=(1, 2))
    require_within(apart, 1, judged, "the solutions differ, in tolerances", squares)
