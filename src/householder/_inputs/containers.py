"""Takes the values and the missing entries out of any container, importing no library for it."""

from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np

from . import tables
from .entries import (
    READABLE,
    Array,
    Entries,
    is_a,
    is_pint,
    join_columns,
    magnitude,
    read_array,
    stack_flags,
)
from .units import check_like_units

_SEQUENCES = (list, tuple, deque)
_NUMPY_DTYPES = frozenset(np.dtype(code).name for code in READABLE)


def _holds_containers(sequence: Iterable[Any]) -> bool:
    kinds = set(map(type, sequence))
    if kinds <= {float, int, complex, np.ndarray}:
        return False
    others = (kind for kind in kinds - {np.ndarray} if not issubclass(kind, np.generic))
    if any(hasattr(kind, "__array__") or hasattr(kind, "nnz") for kind in others):
        return True
    if np.timedelta64 in kinds and len(kinds) > 1:  # NumPy would make durations of the integers
        return True
    return any(issubclass(kind, _SEQUENCES) for kind in kinds) and any(
        _holds_containers(item) for item in sequence if isinstance(item, _SEQUENCES)
    )


def _read_sequence(sequence: Any, name: str) -> Entries:
    if all(np.isscalar(item) or item is None for item in sequence):
        return read_array(np.fromiter(sequence, object, len(sequence)), name)
    parts = [
        read_array(np.fromiter([item], object, 1).reshape(()), name)
        if isinstance(item, np.datetime64 | np.timedelta64)
        else _read(item, f"{name}[{index}]")
        for index, item in enumerate(sequence)
    ]
    return np.array([array for array, _ in parts]), stack_flags(parts)


def _check_tensor(tensor: Any, name: str) -> None:
    """Name every step from a PyTorch tensor to one that NumPy can read, so that one try does."""
    device, dtype = tensor.device.type, str(tensor.dtype).removeprefix("torch.")
    if device == "meta":
        raise TypeError(f"{name} is a meta tensor, which has no values: pass one on the CPU")
    widen = "dequantize" if dtype[0] == "q" else "cfloat" if "complex" in dtype else "float"
    steps = [
        (tensor.requires_grad, "requires a gradient", "detach"),
        (device != "cpu", f"is on the device {device}", "cpu"),
        (dtype not in _NUMPY_DTYPES, f"has dtype {dtype}", widen),
        (str(tensor.layout) != "torch.strided", "is sparse", "to_dense"),
        (tensor.is_conj(), "is a conjugated view", "resolve_conj"),
        (tensor.is_neg(), "is a negated view", "resolve_neg"),
    ]
    if faults := [(fault, method) for applies, fault, method in steps if applies]:
        raise TypeError(
            f"{name} {' and '.join(fault for fault, _ in faults)}: pass a plain, dense CPU tensor "
            f"of floats, such as {name}{''.join(f'.{method}()' for _, method in faults)}"
        )


def dense_form(value: Any, name: str) -> str | None:
    """The expression that makes a sparse array dense; None for anything else."""
    kind = type(value)
    if hasattr(kind, "nnz") or hasattr(kind, "nse"):  # SciPy and pydata's sparse; JAX
        return f"{name}.toarray()" if hasattr(kind, "toarray") else f"{name}.todense()"
    if hasattr(kind, "non_zero_length"):  # Arrow
        return f"{name}.to_tensor().to_numpy()"
    return None


def numeric_variables(dataset: Any) -> dict[Any, Any]:
    """A Dataset's variables that hold numbers, by name, without the bounds of its cells."""
    notes = [each for v in dataset.variables.values() for each in (v.attrs, v.encoding)]
    bounds = {str(each[key]) for each in notes for key in ("bounds", "climatology") if key in each}
    return {
        name: variable
        for name, variable in dataset.data_vars.items()
        if variable.dtype.kind in "biufc"
        if name not in bounds and not str(name).endswith(("_bnds", "_bounds"))
    }


def data_variables(dataset: Any) -> list[Any]:
    """The names of a Dataset's numeric variables that make one array with the largest of them."""
    found = numeric_variables(dataset)
    dims = set(max(found.values(), key=lambda variable: variable.size).dims) if found else set()
    return [name for name, variable in found.items() if dims.issuperset(variable.dims)]


def _refuse_dataset(dataset: Any, name: str) -> TypeError:
    if not (names := data_variables(dataset)):
        return TypeError(f"{name} is a Dataset with no numeric variable: pass an array")
    joined = f"{name}[{names}].to_dataarray()"
    if name in ("y", "weights", "x"):
        return TypeError(f"{name} is a Dataset: pass one variable, or several, such as {joined}")
    return TypeError(
        f"{name} is a Dataset: pass one variable, or several as columns, such as "
        f"{joined}.transpose(..., 'variable')"
    )


def unwrap(value: Any, name: str) -> tuple[Any, str]:
    """What an xarray, pint or Dask object holds, and the expression for it. Each drops a mask."""
    if is_a(value, "xarray", "DataArray", "Variable"):
        value, name = value.data, f"{name}.data"
    if is_pint(value):
        value, name = value.magnitude, f"{name}.magnitude"
    if is_a(value, "xarray", "Dataset"):
        raise _refuse_dataset(value, name)
    if is_a(value, "polars", "LazyFrame"):
        raise TypeError(f"{name} is a query: pass its result, such as {name}.collect()")
    if hasattr(type(value), "__dask_graph__"):
        return value.compute(), f"{name}.compute()"
    return value, name


def split_mask(value: Any) -> tuple[Array, Array | None]:
    """A plain array, and the mask that NumPy or astropy kept beside it."""
    array: Any = np.asanyarray(magnitude(value))  # netCDF's variables may yield a masked one
    if is_a(array, "astropy.utils.masked", "Masked"):
        return np.asarray(array.unmasked), np.asarray(array.mask)
    if is_a(array, "numpy.ma", "MaskedArray") and array.mask is not np.ma.nomask:
        return np.asarray(array), np.asarray(array.mask)
    return np.asarray(array), None


def exact_integers(value: Any) -> Array | None:
    """Integers that `read` would round to leave room for gaps, with 0 in those. Else None."""
    if is_a(value, "polars", "Series"):
        whole = str(value.dtype) in ("Int64", "UInt64")
        return np.asarray(value.fill_null(0)) if whole else None
    if is_a(value, "pyarrow", "Array", "ChunkedArray"):
        return np.asarray(value.fill_null(0)) if str(value.type) in ("int64", "uint64") else None
    if tables.is_pandas(value) and getattr(value.dtype, "kind", "") in ("i", "u"):
        plain = getattr(value.dtype, "numpy_dtype", None)
        return None if plain is None else np.asarray(value.to_numpy(plain, na_value=0))
    if isinstance(value, list | tuple) and {*map(type, value)} == {int, type(None)}:
        filled = np.array([item or 0 for item in value])
        return filled if filled.dtype.kind in "iu" else None
    return None


def read(value: Any, name: str) -> Entries:
    """An array of a type that the kernels read, and its missing entries."""
    return _read(value, name, whole=True)


def _read(value: Any, name: str, whole: bool = False) -> Entries:
    """Units are compared once, over the `whole` argument."""
    if isinstance(value, _SEQUENCES):
        if _holds_containers(value):
            if whole:
                check_like_units(value, name)
            return _read_sequence(value, name)
        if (value := np.asarray(value)).dtype.kind != "O":
            return read_array(value, name)
    given = value
    value, name = unwrap(value, name)
    if whole:
        check_like_units(value, name)
    if is_a(value, "pandas", "DataFrame"):
        return tables.read_pandas_frame(value, name)
    if tables.is_pandas(value):
        values, missing = tables.read_pandas(value, name)
        in_xarray = missing is not None and is_a(given, "xarray", "DataArray", "Variable")
        return values, None if in_xarray and np.asarray(given).dtype.kind == "f" else missing
    if is_a(value, "polars", "DataFrame"):
        return tables.read_polars_frame(value, name)
    if is_a(value, "polars", "Series"):
        return tables.read_polars(value, name)
    if is_a(value, "pyarrow", "Array", "ChunkedArray"):
        return tables.read_arrow(value, name)
    if (columns := tables.named_columns(value)) is not None:
        parts = [read(column, f"{name}[{key!r}]") for key, column in columns]
        return join_columns(parts, len(value))
    if is_a(value, "torch.masked", "MaskedTensor"):  # its mask flags the entries that are there
        values = read(value.get_data(), f"{name}.get_data()")[0]
        return values, ~read(value.get_mask(), f"{name}.get_mask()")[0]
    if hasattr(value, "requires_grad") and hasattr(value, "is_conj"):
        _check_tensor(value, name)
    elif dense := dense_form(value, name):
        raise TypeError(f"{name} is sparse: pass a dense array of floats, such as {dense}")
    array, missing = split_mask(value)
    return read_array(array, name, missing)
