"""Test matrices, error measures and subprocesses. Every array function takes batches."""

import os
import re
import subprocess
import sys
import textwrap
from typing import NamedTuple

import numpy as np
import pytest

import householder as hh

DTYPES = [np.dtype(name) for name in ("float32", "float64", "complex64", "complex128")]

# A straight line through three points, small enough to fit by hand.
LINE_DESIGN = np.array([[1.0, 0.0], [1.0, 1.0], [1.0, 2.0]])
LINE_VALUES = np.array([1.0, 2.0, 4.0])
LINE_SOLUTION = np.array([5 / 6, 3 / 2])
LINE_RSS = 1 / 6

RATIO_LIMIT = 30  # the threshold of LAPACK's own test suite


def eps(dtype):
    """NumPy's machine epsilon, as a Python float."""
    return float(np.finfo(dtype).eps)


def is_single(dtype):
    return np.finfo(dtype).bits == 32


def real_dtype(dtype):
    return np.finfo(dtype).dtype


def widen(x):
    """The same values in double precision."""
    x = np.asarray(x)
    return x.astype(np.result_type(x, np.float64))


def adjoint(a):
    return np.conj(a).mT


def random_array(rng, shape, dtype):
    """Standard normal entries; a complex type gets independent imaginary parts."""
    values = rng.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        values = values + 1j * rng.standard_normal(shape)
    return np.asarray(values).astype(dtype)


def random_orthonormal(rng, shape, dtype):
    """Orthonormal columns in double precision, complex if `dtype` is."""
    return np.linalg.qr(random_array(rng, shape, np.result_type(dtype, np.float64))).Q


def conditioned(rng, shape, dtype, condition=2.0, rank=None):
    """Dense matrices whose `rank` non-zero singular values fall from 1 to 1 / `condition`."""
    *batch, m, n = shape
    rank = min(m, n) if rank is None else rank
    left = random_orthonormal(rng, (*batch, m, rank), dtype)
    right = random_orthonormal(rng, (*batch, n, rank), dtype)
    return ((left * condition ** -np.linspace(0, 1, rank)) @ adjoint(right)).astype(dtype)


def alone_and_in_a_batch(dtype, a, b):
    """Yield `(a, b, index)` for one system by itself, then amid good ones. `b` is a vector."""
    a, b = np.asarray(a).astype(dtype), np.asarray(b).astype(dtype)
    yield a, b, ()
    rng = np.random.default_rng(0)
    many_a, many_b = conditioned(rng, (37, *a.shape), dtype), random_array(rng, (37, len(b)), dtype)
    many_a[18], many_b[18] = a, b
    yield many_a, many_b, (18,)


def extreme_scale(dtype):
    """A power of two whose square overflows, and whose reciprocal's square underflows."""
    return 2.0 ** (np.finfo(dtype).maxexp * 5 // 8)


SWEEP_SIZES = [*range(1, 21), 23, 24, 25, 31, 32, 33, 47, 48, 49, 63, 64, 65]
SWEEP_SIZES += [95, 96, 97, 127, 128, 129, 200, 300]
SWEEP_SIDES = [*range(1, 21), 33, 100]


def sweep_cases(rng, shapes):
    """Yield `(count, m, n, k)`: each shape alone, in a short batch and in a long one.

    The engine is chosen by these four, so the sweeps must land on both sides of any threshold.
    """
    for m, n in shapes:
        for counts in ([1], [2, 3, 5], [9, 17, 70]):
            affordable = [c for c in counts if c <= 2 or c * m * n * (min(m, n) + 40) < 1e7]
            if affordable:
                k = 1 if rng.random() < 0.4 or m > 1000 else rng.choice(SWEEP_SIDES)
                yield int(rng.choice(affordable)), m, n, int(k)


def _spaced(x):
    every_third = np.full([3 * size for size in x.shape], np.nan, x.dtype)
    view = every_third[(slice(1, None, 3),) * x.ndim]
    view[...] = x
    return view


def _unaligned(x):
    return np.frombuffer(bytearray(b"\0" + x.tobytes()), x.dtype, offset=1).reshape(x.shape)


def _record_field(x):
    records = np.zeros(x.shape, [("flag", "u1"), ("value", x.dtype), ("tag", "u2")])
    records["value"] = x
    return records["value"]


# Each gives a new floating-point array with the same values, held differently in memory.
LAYOUTS = {
    "c": lambda x: np.array(x, order="C"),
    "fortran": lambda x: np.array(x, order="F"),
    "batch-fastest": lambda x: np.moveaxis(np.moveaxis(x, 0, -1).copy(), -1, 0),
    "column-major": lambda x: x.mT.copy().mT if x.ndim > 1 else x.copy(),
    "reversed": lambda x: np.flip(np.flip(x).copy()),
    "spaced": _spaced,
    "byte-swapped": lambda x: x.astype(x.dtype.newbyteorder()),
    "read-only": lambda x: np.frombuffer(x.tobytes(), x.dtype).reshape(x.shape),
    "unaligned": _unaligned,
    "record-field": _record_field,
}


def relative_error(actual, expected):
    """The largest difference over the largest expected entry; NaN if either holds one."""
    actual, expected = widen(actual), widen(expected)
    assert actual.shape == expected.shape, f"shape {actual.shape}, expected {expected.shape}"
    scale = np.abs(expected).max(initial=0)
    with np.errstate(all="ignore"):
        return np.abs(actual - expected).max(initial=0) / (scale or 1)


def assert_close(actual, expected, case="", *, ulps=50):
    """Agreement in the maximum norm to `ulps` epsilons of `actual`'s type. NaN fails."""
    error = relative_error(actual, expected) / eps(np.asarray(actual).dtype)
    assert error <= ulps, f"off by {error:.3g} eps, {ulps:.3g} allowed: {case}"


def sweep_ulps(m, n):
    """The error allowed at a condition near 2: rounding errors add up like a random walk."""
    return 30 * max(m, n, 1) ** 0.5


def assert_same_bits(actual, expected, case=""):
    actual, expected = np.asarray(actual), np.asarray(expected)
    assert (actual.shape, actual.dtype) == (expected.shape, expected.dtype), case
    assert actual.tobytes() == expected.tobytes(), f"the bits differ: {case}"


def correct_digits(actual, certified):
    """-log10 of the worst relative error (absolute where the certified value is 0), at most 15."""
    certified = np.asarray(certified, dtype=float)
    error = np.abs(actual - certified) / np.where(certified == 0, 1, np.abs(certified))
    return float(-np.log10(np.maximum(error.max(), 1e-15)))


def _factor_and_use(a, b, **options):
    qr = hh.factor(a, **options)
    x = qr.solve(b, vector=False, on_singular="nan", **options)
    return qr.packed, qr.tau, qr.q(**options), qr.apply_q(b, vector=False, **options), x


def _on_leading_square(solver):
    def call(a, b, **options):
        n = a.shape[-1]
        return (solver(a[..., :n, :], b[..., :n, :], vector=False, on_singular="nan", **options),)

    return call


# Every entry point as `call(a, b, **options) -> arrays`, for a tall `a` and a matrix `b`.
CALLS = {
    "solve": _on_leading_square(hh.solve),
    "solve_triangular": _on_leading_square(hh.solve_triangular),
    "lstsq": lambda a, b, **options: hh.lstsq(a, b, vector=False, **options)[:3],
    "qr": lambda a, b, **options: hh.qr(a, **options),
    "pivoted_qr": lambda a, b, **options: hh.qr(a, pivoting=True, **options),
    "factor": _factor_and_use,
    "reflector": lambda a, b, **options: hh.reflector(a[..., 0], **options),
    "reflect": lambda a, b, **options: (hh.reflect(a[..., 0], b, vector=False, **options),),
}


def easy_system(rng, batch, m, n, k, dtype):
    """A tall `a` and a matrix `b` on which every one of `CALLS` is well conditioned."""
    a = random_array(rng, (*batch, m, n), dtype) / (8 * m**0.5)
    a[..., range(n), range(n)] += np.linspace(1, 2, n)
    return a, random_array(rng, (*batch, m, k), dtype)


def _norm(a):
    """Each matrix's 1-norm."""
    return np.abs(a).sum(axis=-2).max(axis=-1, initial=0)


def _scale(a):
    """A power of two near each matrix's largest entry, so that norms cannot overflow."""
    largest = np.abs(widen(a)).max(axis=(-2, -1), keepdims=True, initial=0)
    return np.ldexp(1.0, np.frexp(largest)[1] - 1)


def _worst_ratio(error, bound, dtype):
    """The batch's largest error / (bound * unit roundoff). NaN stays NaN and 0 / 0 is 0."""
    with np.errstate(all="ignore"):
        return float(np.where(error == 0, 0, error / bound).max(initial=0) / (eps(dtype) / 2))


def _rescaled_system(a, b, x):
    a_scale, b_scale = _scale(a), _scale(b)
    return a / a_scale, b / b_scale, x * (a_scale / b_scale)


def factorisation_ratio(a, q, r):
    """‖R - QᴴA‖ / (m ‖A‖ eps)."""
    scale = _scale(a)
    error = _norm(r / scale - adjoint(q) @ (a / scale))
    return _worst_ratio(error, a.shape[-2] * _norm(a / scale), r.dtype)


def orthogonality_ratio(q):
    """‖I - QᴴQ‖ / (m eps)."""
    m, columns = q.shape[-2:]
    return _worst_ratio(_norm(np.eye(columns) - adjoint(q) @ widen(q)), m, q.dtype)


def consistent_ratio(a, b, x):
    """‖b - Ax‖ / (max(m, n) ‖A‖ ‖x‖ eps), for each column of the matrices `b` and `x`."""
    dtype = x.dtype
    a, b, x = _rescaled_system(a, b, x)
    bound = max(a.shape[-2:]) * _norm(a)[..., None] * np.abs(x).sum(axis=-2)
    return _worst_ratio(np.abs(b - a @ x).sum(axis=-2), bound, dtype)


def least_squares_ratio(a, b, x):
    """‖rᴴA‖ / (‖A‖ (‖b‖ + ‖A‖ ‖x‖) max(m, n, k) eps), for matrices `b` and `x`."""
    dtype = x.dtype
    a, b, x = _rescaled_system(a, b, x)
    bound = _norm(a) * (_norm(b) + _norm(a) * _norm(x)) * max(*a.shape[-2:], b.shape[-1])
    return _worst_ratio(_norm(adjoint(b - a @ x) @ a), bound, dtype)


def least_norm_ratio(a, x, rank):
    """The part of the matrix `x` outside A's row space, over κ ‖x‖ max(m, n, k) eps.

    A change of eps in A turns its row space by κ eps, κ being its condition at that rank.
    """
    dtype = x.dtype
    x = x / _scale(x)
    _, values, rows = np.linalg.svd(a / _scale(a), full_matrices=False)
    rows = rows[..., :rank, :]
    condition = values[..., 0] / values[..., rank - 1] if rank else 1
    bound = condition * _norm(x) * max(*a.shape[-2:], x.shape[-1])
    return _worst_ratio(_norm(x - adjoint(rows) @ (rows @ x)), bound, dtype)


class NistSet(NamedTuple):
    design: np.ndarray
    y: np.ndarray
    coef: np.ndarray  # certified
    stderr: np.ndarray  # certified
    x: np.ndarray  # (m,), or (m, 6) for Longley
    degree: int | None  # None unless the model is a polynomial with a constant term


# The correct digits that LAPACK's unpivoted QR gives on each of NIST's linear regression sets.
NIST_QR_DIGITS = {
    "Norris": 12.5,
    "Pontius": 12.2,
    "NoInt1": 14.7,
    "NoInt2": 15.0,
    "Filip": 7.9,
    "Longley": 10.9,
    "Wampler1": 9.4,
    "Wampler2": 13.0,
    "Wampler3": 9.1,
    "Wampler4": 7.8,
    "Wampler5": 5.8,
}


def read_nist(reference_data, name):
    """One of the linear least-squares sets of NIST's Statistical Reference Datasets."""
    lines = (reference_data / "nist" / f"{name}.dat").read_text("utf-8").splitlines()
    header, table = lines[:60], np.loadtxt(lines[60:])
    certified = [line.split()[1:] for line in header if re.match(r"\s*B\d+\s+[-\d]", line)]
    coef, stderr = np.array(certified, dtype=float).T
    y, x = table[:, 0], table[:, 1:]
    if x.shape[1] > 1:
        return NistSet(np.column_stack([np.ones_like(y), x]), y, coef, stderr, x, None)
    if len(coef) == 1:
        return NistSet(x, y, coef, stderr, x[:, 0], None)
    return NistSet(x ** np.arange(len(coef)), y, coef, stderr, x[:, 0], len(coef) - 1)


def if_installed(module, name):
    """That function of an optional library. Without the library, a call skips the test."""
    return lambda *arguments: getattr(pytest.importorskip(module), name)(*arguments)


def child_environment(env=None):
    """Our environment with `env` laid over it; a value of None removes that variable."""
    merged = {**os.environ, **(env or {})}
    return {name: value for name, value in merged.items() if value is not None}


def run_python(code, env=None, *, check=True, timeout=300):
    """Run indented `code` in a new interpreter and return the `CompletedProcess`, as text."""
    process = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code)],
        env=child_environment(env),
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    assert not check or process.returncode == 0, f"exit {process.returncode}\n{process.stderr}"
    return process
