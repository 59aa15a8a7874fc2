"""On everyday problems, fit_curve does as well as least_squares, and makes no false claim."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support.curve_judge import find_reference, fit_batch, judge, polish_gains
from support.everyday_curves import EVERYDAY

COUNT = 8
WAYS = ["traced", "blocks"]


@cache
def batch_and_reference(name):
    batch = EVERYDAY[name].draw(COUNT)
    return batch, find_reference(batch)


@cache
def fit_and_verdict(name, evaluate):
    batch, reference = batch_and_reference(name)
    fit = fit_batch(batch, evaluate=evaluate)
    return fit, judge(batch, fit.coef, reference)


@pytest.mark.parametrize("evaluate", WAYS)
def test_we_miss_no_more_minima_than_least_squares(evaluate):
    verdicts = {name: fit_and_verdict(name, evaluate)[1] for name in EVERYDAY}
    # Far origins and odd units defeat SciPy's defaults from any start, which flatters the total.
    within_its_reach = [
        name
        for name, verdict in verdicts.items()
        if not verdict.scipy_missed[batch_and_reference(name)[0].starts == "good"].any()
    ]
    assert len(within_its_reach) >= 50
    for names in EVERYDAY, within_its_reach:
        ours = {name: n for name in names if (n := int(verdicts[name].we_missed.sum()))}
        assert sum(ours.values()) <= sum(verdicts[name].scipy_missed.sum() for name in names), ours


@pytest.mark.parametrize("evaluate", WAYS)
def test_no_polish_gains_on_a_converged_fit(evaluate):
    false_claims = []
    for name in EVERYDAY:
        fit, verdict = fit_and_verdict(name, evaluate)
        # The others stand at a minimum that is already polished.
        doubtful = fit.converged & (verdict.we_missed | verdict.only_ours)
        gains = polish_gains(batch_and_reference(name)[0], fit.coef, doubtful)
        false_claims += [(name, int(index)) for index in np.flatnonzero(gains)]
    assert false_claims == []


@pytest.mark.parametrize(
    "name", ["gaussian at 6563", "gaussian on Unix time", "decay, base fixed", "circle, exact"]
)
def test_the_judge_notices_an_answer_just_off_the_minimum(name):
    batch, reference = batch_and_reference(name)
    spoilt = np.arange(COUNT) % 2 == 1
    coef = reference.from_truth.copy()
    coef[spoilt, 1] += 1e-3 * batch.units[1]
    assert_array_equal(judge(batch, coef, reference).we_missed, spoilt)
    assert_array_equal(polish_gains(batch, coef, np.ones(COUNT, bool)), spoilt)


def test_a_small_batch_is_the_beginning_of_a_larger_one():
    for name, problem in EVERYDAY.items():
        small, large = problem.draw(3), problem.draw(7)
        assert np.isfinite(large.y).all(), name
        assert_array_equal(small.p0, large.p0[:3], name)
        np.testing.assert_allclose(small.y, large.y[:3], rtol=1e-9, err_msg=name)
