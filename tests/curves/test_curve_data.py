"""Public data sets, with the models of their fields, against SciPy and their reference values."""

import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline
from support.curves import scipy_fit

import householder as hh

every_way = pytest.mark.parametrize("evaluate", [None, "traced", "blocks", "single"])


def assert_as_scipy(model, x, y, start, evaluate, **options):
    fit = hh.fit_curve(model, x, y, start, stderr=True, evaluate=evaluate, **options)
    coef, cov = scipy_fit(model, x, y, start, ftol=1e-14, xtol=1e-14, gtol=1e-14, **options)
    stderr = np.sqrt(np.diag(cov))
    assert fit.converged
    assert fit.rank == len(start)
    assert (np.abs(fit.coef - coef) < 0.01 * stderr).all(), (fit.coef, coef)
    assert_allclose(fit.stderr, stderr, rtol=0.01)
    return fit


def spoiled_gradient_echo(settings, s0, r1):
    flip, repetition = np.radians(settings[0]), settings[1]
    kept = np.exp(-repetition * r1)
    return s0 * np.sin(flip) * (1 - kept) / (1 - kept * np.cos(flip))


@every_way
def test_relaxation_rates_of_a_brain(reference_data, evaluate):
    with open(reference_data / "curves/osipi_t1_brain.csv", encoding="utf-8") as file:
        voxels = list(csv.DictReader(file))
    flip, repetition, signal, r1, s0 = (
        np.array([voxel[name].split() for voxel in voxels], float)
        for name in ("FA", "TR", "s", "R1", "s0")
    )
    settings = flip, repetition
    fit = hh.fit_curve(spoiled_gradient_echo, settings, signal, [5000, 1], evaluate=evaluate)
    assert fit.converged.shape == (76,)
    assert fit.converged.all()
    assert_allclose(fit.coef, np.hstack([s0, r1]), rtol=1e-3)


def battery(x, r0, r1, c1, r2, diffusion, tau, c2):
    """A resistor and two arcs in series. The second arc has a finite Warburg element."""
    frequency, is_imaginary = x
    s = 2j * np.pi * frequency
    warburg = diffusion / (np.sqrt(s * tau) * np.tanh(np.sqrt(s * tau)))
    z = r0 + 1 / (1 / r1 + s * c1) + 1 / (1 / (r2 + warburg) + s * c2)
    return np.where(is_imaginary, z.imag, z.real)


def battery_in_real_terms(x, r0, r1, tau1, r2, tau2, diffusion):
    """A resistor, two arcs and an infinite Warburg element in series."""
    omega, is_imaginary = 2 * np.pi * x[0], x[1] > 0
    arcs = (
        r * np.where(is_imaginary, -omega * tau, 1) / (1 + (omega * tau) ** 2)
        for r, tau in ((r1, tau1), (r2, tau2))
    )
    tail = diffusion / np.sqrt(omega)
    return sum(arcs) + np.where(is_imaginary, -tail, r0 + tail)


def read_spectrum(reference_data):
    """The real parts, then the imaginary ones, but for the frequencies where the leads dominate."""
    table = np.loadtxt(reference_data / "curves/impedance_example.csv", delimiter=",")
    frequency, real, imaginary = table[table[:, 2] < 0].T
    x = np.tile(frequency, 2), np.repeat([0.0, 1.0], len(frequency))
    return x, np.concatenate([real, imaginary])


@pytest.mark.parametrize("evaluate", [None, "blocks", "single"])
def test_a_battery_in_complex_arithmetic(reference_data, evaluate):
    start = [0.01, 0.01, 100, 0.01, 0.05, 100, 1]
    assert_as_scipy(battery, *read_spectrum(reference_data), start, evaluate, bounds=(0, np.inf))


@every_way
def test_a_battery_in_real_arithmetic(reference_data, evaluate):
    start = [0.01, 0.01, 1e-3, 0.01, 0.1, 0.01]
    assert_as_scipy(battery_in_real_terms, *read_spectrum(reference_data), start, evaluate)


@every_way
def test_a_peak_on_a_spline(reference_data, evaluate):
    x, y = np.loadtxt(reference_data / "curves/lmfit_splinepeak.dat", unpack=True)
    knots = np.r_[[x.min()] * 4, 3, 5, 7, 9, 11, 13, 19, 21, 23, [x.max()] * 4]
    splines = BSpline.design_matrix(x, knots, 3).toarray().T

    def model(x, height, center, sigma, *levels):
        base = sum(level * spline for level, spline in zip(levels, splines, strict=True))
        return base + height * np.exp(-0.5 * ((x - center) / sigma) ** 2)

    fit = assert_as_scipy(model, x, y, [4, 16, 1] + [3] * len(splines), evaluate)
    assert 16 < fit.coef[1] < 17
