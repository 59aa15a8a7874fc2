"""Nonlinear problems: NIST's certified ones, and seeded batches of the curves that users fit."""

import os
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.optimize
from numpy import arctan, cos, exp, pi, sin
from support import correct_digits

import householder as hh


def _three_decays(x, b1, b2, b3, b4, b5, b6):
    return b1 * exp(-b2 * x) + b3 * exp(-b4 * x) + b5 * exp(-b6 * x)


def _two_peaks(x, b1, b2, b3, b4, b5, b6, b7, b8):
    peaks = b3 * exp(-((x - b4) ** 2) / b5**2) + b6 * exp(-((x - b7) ** 2) / b8**2)
    return b1 * exp(-b2 * x) + peaks


def _cubic_ratio(x, b1, b2, b3, b4, b5, b6, b7):
    return (b1 + b2 * x + b3 * x**2 + b4 * x**3) / (1 + b5 * x + b6 * x**2 + b7 * x**3)


def _cycles(x, b1, b2, b3, b4, b5, b6, b7, b8, b9):
    cycles = [(12, b2, b3), (b4, b5, b6), (b7, b8, b9)]
    return b1 + sum(c * cos(2 * pi * x / t) + s * sin(2 * pi * x / t) for t, c, s in cycles)


def _saturation(x, b1, b2):
    return b1 * (1 - exp(-b2 * x))


def _damped_reciprocal(x, b1, b2, b3):
    return exp(-b1 * x) / (b2 + b3 * x)


# In NIST's order: lower, average and higher difficulty
NIST_MODELS = {
    "Misra1a": _saturation,
    "Chwirut2": _damped_reciprocal,
    "Chwirut1": _damped_reciprocal,
    "Lanczos3": _three_decays,
    "Gauss1": _two_peaks,
    "Gauss2": _two_peaks,
    "DanWood": lambda x, b1, b2: b1 * x**b2,
    "Misra1b": lambda x, b1, b2: b1 * (1 - (1 + b2 * x / 2) ** -2),
    "Kirby2": lambda x, b1, b2, b3, b4, b5: (b1 + b2 * x + b3 * x**2) / (1 + b4 * x + b5 * x**2),
    "Hahn1": _cubic_ratio,
    "Nelson": lambda x, b1, b2, b3: b1 - b2 * x[0] * exp(-b3 * x[1]),
    "MGH17": lambda x, b1, b2, b3, b4, b5: b1 + b2 * exp(-x * b4) + b3 * exp(-x * b5),
    "Lanczos1": _three_decays,
    "Lanczos2": _three_decays,
    "Gauss3": _two_peaks,
    "Misra1c": lambda x, b1, b2: b1 * (1 - (1 + 2 * b2 * x) ** -0.5),
    "Misra1d": lambda x, b1, b2: b1 * b2 * x / (1 + b2 * x),
    "Roszman1": lambda x, b1, b2, b3, b4: b1 - b2 * x - arctan(b3 / (x - b4)) / pi,
    "ENSO": _cycles,
    "MGH09": lambda x, b1, b2, b3, b4: b1 * (x**2 + x * b2) / (x**2 + x * b3 + b4),
    "Thurber": _cubic_ratio,
    "BoxBOD": _saturation,
    "Rat42": lambda x, b1, b2, b3: b1 / (1 + exp(b2 - b3 * x)),
    "MGH10": lambda x, b1, b2, b3: b1 * exp(b2 / (x + b3)),
    "Eckerle4": lambda x, b1, b2, b3: (b1 / b2) * exp(-0.5 * ((x - b3) / b2) ** 2),
    "Rat43": lambda x, b1, b2, b3, b4: b1 / (1 + exp(b2 - b3 * x)) ** (1 / b4),
    "Bennett5": lambda x, b1, b2, b3: b1 * (b2 + x) ** (-1 / b3),
}


class Certified(NamedTuple):
    x: np.ndarray | tuple
    y: np.ndarray
    starts: np.ndarray
    coef: np.ndarray
    stderr: np.ndarray


def read_certified(reference_data, name):
    lines = (reference_data / "nist-nonlinear" / f"{name}.dat").read_text("utf-8").splitlines()
    table = np.array([line.split()[2:] for line in lines if re.match(r" *b\d+ =", line)], float)
    y, *x = np.loadtxt(lines[60:], unpack=True)
    y = np.log(y) if name == "Nelson" else y
    return Certified(x[0] if len(x) == 1 else tuple(x), y, table.T[:2], *table.T[2:])


def peak(x, height, center, width, base):
    return height * exp(-0.5 * ((x - center) / width) ** 2) + base


def decay(x, height, tau, base):
    return height * exp(-x / tau) + base


def logistic(x, top, rate, middle):
    return top / (1 + exp(-rate * (x - middle)))


X = np.linspace(0, 10, 32)
# The range of each true parameter
FAMILIES = {
    peak: [(1, 5), (3, 7), (0.7, 1.5), (0.2, 1)],
    decay: [(1, 5), (1, 4), (0.2, 1)],
    logistic: [(1, 5), (0.7, 2), (3, 7)],
}


def make_batch(model, count, factor=1.1, noise=0.02, seed=0):
    """Series at X, starts up to that factor off, and the true parameters."""
    rng = np.random.default_rng(seed)
    truth = rng.uniform(*np.transpose(FAMILIES[model]), (count, len(FAMILIES[model])))
    y = model(X, *truth.T[..., None]) + rng.normal(0, noise, (count, len(X)))
    return y, truth * factor ** rng.uniform(-1, 1, truth.shape), truth


def scipy_fit(model, x, y, start, **options):
    """SciPy's coefficients and covariance, or NaN where it gives up."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return scipy.optimize.curve_fit(model, x, y, start, **options)
        except RuntimeError:
            return np.full(len(start), np.nan), np.full((len(start), len(start)), np.nan)


def sum_of_squares(model, x, y, coef):
    with np.errstate(all="ignore"):
        return ((y - model(x, *coef.T[..., None])) ** 2).sum(axis=-1)


def print_nist_table(reference_data):
    """The rows of the table in docs/accuracy.md."""
    for name, model in NIST_MODELS.items():
        nist = read_certified(reference_data, name)
        ours = hh.fit_curve(model, nist.x, nist.y, nist.starts, stderr=True)
        coef, cov = zip(*(scipy_fit(model, nist.x, nist.y, p) for p in nist.starts), strict=True)
        errors = [np.sqrt(np.diag(matrix)) for matrix in cov]
        columns = [(ours.coef, nist.coef), (coef, nist.coef)]
        columns += [(ours.stderr, nist.stderr), (errors, nist.stderr)]
        cells = (", ".join(_digits(run, truth) for run in runs) for runs, truth in columns)
        print("|", " | ".join([name, *cells]), "|")


def _digits(found, certified):
    return "fails" if np.isnan(found).any() else f"{max(0, correct_digits(found, certified)):.1f}"


if __name__ == "__main__":
    print_nist_table(Path(os.environ["HOUSEHOLDER_REFERENCE_DATA"]))
