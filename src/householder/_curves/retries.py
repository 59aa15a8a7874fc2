"""Further attempts for the systems whose first search went badly, within the rest of max_iter."""

from collections.abc import Callable

import numpy as np

from .._inputs.arrays import Array
from .attempt import SPENT, STATIONARY, Answers, Search, StepPolicy, attempt
from .problem import Systems
from .unknown_sizes import with_visible_sizes

FIRST_TRY = StepPolicy(first_radius=3.0, relative_weight=0.0)
_SECOND_TRY = StepPolicy(first_radius=0.03, relative_weight=1.0)
STEPS_OF_A_TRY = 300  # few searches that take more are on their way to a minimum
_SAME_NORM = 2e-7  # the share by which two searches may differ at one minimum


class Retries:
    """Improves the answers in place. A new answer stands only if it is better."""

    def __init__(
        self, search: Search, systems: Systems, answers: Answers, report: Callable[[int], None]
    ) -> None:
        self.search, self.systems, self.answers, self.report = search, systems, answers, report
        self.start, self.is_free = systems.start, systems.lower < systems.upper

    def run(self) -> None:
        self._start_inside()
        self._step_warily()
        self._wake_silenced()
        self._size_the_unseen()
        self._retry(self.answers.ending == SPENT, self.answers.coef, goes_on=True)

    def _start_inside(self) -> None:
        """A start on a bound, where the model is not finite, moves just inside."""
        if self.answers.unstarted.any():
            on_bound = self._is_on_bound(self.start)
            self.start = self._nudged(self.start, on_bound, 1e-12, 1e-10)
            self._retry(self.answers.unstarted & on_bound.any(axis=1), self.start)

    def _step_warily(self) -> None:
        """Start again with short steps, since most failures are decided in the first ones.

        A parameter that has not moved may have started on a saddle, an edge, or a guard such as
        np.where(b == 1, ...). A nudge one way or the other frees it.
        """
        again = self._is_doubtful()
        for from_zero in (1e-3, -1e-3):
            if again.any():
                stuck = self._has_not_moved()
                starts = self._nudged(self.start, stuck, 1e-6, from_zero)
                failed = self._retry(again, starts, _SECOND_TRY)
                still = (stuck & self._has_not_moved()).any(axis=1)
                again &= failed | (self._is_doubtful() & still)

    def _wake_silenced(self) -> None:
        """Where a doubtful answer has a parameter on a bound, or one that has not moved."""
        answers, systems = self.answers, self.systems
        # One that enters as a square has no effect at 0, though the fit may gain from it.
        stuck = self._has_not_moved() | self._is_on_bound(answers.coef)
        where = self._is_doubtful() & stuck.any(axis=1)
        self._retry(where, self._nudged(answers.coef, stuck, 1e-6, 1e-3))

        # A height of 0 silences its peak. Kept off that bound at first, the peak finds the data.
        fallen = (self._is_on_bound(answers.coef) & (answers.coef != self.start)).any(axis=1)
        chosen = self._affordable(answers.converged & self._is_short() & fallen)
        if chosen.size:
            lower, upper = (self.start / 2 + bound / 2 for bound in (systems.lower, systems.upper))
            inside = systems._replace(lower=lower, upper=upper)
            found = self._attempt(chosen, inside, self.start, FIRST_TRY, STEPS_OF_A_TRY // 3)
            starts = np.full_like(answers.coef, np.nan)
            starts[chosen] = found.coef
            self._retry(~np.isnan(starts[:, 0]), starts)

    def _size_the_unseen(self) -> None:
        """Where the rank is short, a parameter may be too far from its size to have an effect."""
        model, answers = self.search.model, self.answers
        chosen = self._affordable(self._is_short() & ~answers.unstarted & (answers.norm > 0))
        if chosen.size:
            starts = answers.coef.copy()
            starts[chosen] = with_visible_sizes(model, self.systems.select(chosen), starts[chosen])
            self._retry((starts != answers.coef).any(axis=1) & ~answers.unstarted, starts)

    def _is_short(self) -> Array:
        return np.asarray(self.answers.rank < np.count_nonzero(self.is_free, axis=1))

    def _is_doubtful(self) -> Array:
        doubtful = self._is_short() | (self.answers.ending != STATIONARY)
        return np.asarray(doubtful & ~self.answers.unstarted)

    def _is_on_bound(self, point: Array) -> Array:
        on_bound = (point == self.systems.lower) | (point == self.systems.upper)
        return np.asarray(on_bound & self.is_free)

    def _has_not_moved(self) -> Array:
        size = np.where(self.start == 0, 1, np.abs(self.start))
        return np.asarray(self.is_free & (np.abs(self.answers.coef - self.start) <= 2e-6 * size))

    def _nudged(self, point: Array, which: Array, share: float, from_zero: float) -> Array:
        """Some parameters moved by a share of their size, the way of `from_zero` if they can be."""
        lower, upper = self.systems.lower, self.systems.upper
        step = np.where(point == 0, abs(from_zero), np.abs(point) * share)
        step = np.where(which, np.copysign(np.minimum(step, 0.01 * (upper - lower)), from_zero), 0)
        inside = (lower <= point + step) & (point + step <= upper)
        return np.asarray(np.where(inside, point + step, point - step))

    def _affordable(self, where: Array) -> Array:
        """The indices of those of these systems that have steps left."""
        return np.flatnonzero(where & (self.answers.iterations < self.search.limits.max_iter))

    def _attempt(
        self, chosen: Array, systems: Systems, starts: Array, policy: StepPolicy, most: int
    ) -> Answers:
        """Search the chosen systems once more, and count those steps."""
        search = self.search.for_systems(chosen)
        steps = np.minimum(search.limits.max_iter - self.answers.iterations[chosen], float(most))
        found = attempt(search, systems.select(chosen), starts[chosen], policy, steps, self.report)
        self.answers.iterations[chosen] += found.iterations
        return found._replace(iterations=self.answers.iterations[chosen])

    def _retry(
        self, where: Array, starts: Array, policy: StepPolicy = FIRST_TRY, *, goes_on: bool = False
    ) -> Array:
        """Keep the better answers, and return where the model was not finite at these starts."""
        chosen, failed = self._affordable(where), np.zeros_like(where)
        if chosen.size:
            most = self.search.limits.max_iter if goes_on else STEPS_OF_A_TRY
            found = self._attempt(chosen, self.systems, starts, policy, most)
            better = ~found.unstarted & (goes_on | _is_better(found, self.answers, chosen))
            for kept, new in zip(self.answers, found, strict=True):
                if kept is not None and new is not None:
                    kept[chosen[better]] = new[better]
            failed[chosen] = found.unstarted
        return failed


def _is_better(found: Answers, answers: Answers, chosen: Array) -> Array:
    """Where new answers beat the chosen systems' old ones."""
    settled, norm = answers.converged[chosen], answers.norm[chosen]
    if found.scale is None or answers.scale is None:
        # A verdict outweighs a gain so small that the model's noise may explain it.
        handicap = _SAME_NORM * (found.converged.astype(float) - settled)
        better = found.norm < norm * (1 + handicap - 1e-9 * settled)
    else:  # the smaller scale is the better, or under a given one the larger weights
        assert found.robust_weights is not None and answers.robust_weights is not None
        ratio = found.scale / answers.scale[chosen]
        weights = answers.robust_weights[chosen].sum(axis=1) / found.robust_weights.sum(axis=1)
        ratio = np.where(ratio == 1, weights, ratio)
        surer = found.converged & (~settled | (found.rank > answers.rank[chosen]))
        better = ratio < np.where(surer, 1.01, np.where(settled, 0.99, 1))
    return np.asarray(better | answers.unstarted[chosen])
