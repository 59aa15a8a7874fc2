"""Run one row: check every contender's answer, then time them in turns."""

from dataclasses import dataclass, field

import numpy as np

from . import machine
from .checks import WrongAnswerError
from .footprint import extra_bytes
from .row import Contender, Data, NotRunnableError, Row, Trial
from .timing import best_times


@dataclass
class Timing:
    """One contender's outcome."""

    name: str
    seconds: float | None = None  # for one system
    remark: str = ""  # why there is no time, or what is amiss with it
    wrong: bool = False


@dataclass
class Result:
    row: Row
    ours: Timing
    peers: list[Timing] = field(default_factory=list)
    extras: list[Timing] = field(default_factory=list)
    limit: float | None = None  # seconds for one system
    extra_bytes: int | None = None

    @property
    def peer(self) -> Timing | None:
        """The fastest peer that ran."""
        timed = [peer for peer in self.peers if peer.seconds]
        return min(timed, key=lambda peer: peer.seconds or 0, default=None)

    def over_ours(self, other: Timing | None) -> float | None:
        if other and other.seconds and self.ours.seconds:
            return other.seconds / self.ours.seconds
        return None

    @property
    def ratio(self) -> float | None:
        return self.over_ours(self.peer)

    @property
    def met(self) -> bool | None:
        """Whether the row reaches its floor or keeps its memory limit; None if unknown."""
        if self.ours.wrong:
            return False
        if self.extra_bytes is not None and self.row.memory_limit is not None:
            return self.extra_bytes <= self.row.memory_limit
        if self.ratio is not None and self.row.floor is not None:
            return self.ratio >= self.row.floor
        return None


def _first_run(row: Row, contender: Contender, data: Data) -> tuple[Timing, Trial | None]:
    """Warm a contender up and check its answer. The trial is None if it cannot run."""
    sample = f" (on 1/{contender.one_in} of the input)" if contender.one_in > 1 else ""
    timing, trial = Timing(contender.name + sample), row.bind(contender, data)
    try:
        trial.verify(trial.run())
    except ImportError:
        timing.remark = "missing"
    except NotRunnableError as error:
        timing.remark = f"not runnable: {error}"
    except np.linalg.LinAlgError as error:
        timing.remark, timing.wrong = f"fails: {str(error).splitlines()[0]}", True
    except WrongAnswerError as error:
        timing.remark, timing.wrong = f"wrong answer: {error}", True
        return timing, trial
    else:
        return timing, trial
    return timing, None


def _measure_memory(row: Row) -> Result:
    result = Result(row, Timing(row.ours.name))
    try:
        result.extra_bytes = extra_bytes(row.bind(row.ours, row.make()))
    except WrongAnswerError as error:
        result.ours.remark, result.ours.wrong = f"wrong answer: {error}", True
    return result


def measure(row: Row, *, with_peers: bool = True) -> Result:
    if row.memory_limit is not None:
        return _measure_memory(row)
    try:
        data = row.make()
    except NotRunnableError as error:
        ours = Timing(row.ours.name, remark=f"not runnable: {error}")
        return Result(row, ours, [Timing(peer.name) for peer in row.peers])
    contenders = [row.ours, *row.peers, *row.extras] if with_peers else [row.ours]
    runs = [_first_run(row, contender, data) for contender in contenders]
    ready = [(timing, trial) for timing, trial in runs if trial]
    times = best_times([trial.run for _, trial in ready])
    for (timing, trial), seconds in zip(ready, times, strict=True):
        timing.seconds = seconds / trial.count

    (ours, our_trial), *others = runs
    timings = [timing for timing, _ in others]
    result = Result(row, ours, timings[: len(row.peers)], timings[len(row.peers) :])
    if our_trial:
        result.limit = machine.limit(our_trial.input_bytes / row.count, row.flops / row.peak_scale)
    return result
