"""What a Fit needs in order to predict, as plain arrays and one text, for files such as netCDF."""

import json
from collections.abc import Mapping
from typing import Any

from ..._inputs.arrays import Array
from ..result import Fit
from .terms import terms_from

_NAMES = ("coef", "axis", "factor", "deviation", "sensitivity")


def state_of(fit: Fit) -> tuple[dict[str, Array], str]:
    """The private arrays that this Fit has, by name, and JSON that says what it multiplies.

    All the arrays begin with the batch axes, and are lazy if the Fit is.

    - "coef", of shape (..., n), takes the place of the public coefficients, and has none blanked.
    - "axis", of shape (..., 2), belongs to a polynomial, whose "coef"[..., k] then multiplies
      ((x - axis[..., 0]) * axis[..., 1])**k. Without it they multiply (x - center)**k. This x is
      as the caller gave it, unless the text has a "start" or an "origin" to count it from.
    - "factor", of shape (..., n + 2, n), and "deviation", of shape (...), give the errors.
    - "sensitivity", of shape (..., n, n), helps to tell which rows the data determine.
    """
    assert fit._terms is not None
    arrays = {name: array for name in _NAMES if (array := getattr(fit, f"_{name}")) is not None}
    return arrays, json.dumps(fit._terms.as_text())


def restored(coef: Array, arrays: Mapping[str, Array], text: str) -> Fit:
    """A Fit that can only predict, from the public coefficients and what `state_of` gave."""
    try:
        state = json.loads(text)
    except (TypeError, ValueError):
        state = None
    absent: Any = None
    private: dict[str, Any] = {f"_{name}": array for name, array in arrays.items()}
    return Fit(coef, absent, absent, absent, _terms=terms_from(state), **private)
