"""Every way to fit a batch of series, behind one call, and the options that each may be given."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from unittest import mock

import numpy as np
import pytest
from support import DTYPES, adjoint, eps, widen
from support.laws import chance, choose, copies, norm, times
from support.laws.problems import (
    ANYTHING,
    CLIMATE_CUBES,
    RELAXATION,
    STATIONS,
    TRACKING,
    draw_problem,
)
from support.laws.yardstick import measure

import householder as hh
from householder._fits.streaming import pieces

PER_ROW = ("residuals", "leverage", "robust_weights")


def fields_of(result):
    return {name: v for name, v in vars(result).items() if isinstance(v, np.ndarray)} | (
        {} if result.stderr is None else {"pvalues": result.pvalues}
    )


# Each call takes the library, a whole batch and a generator, and returns fields by name.


def _named(function):
    def call(library, p, rng):
        y = np.asfortranarray(p.y) if chance(rng) else p.y  # as a cube with time first
        return fields_of(getattr(library, function)(p.a, y, weights=p.weights, **p.options))

    return call


def _fit_poly(library, p, rng):
    x = np.tile(p.x, (len(p.y), 1)) if chance(rng, 0.3) else p.x
    y = np.asfortranarray(p.y) if chance(rng) else p.y
    return fields_of(library.fit_poly(x, y, p.a.shape[-1] - 1, weights=p.weights, **p.options))


def _fit_groups(library, p, rng):
    """Each series is a group. Their rows follow one another, or take turns."""
    count, m = p.y.shape
    order = np.arange(count * m).reshape(count, m).ravel(choose(rng, "CF"))
    a, y = p.designs.reshape(count * m, -1)[order], p.y.ravel()[order]
    weights = None if p.weights is None else np.broadcast_to(p.weights, p.y.shape).ravel()[order]
    fields = fields_of(library.fit_groups(a, y, order // m, weights=weights, **p.options)[1])
    back = np.argsort(order).reshape(count, m)
    return {name: v[back] if name in PER_ROW else v for name, v in fields.items()}


def _fit_rolling(library, p, rng):
    """The last window holds the series. Before it come rows whose values must be forgotten."""
    m = p.y.shape[-1]
    expanding = chance(rng, 0.25) or p.options.get("min_rows", 0) > m  # a window would refuse that
    window, earlier = (None, 0) if expanding else (m, rng.integers(m + 2))
    p = p.rows(np.r_[rng.integers(m, size=earlier), :m])
    p.y[:, :earlier] *= choose(rng, [-1, 1e6])
    by = {"by": np.arange(m + earlier) / 2} if window and chance(rng, 0.3) else {}
    options = {"min_rows": 1, "weights": p.weights} | by | p.options
    if not (options.get("stderr") or options.get("cov")) and chance(rng, 0.6):
        halflife = (m + earlier) / choose(rng, [0.5, 4, 30, 100])  # which the weights undo
        growth = 2 ** (np.arange(m + earlier)[::-1] / halflife)
        options["weights"] = growth if p.weights is None else p.weights * growth
        options["halflife"] = halflife / 2 if by else halflife
    fit = library.fit_rolling(p.a, p.y, window / 2 if by else window, **options)
    last = {name: v[:, -1] for name, v in vars(fit).items() if isinstance(v, np.ndarray)}
    return fields_of(hh.Fit(**(vars(fit) | last)))


def _accumulator(library, p, rng):
    """Half of the time, even the smallest batch with one design shares a triangle."""
    fewest = {"_FEWEST_SERIES": 2, "_FEWEST_ENTRIES": 0}
    with mock.patch.multiple(pieces, **fewest) if chance(rng) else nullcontext():
        return _in_pieces(library, p, rng)


def _in_pieces(library, p, rng):
    """Uneven pieces, of which some come through another accumulator."""
    m, total = p.y.shape[-1], library.Accumulator()
    cuts = np.sort(rng.integers(m, size=choose(rng, [0, 1, 4, 70 if p.y.size < 5000 else 9])))
    for rows in filter(len, np.split(np.arange(m), cuts)):
        piece, merged = p.rows(rows), chance(rng, 0.3)
        part = library.Accumulator() if merged else total
        policy = p.options.get("nan_policy", "propagate")
        part.add(piece.a, piece.y, weights=piece.weights, nan_policy=policy)
        if merged:
            total.merge(part)
    return fields_of(total.fit(**p.without("nan_policy").options))


def _lstsq(library, p, rng):
    if p.a.ndim == 2 and chance(rng):
        x, rss, rank, _ = library.lstsq(p.a, p.y.T, vector=False, **p.options)
        return {"coef": x.T, "rss": rss, "rank": np.full(len(p.y), rank)}
    x, rss, rank, _ = library.lstsq(p.a, p.y, vector=True, **p.options)
    return {"coef": x, "rss": rss, "rank": np.broadcast_to(rank, rss.shape)}


def _pinv(library, p, rng):
    return {"coef": times(widen(library.pinv(p.a, **p.options)), widen(p.y))}


def _factor(library, p, rng):
    factors = library.factor(p.a, pivoting=chance(rng))
    if p.a.ndim == 2 and chance(rng):
        return {"coef": factors.solve(p.y.T, vector=False, on_singular="nan").T}
    return {"coef": factors.solve(p.y, vector=True, on_singular="nan")}


def _qr(library, p, rng):
    q, r = library.qr(p.a, positive=chance(rng))
    sides = times(adjoint(widen(q)), widen(p.y)).astype(p.y.dtype)
    return {"coef": library.solve_triangular(r, sides, vector=True, on_singular="nan")}


def _nnls(library, p, rng):
    x, rnorm = library.nnls(p.a, p.y, vector=True)
    return {"coef": x, "rss": widen(rnorm) ** 2}


@dataclass(frozen=True)
class Method:
    name: str
    call: Callable
    options: str = ""  # the keys of `OPTIONS` that it takes
    kind: str = "linear"  # or "robust" or "bounded"
    weighted: bool = True  # else it is given scaled rows, and its least norm is the caller's
    full_rank: bool = False  # it promises nothing otherwise
    # Beside an intercept the roundings of a long sum all lean one way. Kept reflectors come from
    # sums of up to 512 rows, and a window is updated row by row. The other fits fold short blocks.
    roundings: int = 1
    budget: int = 30_000  # entries of a problem

    def __call__(self, problem, library=hh):
        """The fields of the distinct series, each from some place in the batch."""
        rng = np.random.default_rng(problem.seed)
        if problem.options.get("stderr") == "HAC" and (m := problem.y.shape[-1]) % 2:
            problem = problem.given(lags=m % 11)  # here, since a law may take the errors away
        batch, places = copies(rng, len(problem.y), problem.count)
        fields = self.call(library, problem.series(batch), rng)
        return {name: values[places] for name, values in fields.items()}


_COMMON = "ridge min_rows r2 "
_LINEAR = _COMMON + "rcond errors sandwich residuals leverage "
METHODS = {
    method.name: method
    for method in (
        Method("fit", _named("fit"), _LINEAR + "own_ridge refine"),
        Method("fit_poly", _fit_poly, _LINEAR + "own_ridge refine"),
        Method("fit_groups", _fit_groups, _LINEAR, budget=10_000),
        Method("fit_rolling", _fit_rolling, _COMMON + "rcond errors", roundings=4, budget=1500),
        Method("Accumulator", _accumulator, "ridge own_ridge min_rows rcond errors"),
        Method("lstsq", _lstsq, "rcond refine", weighted=False),
        Method("pinv", _pinv, "rcond", weighted=False, budget=2000),
        Method("factor", _factor, weighted=False, full_rank=True, roundings=4),
        Method("qr", _qr, weighted=False, full_rank=True, roundings=4),
        Method(
            "fit_robust",
            _named("fit_robust"),
            "ridge min_rows h1 loss scale",
            "robust",
            budget=6000,
        ),
        Method("fit_bounded", _named("fit_bounded"), _COMMON + "residuals bounds", "bounded"),
        Method("nnls", _nnls, kind="bounded", weighted=False),
    )
}


def each_method(*names, but=()):
    """Parametrises a law by the methods of these names, or by all."""
    names = [name for name in names or METHODS if name not in but]
    return pytest.mark.parametrize("method", [METHODS[name] for name in names], ids=names)


# Each option is drawn to suit the problem, and may be left out if it cannot.


def _lengths(p):
    return norm(widen(p.designs) * np.sqrt(p.used_weights)[..., None], -2).max(axis=0)


def _ridge(rng, p):
    ridge = _lengths(p) ** 2 * 10 ** rng.uniform(-6, 0)
    choices = [ridge, ridge * (np.arange(len(ridge)) > 0), ridge.min()]
    return {} if p.constrained else {"ridge": choose(rng, choices)}


def _own_ridge(rng, p):
    ridge = _lengths(p).min() ** 2 * 10 ** rng.uniform(-6, 0, (len(p.y), 1))
    return {} if p.constrained else {"ridge": ridge}


def _rcond(rng, p):
    """Well above rounding, and well below what the design needs."""
    rcond = 300 * eps(p.y.dtype)
    suits = not p.constrained and measure(p.given(rcond=rcond), METHODS["fit"]).judged.any()
    return {"rcond": rcond} if suits else {}


def _errors(kinds):
    def draw(rng, p):
        kind = choose(rng, [True] if p.constrained else kinds)
        return {"stderr": kind, "cov": chance(rng, 0.3) and kind}

    return draw


def _loss(rng, p):
    return {"loss": choose(rng, ["huber", "bisquare", "cauchy"])}


def _scale(rng, p):
    noise = measure(p, METHODS["fit"]).noise.max()
    return {"scale": noise * rng.uniform(0.7, 3)} if noise > 0 else {}


def _bounds(rng, p):
    """About the size of a coefficient that explains the response alone. Some are infinite."""
    n, size = p.a.shape[-1], np.abs(np.nan_to_num(widen(p.y))).max()
    sizes = size / np.maximum(np.abs(widen(p.designs)).max(axis=(0, 1)), 1e-3)
    lower = np.where(rng.random(n) < 1 / 3, -np.inf, choose(rng, [0, 0, -0.01]) * sizes)
    upper = np.where(rng.random(n) < 1 / 2, np.inf, rng.uniform(0, 1, n) * sizes)
    total = {"total": rng.random() * np.minimum(upper, sizes).sum()} if chance(rng, 0.3) else {}
    return {"lower": lower, "upper": upper} | total


# Each with its probability. A later one replaces the keys of an earlier one.
OPTIONS = {
    "rcond": (0.1, _rcond),
    "errors": (0.6, _errors([True, True, "unscaled"])),
    "sandwich": (0.2, _errors(["HC0", "HC1", "HC2", "HC3", "HAC", "HAC"])),
    "h1": (0.5, _errors([True])),
    "ridge": (0.12, _ridge),
    "own_ridge": (0.05, _own_ridge),
    "min_rows": (0.1, lambda rng, p: {"min_rows": max(1, int(rng.random() * p.y.shape[-1]))}),
    "residuals": (0.2, lambda rng, p: {"residuals": True}),
    "leverage": (0.2, lambda rng, p: {"leverage": not p.constrained}),
    "r2": (0.25, lambda rng, p: {"r2": True}),
    "refine": (0.08, lambda rng, p: {"refine": True}),
    "loss": (0.6, _loss),
    "scale": (0.15, _scale),
    "bounds": (0.8, _bounds),
}


def _with_options(rng, method, problem):
    for name, (probability, draw) in OPTIONS.items():
        if name in method.options.split() and chance(rng, probability):
            problem = problem.given(**draw(rng, problem))
    return problem.without("stderr", "cov", "rcond") if "ridge" in problem.options else problem


def _with_outliers(rng, method, problem):
    """Spikes or one fill value, in rows of low leverage: no loss promises to resist others."""
    yardstick = measure(problem, method)
    resisted = (yardstick.leverage < 0.1) & (problem.used_weights > 0)
    order = np.argsort(np.where(resisted, rng.random(resisted.shape), 2), axis=-1).argsort(axis=-1)
    # Which of its solutions a loss that is not convex finds from a wild start is left to rounding.
    if problem.options.get("loss", "huber") == "huber" and chance(rng):
        fill = choose(rng, [-9999, 1e20, 1e20])
        y = np.where(resisted & (order == 0), fill, problem.y)
        return problem.but(story=f"{problem.story}, a fill value of {fill}", y=y)
    spread = np.abs(np.nan_to_num(yardstick.residuals)).max(axis=-1, keepdims=True)
    spikes = resisted & (order < 0.05 * resisted.sum(axis=-1, keepdims=True))
    y = problem.y + spikes * spread * rng.normal(0, 5, spikes.shape)
    return problem.but(story=f"{problem.story}, spikes", y=y.astype(problem.y.dtype))


RECIPES = {
    "linear": [ANYTHING] * 5 + [CLIMATE_CUBES, TRACKING],
    "robust": [STATIONS],
    "bounded": [ANYTHING] * 5 + [RELAXATION] * 3 + [CLIMATE_CUBES, TRACKING],
}


def draw(rng, method, dtypes=DTYPES, suits=lambda problem: True, recipe=None):
    """A problem that `suits`, with random options, about which the method promises something."""
    # Real types are the common ones, and the iterative fits take no other.
    real = [dtype for dtype in map(np.dtype, dtypes) if dtype.kind == "f"]
    dtype = choose(rng, real if method.kind != "linear" or chance(rng) else dtypes)
    recipes, polynomial = [recipe] if recipe else RECIPES[method.kind], method.name == "fit_poly"
    for _ in range(5000):
        problem = draw_problem(rng, dtype, choose(rng, recipes), method.budget, polynomial)
        # A bounded fit's test of optimality does not see light rows beside constraints.
        if method.kind == "bounded" and problem.constrained:
            continue
        problem = problem if method.weighted else problem.with_scaled_rows()
        problem = _with_options(rng, method, problem)
        if not suits(problem):
            continue
        if method.kind == "robust":
            return _with_outliers(rng, method, problem).astype(dtype)
        if method.kind == "bounded" or measure(problem, method).judged.any():
            return problem
    raise AssertionError("no problem suits this law")
