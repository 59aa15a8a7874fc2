"""The one warning counts each way of not converging, and every remedy in a message works."""

import inspect
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.optimality import exponentials, mixtures
from support.remedies import follow
from support.robust import cloudy

import householder as hh

REALS = pytest.mark.parametrize("real", [np.float32, np.float64])


def warned(call, *arguments, **options):
    with pytest.warns(hh.ConvergenceWarning) as caught:
        result = call(*arguments, **options)
    assert len(caught) == 1
    return result, str(caught[0].message)


def keywords(message, **names):
    """Those that end the sentences of a warning."""
    remedies = re.findall(r"such as (.*?)(?:\. |$)", message)
    return follow(f"such as dict({', '.join(remedies)})", **names)


def test_the_default_of_max_iter():
    assert inspect.signature(hh.fit_robust).parameters["max_iter"].default == 200


@REALS
def test_robust_fits_that_ran_out_and_that_stalled(rng, real):
    a, y = (values.astype(real) for values in cloudy(rng, 12, gaps=0))
    y[0], scale = np.nan, np.where(np.arange(12) < 4, 1e-9, 0.5)
    options = {"loss": "bisquare", "scale": scale, "max_iter": 2}
    _, message = warned(hh.fit_robust, a, y, **options)
    assert re.match(r"11 of 12 systems.* 8 ran out of max_iter=2\..* 3 stalled", message)
    assert hh.fit_robust(a, y, **options | keywords(message)).converged[1:].all()

    options = {"loss": "bisquare", "scale": 1e-5}
    _, message = warned(hh.fit_robust, a, y[1], **options)
    assert "ran out" not in message
    for remedy in keywords(message), {"tuning": 1e5}:
        assert hh.fit_robust(a, y[1], **options | remedy).converged


@REALS
def test_bounded_fits_that_ran_out(rng, real):
    a = exponentials().astype(real)
    y = mixtures(rng, a, 20).astype(real)
    _, message = warned(hh.fit_bounded, a, y, max_iter=6)
    assert "stalled" not in message
    assert hh.fit_bounded(a, y, **keywords(message)).converged.all()


@REALS
def test_bounded_fits_that_stalled(rng, real):
    a = exponentials(32, 60).astype(real)
    y = mixtures(rng, a, 100).astype(real)
    lower = np.where(np.arange(60) % 3, 0, -np.inf)
    fit, message = warned(hh.fit_bounded, a, y, lower)
    assert f" {np.count_nonzero(~fit.converged)} stalled" in message
    assert hh.fit_bounded(a, y, lower, **keywords(message, a=a)).converged.all()
    assert hh.fit_bounded(a, y, np.maximum(lower, -1), 1).converged.all()

    a = np.hstack([a, -a[:, ::3]])
    _, message = warned(hh.nnls, a, y, vector=True)
    assert hh.fit_bounded(a, y, **keywords(message, a=a)).converged.all()


def test_centring_ends_a_stall(rng):
    t = np.arange(1990, 2021, dtype=np.float32)
    y = np.float32(0.1 * (t - 2005) ** 2 + rng.normal(0, 0.1, 31))
    raw, centred = (np.float32(np.vander(t - origin, 3)) for origin in (0, 2005))
    assert "Centre" in warned(hh.fit_bounded, raw, y, -np.inf)[1]
    assert hh.fit_bounded(centred, y, -np.inf).converged


def test_the_remedies_of_refusals(rng):
    a, (y,) = cloudy(rng, 1, gaps=0)
    free = hh.fit(a, y).coef
    for name, other in ("lower", {}), ("upper", {"lower": -np.inf}):
        with pytest.raises(ValueError, match="for no bound, pass ") as caught:
            hh.fit_bounded(a, y, **{name: np.nan})
        bound = follow(str(caught.value).rpartition("pass ")[2])
        assert_allclose(hh.fit_bounded(a, y, **{name: bound}, **other).coef, free)
    with pytest.raises(ValueError, match="for no total, pass None"):
        hh.fit_bounded(a, y, total=np.nan)
    assert_allclose(hh.fit_bounded(a, y, -np.inf, total=None).coef, free)

    scale = rng.uniform(0.1, 0.2, 60)
    with pytest.raises(ValueError, match="pass weights=") as caught:
        hh.fit_robust(a, y, scale=scale)
    weights = follow(str(caught.value).rpartition("weights=")[2], scale=scale)
    assert hh.fit_robust(a, y, weights=weights).converged
    with pytest.raises(TypeError, match="None"):
        hh.fit_robust(a, y, scale="mad")
    with pytest.raises(ValueError, match="with stderr=True"):
        hh.fit_robust(a, y, stderr="HC3")
    assert (hh.fit_robust(a, y, scale=None, stderr=True).stderr > 0).all()


@pytest.mark.parametrize("call", [hh.fit_robust, hh.fit_bounded])
def test_the_remedies_for_complex_data(rng, call):
    a = rng.uniform(1, 2, (20, 2)) * np.exp(1j * rng.uniform(0, 6, (20, 1)))
    y = a @ [2, 3]
    with pytest.raises(TypeError, match="as rows of their own, or fit the magnitudes"):
        call(a, y)
    assert_allclose(call(np.r_[a.real, a.imag], np.r_[y.real, y.imag]).coef, [2, 3])
    assert_allclose(call(np.abs(a), np.abs(y)).coef, [2, 3])
