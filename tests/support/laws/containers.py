"""Stand-ins for the package, which take and return arrays but pass them through other libraries."""

import functools
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from support.laws import chance, choose

import householder as hh

ARRAY_OPTIONS = ("weights", "ridge", "lower", "upper")


def masked(values):
    """With a value beneath the mask that would spoil any fit."""
    return np.ma.array(np.where(np.isnan(values), 1e6, values), mask=np.isnan(values))


class Library:
    def __init__(self, rng):
        self.rng = rng

    def __getattr__(self, function):
        return functools.partial(self.call, function)

    def held(self, arguments, options):
        def hold(value):
            return self.hold(value) if isinstance(value, np.ndarray) and value.ndim else value

        held = {name: hold(value) for name, value in options.items() if name in ARRAY_OPTIONS}
        return [hold(value) for value in arguments], options | held


class InMemory(Library):
    """Each array in a container of its own, with gaps as that container writes them."""

    def hold(self, values):
        holders = [masked, np.asfortranarray, lambda v: v.astype(v.dtype.newbyteorder())]
        holders.append(lambda v: np.flip(np.flip(v).copy()))
        if values.ndim <= 2:
            table = pd.Series if values.ndim == 1 else pd.DataFrame
            holders.append(table)
            if values.dtype.kind == "f" and values.shape[-1] < 100:
                holders.append(lambda v: table(v).astype(f"Float{8 * v.itemsize}"))
        return choose(self.rng, holders)(values)

    def call(self, function, *arguments, **options):
        arguments, options = self.held(arguments, options)
        return getattr(hh, function)(*arguments, **options)


class Lazy(Library):
    """Most arrays in uneven chunks along some of their axes."""

    def __init__(self, rng):
        super().__init__(rng)
        self.dask, self.da = pytest.importorskip("dask"), pytest.importorskip("dask.array")

    def chunks(self, size):
        cuts = self.rng.integers(size, size=choose(self.rng, [0, 0, 1, 2]))
        return tuple(np.diff(np.unique([0, *cuts, size])).tolist())

    def hold(self, values):
        if chance(self.rng, 0.2):
            return values
        chunks, meta = tuple(map(self.chunks, values.shape)), None
        if np.isnan(values).any() and chance(self.rng):
            # A reader of files may promise plain chunks, and deliver masked ones.
            values, meta = masked(values), choose(self.rng, [None, np.ndarray])
        return self.da.from_array(values, chunks, asarray=False, meta=meta)

    def call(self, function, *arguments, **options):
        weights = options.get("weights")
        # Two weightings in one call, of which the second is wanted
        doubled = weights is not None and chance(self.rng, 0.4)
        if doubled:
            options["weights"] = np.stack([np.atleast_2d(w) for w in (weights**0, weights)])
        arguments, options = self.held(arguments, options)
        lazy = getattr(pytest.importorskip("householder.dask"), function)(*arguments, **options)
        (result,) = self.dask.compute(lazy, scheduler="sync")
        if not doubled:
            return result
        second = {name: v[1] for name, v in vars(result).items() if isinstance(v, np.ndarray)}
        return hh.Fit(**(vars(result) | second))


class Labelled(Library):
    """Every argument with its axes and its labels in an order of its own."""

    def __init__(self, rng, predicts=False):
        """If it `predicts`, a result also has the `fitted` values at its own rows."""
        super().__init__(rng)
        self.predicts = predicts
        self.xr, self.hx = pytest.importorskip("xarray"), pytest.importorskip("householder.xarray")
        self.lazy = chance(rng, 0.15) and pytest.importorskip("dask.array")
        # The labels of the series are the dimension's own, or a coordinate that was made an index.
        self.index = choose(rng, ["site", "station"])

    def label(self, values, dims, rows, shuffled=True):
        dims = dims[len(dims) - values.ndim :]
        array = self.xr.DataArray(values, dims=dims)
        for dim, size in array.sizes.items():
            labels = rows if dim == "time" else 10 * np.arange(size)
            array.coords[self.index if dim == "site" else dim] = dim, labels
        if shuffled:
            array = array.isel({dim: self.rng.permutation(array.sizes[dim]) for dim in dims})
        if "site" in dims and self.index != "site":
            array = array.set_xindex(self.index)
        array = array.transpose(*self.rng.permutation(dims).tolist())
        return array.chunk(site=20) if self.lazy and "site" in dims else array

    def call(self, function, *arguments, **options):
        curve = function == "fit_curve"
        first, y, *more = arguments[1:] if curve else arguments
        along_x = curve or function == "fit_poly"
        rows = np.atleast_2d(first)[0] if along_x else np.arange(y.shape[-1])
        column = "degree" if function == "fit_poly" else "param"
        y = self.label(y, ("site", "time"), rows, shuffled=False)
        for name in ARRAY_OPTIONS:
            value = options.get(name)
            if name == "weights" and value is not None:
                options[name] = self.label(value, ("site", "time"), rows)
            elif np.ndim(value) == 2:
                options[name] = self.label(value[:, 0], ("site",), rows)
            elif np.ndim(value) == 1 and not along_x:
                options[name] = self.label(value, (column,), rows)
        # The series may be one variable of a Dataset, beside another with fewer dimensions.
        prefix = "y_" if chance(self.rng, 0.3) else ""
        if prefix:
            y = y.to_dataset(name="y").assign(
                time_bnds=("time", rows), area=y.isel(time=0, drop=True)
            )
        if curve:
            starts = [self.label(start, ("site",), rows) for start in more[0].T]
            result = self.hx.fit_curve(arguments[0], y, "time", starts, **options)
        elif along_x:
            result = self.hx.fit_poly(y, "time", *more, **options)
        else:
            a = self.label(first, ("site", "time", column), rows)
            result = getattr(self.hx, function)(a, y, "time", **options)
        result = result.rename({name: name.removeprefix(prefix) for name in result.data_vars})
        if self.predicts:
            at = self.label(rows, ("time",), np.arange(len(rows))) if along_x else a
            fitted = self.hx.predict(result.isel({column: slice(None, None, -1)}), at)
            result["fitted"] = fitted.sortby("time").variable
        columns = [dim for dim in (column, f"{column}_other") if dim in result.dims]
        result = result.compute(scheduler="sync").transpose("site", *columns, ...)
        result = result if curve else result.sortby(columns)
        fields = {name: result[name].values for name in result.data_vars}
        return SimpleNamespace(**{"stderr": None} | fields)
