"""Traces a model, and runs the result in the kernels."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ..._inputs.arrays import Array
from ..._kernels.entry.tapes import BoundTape
from ..problem import Systems
from .graph import BY_ROW
from .leftovers import retire_stand_ins
from .program import Program, program_of
from .real_arrays import WatchedArray
from .recording import NEEDS_WATCH, Recording, UntraceableError
from .stand_in import StandIn, read_operands

Function: TypeAlias = Callable[..., Any]


class TracedModel:
    """A model as a tape, for all the blocks of one call. Threads can share it.

    The methods take k points, with their parameters as n rows of k. `owners` gives the system to
    which each point belongs.
    """

    def __init__(self, program: Program, columns: list[bytes], n: int, m: int) -> None:
        self.program, self.n, self.m = program, n, m
        self.shared_inputs: list[tuple[int, Array]] = []
        self.own_inputs: list[tuple[int, int]] = []  # the slot and index of each predictor
        for slot, kind, index in program.inputs:
            if kind == "predictor":
                self.own_inputs.append((slot, index))
                continue
            column = np.frombuffer(columns[index])[None]
            if kind == "log_column":
                with np.errstate(all="ignore"):
                    column = np.log(column)
            self.shared_inputs.append((slot, column))

    def bind(self, predictors: tuple[Array, ...]) -> BoundTape:
        """The tape for a block of systems with these predictors."""
        own = [(slot, predictors[index]) for slot, index in self.own_inputs]
        return BoundTape(self.program, self.shared_inputs + own, self.m)

    def values(self, systems: Systems, owners: Array, parameters: Array) -> Array:
        """The model's values, (k, m)."""
        values: Array = self._evaluate(systems, owners, parameters, derivatives=False)[0]
        return values

    def derivatives(self, systems: Systems, owners: Array, parameters: Array) -> Array:
        """The derivatives with respect to each parameter, (n, k, m)."""
        return self._evaluate(systems, owners, parameters, derivatives=True)

    def _evaluate(
        self, systems: Systems, owners: Array, parameters: Array, derivatives: bool
    ) -> Array:
        out = np.empty((self.n if derivatives else 1, len(owners), self.m))
        if out.size:
            points = np.ascontiguousarray(owners, np.intp), np.asarray(parameters, np.float64)
            self.bind(systems.predictors).evaluate(*points, out, derivatives, workers=1)
        return out


def _predictor(recording: Recording, index: int, x: Array) -> Any:
    """What the model gets for a predictor: a copy of a shared one, or else a stand-in."""
    if x.ndim == 1:
        return x.view(WatchedArray).copy() if recording.watched else x.copy()
    is_long = x.shape[1] != 1
    node = recording.graph.leaf("predictor", index, BY_ROW if is_long else 0)
    return StandIn(recording, node, is_long, False)


def _call(f: Function, recording: Recording, predictors: tuple[Array, ...], several: bool) -> int:
    """Call the model, and return the node of its result. Only f can keep a stand-in beyond this."""
    xs = tuple(_predictor(recording, index, x) for index, x in enumerate(predictors))
    parameters = [StandIn(recording, j, False, False) for j in range(recording.n)]
    with np.errstate(all="ignore"):
        result = f(xs if several else xs[0], *parameters)
    if result is None:
        recording.refuse("returns None")
    (node,), is_long, _ = read_operands(recording, (result,))
    if not is_long and recording.m != 1:
        recording.refuse(f"returns one number, where there are {recording.m} rows")
    return node


def _record(f: Function, recording: Recording, predictors: tuple[Array, ...], several: bool) -> int:
    """As `_call`, but any obstacle raises an UntraceableError, and no stand-in is left active."""
    try:
        value = _call(f, recording, predictors, several)
        if recording.refusal:
            recording.refuse(recording.refusal)
        if recording.type_tests:
            recording.refuse("tests the type of a value, as isinstance and np.isscalar do")
        if recording.has_survivors():
            recording.refuse("keeps an argument, or a value computed from one, after it returns")
    except BaseException as error:
        retire_stand_ins(recording)
        if isinstance(error, UntraceableError) or not isinstance(error, Exception):
            raise
        deed = recording.refusal or f"raised {type(error).__name__}: {error}"
        raise UntraceableError.because(deed) from error
    return value


def trace(f: Function, predictors: tuple[Array, ...], several: bool, n: int, m: int) -> TracedModel:
    """Record a model of n parameters on m rows, or raise an UntraceableError that says why not.

    `predictors` are those of any block of systems, and `several` says whether f takes a tuple.
    """
    recording = Recording(n, m)
    try:
        value = _record(f, recording, predictors, several)
    except UntraceableError:
        if recording.refusal != NEEDS_WATCH:
            raise
        recording = Recording(n, m, watched=True)
        value = _record(f, recording, predictors, several)
    return TracedModel(program_of(recording.graph, value, n), list(recording.columns), n, m)
