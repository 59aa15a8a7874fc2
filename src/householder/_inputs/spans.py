"""Reads a span of time as users of NumPy and pandas write it: a duration, text or an offset."""

import re
from fractions import Fraction
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from .entries import Array, is_a
from .times import Duration, Times, read_seconds


class Offset(Protocol):
    """One of pandas' offsets, as a type checker sees it."""

    @property
    def freqstr(self) -> str: ...


SpanLike: TypeAlias = Duration | str | Offset
Measure: TypeAlias = Literal["seconds", "months"]


class Span(NamedTuple):
    """A month has no fixed length, so months are counted apart."""

    amount: Fraction
    measure: Measure


def _units(measure: Measure, lengths: dict[str, Fraction | int]) -> dict[str, Span]:
    spans = ((names, Span(Fraction(length), measure)) for names, length in lengths.items())
    return {name: span for names, span in spans for name in names.split()}


# Case matters: "ms" is a millisecond, and "MS" the start of a month.
_UNITS = _units("seconds", {
    "W w week weeks": 604_800,
    "D d day days": 86_400,
    "h H hr hour hours": 3600,
    "min T Min minute minutes": 60,
    "s S sec second seconds": 1,
    "ms L millisecond milliseconds": Fraction(1, 10**3),
    "us U microsecond microseconds": Fraction(1, 10**6),
    "ns N nanosecond nanoseconds": Fraction(1, 10**9),
}) | _units("months", {
    "M ME MS mo month months": 1,
    "Q QE QS q quarter quarters": 3,
    "Y YE YS y A AS year years": 12,
})  # fmt: skip
_CALENDAR_OFFSETS = {
    "D": ("Day",),
    "W": ("Week",),
    "M": ("MonthBegin", "MonthEnd"),
    "Q": ("QuarterBegin", "QuarterEnd"),
    "Y": ("YearBegin", "YearEnd"),
}
_TERM = re.compile(r"\s*(\d+\.?\d*|\.\d+)?\s*([A-Za-z]+)\s*")
_CLOCK = re.compile(r"(\d+):(\d\d):(\d\d(?:\.\d+)?)\s*$")  # as a Timedelta is printed
_ISO = re.compile(r"P(?!$)(#Y)?(#M)?(#W)?(#D)?(?:T(?!$)(#H)?(#M)?(#S)?)?".replace("#", r"[\d.]+"))
_ISO_UNITS = ("Y", "M", "W", "D", "h", "min", "s")
_REMEDY = "Pass a fixed span, such as '365D', '12h' or '30min', or months, such as '6MS'"


def _total(terms: list[tuple[Fraction, str]], value: Any, name: str) -> Span:
    """The sum of so many of each unit."""
    if unknown := [unit for _, unit in terms if unit not in _UNITS]:
        reason = f"{unknown[0]!r} is no unit of fixed length"
        if unknown[0] == "m":
            reason = "'m' may mean minutes or months"
        raise ValueError(f"{name}={value!r}: {reason}. {_REMEDY}")
    measures = {_UNITS[unit].measure for _, unit in terms}
    if len(measures) > 1:
        raise ValueError(f"{name}={value!r} mixes months with a fixed span. {_REMEDY}")
    return Span(sum((n * _UNITS[unit].amount for n, unit in terms), Fraction()), measures.pop())


def _from_text(text: str, name: str) -> Span:
    rest, terms = _CLOCK.sub(r"\1h\2min\3s", text), []
    if iso := _ISO.fullmatch(text):  # ISO 8601, such as "P3DT12H"
        fields = zip(iso.groups(), _ISO_UNITS, strict=True)
        rest = " ".join(field[:-1] + unit for field, unit in fields if field)
    while (term := _TERM.match(rest)) and (term[1] or term.end() == len(text)):
        terms.append((Fraction(term[1] or 1), term[2]))
        rest = rest[term.end() :]
    if rest or not terms:
        raise ValueError(f"{name}={text!r} is no positive span of time. {_REMEDY}")
    return _total(terms, text, name)


def _from_offset(offset: Any, name: str) -> Span:
    kind, count = type(offset).__name__, Fraction(offset.n)
    if is_a(offset, "pandas.tseries.offsets", "Tick"):
        return Span(Fraction(offset.nanos, 10**9), "seconds")
    for unit, kinds in _CALENDAR_OFFSETS.items():
        if kind in kinds:
            return _total([(count, unit)], offset, name)
    parts = (offset.kwds or {"days": 1}) if kind == "DateOffset" else {}
    # A keyword in the singular, such as day=1, sets that field of a date.
    if not parts or not all(unit.endswith("s") for unit in parts):
        raise ValueError(f"{name}={offset!r} has no fixed length. {_REMEDY}")
    return _total([(count * Fraction(n), unit) for unit, n in parts.items()], offset, name)


def read_span(value: Any, name: str) -> Span | None:
    """None if it is no span of time, such as a number."""
    if isinstance(value, str):
        return _from_text(value, name)
    if is_a(value, "pandas.tseries.offsets", "BaseOffset"):
        return _from_offset(value, name)
    if isinstance(value, np.timedelta64) and not np.isnat(value):
        unit, step = np.datetime_data(value.dtype)
        if unit in ("M", "Y"):
            return _total([(Fraction(int(value.view(np.int64)) * step), unit)], value, name)
    seconds = read_seconds(value, name, "duration")
    return None if seconds is None else Span(seconds, "seconds")


def months_of(dates: Times) -> Array:
    """Each date's month, counted from January 1970."""
    per_day = 86_400 / dates.tick
    if per_day.numerator < 2**63 and per_day.denominator == 1:
        days = dates.ticks // per_day.numerator
    else:  # such as weeks
        days = dates.ticks.astype(object) * per_day.denominator // per_day.numerator
    return days.astype(np.int64).view("M8[D]").astype("M8[M]").view(np.int64)
