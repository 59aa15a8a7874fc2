"""The three ways to evaluate a model, each checked against the function's own values.

A way is set up on the first systems that it meets, and checked again at each block's answers. If
it fails a check, it raises `DeclinedError`.
"""

from threading import Lock
from typing import Any, ClassVar

import numpy as np

from .._inputs.arrays import Array
from .agreement import agree
from .calls import AloneCall, BlockCall, Call, DeclinedError, Points
from .model import CalledModel
from .own_values import OwnValues
from .problem import Systems
from .quiet import silence
from .samples import at_answers, block_of_starts, joined, some_answers, some_starts
from .tracing import UntraceableError, trace

_REGROUPED_VALUES = 40_000  # in one call, so that its temporaries stay in the second cache
_SMALL_SEARCH = 1000  # values of y


class Way:
    """What the ways share. Several threads may use one."""

    name: ClassVar[str]

    def __init__(self, own: OwnValues) -> None:
        self.own = own
        self._lock, self._is_ready, self._has_answers = Lock(), False, False

    def model_for(self, systems: Systems) -> Any:
        """The model to search these systems with."""
        with self._lock:
            if not self._is_ready:
                starts = some_starts(systems)
                with silence():
                    try:
                        self.own.find_calls(starts)
                        self._set_up(starts)
                    except Exception:  # stacked predictors would explain it better
                        self.own.check_not_stacked(starts)
                        raise
                    self._check_arguments(starts)
                self._is_ready = True
        return self._model()

    def check_answers(self, model: Any, systems: Systems, coef: Array) -> None:
        sample = some_answers(systems, coef)
        with silence():
            try:
                self._check_answers(model, sample, coef)
            except DeclinedError:
                self.own.check_not_stacked(sample)
                raise
            with self._lock:
                if not self._has_answers:  # a start of ones or zeros hides many slips
                    self._has_answers = True
                    self._check_arguments(sample)

    def _check_arguments(self, points: Points) -> None:
        """Check that x and jac suit f."""
        if self._can_misread_stack():
            self.own.check_not_stacked(points)
        self._check_jac(points)

    def _can_misread_stack(self) -> bool:
        """Whether f gets x without its first axis, and nothing else would show the loss."""
        return self.own.problem.shared[0] is not None

    def _set_up(self, starts: Points) -> None:
        """Prepare the model, and check it at the starts."""

    def _check_answers(self, model: Any, sample: Points, coef: Array) -> None:
        """Check the model that has found these answers, of which `sample` holds a few."""

    def _check_jac(self, points: Points) -> None:
        self.own.check_jac(points, None)

    def _model(self) -> Any:
        raise NotImplementedError


class Traced(Way):
    name = "traced"

    def _set_up(self, starts: Points) -> None:
        user = self.own.f.user
        try:
            self._traced = trace(
                user.function, starts.systems.predictors, user.several, user.n, user.m
            )
        except UntraceableError as error:
            raise DeclinedError(TypeError, str(error).rstrip(".")) from error
        # A small search costs less than a comparison, so its starts are compared with its answers.
        self._waiting = starts if starts.systems.y.size <= _SMALL_SEARCH else None
        if self._waiting is None:
            self._compare(starts, starts=len(starts.owners))

    def _check_answers(self, model: Any, sample: Points, coef: Array) -> None:
        waiting, self._waiting = self._waiting, None
        if waiting is None:
            self._compare(sample, starts=0)
        else:
            self._compare(joined(waiting, sample), starts=len(waiting.owners))

    def _values(self, systems: Systems, owners: Array, parameters: Array) -> Array:
        return self._traced.values(systems, owners, parameters)[None]

    def _compare(self, points: Points, starts: int) -> None:
        """The first so many of the points are the `starts`, at which f has been called before."""
        own = self.own.f
        expected = own(*points)
        if starts and not self.own.repeats(expected[:, :starts]):
            raise DeclinedError(
                ValueError,
                "f cannot be traced: it is random or keeps a state, since two calls with the same "
                "arguments gave different values",
            )
        if not agree(points, self._values(*points), expected, own, own.precision, self._values):
            raise DeclinedError(
                ValueError,
                "f cannot be traced: its recorded arithmetic does not give its own values at the "
                "start or at the answers. It may keep a state, or depend on its arguments' types",
            )

    def _check_jac(self, points: Points) -> None:
        self.own.check_jac(points, self._traced.derivatives)

    def _model(self) -> Any:
        return self._traced


def _mixing(name: str) -> DeclinedError:
    reason = (
        f"{name} mixes the systems of a block, or is random: its result for one system changes "
        "with the others"
    )
    return DeclinedError(ValueError, reason, name)


def _two_meanings(name: str) -> DeclinedError:
    reason = (
        f"{name} has two meanings: even a block of one system gives other values than SciPy's call "
        "with numbers, which is the one that counts. If it is written for blocks, that makes the "
        "fits wrong, so have it convert its arguments first, such as a, b = np.atleast_2d(a, b)"
    )
    return DeclinedError(ValueError, reason, name)


def _same(probe: Call, own: Call, points: Points, found: Array, expected: Array) -> bool:
    return agree(points, found, expected, own, max(probe.precision, own.precision))


class Blocks(Way):
    name = "blocks"

    def _set_up(self, starts: Points) -> None:
        self._probes = [BlockCall(own.user, own, probe=True) for own in self.own.calls]
        self._compare(block_of_starts(starts.systems))
        self._precision = max(self.own.f.precision, self._probes[0].precision)

    def _check_answers(self, model: Any, sample: Points, coef: Array) -> None:
        """From one shared start all systems look alike, so only their answers can show mixing.

        A lone system mixes with its own differences, which its last call and its start bring out.
        """
        systems, count = sample.systems, len(coef)
        self._compare(joined(sample, some_starts(systems).select(slice(1))))
        if model.last_group is not None:
            self._regroup(model.last_group.select(slice(2 * (len(sample.parameters) + 1))))
        step = max(2, _REGROUPED_VALUES // (model.m * self._probes[-1].user.outputs))
        for first in range(0, count - 1, step):
            last = count if first + step == count - 1 else min(first + step, count)
            self._regroup(at_answers(systems, coef, np.arange(first, last)))

    def _compare(self, points: Points) -> None:
        for probe, own in zip(self._probes, self.own.calls, strict=True):
            together = probe(*points).copy()
            if not _same(probe, own, points, together, own(*points)):
                alone = AloneCall(own.user, own, probe=True)
                mixes = not _same(probe, alone, points, together, alone(*points))
                raise (_mixing if mixes else _two_meanings)(own.user.name)

    def _regroup(self, points: Points) -> None:
        """Compare one block of the points with two."""
        for probe, own in zip(self._probes, self.own.calls, strict=True):
            apart = np.empty((probe.user.outputs, len(points.owners), probe.user.m))
            for half in (slice(0, None, 2), slice(1, None, 2)):
                apart[:, half] = probe(*points.select(half))
            together = probe(*points)
            if not ((together == apart).all() or _same(probe, own, points, together.copy(), apart)):
                raise _mixing(own.user.name)

    def _model(self) -> CalledModel:
        f, *jac = (BlockCall(own.user, own) for own in self.own.calls)
        return CalledModel(f, jac[0] if jac else None, self._precision)


class Single(Way):
    name = "single"

    def _set_up(self, starts: Points) -> None:
        self._precision = self.own.f.precision

    def _can_misread_stack(self) -> bool:
        return True

    def _model(self) -> CalledModel:
        return CalledModel(self.own.f, self.own.jac, self._precision)
