"""Every route with every option: it agrees with the others, or the job is refused by name."""

import functools
import itertools

import numpy as np
import pytest
from support import easy_system, eps

import householder as hh
from householder._curves.problem import Systems
from householder._curves.tracing import trace
from householder._fits.first_pass import fitted
from householder._fits.model import Model
from householder._fits.partial_qr import fit_partial_qr, merge, partial_qr_of
from householder._fits.problem import Problem
from householder._fits.rows import Rows
from householder._kernels.base.options import Option
from householder._kernels.entry.arguments import RankRule
from householder._linalg.partial_lstsq import lstsq_of_partial_qr, partial_qr_with_peaks
from householder._runtime.routes import routes, supported_options

COUNT, M, N = 9, 40, 3
X, LABELS = np.linspace(-1, 1, M), np.arange(M) % 3
KEYWORDS = {
    "plain": {},
    "weights": {"weights": 2 + X},
    "own weights": {"weights": 2 + np.outer(np.linspace(0, 1, COUNT), X)},
    "omit": {"nan_policy": "omit"},
    "ridge": {"ridge": [0, 1, 2]},
    "own ridge": {"ridge": np.arange(COUNT)[:, None]},
    "rcond": {"rcond": 1e-4},
    "min_rows": {"min_rows": 5},
    "errors": {"stderr": True, "cov": True},
    "unscaled": {"stderr": "unscaled", "cov": "unscaled"},
    "rows": {"residuals": True, "leverage": True},
}
SANDWICH = {"stderr": "HC3", "cov": "HC3"}
# `fit_parts` asks for these in the two jobs that it starts itself, which `routes` does not report.
STAGES = {"INTO_PARTS", "FROM_PARTS", "KNOWN_EXTENTS"}
REAL_ONLY = {"fit_robust", "bounded_series", "fit_bounded", "fit_curve", "evaluate_tape"}


def fitting_calls(a, b):
    y, wide = b[..., 0], np.tile(a[0].T, 2)
    for name, keywords in KEYWORDS.items():
        yield f"fit {name}", lambda k=keywords: hh.fit(a, y, **k)
        yield f"shared {name}", lambda k=keywords: hh.fit(a[0], y, **k)
        yield f"poly {name}", lambda k=keywords: hh.fit_poly(X, y, 2, **k)
        if "own" not in name:
            yield f"rolling {name}", lambda k=keywords: hh.fit_rolling(a, y, 30, **k)
            yield f"groups {name}", lambda k=keywords: hh.fit_groups(a[0], y[0], LABELS, **k)[1]
    yield "lstsq", lambda: hh.lstsq(a, b)[:3]
    for name, keywords in {"refined": {"refine": True, "ridge": 1}, "HC3": SANDWICH}.items():
        yield f"fit {name}", lambda k=keywords: hh.fit(a, y, weights=2 + X, **k)
        yield f"poly {name}", lambda k=keywords: hh.fit_poly(X, y, 2, nan_policy="omit", **k)
    yield "plain HC3", lambda: hh.fit(a, y, stderr="HC3")
    yield "plain refined", lambda: hh.fit(a, y, refine=True)
    for name, keywords in {"plain": {}, "rcond": {"rcond": 1e-4}}.items():
        yield f"wide {name}", lambda k=keywords: hh.lstsq(a.mT, b[:, :N], **k)[:3]
        yield f"long rows {name}", lambda k=keywords: hh.lstsq(wide, b[0, :N], **k)[:3]
    yield "long rows min_rows", lambda: hh.fit(wide, y[0, :N], min_rows=2, rcond=1e-4)
    options = {"ridge": 2, "weights": 2 + X[:N], "nan_policy": "omit", "min_rows": 2}
    yield "wide ridge", lambda: hh.fit(a.mT, y[:, :N], **options)


def merging_calls(a, b):
    y = b[..., 0]
    single = np.complex64 if a.dtype.kind == "c" else np.float32
    coarse = hh.Accumulator().add(a.astype(single), y.astype(single))
    yield "Accumulator", lambda: hh.Accumulator().add(a, y).merge(coarse).fit()
    yield "gaps", lambda: hh.Accumulator().add(a, y, weights=2 + X, nan_policy="omit").fit()
    yield "weights", lambda: hh.Accumulator().add(a, y).add(a, y, weights=2 + X).fit()
    many = np.tile(y, (30, 1))
    yield "one triangle", lambda: hh.Accumulator().add(a[0], many).add(a[1], many).fit()
    rows = Rows(a, b, None, "propagate", a.dtype, (COUNT,), M, N, 2)
    triangles = partial_qr_with_peaks(a, rows, None)
    yield "lstsq of Dask's triangles", lambda: lstsq_of_partial_qr(triangles, None, None)[:3]
    coarse_rows = a.astype(single), y.astype(single)
    yield "stiff windows", lambda: hh.fit_rolling(*coarse_rows, 30, weights=np.exp(8 * X))
    wide_rows, stiff = (coarse_rows[0].mT, coarse_rows[1][:, :N]), 1e4 ** np.arange(N)
    yield "stiff wide ridge", lambda: [hh.fit(*wide_rows, weights=stiff, ridge=1e8).rank]
    # Single precision has no coarser type to merge, but its kernels list the option too.
    one = partial_qr_of(rows._replace(b=y, columns=None), None)
    merged = functools.partial(merge, [one, one], None, epsilon=1e-6)
    yield "coarser", lambda: fit_partial_qr(merged(), Model(), None, epsilon=1e-6)
    series = Problem(rows._replace(a=a[0], b=y, columns=None), None, rule=RankRule(epsilon=1e-6))
    yield "coarser series", lambda: fitted(series)


def iterative_calls(a, b):
    if a.dtype.kind == "c":
        return
    y = b[..., 0]
    for name, keywords in KEYWORDS.items():
        if name != "unscaled":
            yield f"robust {name}", lambda k=keywords: hh.fit_robust(a, y, max_iter=500, **k)
        if name not in ("rcond", "errors", "unscaled"):
            yield f"bounded {name}", lambda k=keywords: hh.fit_bounded(a[0], y, **k)
    yield "curve", lambda: [hh.fit_curve(lambda x, c, s: c + s * x, X, y, (1, 1)).coef]
    line = trace(lambda x, c, s: c + s * x, (X,), False, 2, M)
    systems, owners = Systems((X,), y, None, None, None, None), np.arange(COUNT)
    yield "tape", lambda: [line.values(systems, owners, y[:, :2].T)]


def solving_calls(a, b):
    square, sides = a[:, :N].copy(), b[:, :N]
    square[4, :, -1] = 0
    for singular in ("nan", "zero"):
        yield f"solve {singular}", lambda s=singular: [hh.solve(square, sides, on_singular=s)]
        for flags in itertools.product([False, True], repeat=3):
            k = dict(zip(("lower", "adjoint", "unit_diagonal"), flags, strict=True))
            k["on_singular"] = singular
            yield f"triangular {k}", lambda k=k: [hh.solve_triangular(square, sides, **k)]
    for first, second in itertools.product([False, True], repeat=2):
        yield f"qr {first, second}", lambda p=first, q=second: hh.qr(a, pivoting=p, positive=q)
        factors = hh.factor(a, pivoting=first)
        yield f"apply {first, second}", lambda f=factors, q=second: [f.apply_q(b, adjoint=q)]
        yield f"held {first}", lambda f=factors: [f.solve(b)]
        yield f"held vector {first}", lambda f=factors: [f.solve(b[..., :1])]
    yield "held basic", lambda: [hh.factor(square).solve(sides, on_singular="zero")]
    yield "tall qr", lambda: hh.qr(np.tile(a[0], (60, 1)))
    yield "reflect", lambda: [hh.reflect(hh.reflector(a[..., 0]).omega, b)]


def arrays(result):
    parts = result
    if isinstance(result, hh.Fit):  # routes may take different steps to one answer
        # The factor that is kept for predictions is unique only up to signs and pivots.
        parts = [
            part for name, part in vars(result).items() if name not in ("iterations", "_factor")
        ]
    return [part for part in parts if isinstance(part, np.ndarray)]


def test_routes_agree_or_refuse(isa, dtype, rng):
    supported, crossed = supported_options(), set()
    system = easy_system(rng, (COUNT,), M, N, 2, dtype)
    families = fitting_calls, merging_calls, iterative_calls, solving_calls
    for name, call in itertools.chain(*(calls(*system) for calls in families)):
        expected = arrays(call())
        for route in supported:
            try:
                with routes(route) as taken:
                    found = arrays(call())
            except NotImplementedError as error:
                assert "no route takes" in str(error)
                continue
            if all(job.route != route for job in taken):
                continue  # it serves other operations
            assert all(job.options <= supported[job.route] for job in taken), (name, route)
            crossed |= {(job.route, option) for job in taken for option in (*job.options, "at all")}
            for ours, theirs in zip(found, expected, strict=True):
                close = 1e4 * eps(dtype) * np.nanmax(np.abs(theirs), initial=1)
                np.testing.assert_allclose(ours, theirs, 0, close, err_msg=f"{name} on {route}")
    listed = {
        (route, option)
        for route, options in supported.items()
        for option in (*options - STAGES, "at all")
        if dtype.kind == "f" or route not in REAL_ONLY
    }
    assert sorted(listed - crossed) == [], "no call above exercises these"


def test_a_refusal_names_the_options():
    with routes("fit_small"), pytest.raises(NotImplementedError, match=r"RIDGE"):
        hh.fit(np.eye(3), np.ones(3), ridge=1)


def test_every_option_has_a_route():
    assert set().union(*supported_options().values()) == {option.name for option in Option}
