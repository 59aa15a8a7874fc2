"""The series that a labelled call fits: one DataArray, or the variables of a Dataset."""

from collections.abc import Callable, Hashable
from typing import NamedTuple, TypeVar

import numpy as np
import xarray as xr

from .._inputs.containers import numeric_variables
from .._inputs.options import collected_warnings, warn
from .predictors import Dims

_Result = TypeVar("_Result")


class Responses(NamedTuple):
    """The arrays to fit, and the labels against which every other argument is read."""

    arrays: dict[Hashable, xr.DataArray]
    labels: xr.DataArray  # it has the dimensions and coordinates of all the arrays
    from_dataset: bool

    def map(self, function: Callable[[xr.DataArray], _Result]) -> dict[str, _Result]:
        """The function of each array, under the prefix that its fields get.

        Errors and warnings say which variables of a Dataset they are about.
        """
        if not self.from_dataset:
            return {"": function(self.labels)}
        results: dict[str, _Result] = {}
        subjects: dict[tuple[str, type[Warning]], list[Hashable]] = {}
        for name, array in self.arrays.items():
            try:
                with collected_warnings() as said:
                    results[f"{name}_"] = function(array)
            except Exception as error:
                error.add_note(f"This arose in the fit of y[{name!r}].")
                raise
            for warning in dict.fromkeys(said):
                subjects.setdefault(warning, []).append(name)
        for (message, category), names in subjects.items():
            warn(f"in the fit of {names}, {message}", category)
        return results


def read_responses(y: xr.DataArray | xr.Dataset, rows: Dims) -> Responses:
    """Of a Dataset, each numeric variable that has all of `rows`, but for the bounds of cells."""
    if isinstance(y, xr.DataArray):
        return Responses({y.name: y}, y, from_dataset=False)
    names = [name for name, each in numeric_variables(y).items() if set(rows) <= set(each.dims)]
    if not names:
        raise ValueError(
            f"y has no numeric variable along {list(rows)} to fit, among {list(y.data_vars)}"
        )
    if len(set(map(str, names))) < len(names):
        raise ValueError(f"y has variables whose names are the same as text, in {names}")
    arrays = {name: y[name] for name in names}
    sizes = {dim: size for array in arrays.values() for dim, size in array.sizes.items()}
    nothing = np.broadcast_to(np.nan, tuple(sizes.values()))
    return Responses(arrays, xr.DataArray(nothing, y[names].coords, tuple(sizes)), True)
