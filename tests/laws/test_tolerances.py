"""The laws' tolerances are narrow: a small error in an answer is noticed in nearly every case."""

import numpy as np
import pytest
from support import eps, widen
from support.laws import squares
from support.laws.agreement import assert_agree
from support.laws.methods import draw, each_method
from support.laws.yardstick import measure

CASES = 20


def count_noticed(compare):
    noticed = 0
    for seed in range(CASES):
        right, wrong, check = compare(np.random.default_rng(seed))
        try:
            check(right, wrong)
        except AssertionError:
            noticed += 1
    return noticed


@pytest.mark.parametrize(("dtype", "errors", "least"), [("float64", 0.01, 16), ("float32", 1, 10)])
@pytest.mark.filterwarnings("ignore::householder.ConvergenceWarning")
@each_method("fit", "lstsq", "fit_robust", "fit_bounded")
def test_a_shift_of_so_many_standard_errors_is_noticed(method, dtype, errors, least):
    def compare(rng):
        problem = draw(rng, method, [dtype])
        right, stick = method(problem), measure(problem, method)
        coef = widen(right["coef"]).copy()
        coef[:, -1] += errors * stick.noise * stick.errors[:, -1]
        return right, right | {"coef": coef}, lambda *both: assert_agree(method, problem, *both)

    assert count_noticed(compare) >= least


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@squares.each_solver
def test_the_loss_of_half_the_digits_of_a_solution_is_noticed(solver, dtype):
    def compare(rng):
        case = squares.draw_squares(rng, solver, [dtype])
        right = squares.answer(solver, case)
        wrong = right * (1 + np.sqrt(eps(dtype)))
        return right, wrong, lambda *both: squares.assert_same_solutions(case, *both)

    assert count_noticed(compare) >= 14
