"""The models of everyday curve fitting, written as their users write them."""

import numpy as np
from scipy.special import erf, erfc, expit


def gaussian(x, height, center, width, base):
    return height * np.exp(-((x - center) ** 2) / (2 * width**2)) + base


def gaussian_on_slope(x, area, center, sigma, slope, intercept):
    shape = np.exp(-0.5 * ((x - center) / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))
    return area * shape + slope * x + intercept


def lorentzian(x, height, center, width, base):
    return height * width**2 / ((x - center) ** 2 + width**2) + base


def two_gaussians(x, h1, c1, w1, h2, c2, w2):
    return gaussian(x, h1, c1, w1, 0) + gaussian(x, h2, c2, w2, 0)


def two_lorentzians(x, h1, c1, w1, h2, c2, w2):
    return h1 / (1 + ((x - c1) / w1) ** 2) + h2 / (1 + ((x - c2) / w2) ** 2)


def pseudo_voigt(x, height, center, width, eta):
    z = (x - center) / width
    return height * (eta / (1 + z**2) + (1 - eta) * np.exp(-np.log(2) * z**2))


def two_pseudo_voigts(x, h1, c1, w1, h2, c2, w2, eta):
    return pseudo_voigt(x, h1, c1, w1, eta) + pseudo_voigt(x, h2, c2, w2, eta)


def modified_gaussian(t, area, mu, sigma, tau):
    tail = np.exp(0.5 * (sigma / tau) ** 2 - (t - mu) / tau)
    return area / (2 * tau) * tail * erfc((sigma / tau - (t - mu) / sigma) / np.sqrt(2))


def lognormal(x, area, mu, sigma):
    return area / (x * sigma * np.sqrt(2 * np.pi)) * np.exp(-((np.log(x) - mu) ** 2) / 2 / sigma**2)


def decay(t, height, tau, base):
    return height * np.exp(-t / tau) + base


def decay_by_rate(t, a, k, c):
    return a * np.exp(-k * t) + c


def two_decays(t, a1, tau1, a2, tau2):
    return a1 * np.exp(-t / tau1) + a2 * np.exp(-t / tau2)


def perfusion(b, s0, fraction, fast, slow):
    return s0 * (fraction * np.exp(-b * fast) + (1 - fraction) * np.exp(-b * slow))


def stretched_decay(t, height, tau, beta):
    return height * np.exp(-((t / tau) ** beta))


def growth(t, start, rate):
    return start * np.exp(rate * t)


def doubling(year, year_of_one, doubling_time):
    return 2 ** ((year - year_of_one) / doubling_time)


def recovery(t, plateau, tau):
    return plateau * (1 - np.exp(-t / tau))


def inversion_recovery(t, a, b, t1):
    return np.abs(a - b * np.exp(-t / t1))


def absorption(t, dose, ka, ke):
    return dose * ka / (ka - ke) * (np.exp(-ke * t) - np.exp(-ka * t))


def logistic(x, top, rate, middle):
    return top / (1 + np.exp(-rate * (x - middle)))


def season(day, low, rise, spring, up, autumn, down):
    return low + rise * (expit((day - spring) / up) - expit((day - autumn) / down))


def hill(dose, top, half, n):
    return top * dose**n / (half**n + dose**n)


def four_parameter(dose, bottom, top, ec50, slope):
    return top + (bottom - top) / (1 + (dose / ec50) ** slope)


def log_dose_response(log_dose, bottom, top, log_ec50, slope):
    return bottom + (top - bottom) / (1 + 10 ** ((log_ec50 - log_dose) * slope))


def gompertz(t, a, b, c):
    return a * np.exp(-b * np.exp(-c * t))


def edge(x, step, position, blur, base):
    return base + step / 2 * (1 + erf((x - position) / (np.sqrt(2) * blur)))


def tanh_step(x, step, position, width, base):
    return base + step * np.tanh((x - position) / width)


def michaelis_menten(s, vmax, km):
    return vmax * s / (km + s)


def power_law(x, a, b):
    return a * x**b


def power_law_on_base(x, a, b, c):
    return a * np.power(x, -b) + c


def arrhenius(kelvin, prefactor, energy):
    return prefactor * np.exp(-energy / (8.314 * kelvin))


def planck(wavelength, emissivity, kelvin):
    h, c, k = 6.626e-34, 2.998e8, 1.381e-23
    return emissivity * 2 * h * c**2 / wavelength**5 / np.expm1(h * c / (wavelength * k * kelvin))


def line(t, intercept, slope):
    return intercept + slope * t


def parabola(t, a, b, c):
    return np.polyval([a, b, c], t)


def sinusoid(t, amplitude, frequency, phase, mean):
    return amplitude * np.sin(2 * np.pi * frequency * t + phase) + mean


def orbit(t, amplitude, period, epoch, mean):
    return mean + amplitude * np.cos(2 * np.pi * (t - epoch) / period)


def ringing(t, amplitude, tau, omega, phase):
    return amplitude * np.exp(-t / tau) * np.cos(omega * t + phase)


def slit(x, height, center, width):
    return height * np.sinc((x - center) / width) ** 2


def round_spot(xy, height, x0, y0, sigma, base):
    x, y = xy
    return height * np.exp(-((x - x0) ** 2 + (y - y0) ** 2) / (2 * sigma**2)) + base


def elliptical_spot(xy, height, x0, y0, sx, sy, base):
    x, y = xy
    return height * np.exp(-0.5 * (((x - x0) / sx) ** 2 + ((y - y0) / sy) ** 2)) + base


def rotated_spot(xy, height, x0, y0, sx, sy, theta, base):
    dx, dy = xy[0] - x0, xy[1] - y0
    u = dx * np.cos(theta) + dy * np.sin(theta)
    v = dy * np.cos(theta) - dx * np.sin(theta)
    return height * np.exp(-0.5 * ((u / sx) ** 2 + (v / sy) ** 2)) + base


def kink(x, slope, corner, base):
    return slope * np.abs(x - corner) + base


def hinge(x, slope, corner, base):
    return base + slope * np.maximum(x - corner, 0)


def broken_line(x, corner, level, before, after):
    return np.where(x < corner, level + before * (x - corner), level + after * (x - corner))


def variogram(lag, nugget, sill, reach):
    h = np.clip(lag / reach, 0, 1)
    return nugget + sill * (1.5 * h - 0.5 * h**3)


def circle(xy, x0, y0, radius):
    return np.hypot(xy[0] - x0, xy[1] - y0) - radius
