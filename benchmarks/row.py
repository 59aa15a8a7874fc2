"""What a benchmark is made of: sections hold rows, and a row sets us against its peers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Data = tuple[Array, ...]
Check = Callable[..., None]  # takes the answer, then the data; raises WrongAnswerError


class NotRunnableError(Exception):
    """This machine lacks something that the call needs."""


@dataclass(frozen=True)
class Contender:
    """One way to do a row's job. Its call raises ImportError if its library is missing."""

    name: str
    call: Callable[..., Any]
    prepare: Callable[..., Data] | None = None  # converts the data, untimed
    check: Check | None = None  # replaces the row's check
    one_in: int = 1  # run on this fraction of the systems, and scale the time


@dataclass(frozen=True)
class Row:
    """A job with its targets. Floor and goal bound the fastest peer's time over ours."""

    name: str
    make: Callable[[], Data]
    ours: Contender
    check: Check
    peers: Sequence[Contender] = ()
    floor: float | None = None
    goal: float | None = None
    count: int = 1  # systems in the data; times are given for one
    flops: float = 0.0  # Householder flops for one system
    peak_scale: float = 1.0  # the peak open to this row, over that of one thread in float64
    extras: Sequence[Contender] = ()  # shown in columns of their own, outside the ratio
    headline: bool = False  # counts in the geometric mean
    memory_limit: float | None = None  # bytes beyond the results; such a row has no timing target

    def bind(self, contender: Contender, data: Data) -> "Trial":
        """Give a contender its share of the data, in the form that it takes."""
        count = self.count // contender.one_in
        data = tuple(x[:count] if len(x) == self.count else x for x in data)
        if contender.prepare:
            data = contender.prepare(*data)
        return Trial(partial(contender.call, *data), contender.check or self.check, data, count)


@dataclass(frozen=True)
class Trial:
    """A call that is ready to be timed."""

    run: Callable[[], Any]
    check: Check
    data: Data
    count: int

    @property
    def input_bytes(self) -> int:
        return sum(getattr(x, "nbytes", 0) for x in self.data)  # frames and factors have none

    def verify(self, answer: Any) -> None:
        self.check(answer, *self.data)


@dataclass(frozen=True)
class Section:
    """One table of the report."""

    title: str
    note: str
    rows: Sequence[Row]
