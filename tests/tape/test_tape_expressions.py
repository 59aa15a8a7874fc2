"""Random expressions have NumPy's values, and the derivatives that 60 digits give."""

import functools

import numpy as np
import pytest
from support.tapes import run_singly, run_traced

mp = pytest.importorskip("mpmath")
special = pytest.importorskip("scipy.special")

N, M, POINTS = 3, 5, 2


class Exact:
    """NumPy's names for mpmath's functions."""

    exp, expm1, log, log1p, log10 = map(
        staticmethod, [mp.exp, mp.expm1, mp.log, mp.log1p, mp.log10]
    )
    arcsin, arccos, arctan, arctan2 = map(staticmethod, [mp.asin, mp.acos, mp.atan, mp.atan2])
    arcsinh, arccosh, arctanh = map(staticmethod, [mp.asinh, mp.acosh, mp.atanh])
    minimum, maximum, fmin, fmax = min, max, min, max
    sinc, deg2rad, rad2deg = map(staticmethod, [mp.sincpi, mp.radians, mp.degrees])
    log2 = staticmethod(lambda a: mp.log(a, 2))
    exp2 = staticmethod(lambda a: 2**a)
    cbrt = staticmethod(lambda a: mp.sign(a) * mp.cbrt(abs(a)))
    expit = staticmethod(lambda a: 1 / (1 + mp.exp(-a)))
    logaddexp = staticmethod(lambda a, b: mp.log(mp.exp(a) + mp.exp(b)))
    where = staticmethod(lambda test, a, b: a if test else b)
    clip = staticmethod(lambda a, lower, upper: min(max(a, lower), upper))
    copysign = staticmethod(lambda a, b: abs(a) * mp.sign(b))
    heaviside = staticmethod(lambda a, at_zero: at_zero if a == 0 else mp.mpf(a > 0))
    polyval = staticmethod(lambda p, a: (p[0] * a + p[1]) * a + p[2])

    def __getattr__(self, name):
        return getattr(mp, name)


class Rounded:
    def __getattr__(self, name):
        return getattr(special if name in ("erf", "erfc", "expit") else np, name)


def inside(a):
    """Within (-1, 1)."""
    return a / (1.3 + a * a)


def positive(a):
    return 0.4 + a * a


def unary(names, domain=lambda a: a):
    return {name: lambda o, a, b, c, n=name: getattr(o, n)(domain(a)) for name in names.split()}


def binary(names):
    return {name: lambda o, a, b, c, n=name: getattr(o, n)(a, b - 0.1) for name in names.split()}


ARITHMETIC = {
    "sum": lambda o, a, b, c: a + b,
    "difference": lambda o, a, b, c: a - 0.9 * b,
    "product": lambda o, a, b, c: a * b,
    "quotient": lambda o, a, b, c: -a / positive(b),
    "product and sum": lambda o, a, b, c: c - a + a * b,
}
FORMS = {
    **ARITHMETIC,
    **unary("sin cos tanh arctan arcsinh sinc erf erfc expit deg2rad fabs"),
    **unary("exp expm1 exp2 sinh cosh tan arcsin arccos arctanh log1p rad2deg", inside),
    **unary("log log2 log10 sqrt cbrt", positive),
    **unary("arccosh", lambda a: 1 + positive(a)),
    **binary("hypot arctan2 logaddexp minimum maximum fmin fmax copysign"),
    **{
        f"power {e}": lambda o, a, b, c, e=e: (1.1 + inside(a)) ** e
        for e in (0, 1, 2, 3, 7, 11, -1, -2, -5, 0.5, -0.5, 1.5, -2.5, 0.3)
    },
    "power": lambda o, a, b, c: positive(a) ** inside(b),
    "power of a number": lambda o, a, b, c: 10 ** inside(a) + np.e ** inside(b),
    "where": lambda o, a, b, c: o.where((a > 0.2) & (b <= 0.9) | (c < -0.5), b, c),
    "clip": lambda o, a, b, c: o.clip(a, b - 0.5, c + 0.6),
    "steps": lambda o, a, b, c: o.sign(a - 0.1) * b + o.heaviside(b - 0.1, 0.5) * o.floor(c + 0.1),
    "remainder": lambda o, a, b, c: (a + 0.01) % positive(b),
    "polyval": lambda o, a, b, c: o.polyval([0.3, 0.5, -1], a) * b,
}


def random_model(seed):
    """A model in which each step may use any earlier one. Every form comes last for some seed."""
    rng, names = np.random.default_rng(seed), list(FORMS)
    steps = [rng.choice(list(ARITHMETIC) if rng.random() < 0.5 else names) for _ in range(6)]
    steps.append(names[seed % len(names)])
    operands = [rng.integers(N + 2 + i, size=3) for i in range(len(steps))]
    for i in range(1, len(steps)):
        operands[i][0] = N + 1 + i if i % 2 == 0 else operands[i][0]

    def model(functions, x, *parameters):
        known = [*parameters, *x]
        for name, chosen in zip(steps, operands, strict=True):
            known.append(FORMS[name](functions, *(known[i] for i in chosen)))
        return known[-1] + known[-2] * x[0]

    shapes = [(M,), (POINTS, M)][seed % 2], [(M,), (POINTS, M), (POINTS, 1)][seed % 3]
    x = tuple(rng.uniform(-1.5, 1.5, shape) for shape in shapes)
    return model, x, rng.uniform(-1.5, 1.5, (POINTS, N))


@functools.cache
def exact_derivatives(seed):
    model, x, points = random_model(seed)
    x, found = [np.broadcast_to(part, (POINTS, M)) for part in x], np.empty((N, POINTS, M))
    with mp.workdps(60):
        step = mp.mpf(10) ** -25
        for j, k, i in np.ndindex(found.shape):
            row = [mp.mpf(part[k, i]) for part in x]
            low, high = (
                model(Exact(), row, *(mp.mpf(p) + h * (q == j) for q, p in enumerate(points[k])))
                for h in (-step, step)
            )
            found[j, k, i] = (high - low) / (2 * step)
    return found


@pytest.mark.parametrize("first", range(3))
def test_random_expressions(isa, first):
    for seed in range(first * len(FORMS), (first + 1) * len(FORMS)):
        model, x, points = random_model(seed)
        f = functools.partial(model, Rounded())
        values, derivatives = run_traced(f, x, points)
        for found, expected in (
            (values, run_singly(f, x, points)),
            (
                derivatives,
                exact_derivatives(seed),
            ),
        ):
            assert np.isfinite(expected).all()
            close = 1e-12 * (1 + np.abs(expected).max())
            np.testing.assert_allclose(found, expected, 0, close, err_msg=f"seed {seed}")
