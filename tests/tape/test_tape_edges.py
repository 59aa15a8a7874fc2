"""Special values, and the derivatives at kinks and at the edges of domains."""

import itertools

import numpy as np
import pytest
from support.tapes import run_singly, run_traced

from householder._curves.tracing.ufuncs import LOGICAL, NUMERIC

INF, NAN = np.inf, np.nan
SIZES = [0, 5e-324, 1e-300, 1e-160, 1e-9, 0.5, 1, 2, 2.5, 3, 30, 710.2, 1e160, 1.7e308, INF]
SPECIAL = np.array([NAN, *SIZES, *(-float(size) for size in SIZES)])


def assert_close(found, expected, ulps=8):
    np.testing.assert_allclose(found, expected, ulps * 2.0**-52, 2e-323)


@pytest.mark.parametrize("ufunc", [*NUMERIC, *LOGICAL], ids=lambda ufunc: ufunc.__name__)
def test_each_ufunc_on_special_values(isa, ufunc):
    """Its operands vary by row, or are uniform, in every combination."""
    grid = [part.ravel() for part in np.meshgrid(*[SPECIAL] * ufunc.nin)]
    with np.errstate(all="ignore"):
        expected = ufunc(*grid).astype(float)
    for by_row in itertools.product([False, True], repeat=ufunc.nin):
        if ufunc is np.divide and by_row == (True, False):
            continue  # see test_a_uniform_divisor
        x = tuple(
            np.repeat(part[:, None], 1 + 2 * r, 1) for part, r in zip(grid, by_row, strict=True)
        )
        values, _ = run_traced(lambda x, a: ufunc(*x), x, np.ones((len(expected), 1)))
        assert_close(values[:, -1], expected)


@pytest.mark.parametrize("name", ["erf", "erfc", "expit"])
def test_functions_of_scipy_on_special_values(isa, name):
    function = getattr(pytest.importorskip("scipy.special"), name)
    values, _ = run_traced(lambda x, a: function(a * x), SPECIAL, [1])
    assert_close(values[0], function(SPECIAL))


@pytest.mark.parametrize("exponent", [0, 1, 2, 3, 8, 9, -1, -2, -8, 0.5, -0.5, 2.5, -1.5, 0.3])
def test_constant_powers_keep_their_range(isa, exponent):
    x = np.array([1e-30, 1e-3, 0.7, 1, 19, 1e30])
    values, derivatives = run_traced(lambda x, a: (a * x) ** exponent, x, [1])
    assert_close(values[0], x**exponent)
    assert_close(derivatives[0, 0], exponent * x**exponent, 16)


def test_a_uniform_divisor(isa):
    x = np.array([NAN, 0, 1e-100, -3, 49, 1e100, INF])
    points = [[0], [-0.0], [1e-200], [49], [-7], [1e200], [INF], [NAN]]
    values, _ = run_traced(lambda x, a: x / a, x, points)
    assert_close(values, run_singly(lambda x, a: x / a, x, points), 1)


@pytest.mark.parametrize(
    "f",
    [
        lambda x, a: np.floor(x / a),
        lambda x, a: np.where(x / a < 1, 0, 1),
        lambda x, a: np.sqrt(1 - x / a),
        lambda x, a: np.sign(x * (1 / a) + -1),
    ],
)
def test_rounding_is_numpys_ahead_of_a_jump_or_an_edge(isa, f):
    """49 times its rounded reciprocal is below 1."""
    x = np.array([0, 49, 7])
    np.testing.assert_array_equal(run_traced(f, x, [49])[0], run_singly(f, x, [49]))


# The model, one x, the parameters, and the derivatives there.
EDGES = {
    "power at 0": (lambda x, a, p: a * x**p, 0, [2, 1.5], [0, 0]),
    "root-like power at 0": (lambda x, a, p: a * x**p, 0, [2, 0.3], [0, 0]),
    "power of a zero base": (lambda x, c, p: (x - c) ** p, 1, [1, 1], [-1, 0]),
    "zeroth power of 0": (lambda x, c, p: (x - c) ** p, 1, [1, 0], [0, -INF]),
    "power that underflows": (lambda x, a, p: (a + x) ** p, 0, [1e-200, 2], [2e-200, 0]),
    "half power at 0": (lambda x, c: (x - c) ** 1.5, 1, [1], [0]),
    "stretched decay at 0": (lambda x, t, b: np.exp(-((x / t) ** b)), 0, [2, 0.5], [0, 0]),
    "Hill's curve at 0": (lambda x, k, p: 1 / (1 + (k / x) ** p), 0, [2, 1.5], [0, 0]),
    "root of a zero product": (lambda x, d: np.sqrt(d * x), 0, [3], [0]),
    "root of terms that cancel": (lambda x, a: np.sqrt((x + a) ** 2 - a**2), 0, [3], [0]),
    "infinite root": (lambda x, c: np.sqrt(x - c), 1, [1], [-INF]),
    "infinite arcsine": (lambda x, a: np.arcsin(a * x), 1, [1], [INF]),
    "root below a threshold": (lambda x, c: np.sqrt(np.maximum(x - c, 0)), 0, [1], [0]),
    "hypot at its tip": (lambda x, a, b: np.hypot(a + x, b), 0, [0, 0], [1, 1]),
    "spot at its centre": (lambda x, a, b: np.exp(-(np.hypot(x - a, b) ** 2)), 0, [0, 0], [0, 0]),
    "huge hypot": (lambda x, a: np.hypot(a, x), 4e200, [3e200], [0.6]),
    "arctan2 at its pole": (lambda x, a: np.arctan2(a, x), 0, [0], [0]),
    "logistic that overflows": (lambda x, h, k: h / (1 + np.exp(-k * x)), -1e3, [2, 1], [0, 0]),
    "logistic that underflows": (lambda x, h, k: h / (1 + np.exp(-k * x)), 1e3, [2, 1], [1, 0]),
    "softplus far out": (lambda x, a: np.logaddexp(0, a * x), 1e3, [1], [1e3]),
    "softplus at a tie": (lambda x, a: np.logaddexp(0, a + x), 0, [0], [0.5]),
    "tail of tanh": (lambda x, a: np.tanh(a + x), 30, [0], [4 * np.exp(-60)]),
    "huge divisor": (lambda x, a: x / (a + x), 1e200, [0], [-1e-200]),
    "NaN not taken": (lambda x, a: np.where(x > a, np.sqrt(x - a), 2 * a), 0, [1], [2]),
    "Inf not taken": (lambda x, a: np.where(x == 0, a, a / x), 0, [1], [1]),
    "uniform NaN not taken": (lambda x, a: np.where(a > 0, np.sqrt(a), a) * x, 3, [-1], [3]),
    "abs at 0": (lambda x, a: abs(a + x), 0, [0], [1]),
    "abs at -0": (lambda x, a: abs(a * x), 1, [-0.0], [1]),
    "maximum at a tie": (lambda x, a: np.maximum(x, a) + 2 * np.maximum(a, x), 1, [1], [3]),
    "minimum at a tie": (lambda x, a: np.minimum(x, a) + 2 * np.fmin(a, x), 1, [1], [3]),
    "tie of two parameters": (lambda x, a, b: np.maximum(a, b) * x, 1, [1, 1], [1, 0]),
    "clip at its ends": (
        lambda x, a, b: np.clip(a * x, 1, 2) + np.clip(x, 0, b),
        1,
        [1, 1],
        [1, 1],
    ),
    "fmax beside NaN": (lambda x, a: np.fmax(np.log(-a), a * x), 2, [1], [2]),
    "sinc at 0": (lambda x, a: np.sinc(a + x), 0, [0], [0]),
    "unused parameter": (lambda x, a, b: b * x, 2, [NAN, 1], [0, 2]),
    "no parameter used": (lambda x, a: x**2, 2, [1], [0]),
}


@pytest.mark.parametrize("own", [False, True], ids=["shared", "own"])
@pytest.mark.parametrize("name", EDGES)
def test_derivatives_at_edges(isa, name, own):
    f, at, point, expected = EDGES[name]
    x = np.array([[at, 0.75]] if own else [at, 0.75])
    values, derivatives = run_traced(f, x, point)
    assert_close(values, run_singly(f, x, point))
    assert_close(derivatives[:, 0, 0], expected)


def test_sinc_near_zero(isa):
    mp = pytest.importorskip("mpmath")
    x = np.array([1e-100, 1e-9, -1e-4, 0.01, 0.2, 0.318, -0.319, 0.6])
    values, derivatives = run_traced(lambda x, a: np.sinc(x + a), x, [0])
    with mp.workdps(250):
        slopes = [float((mp.cospi(t) - mp.sincpi(t)) / t) for t in map(mp.mpf, x)]
    assert_close(values[0], np.sinc(x))
    assert_close(derivatives[0, 0], slopes)
