"""What a fit's coefficients multiply: the columns of a design, the powers of x, or neither."""

from fractions import Fraction
from typing import Any, Literal

import numpy as np

from ..._inputs.alignment import Axis, Labels, Role, check_labels, labels_of
from ..._inputs.arrays import Array, as_gappy
from ..._inputs.containers import exact_integers
from ..._inputs.kept_labels import load_labels, moved_column, spelt_out, store_labels
from ..._inputs.options import warn
from ..._inputs.time_axis import Clock, numbers_since, units_on_clock
from ..._inputs.times import read_times
from ..rows import check_not_complex

Kind = Literal["design", "polynomial", "curve"]


class Terms:
    """How to read the argument of `predict`. It is no dataclass, which Dask would take apart.

    A polynomial is in powers of x - `center`. Before that, dates and durations are counted on the
    `clock`, and numbers from an `origin` that is too far out for floats.
    """

    __slots__ = ("center", "clock", "kind", "labels", "origin")

    def __init__(
        self,
        kind: Kind,
        labels: Labels = (),
        center: float = 0.0,
        clock: Clock | None = None,
        origin: Fraction | None = None,
    ) -> None:
        self.kind, self.labels = kind, labels
        self.center, self.clock, self.origin = center, clock, origin

    def with_labels(self, labels: Labels, fit_axes: int = 0) -> "Terms":
        """The same, with the labels of a fit's columns and series. Its last `fit_axes` are new."""
        if not labels:
            return self
        kept: dict[Role, Axis] = {}
        for role, axis in sorted(labels, key=lambda label: not len(label[1].index)):
            if role != "rows":
                kept.setdefault(role if isinstance(role, str) else role - fit_axes, axis)
        return Terms(self.kind, list(kept.items()), self.center, self.clock, self.origin)

    def check_labels(self, name: str, value: Any, axis: int) -> None:
        """Warn if the new rows have their columns or series in another order than the fit."""
        if not self.labels or not (new := labels_of({name: value}, axis)):
            return
        roles = {role for role, _ in new}
        held = [
            (role, spelt_out("the fit", old.index)._replace(dim=old.dim))
            for role, old in self.labels
            if role in roles or old.dim is not None
        ]
        check_labels(new, held)
        columns = [list(each.index) for role, each in (*held, *new) if role == "columns"]
        if len(columns) == 2 and (moved := moved_column(*columns)):
            warn(
                f"a has the column {moved[1]!r} where the fit has {moved[0]!r}, but columns pair "
                "by position. Give it the columns of the fit, as "
                "a.reindex(columns=fitted_columns, fill_value=0) does for dummies."
            )

    def abscissae(self, x: Any) -> Array:
        """A polynomial's x as the fit counted it: doubles, with NaN for what is missing."""
        if self.clock is not None:
            return units_on_clock(x, self.clock)
        try:
            values, gappy = as_gappy(x, "x")
        except TypeError:
            if type(x) is not str and (times := _times_in(x)):
                raise TypeError(
                    f"x holds {times}s, but this polynomial was fitted to numbers: pass numbers "
                    f"on the same scale, or fit to the {times}s themselves"
                ) from None
            raise
        check_not_complex(values, "x")
        if self.origin is None:
            with np.errstate(invalid="ignore"):  # a signalling NaN
                numbers = values.astype(np.float64, copy=False)
        else:
            exact = exact_integers(x)
            numbers = numbers_since(values if exact is None else exact, self.origin)
            numbers[np.isnan(values)] = np.nan
        return np.where(gappy[1], np.nan, numbers) if isinstance(gappy, tuple) else numbers

    def as_text(self) -> dict[str, str]:
        """All but the labels, exactly."""
        text = {"kind": self.kind, "center": repr(self.center)}
        if self.origin is not None:
            text["origin"] = str(self.origin)
        if (clock := self.clock) is not None:
            text |= {"times": clock.kind or "", "start": str(clock.start), "unit": str(clock.unit)}
        return text

    def as_state(self) -> dict[str, Any]:
        """For a pickle that opens with NumPy alone."""
        return {**self.as_text(), "labels": store_labels(self.labels)}


DESIGN, CURVE = Terms("design"), Terms("curve")


def terms_from(state: Any) -> Terms:
    """What `as_text` or `as_state` gave, checked."""
    try:
        kind, center, clock = state["kind"], float(state["center"]), None
        origin = Fraction(state["origin"]) if "origin" in state else None
        if "times" in state:
            clock = Clock(state["times"] or None, Fraction(state["start"]), Fraction(state["unit"]))
        sound = kind in ("design", "polynomial", "curve") and (
            clock is None or (clock.kind in ("date", "duration", None) and clock.unit > 0)
        )
    except (KeyError, TypeError, ValueError, ZeroDivisionError):
        sound = False
    if not sound:
        raise ValueError(
            "this stored Fit is damaged: it does not say what its coefficients multiply"
        )
    return Terms(kind, load_labels(state.get("labels", {}), "Fit"), center, clock, origin)


def _times_in(x: Any) -> str | None:
    """Whether an x that is not numbers holds dates or durations."""
    try:
        times = read_times(x, "x")
    except (TypeError, RuntimeError):  # as from a tensor; the first refusal says more
        return None
    return None if times is None else times.kind
