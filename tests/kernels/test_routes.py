"""Every route with every option: it agrees with the others, or the job is refused by name."""

import itertools

import numpy as np
import pytest
from support import easy_system, eps

import householder as hh
from householder._kernels.base.options import Option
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


def fitting_calls(a, b):
    y = b[..., 0]
    for name, keywords in KEYWORDS.items():
        yield f"fit {name}", lambda k=keywords: hh.fit(a, y, **k)
        yield f"shared {name}", lambda k=keywords: hh.fit(a[0], y, **k)
        yield f"poly {name}", lambda k=keywords: hh.fit_poly(X, y, 2, **k)
        if "own" not in name:
            yield f"rolling {name}", lambda k=keywords: hh.fit_rolling(a, y, 30, **k)
            yield f"groups {name}", lambda k=keywords: hh.fit_groups(a[0], y[0], LABELS, **k)[1]
    yield "lstsq", lambda: hh.lstsq(a, b)[:3]
    yield "refined", lambda: hh.fit(a, y, refine=True)
    single = np.complex64 if a.dtype.kind == "c" else np.float32
    coarse = hh.Accumulator().add(a.astype(single), y.astype(single))
    yield "Accumulator", lambda: hh.Accumulator().add(a, y).merge(coarse).fit()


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
    yield "reflect", lambda: [hh.reflect(hh.reflector(a[..., 0]).omega, b)]


def arrays(result):
    parts = vars(result).values() if isinstance(result, hh.Fit) else result
    return [part for part in parts if isinstance(part, np.ndarray)]


@pytest.mark.parametrize("calls", [fitting_calls, solving_calls])
def test_routes_agree_or_refuse(isa, dtype, rng, calls):
    supported, crossed = supported_options(), set()
    for name, call in calls(*easy_system(rng, (COUNT,), M, N, 2, dtype)):
        expected = arrays(call())
        for route in supported:
            try:
                with routes(route) as taken:
                    found = arrays(call())
            except NotImplementedError as error:
                assert "no route takes" in str(error)
                continue
            assert all(job.options <= supported[job.route] for job in taken), (name, route)
            crossed |= {(job.route, option) for job in taken for option in job.options}
            for ours, theirs in zip(found, expected, strict=True):
                close = 1e4 * eps(dtype) * np.nanmax(np.abs(theirs), initial=1)
                np.testing.assert_allclose(ours, theirs, 0, close, err_msg=f"{name} on {route}")
    asked = {option for _, option in crossed}
    used = {route for route, _ in crossed if route.startswith(("fit_", "solve_", "factor_"))}
    assert not {(route, name) for route in used for name in supported[route] & asked} - crossed


def test_a_refusal_names_the_options():
    with routes("fit_small"), pytest.raises(NotImplementedError, match=r"RIDGE"):
        hh.fit(np.eye(3), np.ones(3), ridge=1)


def test_every_option_has_a_route():
    assert set().union(*supported_options().values()) == {option.name for option in Option}
