"""A seeded collection of everyday problems. `EVERYDAY[name].draw(count)` gives a batch."""

import numpy as np
from numpy import geomspace, inf, linspace
from support import everyday_models as models
from support.everyday_batches import NAIVE, ON_BOUND, Place, Problem, Size

UNIX, JULIAN = 1.7e9, 2460000.5
POSITIVE = (0, inf)
TEN = linspace(0, 10, 40)


def _peak(f, origin=0.0, width=1.0, height=1.0, base=(0.2, 1), **options):
    """A peak, or a step, near the middle of twelve widths."""
    parameters = [
        Size(height, 3 * height),
        Place(origin - width, origin + width, width),
        Size(0.7 * width, 1.4 * width),
        Place(base[0] * height, base[1] * height, 0.2 * abs(height)),
    ]
    return Problem(f, origin + width * linspace(-6, 6, 60), parameters, **options)


def _doublet(f, origin=0.0, width=1.0, height=1.0, apart=3.0, more=(), **options):
    """A peak and a smaller one, so many widths apart."""
    parameters = []
    for size, center in (height, origin), (0.3 * height, origin + apart * width):
        place = Place(center - 0.3 * width, center + 0.3 * width, 0.5 * width)
        parameters += [Size(size, 2 * size, 2), place, Size(0.7 * width, 1.2 * width, 2)]
    x = origin + width * linspace(-7, 9, 101)
    return Problem(f, x, [*parameters, *more], noise=options.pop("noise", 0.01), **options)


def _decay(tau=1.0, height=1.0, base=(0.2, 1), **options):
    parameters = [
        Size(height, 5 * height),
        Size(tau, 4 * tau),
        Place(base[0] * height, base[1] * height, 0.3 * height),
    ]
    return Problem(models.decay, tau * TEN, parameters, **options)


def _logistic(origin=0.0, unit=1.0, top=1.0, **options):
    middle = Place(origin + 3 * unit, origin + 7 * unit, unit)
    parameters = [Size(top, 5 * top), Size(0.7 / unit, 2 / unit), middle]
    return Problem(models.logistic, origin + unit * TEN, parameters, **options)


def _spot(f, side, shape, origin=0.0, **options):
    rows, columns = np.indices((side, side)).reshape(2, -1) + origin
    middle = Place(origin + side / 2 - 1.5, origin + side / 2 + 0.5, 0.75)
    parameters = [Size(100, 400, 2), middle, middle, *shape, Size(10, 30, 2)]
    return Problem(f, (columns, rows), parameters, **options)


def _corner(f, origin=0.0, unit=1.0, **options):
    corner = Place(origin + 3 * unit, origin + 7 * unit, unit)
    parameters = [Size(0.5 / unit, 2 / unit), corner, Size(1, 3)]
    return Problem(f, origin + unit * TEN, parameters, **options)


def _circle(arc, scatter, origin=0.0, **options):
    def points(rng, truth):
        x0, y0, radius = truth.T[..., None]
        angle = linspace(0, arc, 24, endpoint=False)
        radius = radius + scatter * rng.normal(size=(len(truth), len(angle)))
        return x0 + radius * np.cos(angle), y0 + radius * np.sin(angle)

    center = Place(origin - 2, origin + 2, 1)
    return Problem(models.circle, points, [center, center, Size(4, 8)], **options)


_MIXING = Place(0.2, 0.8, 0.15)
_PEAKS = {
    "gaussian": _peak(models.gaussian, starts=NAIVE),
    "gaussian at 6563": _peak(models.gaussian, 6563, 0.5, 1e-15),
    "gaussian on Unix time": _peak(models.gaussian, UNIX, 60, 1e3),
    "gaussian in metres": _peak(models.gaussian, 532e-9, 2e-10, 1e6),
    "gaussian on a high base": _peak(models.gaussian, base=(1e5, 1e5 + 1)),
    "gaussian, weak": _peak(models.gaussian, noise=0.5),
    "gaussian, weak, at 500": _peak(models.gaussian, 500, noise=0.5),
    "gaussian, weak, on Unix time": _peak(models.gaussian, UNIX, noise=0.5),
    "gaussian, masked": _peak(models.gaussian, 50, weighting="mask"),
    "gaussian, counted": _peak(models.gaussian, 662, 8, 300, noise=0.04, weighting="counts"),
    "gaussian, base held at 0": _peak(
        models.gaussian, 20, base=(-0.05, 0.02), bounds=POSITIVE, starts=ON_BOUND
    ),
    "dip on Julian days": _peak(models.gaussian, JULIAN, 0.04, -0.01, (-101, -99), noise=0.1),
    "gaussian on a slope": Problem(
        models.gaussian_on_slope,
        linspace(1300, 1360, 80),
        [Size(200, 600), Place(1325, 1335, 3), Size(2, 4), Size(0.1, 0.11), Size(20, 40)],
    ),
    "lorentzian": _peak(models.lorentzian, starts=NAIVE),
    "resonance in hertz": _peak(models.lorentzian, 2.87e9, 4e6, -0.01, (-101, -99), noise=0.05),
    "pseudo-Voigt, bounded": Problem(
        models.pseudo_voigt,
        linspace(27.5, 29.5, 80),
        [Size(2e3, 9e3), Place(28.3, 28.6, 0.1), Size(0.07, 0.15), Place(0, 1.1, 0.2)],
        bounds=([0, 27.5, 0, 0], [inf, 29.5, 2, 1]),
        starts=ON_BOUND,
    ),
    "modified gaussian": Problem(
        models.modified_gaussian,
        linspace(0, 20, 100),
        [Size(5, 20), Place(5, 7, 0.7), Size(0.5, 1, 2), Size(1, 3, 2)],
    ),
    "modified gaussian in seconds": Problem(
        models.modified_gaussian,
        linspace(1180, 1260, 100),
        [Size(1e6, 5e6), Place(1200, 1210, 3), Size(2, 4, 2), Size(2, 8, 2)],
        bounds=POSITIVE,
    ),
    "lognormal": Problem(
        models.lognormal, geomspace(5, 900, 50), [Size(1e3, 1e4), Place(4, 5, 0.4), Size(0.3, 0.6)]
    ),
    "slit": Problem(
        models.slit, linspace(-9, 9, 90), [Size(1, 3), Place(-1, 1, 0.7), Size(2, 3, 2)]
    ),
}
_DOUBLETS = {
    "two gaussians": _doublet(models.two_gaussians),
    "two gaussians, blended": _doublet(models.two_gaussians, apart=1.8),
    "two gaussians at 6563": _doublet(models.two_gaussians, 6563, 5, 1e-16, apart=4),
    "two gaussians, weak, bounded": _doublet(models.two_gaussians, 20, noise=0.1, bounds=POSITIVE),
    "two lorentzians": _doublet(models.two_lorentzians, 0, 12, 600, apart=2),
    "two lorentzians at 1600": _doublet(models.two_lorentzians, 1595, 12, 600, apart=2),
    "two lorentzians, exact": _doublet(models.two_lorentzians, 1595, 12, 600, apart=2, noise=0),
    "two pseudo-Voigts": _doublet(models.two_pseudo_voigts, 44.5, 0.05, 5e3, more=[_MIXING]),
}
_DECAYS = {
    "decay": _decay(starts=NAIVE),
    "decay, exact": _decay(noise=0, starts=NAIVE),
    "decay, weak": _decay(noise=0.3),
    "decay in seconds": _decay(1e-9, 1e4, noise=0.01, weighting="counts"),
    "decay in amperes": _decay(300, 1e-12),
    "decay, inside its bounds": _decay(bounds=(0, 100), starts=NAIVE),
    "decay, base held at 0": _decay(base=(-0.1, 0.05), bounds=POSITIVE, starts=ON_BOUND),
    "decay, time held at 2": _decay(bounds=(-inf, [inf, 2, inf])),
    "decay, base fixed": _decay(base=(0.5, 0.5), bounds=([-inf, -inf, 0.5], [inf, inf, 0.5])),
    "decay by rate": Problem(
        models.decay_by_rate, 10 * TEN, [Size(50, 200), Size(0.02, 0.1), Size(5, 20)], starts=NAIVE
    ),
    "decay, barely begun": Problem(
        models.decay_by_rate, TEN, [Size(1, 5), Size(0.03, 0.08), Size(0.5, 1)], noise=0.005
    ),
    "two decays": Problem(
        models.two_decays, TEN, [Size(2, 5), Size(0.3, 0.7), Size(1, 2), Size(3, 6)], noise=0.005
    ),
    "two decays, close, weighted": Problem(
        models.two_decays,
        linspace(0, 25e-9, 128),
        [Size(2e3, 5e3, 2), Size(1e-9, 1.5e-9, 2), Size(2e3, 5e3, 2), Size(3e-9, 4e-9, 2)],
        noise=0.01,
        weighting="counts",
    ),
    "perfusion": Problem(
        models.perfusion,
        np.array([0.0, 10, 20, 30, 50, 80, 100, 150, 200, 400, 600, 800]),
        [Size(500, 2e3, 1.3), Size(0.05, 0.3), Size(0.01, 0.06), Size(7e-4, 2e-3)],
        bounds=([0, 0, 0.005, 0], [inf, 1, 0.1, 0.004]),
        starts=ON_BOUND,
    ),
    "stretched decay": Problem(
        models.stretched_decay, TEN, [Size(1, 5), Size(1, 4), Size(0.4, 0.9, 2)], starts=NAIVE
    ),
    "recovery": Problem(models.recovery, TEN, [Size(5, 20), Size(1, 4)], starts=NAIVE),
    "inversion recovery": Problem(
        models.inversion_recovery,
        geomspace(50, 5000, 10),
        [Size(900, 1100, 2), Size(1800, 2000, 2), Size(600, 1600, 2)],
    ),
    "absorption": Problem(
        models.absorption, geomspace(0.25, 24, 12), [Size(5, 15), Size(1, 2), Size(0.05, 0.15)]
    ),
    "growth": Problem(models.growth, TEN, [Size(1, 5), Size(0.2, 0.6)], starts=NAIVE),
    "doubling over years": Problem(
        models.doubling,
        np.arange(1990.0, 2025),
        [Place(1960, 1970, 4), Size(6, 9, 1.5)],
        weighting="relative",
    ),
}
_DOSES = np.append(0, geomspace(0.03, 30, 11))
_SIGMOIDS = {
    "logistic": _logistic(starts=NAIVE),
    "logistic, weak": _logistic(noise=0.3),
    "logistic over years": _logistic(1980, 4, 1e7),
    "logistic on Unix time": _logistic(UNIX, 86400, 1e4),
    "season": Problem(
        models.season,
        np.arange(1.0, 366, 8),
        [
            *(Size(0.1, 0.3, 2), Size(0.3, 0.6, 2)),
            *(Place(100, 140, 15), Size(6, 12, 2), Place(260, 300, 15), Size(8, 16, 2)),
        ],
        noise=0.05,
    ),
    "hill": Problem(models.hill, _DOSES, [Size(1, 5), Size(0.5, 3), Size(1, 3, 2)], starts=NAIVE),
    "four-parameter, molar": Problem(
        models.four_parameter,
        geomspace(1e-10, 1e-5, 16),
        [Size(2, 10), Size(80, 110, 2), Size(1e-8, 1e-7), Size(0.7, 2, 2)],
        noise=0.04,
    ),
    "four-parameter, log dose": Problem(
        models.log_dose_response,
        linspace(-10, -4, 12),
        [Place(-5, 5, 10), Size(90, 110, 1.5), Place(-8, -6, 0.6), Size(0.7, 2, 2)],
        noise=0.05,
        bounds=([0, 0, -12, 0.1], [50, 100, -2, 5]),
    ),
    "gompertz": Problem(
        models.gompertz, TEN, [Size(2, 9), Size(4, 12), Size(0.5, 1, 2)], starts=NAIVE
    ),
    "edge": _peak(models.edge, starts=NAIVE),
    "edge at 8979": _peak(models.edge, 8979, 2),
    "tanh step on Julian days": _peak(models.tanh_step, JULIAN, 0.1, noise=0.05),
}
_SUBSTRATE = np.array([0.0, 0.5, 1, 2, 4, 8, 16, 32])
_LAWS = {
    "Michaelis-Menten": Problem(
        models.michaelis_menten, _SUBSTRATE, [Size(5, 50), Size(1, 8)], starts=NAIVE
    ),
    "Michaelis-Menten, bounded": Problem(
        models.michaelis_menten,
        _SUBSTRATE,
        [Size(5, 50), Size(1, 8)],
        bounds=POSITIVE,
        starts=ON_BOUND,
    ),
    "Michaelis-Menten, molar": Problem(
        models.michaelis_menten, 1e-6 * _SUBSTRATE, [Size(1e-9, 9e-9), Size(1e-5, 4e-5)]
    ),
    "power law": Problem(models.power_law, TEN, [Size(1, 5), Size(0.4, 2.5, 2)], starts=NAIVE),
    "power law over decades": Problem(
        models.power_law,
        geomspace(1e2, 1e7, 30),
        [Size(1e8, 1e9), Size(-2, -1, 1.3)],
        noise=0.1,
        weighting="relative",
    ),
    "power law on a base": Problem(
        models.power_law_on_base,
        geomspace(1, 1e3, 25),
        [Size(3, 9), Size(0.2, 0.7, 2), Size(1, 2)],
        starts=NAIVE,
    ),
    "Arrhenius": Problem(
        models.arrhenius, linspace(290, 350, 13), [Size(1e9, 1e10), Size(5e4, 7e4, 1.3)]
    ),
    "Arrhenius, weighted": Problem(
        models.arrhenius,
        linspace(500, 800, 13),
        [Size(1e12, 1e13), Size(1.5e5, 2e5, 1.2)],
        noise=0.05,
        weighting="relative",
    ),
    "Planck": Problem(
        models.planck, linspace(4e-7, 2.5e-6, 50), [Size(0.2, 0.9), Size(2500, 6000, 2)]
    ),
    "line on Unix time": Problem(
        models.line, UNIX + 60 * np.arange(100), [Size(-2e6, -1e6), Size(1e-3, 2e-3)], starts=NAIVE
    ),
    "parabola over years": Problem(
        models.parabola,
        np.arange(1980.0, 2025),
        [Size(0.012, 0.0121), Size(-47, -46.9), Size(4.5e4, 4.6e4)],
        starts=NAIVE,
    ),
}
_WAVES = {
    "sinusoid": Problem(
        models.sinusoid, TEN, [Size(1, 3), Place(0.2, 0.5, 0.025), Place(-3, 3, 0.5), Size(1, 3)]
    ),
    "sinusoid, weak": Problem(
        models.sinusoid,
        linspace(0, 0.1, 100),
        [Size(1e-6, 3e-6), Place(49, 51, 1.5), Place(-3, 3, 0.5), Place(-1e-6, 1e-6, 1e-6)],
        noise=0.5,
    ),
    "orbit on Julian days": Problem(
        models.orbit,
        JULIAN + 30 * linspace(0, 1, 50) ** 1.5,
        [Size(20, 60), Place(8, 12, 0.5), Place(JULIAN + 10, JULIAN + 20, 1), Place(-9, 9, 5)],
        noise=0.05,
    ),
    "ringing": Problem(
        models.ringing,
        linspace(0, 10, 100),
        [Size(1, 3), Size(2, 5), Place(3, 6, 0.3), Place(-3, 3, 0.5)],
    ),
    "ringing in seconds": Problem(
        models.ringing,
        linspace(0, 2e-6, 100),
        [Size(0.01, 0.03), Size(4e-7, 1e-6), Place(2e7, 3e7, 1e6), Place(-3, 3, 0.5)],
        noise=0.05,
    ),
}
_SIGMA = Size(1, 1.5, 2)
_SPOTS = {
    "round spot": _spot(models.round_spot, 7, [_SIGMA]),
    "round spot, weak": _spot(models.round_spot, 7, [_SIGMA], noise=0.25),
    "round spot, counted, at 2000": _spot(
        models.round_spot, 9, [_SIGMA], 2000, noise=0.06, weighting="counts", bounds=POSITIVE
    ),
    "elliptical spot": _spot(models.elliptical_spot, 9, [_SIGMA, Size(1.3, 2, 2)]),
    "rotated spot": _spot(models.rotated_spot, 11, [_SIGMA, Size(2, 2.5, 2), Place(0, 3, 0.3)]),
}
_CORNERS = {
    "kink": _corner(models.kink, noise=0.05, starts=NAIVE),
    "hinge": _corner(models.hinge, noise=0.05, starts=NAIVE),
    "hinge over years": _corner(models.hinge, 1900, 12, noise=0.1),
    "broken line": Problem(
        models.broken_line, TEN, [Place(3, 7, 1), Size(2, 5), Size(1, 2), Size(-1, -0.2)]
    ),
    "variogram": Problem(
        models.variogram,
        linspace(50, 1500, 20),
        [Size(0.05, 0.2), Size(0.5, 1), Size(500, 900, 2)],
        noise=0.05,
        bounds=POSITIVE,
    ),
    "circle": _circle(2 * np.pi, 0.05, starts=NAIVE),
    "circle, exact": _circle(2 * np.pi, 0, starts=NAIVE),
    "arc on a map": _circle(1.5, 0.02, origin=5e6),
}
EVERYDAY = _PEAKS | _DOUBLETS | _DECAYS | _SIGMOIDS | _LAWS | _WAVES | _SPOTS | _CORNERS
