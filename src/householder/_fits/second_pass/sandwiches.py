"""What a fit is asked for, and the kernels' request for each sandwich form."""

from typing import NamedTuple

from ..._kernels.entry.arguments import Outputs, Sandwich
from ..result import Fit

SANDWICH_POWERS = {"HC0": 0, "HC1": 0, "HC2": 1, "HC3": 2, "HAC": 0}  # of 1 - leverage


class Wanted(NamedTuple):
    """What a fit is asked for beyond the arrays that its result has room for."""

    stderr: bool | str = False
    cov: bool | str = False
    refine: bool = False
    lags: int | None = None  # of "HAC", unless they follow from the number of rows

    def sandwiches(self) -> set[str]:
        """The sandwich forms among the kinds of error."""
        return {form for form in SANDWICH_POWERS if form in (self.stderr, self.cov)}


def sandwiches_of(wanted: Wanted, first: Outputs, out: Fit) -> list[Sandwich]:
    """The requests for all forms. They need the usual errors, so what overwrites those is last."""
    in_order = sorted(wanted.sandwiches(), key=lambda form: form == wanted.stderr)
    return [sandwich_of(form, wanted, first, out) for form in in_order]


def sandwich_of(form: str, wanted: Wanted, first: Outputs, out: Fit) -> Sandwich:
    """The request for one form, after a pass into `first`. It marks doubtful fits in the floors."""
    assert first.errors is not None
    polynomial, floors = first.centred is not None, first.error_floors
    return Sandwich(
        SANDWICH_POWERS[form], form == "HC1", first.errors, out.nobs, out.rank,
        errors=out.stderr if form == wanted.stderr else None,
        covariance=out.cov if form == wanted.cov else None,
        callers_cov_factor=first.cov_factor if polynomial else None,
        doubtful=None if polynomial or floors is None else floors[..., :1],
        lags=0 if form != "HAC" else -1 if wanted.lags is None else wanted.lags,
    )  # fmt: skip
