"""The answer does not depend on the origin and units of x and y, of a column, or of a parameter."""

import numpy as np
import pytest
from support import widen
from support.curves import peak
from support.laws import chance, choose, draw_units, require, squares, times
from support.laws.agreement import assert_agree
from support.laws.methods import METHODS, draw, each_method
from support.laws.nonlinear import DIMENSIONS, Curves, assert_same_curves, draw_curves
from support.laws.squares import answer, assert_same_solutions, draw_squares
from support.laws.yardstick import measure

SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400}


def in_other_units(rng, problem):
    """The problem in other units, and the factors of its columns, its response and its weights."""
    options, n = dict(problem.options), problem.a.shape[-1]
    columns, x = draw_units(rng, n, 5), problem.x
    response, weight = draw_units(rng, 2, 4)
    if "total" in options or "rcond" in options:  # these add columns up as they stand
        columns[:] = 1 if x is not None else columns[0]
    if x is not None:
        step = 2 ** np.round(np.log2(columns[0]) / max(n - 1, 1))  # or x - center would round
        columns, x, options["center"] = step ** np.arange(n), x * step, options["center"] * step
    weight = 1.0 if problem.weights is None or problem.constrained else weight
    if "ridge" in options:
        options["ridge"] = options["ridge"] * columns**2 * weight
    if "scale" in options:
        options["scale"] = options["scale"] * response * np.sqrt(weight)
    for bound in {"lower", "upper", "total"} & options.keys():
        options[bound] = options[bound] * response / (columns[0] if bound == "total" else columns)
    weights = None if problem.weights is None else widen(problem.weights) * weight
    a, y = problem.a * columns, problem.y * response
    other = problem.but(a=a, y=y, x=x, weights=weights, options=options)
    return other.astype(problem.y.dtype), columns, response, weight


@pytest.mark.seeds(15)
@each_method()
def test_units_of_a_fit(rng, method):
    problem = draw(rng, method)
    other, columns, response, weight = in_other_units(rng, problem)
    length, unscaled = response * np.sqrt(weight), problem.options.get("stderr") == "unscaled"
    errors = 1 / columns * (weight**-0.5 if unscaled else response)
    units = {"coef": response / columns, "stderr": errors, "cov": np.outer(errors, errors)}
    units |= {"rss": length**2, "scale": length, "residuals": response}
    second = {name: values / units.get(name, 1) for name, values in method(other).items()}
    yardstick = measure(problem, method).with_slack_of(measure(other, method), length)
    if "rcond" in problem.options or not method.weighted:  # the least norm is the caller's
        yardstick = yardstick.with_any_norm()
    assert_agree(method, problem, method(problem), second, yardstick)


@pytest.mark.seeds(10)
@each_method("fit", "fit_poly", "fit_groups", "fit_rolling", "Accumulator")
def test_weights_may_leave_the_range_of_the_type(rng, method):
    """As 1/σ² does for fluxes in SI units. Only the sums of squares may follow them out of it."""
    problem = draw(rng, method, suits=lambda p: p.weights is not None and not p.constrained)
    problem, unit = problem.without("stderr", "cov", "r2"), 10 ** rng.uniform(-55, 55)
    other = problem.but(weights=widen(problem.weights) * unit)
    other = other.given(ridge=unit * problem.options.get("ridge", 0))
    second = {name: values for name, values in method(other).items() if name != "rss"}
    assert_agree(method, problem, method(problem), second)


def has_an_origin(problem):
    """A ridge, `rcond` and bounds all refer to the coefficients as they stand.

    So does the least norm, which is all that keeps the coefficients of a wide design small.
    """
    fixed = problem.constrained or {"ridge", "rcond", "lower"} & problem.options.keys()
    nobs = (problem.used_weights > 0).sum(axis=-1)
    tall = ((nobs == 0) | (nobs > problem.a.shape[-1])).all()
    return problem.has_intercept and tall and not fixed


@pytest.mark.seeds(15)
@each_method(but=["fit_poly", "fit_bounded", "nnls"])
def test_origins_of_the_columns_and_the_response(rng, method):
    problem = draw(rng, method, suits=has_an_origin)
    a, y = widen(problem.a), widen(problem.y)
    means = a.reshape(-1, a.shape[-1]).mean(axis=0)
    shifts = -means if chance(rng) else np.round(means * rng.uniform(0, 10, len(means)))
    shifts[0], level = 0, choose(rng, [0, 273.15, -np.median(np.nan_to_num(y.real))])
    other = problem.but(a=a + shifts, y=y + level).astype(problem.y.dtype)

    first, second = method(problem), method(other)
    second["coef"] = widen(second["coef"])
    second["coef"][:, 0] += second["coef"] @ shifts - level
    for name in {"stderr", "cov"} & first.keys():  # the intercept is another quantity now
        second[name][:, 0], second[name][..., 0] = first[name][:, 0], first[name][..., 0]
    yardstick = measure(problem, method).with_slack_of(measure(other, method))
    assert_agree(method, problem, first, second, yardstick.with_any_norm())


@pytest.mark.seeds(25)
@each_method("fit_poly")
def test_origin_of_a_polynomial(rng, method):
    """Far from its origin x loses digits, so the problem is first rounded as if it stood there."""
    problem, origin = draw(rng, method), choose(rng, [2000, 6563, -1e5, 1.7e9])
    far, center = problem.x + origin, problem.options["center"] + origin
    powers = (far - center)[:, None] ** np.arange(problem.a.shape[-1])
    near = problem.but(x=far - center, a=powers).given(center=0.0)
    assert_agree(method, near, method(near), method(near.but(x=far).given(center=center)))


@pytest.mark.seeds(15)
def test_dates_are_numbers_of_any_unit(rng):
    method, (unit, seconds) = METHODS["fit_poly"], choose(rng, SECONDS.items())
    problem = draw(rng, method, suits=lambda problem: (problem.x % 1 == 0).all())
    steps = (problem.x - problem.options["center"]).astype(int)
    center = np.datetime64("2001-02-03T04:05:06")
    dates = problem.but(x=center + steps * np.timedelta64(seconds, "s"))
    dated = method(dates.given(center=center, unit=unit))
    assert_agree(method, problem, method(problem), dated)


@pytest.mark.seeds(40)
@pytest.mark.parametrize("solver", [squares.solve, squares.solve_triangular])
def test_units_of_equations_and_unknowns(rng, solver):
    case = draw_squares(rng, solver)
    rows, columns = (draw_units(rng, (*case.b.shape[:2], 1), choose(rng, [0, 5])) for _ in "rc")
    with np.errstate(over="ignore"):
        other = case.but(a=case.a * rows * columns.mT, b=case.b * rows).astype(case.a.dtype)
    allowed = squares.tolerance(case)[:, None] + squares.tolerance(other)[:, None] * columns
    assert_same_solutions(case, answer(solver, case), answer(solver, other) * columns, allowed)


@pytest.mark.seeds(30)
@pytest.mark.parametrize("solver", [squares.solve, squares.inv])
def test_no_units_make_a_singular_matrix_regular(rng, solver):
    case = squares.draw_singular(rng)
    rows, columns = 2.0 ** rng.integers(-20, 21, (2, *case.b.shape))
    other = case.but(a=case.a * rows * columns.mT).astype(case.a.dtype)
    for form in (case, other):
        require(np.isnan(answer(solver, form)).all(axis=(1, 2)), True, "it was solved", form)


@pytest.mark.seeds(20)
def test_units_of_a_curve(rng):
    curves, (along, up) = draw_curves(rng), draw_units(rng, 2, 9)
    units = along ** np.array(DIMENSIONS[curves.f][0]) * up ** np.array(DIMENSIONS[curves.f][1])
    other = curves.but(x=curves.x * along, y=curves.y * up, p0=curves.p0 * units).fit()
    assert_same_curves(curves, curves.fit(), other.coef / units, other.converged)


@pytest.mark.seeds(5)
def test_origin_of_a_line_as_a_curve(rng):
    t, origin = 60.0 * np.arange(100), choose(rng, [2000, 1.7e9, 1.7e9])
    y = 5 + rng.uniform(1e-4, 1e-2, (8, 1)) * t + rng.normal(0, 0.1, (8, 100))
    curves = Curves(lambda t, level, slope: level + slope * t, t, y, np.ones(2), {})
    far = curves.but(x=t + origin).fit()
    coef = times(np.array([[1, origin], [0, 1]]), far.coef)
    assert_same_curves(curves, curves.fit(), coef, far.converged)


@pytest.mark.seeds(3)
def test_origin_of_faint_peaks(rng):
    """Noise has many minima, so only the verdicts are compared."""
    x, start = np.linspace(-5, 5, 64), np.array([1.0, 0, 1, 0])
    curves = Curves(peak, x, peak(x, *start) + rng.standard_normal((100, 64)), start, {})
    near = curves.fit().converged.sum()
    for origin in (6563, 1.7e9):
        far = curves.but(x=x + origin, p0=np.array([1, origin, 1, 0])).fit().converged.sum()
        assert abs(far - near) <= 3, f"{far} converge at {origin}, and {near} at 0"
