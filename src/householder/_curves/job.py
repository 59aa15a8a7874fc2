"""Fits one block of a batch: reads it, searches, checks the answers, and stores the results."""

from typing import Any, NamedTuple, SupportsIndex

import numpy as np

from .._fits.losses import Loss
from .._inputs.arrays import Array
from .._runtime.blocks import Block, part
from .problem import Problem, Systems, has_sound_data, read_systems, read_table
from .schedule import Pace, Report
from .search import Answers, Limits, Search, find_answers
from .statistics import Wanted, result_fields
from .ways import Traced, Way


class Options(NamedTuple):
    """The keywords of a fit, checked."""

    limits: Limits
    loss: Loss | None  # a robust one
    wanted: Wanted
    min_rows: int
    workers: SupportsIndex | None


def empty_fields(problem: Problem, options: Options) -> tuple[dict[str, Any], dict[str, Array]]:
    """Room for the fields of a Fit, and their views with the rows last."""
    batch, n, wanted = problem.batch, problem.n, options.wanted
    cores = {
        "coef": (n,),
        "rss": (),
        "stderr": (n,) if wanted.stderr else None,
        "cov": (n, n) if wanted.cov else None,
        "r2": () if wanted.r2 else None,
        "scale": () if options.loss else None,
    }
    fields = {name: np.empty(batch + core) for name, core in cores.items() if core is not None}
    fields |= {name: np.empty(batch, np.int64) for name in ("rank", "nobs", "iterations")}
    fields["converged"] = np.empty(batch, np.bool_)
    views = dict(fields)
    for name, asked in (
        ("residuals", wanted.residuals),
        ("leverage", wanted.leverage),
        ("robust_weights", wanted.residuals and options.loss),
    ):
        if asked:
            fields[name], views[name] = problem.row_axes.empty_like_y(batch)
    return fields, views


class Job:
    """The fit of a whole batch in one way. With a `pace`, a block is searched in short spans."""

    def __init__(
        self, way: Way, options: Options, results: dict[str, Array], pace: Pace | None
    ) -> None:
        self.way, self.problem, self.options = way, way.own.problem, options
        self.results, self.pace = results, pace
        self.unstarted: list[int] = []  # in each block, how many systems had sound data in vain

    def system_bytes(self) -> int:
        """A generous count of the temporaries for each system of a block."""
        problem, wanted = self.problem, self.options.wanted
        m, n = problem.m, problem.n
        # A block may be copied as it is read, and again without the systems that cannot start.
        copies = 2 + 2 * sum(shared is None for shared in problem.shared)
        copies += 3 * (problem.weights is not None or problem.nan_policy == "omit")
        copies += 0 if isinstance(self.way, Traced) else 2
        copies += 3 * (wanted.residuals or wanted.r2) + (2 if self.options.loss else 0)
        if wanted.design == "rows" or (wanted.design and self.options.loss):
            copies += 3 * n + 4
        return 8 * (m * copies + 6 * n + 8 + (6 * n * n if wanted.design else 0))

    def fit_block(self, block: Block, report: Report) -> None:
        with np.errstate(all="ignore"):  # a model may overflow on its way
            self._fit_block(block, report)

    def _fit_block(self, block: Block, report: Report) -> None:
        limits, loss, wanted, min_rows, workers = self.options
        systems, nobs, nonfinite = read_systems(self.problem, block, wanted.poisson)
        self._store(block, {"nobs": nobs}, None)
        chosen = self._ready(systems, nobs, nonfinite, min_rows)
        if loss is not None and loss.scale is not None:
            scales = read_table(loss.scale[..., None], self.problem.batch, block, (1,))
            loss = loss._replace(scale=scales if chosen is None else scales[chosen])
        if chosen is not None:
            self._store_blanks(block, nobs, nonfinite)
            report(int(np.count_nonzero(~chosen)))
            if not chosen.any():
                return
            systems, nobs = systems.select(chosen), nobs[chosen]
        model = self.way.model_for(systems)
        search = Search(model, limits, loss, wanted.poisson, wanted.design, workers)
        answers = self._search(search, systems, report)
        self.way.check_answers(model, systems, answers.coef)
        if np.count_nonzero(unstarted := answers.unstarted):
            self.unstarted.append(int(np.count_nonzero(has_sound_data(systems.select(unstarted)))))
        self._store(block, result_fields(model, systems, answers, nobs, wanted), chosen)

    @staticmethod
    def _ready(systems: Systems, nobs: Array, nonfinite: Array | None, least: int) -> Array | None:
        """Flags of the systems whose data can start them, or None if those are all."""
        if nonfinite is None and systems.weights is None and systems.y.shape[1] >= least:
            return None
        ready = nobs >= least if nonfinite is None else (nobs >= least) & ~nonfinite
        return None if ready.all() else ready

    def _search(self, search: Search, systems: Systems, report: Report) -> Answers:
        if self.pace is None:
            return find_answers(search, systems, report)
        found = [
            find_answers(search.for_systems(span), systems.select(span), report)
            for span in self.pace.spans(len(systems.y))
        ]
        fields = zip(*found, strict=True)
        return Answers._make(None if each[0] is None else np.concatenate(each) for each in fields)

    def _store_blanks(self, block: Block, nobs: Array, nonfinite: Array | None) -> None:
        """Give the block the results of systems that have not started."""
        batch_axes, no_fit = len(self.problem.batch), np.where(nobs, np.nan, 0)
        for name, result in self.results.items():
            target = part(result, block, result.ndim - batch_axes)
            if name in ("rss", "leverage"):  # which are 0 where no row is used
                ones = (1,) * (result.ndim - batch_axes)
                target[...] = no_fit.reshape(target.shape[:batch_axes] + ones)
            elif name != "nobs":
                target[...] = np.nan if result.dtype.kind == "f" else 0
        if nonfinite is not None:
            self._store(block, {"rank": np.where(nonfinite, -1, 0)}, None)

    def _store(self, block: Block, fields: dict[str, Array], chosen: Array | None) -> None:
        axes = len(self.problem.batch)
        for name, values in fields.items():
            target = self.results[name]
            target = part(target, block, target.ndim - axes)
            if chosen is None:
                target[...] = values.reshape(target.shape)
            else:
                target[chosen.reshape(target.shape[:axes])] = values.reshape(
                    len(values), *target.shape[axes:]
                )
