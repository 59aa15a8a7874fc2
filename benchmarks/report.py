"""Results as table lines, a summary and JSON records."""

from collections.abc import Sequence
from statistics import geometric_mean
from typing import Any

from .markdown import duration, number
from .measure import Result, Timing
from .peers import NORMAL_EQUATIONS

SHARE_FLOOR, SHARE_GOAL = 0.47, 0.70
_VERDICT = {True: "yes", False: "**no**", None: "unknown"}


def _remarked(text: str, timing: Timing) -> str:
    return f"{text} ({timing.remark})" if text and timing.remark else text or timing.remark


def _time(timing: Timing) -> str:
    return _remarked(duration(timing.seconds), timing)


def _limit(result: Result) -> str:
    if not (result.limit and result.ours.seconds):
        return ""
    return f"{duration(result.limit)} ({result.limit / result.ours.seconds:.0%})"


def _extra(result: Result, extra: Timing) -> str:
    ratio = result.over_ours(extra)
    return _remarked(f"{duration(extra.seconds)} ({number(ratio)}x)" if ratio else "", extra)


def memory_line(result: Result) -> dict[str, str]:
    extra = "" if result.extra_bytes is None else f"{result.extra_bytes / 1e6:.1f} MB"
    return {
        "call": result.row.name,
        "extra memory": _remarked(extra, result.ours),
        "allowed": f"{(result.row.memory_limit or 0) / 1e6:.1f} MB",
        "met": _VERDICT[result.met],
    }


def comparison_line(result: Result) -> dict[str, str]:
    peer = result.peer or result.peers[0]
    absent = [f"{p.name} {p.remark}" for p in result.peers if p is not peer and not p.seconds]
    return {
        "call": result.row.name,
        "peer": "; ".join([peer.name, *absent]),
        "peer time": _time(peer),
        "ours": _time(result.ours),
        "ratio": number(result.ratio),
        "floor": number(result.row.floor),
        "goal": number(result.row.goal),
        "machine's limit": _limit(result),
        "floor met": _VERDICT[result.met],
        **{extra.name: _extra(result, extra) for extra in result.extras},
    }


def tuning_line(result: Result) -> dict[str, str]:
    seconds = result.ours.seconds
    return {
        "call": result.row.name,
        "ns a system": _remarked(number(seconds and seconds * 1e9), result.ours),
        "GFLOP/s": number(seconds and result.row.flops / seconds / 1e9),
        "machine's limit": _limit(result),
    }


def _tally(outcomes: list[tuple[str, bool]]) -> str:
    missed = [name for name, good in outcomes if not good]
    count = f"{len(outcomes) - len(missed)} of {len(outcomes)} rows"
    return f"{count}; not by {'; '.join(missed)}" if missed else count


def summary(results: Sequence[Result]) -> dict[str, str]:
    lines = {"Targets met": _tally([(r.row.name, r.met) for r in results if r.met is not None])}
    if unknown := [r.row.name for r in results if r.met is None]:
        lines["Not judged"] = "; ".join(unknown)
    headline = [r for r in results if r.row.headline]
    if shares := [r.limit / r.ours.seconds for r in headline if r.limit and r.ours.seconds]:
        lines["Share of the machine's limit"] = (
            f"{geometric_mean(shares):.1%}, the geometric mean of {len(shares)} full-rank `solve` "
            f"and `lstsq` batches (floor {SHARE_FLOOR:.0%}, goal {SHARE_GOAL:.0%} on all of them)"
        )
    if wins := [
        (r.row.name, ratio > 1)
        for r in results
        for extra in r.extras
        if extra.name == NORMAL_EQUATIONS.name and (ratio := r.over_ours(extra))
    ]:
        lines["Normal equations beaten"] = _tally(wins)
    return lines


def record(result: Result) -> dict[str, Any]:
    return {
        "name": result.row.name,
        "ours": vars(result.ours),
        "peer": result.peer and vars(result.peer),
        "extras": [vars(extra) for extra in result.extras],
        "ratio": result.ratio,
        "floor": result.row.floor,
        "goal": result.row.goal,
        "limit": result.limit,
        "extra_bytes": result.extra_bytes,
        "met": result.met,
    }
