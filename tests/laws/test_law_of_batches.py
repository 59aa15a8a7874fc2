"""The answer does not depend on the size of the batch, or on the route that it takes."""

import numpy as np
import pytest
from support.curves import X
from support.laws import chance, choose, squares
from support.laws.agreement import assert_agree
from support.laws.methods import draw, each_method
from support.laws.nonlinear import Curves, assert_same_curves, draw_curves
from support.laws.problems import CLIMATE_CUBES, PANELS
from support.laws.squares import answer, assert_same_solutions, draw_squares, each_solver
from support.laws.yardstick import measure

from householder._runtime.routes import routes, supported_options


def one_by_one(method, problem):
    alone = [method(problem.series([i]).but(count=1)) for i in range(len(problem.y))]
    public = [name for name in alone[0] if not name.startswith("_")]
    return {name: np.concatenate([fields[name] for fields in alone]) for name in public}


def on_each_route(call):
    """Yield the answer on each route that serves the call, and can take its options and shape."""
    for route in supported_options():
        try:
            with routes(route) as taken:
                found = call()
        except NotImplementedError as error:
            assert "no route takes" in str(error)
            continue
        if any(job.route == route for job in taken):
            yield route, found


@pytest.mark.seeds(15)
@each_method()
def test_series_fit_in_a_batch_as_they_do_alone(rng, method):
    problem = draw(rng, method, suits=lambda problem: problem.count > 1)
    assert_agree(method, problem, one_by_one(method, problem), method(problem))


@pytest.mark.seeds(25)
@each_method("fit", "fit_poly", "lstsq", "fit_robust", "fit_bounded", "nnls")
def test_a_cube_fits_as_its_series_do_with_a_design_each(rng, method):
    problem = draw(rng, method, suits=lambda problem: problem.a.ndim == 2 and problem.count >= 48)
    apart = problem.but(a=problem.designs.copy(), count=1)
    assert_agree(method, problem, method(apart), method(problem))


@pytest.mark.seeds(12)
@each_method("fit", "fit_bounded")
def test_a_climate_cube_in_single_precision_fits_as_its_series_do_alone(rng, method):
    problem = draw(rng, method, [np.float32], lambda p: p.count >= 48, CLIMATE_CUBES)
    assert_agree(method, problem, one_by_one(method, problem), method(problem))


@pytest.mark.seeds(15)
@each_method("fit", "fit_poly", "fit_robust")
def test_a_panel_with_traps_or_fading_weights_fits_as_its_series_do_alone(rng, method):
    problem = draw(rng, method, suits=lambda p: p.a.ndim == 2 and p.count >= 48, recipe=PANELS)
    assert_agree(method, problem, one_by_one(method, problem), method(problem))


@pytest.mark.seeds(8)
@each_method(but=["fit_rolling", "fit_robust"])  # these have one route
def test_every_route_fits_alike(rng, method):
    problem = draw(rng, method, suits=lambda problem: problem.count * problem.y[0].size < 5000)
    usual, yardstick = method(problem), measure(problem, method)
    for route, found in on_each_route(lambda: method(problem)):
        forced = problem.but(story=f"{problem.story}, on {route}")
        assert_agree(method, forced, usual, found, yardstick)


@pytest.mark.seeds(25)
@each_solver
def test_systems_are_solved_in_a_batch_as_they_are_alone(rng, solver):
    case = draw_squares(rng, solver)
    alone = [answer(solver, case.systems([i]).but(count=1)) for i in range(len(case.a))]
    assert_same_solutions(case, np.concatenate(alone), answer(solver, case))


@pytest.mark.seeds(12)
@each_solver
def test_every_route_solves_alike(rng, solver):
    case = draw_squares(rng, solver).but(count=1)
    usual, allowed = answer(solver, case), squares.tolerance(case)[:, None]
    for route, found in on_each_route(lambda: answer(solver, case)):
        assert_same_solutions(case.but(story=f"{case.story}, on {route}"), usual, found, allowed)


def assert_curves_fit_as_alone(rng, curves):
    batch, index = curves.fit(), [rng.integers(len(curves.y))]
    weights = curves.options.get("weights")
    alone = curves.but(y=curves.y[index], p0=curves.p0[index])
    alone = alone.given(weights=weights[index]) if np.ndim(weights) == 2 else alone
    assert_same_curves(curves, alone.fit(), batch.coef[index], batch.converged[index])


@pytest.mark.seeds(20)
def test_curves_fit_in_a_batch_as_they_do_alone(rng):
    curves = draw_curves(rng)
    if chance(rng):
        curves = curves.given(loss=choose(rng, ["huber", "bisquare", "cauchy"]))
    assert_curves_fit_as_alone(rng, curves)


@pytest.mark.seeds(5)
def test_a_normalised_curve_fits_in_a_batch_as_it_does_alone(rng):
    def normalised(x, height, center, width):
        shape = np.exp(-0.5 * ((x - center) / width) ** 2)
        return height * shape / shape.max()

    truths = rng.uniform([1, -1, 0.3], [5, 1, 1.5], (40, 3))
    y = [normalised(X - 5, *truth) for truth in truths] + rng.normal(0, 0.02, (40, len(X)))
    starts = np.tile([1.0, 0, 1], (40, 1))
    assert_curves_fit_as_alone(rng, Curves(normalised, X - 5, y, starts, {}))
