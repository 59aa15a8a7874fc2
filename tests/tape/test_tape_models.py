"""The ways in which models are written, and the shapes and layouts on which a tape runs."""

import tracemalloc

import numpy as np
import pytest
from numpy.polynomial import polynomial
from support.tapes import run_singly, run_traced, systems_with

from householder._curves.tracing import trace

X = np.linspace(-1, 2, 7)
POINTS = np.array([[0.7, 1.3], [-0.4, 0.6], [1.1, 0.23]])


def accumulates(x, a, b):
    y = np.zeros_like(x)
    y += a * x
    z = np.ones_like(x)
    z *= b
    y -= z
    return y


def changes_an_alias(x, a, b):
    y = a * x
    alias, copy = y, y.copy()
    y += b
    np.exp(y, out=y)
    return alias + copy


def rebinds_a_parameter(x, a, b):
    total = a
    total += b
    total *= x
    return total + a


def changes_a_constant(x, a, b):
    buffer = np.arange(7.0)
    first = a * buffer
    buffer += 1
    return first + b * buffer + x


def changes_x(x, a, b):
    x *= 2
    return a * x + b


def leaves_a_cycle(x, a, b):
    def power(k):
        return a * power(k - 1) if k else b

    return power(3) * x


def catches_its_own_error(x, a, b):
    try:
        return {}["missing"]
    except KeyError:
        return a * x + b


MODELS = {
    "reflected": lambda x, a, b: 1 - 2 / a + 3**b + x**2 / b + 7 % b + 7 // b + (+a),
    "NumPy scalars": lambda x, a, b: np.float64(2) * a + np.float32(3) / b + np.int8(2) * x,
    "lists and rows": lambda x, a, b: a * np.array([2]) + b * x + list(range(7)) * (a * x),
    "sum": lambda x, a, b: sum(np.cos(k * a * x) * b for k in range(4)),
    "polyval": lambda x, a, b: np.polyval([a, 2, b], x) + np.polyval(np.array([1, 2]), a * x),
    "polynomial": lambda x, a, b: polynomial.polyval(x / 2, (a, 2, b)) * np.exp(x),
    "polynomial of a value": lambda x, a, b: polynomial.polyval(x - a, [a, b]),
    "where": lambda x, a, b: np.where(x > 0, a, b) + np.where(x - a, x, 2),
    "select": lambda x, a, b: np.select([x < 0, x < a], [a * x, b + x], default=b),
    "clip": lambda x, a, b: np.clip(x, a, None) + (a * x).clip(max=b) + x.clip(-b, b),
    "like": lambda x, a, b: np.full_like(a * x, b) + np.ones_like(a) + np.zeros_like(x * b),
    "constant": lambda x, a, b: a * np.ones_like(x),
    "true plus true": lambda x, a, b: b * ((x > a) + (x > 0)),
    "true plus one": lambda x, a, b: b * sum([x > a, x > 0]),
    "logic": lambda x, a, b: b * (~(x > a) ^ (x < 1) | (x >= b) & True) + (x != a) * (x <= b),
    "booleans chosen": lambda x, a, b: b * (np.where(x > 0, x > a, True) + (x < b)),
    "casts": lambda x, a, b: (x > a).astype(int) + (x > 0).astype(float) * (b * x).astype(bool),
    **{
        f.__name__: f
        for f in [accumulates, changes_an_alias, rebinds_a_parameter, changes_a_constant]
    },
    **{f.__name__: f for f in [changes_x, leaves_a_cycle, catches_its_own_error]},
}


@pytest.mark.parametrize("own", [False, True], ids=["shared", "own"])
@pytest.mark.parametrize("name", MODELS)
def test_a_model_means_what_it_does_in_numpy(name, own):
    f, x = MODELS[name], X + 0.01 * np.arange(3)[:, None] if own else X
    before = x.copy()
    values, derivatives = run_traced(f, x, POINTS)
    np.testing.assert_array_equal(x, before)
    np.testing.assert_allclose(values, run_singly(f, x, POINTS), 1e-14, 1e-14)
    for found, step in zip(derivatives, 1e-6 * np.eye(2), strict=True):
        rise = run_singly(f, x, POINTS + step) - run_singly(f, x, POINTS - step)
        np.testing.assert_allclose(found, rise / 2e-6, 1e-7, 1e-7)


def test_a_cast_to_single_precision_is_dropped():
    values, _ = run_traced(lambda x, a: (a * x).astype(np.float32), X, [0.1])
    np.testing.assert_array_equal(values[0], 0.1 * X)


def test_a_model_is_called_once_and_afresh_for_each_trace():
    scales = [2.0, 3.0, -0.0, 0.0]

    def f(x, a):
        return np.copysign(a, scales[-1]) * x + scales.pop()

    found = [run_traced(f, X, [1])[0][0] for _ in range(4)]
    np.testing.assert_array_equal(found, [X, -X, X + 3, X + 2])


def wave(x, a, b):
    t, shift, gain = x
    return gain * np.exp(-t * a) * np.sin(b * t + shift) + np.hypot(a, t) ** b + np.cbrt(a + t)


@pytest.mark.parametrize("m", [1, 2, 4, 5, 63, 64, 65, 131])
def test_any_number_of_rows_in_any_layout(isa, rng, m):
    count = 11
    shifts = rng.normal(size=(2 * m, count)).T[::-1, ::2]
    x = rng.uniform(0, 2, m), shifts, rng.normal(size=(count, 1))
    points = rng.uniform(0.5, 2, (count, 2))
    values, derivatives = run_traced(wave, x, points)
    np.testing.assert_allclose(values, run_singly(wave, x, points), 1e-13)
    for k in range(count):  # a system's bits are its own
        alone = run_traced(wave, (x[0], x[1][k : k + 1], x[2][k : k + 1]), points[k])
        np.testing.assert_array_equal(alone[0][0], values[k])
        np.testing.assert_array_equal(alone[1][:, 0], derivatives[:, k])


def test_a_trace_serves_other_blocks_owners_and_threads(isa, rng):
    model = trace(lambda x, a: np.sin(a * x), (np.zeros((2, 50)),), False, 1, 50)
    x, owners, a = rng.normal(size=(9, 50)), rng.integers(9, size=4000), rng.normal(size=(1, 4000))
    values = model.values(systems_with(x), owners, a)
    np.testing.assert_allclose(values, np.sin(a.T * x[owners]), 1e-15)
    out = np.empty((1, *values.shape))
    model.bind((x,)).evaluate(owners.astype(np.intp), a, out, False, workers=2)
    np.testing.assert_array_equal(out[0], values)
    assert model.derivatives(systems_with(x), owners[:0], a[:, :0]).shape == (1, 0, 50)


def test_points_that_do_not_match_are_refused():
    x = np.ones((2, 5))
    model = trace(lambda x, a: a * x, (x,), False, 1, 5)
    with pytest.raises(IndexError, match="no system 2"):
        model.values(systems_with(x), np.array([2]), np.ones((1, 1)))
    with pytest.raises(ValueError, match="shapes of the points"):
        model.values(systems_with(x), np.array([0]), np.ones((2, 1)))
    with pytest.raises(ValueError, match="has 4 rows, but was traced with 5"):
        model.bind((x[:, :4],))


def test_a_long_tape_of_many_parameters(isa, rng):
    def comb(x, *p):
        return sum(h / (1 + (x - c) ** 2) for h, c in zip(p[::2], p[1::2], strict=True))

    point = rng.uniform(0.5, 2, 3000)
    values, derivatives = run_traced(comb, X, point)
    np.testing.assert_allclose(values, run_singly(comb, X, point), 1e-13)
    np.testing.assert_allclose(derivatives[::2, 0], 1 / (1 + (X - point[1::2, None]) ** 2), 1e-14)


def test_equal_work_is_merged_and_slots_are_reused():
    def f(x, a):
        np.tanh(a * np.sqrt(abs(x)))
        y = np.exp(a * x) + np.exp(a * x)
        for _ in range(100):
            y = y + x
        return y

    program = trace(f, (X,), False, 1, 7).program
    assert (program.values_end, len(program.inputs)) == (103, 1)
    assert program.row_slots <= 4


def test_a_long_series_keeps_only_the_columns_that_it_uses():
    def f(x, a, b):
        np.cos(a * (x + 1))
        return a * x + np.exp(b * x) + b * np.ones_like(x)

    x = np.linspace(0, 1, 200_000)
    tracemalloc.start()
    try:
        model = trace(f, (x,), False, 2, len(x))
        kept = tracemalloc.get_traced_memory()[0]
        tracemalloc.reset_peak()
        values = model.values(systems_with(x), np.zeros(1, int), np.ones((2, 1)))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert kept < 1.2 * x.nbytes
    assert peak < 2.4 * x.nbytes
    np.testing.assert_allclose(values[0], f(x, 1, 1), 1e-15)
