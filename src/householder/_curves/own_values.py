"""Finds the calls that give f's and jac's own values, against which faster ways are checked.

Those are the calls that SciPy would make. A function that is written for blocks, and cannot take
numbers, gets blocks of one system instead.
"""

import binascii

from .._inputs.arrays import Array
from .agreement import Evaluator
from .calls import (
    CONFUSIONS,
    AloneCall,
    Call,
    Function,
    Points,
    ShapeError,
    SingleCall,
    TupleForm,
    UserFunction,
)
from .jac_check import wrong_beside_differences, wrong_beside_exact
from .problem import Problem
from .stacked import check_not_stacked, may_be_stacked

_TUPLE_FORMS: tuple[TupleForm, ...] = ("numbers", "arrays", "stacked")


def _first_working(user: UserFunction, points: Points, numbers_only: bool) -> tuple[Call, Array]:
    """The first call that the function takes, and its result. If none, its exception is raised."""
    calls: list[Call] = [SingleCall(user, form) for form in _TUPLE_FORMS[: 1 + 2 * user.several]]
    errors = []
    for call in calls if numbers_only else [*calls, AloneCall(user)]:
        try:
            return call, call(*points)
        except Exception as error:
            errors.append(error)
    # An error that a wrong kind of argument can cause says less than one that it cannot.
    telling = (e for e in errors if isinstance(e, ShapeError) or not isinstance(e, CONFUSIONS))
    raise next(telling, errors[0]) if isinstance(errors[0], CONFUSIONS) else errors[0]


class OwnValues:
    """What one fit learns about the user's functions, in whichever way it evaluates them."""

    f: Call
    jac: Call | None
    _digest: int  # of the values of f at the starts

    def __init__(
        self, f: Function, jac: Function | None, problem: Problem, numbers_only: bool
    ) -> None:
        self.problem, self._functions, self._numbers_only = problem, (f, jac), numbers_only
        self.calls: list[Call] = []  # that of f, and that of jac if there is one
        self.wrong_derivatives: set[int] = set()

    @property
    def take_numbers(self) -> bool:
        return all(isinstance(call, SingleCall) for call in self.calls)

    def find_calls(self, starts: Points) -> None:
        if self.calls:
            return
        (f, jac), problem = self._functions, self.problem
        user = UserFunction(f, "f", problem.several, problem.m, problem.n)
        self.f, values = _first_working(user, starts, self._numbers_only)
        self._digest, self.jac = binascii.crc32(values.data), None
        if jac is not None:
            user = user._replace(function=jac, name="jac")
            self.jac = _first_working(user, starts, self._numbers_only)[0]
            if isinstance(self.jac, SingleCall) and problem.m == problem.n > 1:
                self.jac = self._better_reading(self.jac, starts.select(slice(1)))
        self.calls = [self.f] if self.jac is None else [self.f, self.jac]

    def repeats(self, values: Array) -> bool:
        """Whether these values of f at the starts have the same bits as the first ones."""
        return binascii.crc32(values.data) == self._digest

    def _better_reading(self, jac: SingleCall, start: Points) -> SingleCall:
        """A square result may be SciPy's matrix or n arrays, and only f can tell which."""
        readings = jac, SingleCall(jac.user, jac.form, transposed=True)
        precision = self.f.precision
        return min(
            readings, key=lambda r: len(wrong_beside_differences(self.f, r, precision, start))
        )

    def check_jac(self, points: Points, exact: Evaluator | None) -> None:
        """Note the derivatives that disagree at the first point, with `exact` ones or with f."""
        if self.jac is None:
            return
        point = points.select(slice(1))
        if exact is None:
            wrong = wrong_beside_differences(self.f, self.jac, self.f.precision, point)
        else:
            wrong = wrong_beside_exact(self.jac, exact, point)
        self.wrong_derivatives |= wrong

    def check_not_stacked(self, points: Points) -> None:
        if may_be_stacked(self.problem):
            check_not_stacked(self._functions[0], self.problem, points.parameters[:, 0])
