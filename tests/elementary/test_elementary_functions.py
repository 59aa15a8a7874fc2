"""The vector functions are within 2 ulps, and right at every edge. A traced model calls them."""

import functools
import itertools
import math

import mpmath
import numpy as np
import pytest

from householder._curves.problem import Systems
from householder._curves.tracing import trace

NAMES = ["exp", "expm1", "log", "log1p", "sin", "cos", "tanh", "power"]
LIMITS = np.finfo(float)
LOG_TWO = math.log(2)
# Where a result overflows, underflows or saturates, or a function changes its method.
BORDERS = [0.5, 0.75, 1, 1.5, 2, 3, 20, 40, 708, 710, 745.14, 1e14, 1e30, 1 / LIMITS.tiny]
BORDERS += [LIMITS.tiny, LIMITS.eps, 1022 * LOG_TWO, 1024 * LOG_TWO, 1075 * LOG_TWO]
SIZES = [0, 5e-324, 1e-310, 1e-160, 1e300, LIMITS.max, np.inf, np.nan, *BORDERS]
SIZES += [*np.nextafter(BORDERS, 0), *np.nextafter(BORDERS, np.inf)]
EDGES = np.concatenate([SIZES, np.negative(SIZES)])


def evaluate(name, arguments):
    """The function of each column of `arguments`, which is the parameters of one system."""
    function, x = getattr(np, name), np.zeros(1)
    n, count = arguments.shape
    model = trace(lambda x, *p: function(*p) * np.ones(1), (x,), False, n, 1)
    start = arguments.T
    systems = Systems((x,), np.zeros((count, 1)), None, start, start, start)
    return model.values(systems, np.arange(count), np.ascontiguousarray(arguments))[:, 0]


def draw(name, count):
    """Arguments in a row each: `count` from each range that strains the function."""
    rng = np.random.default_rng(NAMES.index(name))
    between = functools.partial(rng.uniform, size=count)
    any_size = 2 ** between(-1074, 1024)
    if name == "power":
        bases = [any_size, between(0.7, 1.6), between(1.45, 1.5), 1 + between(-1e-9, 1e-9)]
        pairs = [(base, between(-750, 712) / np.log(base)) for base in bases]
        pairs += [(between(0, 9), between(-9, 9)), (between(-9, 9), between(-9, 9).round())]
        return np.concatenate(pairs, axis=1)
    ranges = {
        "exp": [(-750, 712), (-746, -707), (707, 710)],
        "expm1": [(0.3, 0.4), (-45, 45), (0, 712)],
        "log": [(0.7, 1.6), (1 - 1e-9, 1 + 1e-9), (0, 100)],
        "log1p": [(-0.3, 0.6), (-1, -1 + 1e-9), (0, 100)],
        "tanh": [(0.17, 0.27), (-4, 4), (-21, 21)],
    }.get(name, [(-100, 100), (1e9, 1e12), (-2e14, 2e14)])
    parts = [any_size, -any_size, between(-1, 1), *itertools.starmap(between, ranges)]
    return np.concatenate(parts)[None]


def edges(name):
    return np.array(list(itertools.product(EDGES, repeat=getattr(np, name).nin))).T


def allowed_ulps(isa, name):
    """The baseline calls the C library, and the tanh of glibc errs by up to 2.2 ulps."""
    return 3 if (isa, name) == ("baseline", "tanh") else 2


def assert_within(ulps, name, arguments, nearest, remainders):
    """The exact values are `nearest` plus `remainders`, which are in ulps."""
    found = evaluate(name, arguments)
    with np.errstate(all="ignore"):
        right = abs((found - nearest) / ulp_of(nearest) - remainders) <= ulps
    right = np.where(np.isinf(nearest) | (nearest == 0), found == nearest, right)
    right &= np.signbit(found) == np.signbit(nearest)
    right |= np.isnan(found) & np.isnan(nearest)
    assert right.all(), (arguments.T[~right][:5].tolist(), found[~right][:5], nearest[~right][:5])


def ulp_of(values):
    return np.spacing(np.minimum(abs(values), 1e308))


def by_mpmath(name, arguments):
    """The nearest doubles and their remainders. NumPy gives the zeros, infinities and NaNs."""
    with np.errstate(all="ignore"):
        nearest = getattr(np, name)(*arguments)
    remainders = np.zeros_like(nearest)
    finite = np.isfinite(arguments).all(axis=0) & np.isfinite(nearest)
    with mpmath.workprec(100):
        for i in np.flatnonzero(finite & (nearest != 0)):
            exact = getattr(mpmath, name)(*map(mpmath.mpf, arguments[:, i].tolist()))
            remainders[i] = (exact - float(nearest[i])) / float(ulp_of(nearest[i]))
    return nearest, remainders


@pytest.mark.parametrize("name", NAMES)
def test_edges_and_a_sample_against_mpmath(isa, name):
    arguments = np.hstack([edges(name), draw(name, 200)])
    assert_within(allowed_ulps(isa, name), name, arguments, *by_mpmath(name, arguments))


@pytest.mark.skipif(np.finfo(np.longdouble).nmant < 63, reason="long double is no wider here")
@pytest.mark.parametrize("name", NAMES)
def test_a_large_sample_against_long_double(isa, name):
    arguments = draw(name, 20_000)
    with np.errstate(all="ignore"):
        exact = getattr(np, name)(*arguments.astype(np.longdouble))
        nearest = exact.astype(float)
        remainders = (exact - nearest) / ulp_of(nearest)
    assert_within(allowed_ulps(isa, name), name, arguments, nearest, remainders)


def nearly_multiples_of_a_right_angle():
    """For each spacing of doubles, the convergents of π/2 in units of that spacing."""
    with mpmath.workprec(300):
        for exponent in range(-52, 0):
            rest, earlier, numerator = mpmath.ldexp(mpmath.pi / 2, -exponent), 0, 1
            while numerator < 2**53:
                yield math.ldexp(numerator, exponent)
                earlier, numerator = numerator, int(rest) * numerator + earlier
                rest = 1 / mpmath.frac(rest)


@pytest.mark.parametrize("name", ["sin", "cos"])
def test_the_doubles_nearest_to_the_zeros_of_a_sinusoid(isa, name):
    if isa == "baseline":
        pytest.skip("it calls the C library, and glibc errs by 7 ulps here")
    angles = np.unique(list(nearly_multiples_of_a_right_angle()))
    angles = np.concatenate([angles, -2 * angles])
    arguments = angles[abs(angles) <= 1e14][None]
    nearest, remainders = by_mpmath(name, arguments)
    assert abs(nearest).min() < 2e-18
    assert_within(2, name, arguments, nearest, remainders)


def test_results_that_models_rely_on_are_exact(isa):
    x = 2 ** np.random.default_rng(0).uniform(-1000, 1000, 1000)
    ones, whole = np.ones_like(x), np.arange(-1074.0, 1024)
    assert (evaluate("power", np.array([x, 0 * x])) == 1).all()
    assert (evaluate("power", np.array([ones, x])) == 1).all()
    assert (evaluate("power", np.array([np.full_like(whole, 2), whole])) == 2**whole).all()
    assert (evaluate("tanh", x[None]) <= 1).all()
    assert (evaluate("expm1", -x[None]) >= -1).all()
    for name in ("exp", "cos"):
        assert (evaluate(name, np.array([[0.0, -0.0, 1e-20]])) == 1).all()


@pytest.mark.parametrize("name", NAMES)
def test_bits_do_not_depend_on_the_other_lanes(isa, name):
    arguments = np.hstack([edges(name), draw(name, 500)])
    alone = evaluate(name, arguments.repeat(8, axis=1))[::8]
    order = np.random.default_rng(0).permutation(arguments.shape[1])
    assert evaluate(name, arguments[:, order]).tobytes() == alone[order].tobytes()
