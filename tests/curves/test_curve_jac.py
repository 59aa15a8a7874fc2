"""A jac works in every form and way of evaluation, and one that disagrees with f warns."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.curves import X, peak

import householder as hh

WAYS = ["traced", "blocks", "single"]
TRUTH = np.array([[2.0, 1.5], [3.0, 2.0], [1.5, 2.5]])


def fall(x, height, tau):
    return height * np.exp(-x / tau)


def untraceable_fall(x, height, tau):
    return fall(x, np.asarray(height), tau)


def slopes(x, height, tau):
    return np.exp(-x / tau), height * x / tau**2 * np.exp(-x / tau)


FORMS = {
    "tuple": slopes,
    "rows": lambda *arguments: np.array(slopes(*arguments)),
    "matrix": lambda *arguments: np.stack(slopes(*arguments), axis=-1),
    "nested lists": lambda *arguments: np.transpose(slopes(*arguments)).tolist(),
}


@pytest.mark.filterwarnings("ignore:f is called for one system")
@pytest.mark.parametrize("x", [X, np.array([0.5, 3])], ids=["long", "square"])
@pytest.mark.parametrize("evaluate", [None, "single"])
@pytest.mark.parametrize("model", [fall, untraceable_fall])
@pytest.mark.parametrize("form", FORMS)
def test_every_form(form, model, evaluate, x):
    y = fall(x, *TRUTH.T[..., None])
    fit = hh.fit_curve(model, x, y, [1.8, 1.9], jac=FORMS[form], evaluate=evaluate)
    assert_allclose(fit.coef, TRUTH)


@pytest.mark.parametrize("x", [X, np.array([0.5, 3])], ids=["long", "square"])
def test_scipys_matrix_cannot_serve_blocks(x):
    def line(x, a, b):
        return np.asarray(a) * x + b

    def matrix(x, a, b):
        return np.stack([x, x**0], axis=-1)

    y = line(x, *TRUTH.T[..., None])
    with pytest.raises(ValueError, match=r"jac (must return 2 arrays|has two).*leave jac out"):
        hh.fit_curve(line, x, y, [1, 1], jac=matrix, evaluate="blocks")
    with pytest.warns(UserWarning, match="one system at a time.*leave jac out"):
        assert_allclose(hh.fit_curve(line, x, y, [1, 1], jac=matrix).coef, TRUTH)
    for jac in (None, lambda x, a, b: (x, 1)):
        assert_allclose(hh.fit_curve(line, x, y, [1, 1], jac=jac, evaluate="blocks").coef, TRUTH)


@pytest.mark.parametrize("evaluate", WAYS)
def test_too_few_derivatives(evaluate):
    with pytest.raises(ValueError, match=r"jac must return .*2 arrays"):
        hh.fit_curve(fall, X, fall(X, 2, 3), [1, 1], jac=lambda x, a, b: (x,), evaluate=evaluate)


def peak_slopes(x, height, center, width, base):
    u = (x - center) / width
    g = np.exp(-0.5 * u**2)
    return [g, height * g * u / width, height * g * u**2 / width, 1]


@pytest.mark.filterwarnings("ignore::householder.ConvergenceWarning")
@pytest.mark.parametrize("evaluate", WAYS)
@pytest.mark.parametrize(("origin", "dtype"), [(0, "f8"), (6563, "f4"), (1.7e9, "f8")])
def test_a_wrong_derivative_warns_at_any_origin(origin, dtype, evaluate):
    def model(x, *coef):
        return peak(x, *coef).astype(dtype)

    def watched(x, *coef):
        assert np.abs(coef[1] - origin).max() < 10
        return peak_slopes(x, *coef)

    x, start = X - 5 + origin, [2, origin, 1, 0]
    y = peak(x, 2.2, origin + 0.2, 1.1, 0.1)
    fit = hh.fit_curve(model, x, y, start, jac=watched, evaluate=evaluate)
    assert_allclose(fit.coef - [0, origin, 0, 0], [2.2, 0.2, 1.1, 0.1], rtol=1e-4)
    for j, factor in [(0, -1), (1, 1.1), (2, 0), (3, 2)]:

        def spoilt(x, *coef, j=j, factor=factor):
            return [d * (factor if i == j else 1) for i, d in enumerate(peak_slopes(x, *coef))]

        with pytest.warns(UserWarning, match=f"parameter {j} .* disagrees"):
            hh.fit_curve(model, x, y, start, jac=spoilt, evaluate=evaluate, max_iter=5)


@pytest.mark.filterwarnings("ignore::householder.ConvergenceWarning")
@pytest.mark.parametrize("evaluate", WAYS)
def test_a_slip_that_a_start_of_ones_hides(evaluate):
    def without_height(x, height, tau):
        return slopes(x, 1, tau)

    with pytest.warns(UserWarning, match="parameter 1 .* disagrees"):
        hh.fit_curve(fall, X, fall(X, 1.5, 2), [1, 1], jac=without_height, evaluate=evaluate)


@pytest.mark.filterwarnings("ignore::householder.ConvergenceWarning")
@pytest.mark.parametrize("evaluate", WAYS)
def test_a_derivative_for_a_parameter_that_has_none(evaluate):
    with pytest.warns(UserWarning, match="parameter 1 .* disagrees"):
        hh.fit_curve(
            lambda x, a, b: a * x, X, X, [2, 2], jac=lambda x, *_: (x, 1), evaluate=evaluate
        )


@pytest.mark.parametrize("evaluate", WAYS)
def test_either_slope_is_right_on_a_kink(evaluate):
    def kinked(x, a, c):
        return a * np.abs(x - c)

    def kinked_slopes(x, a, c):
        return np.abs(x - c), np.where(x > c, -a, a)

    x = np.arange(10.0)
    fit = hh.fit_curve(kinked, x, kinked(x, 2, 4.5), [1, 4], jac=kinked_slopes, evaluate=evaluate)
    assert_allclose(fit.coef, [2, 4.5])
