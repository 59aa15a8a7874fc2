"""Reads the columns and tables of pandas, Arrow and Polars.

Each has types for which its own conversion shows a missing entry as a number, or passes through
Python objects. So all but the plainest are read column by column.
"""

import sys
from typing import Any

import numpy as np

from .entries import (
    Entries,
    float_type,
    is_a,
    join_columns,
    read_array,
    refuse_dates,
    refuse_durations,
    refuse_text,
)


def is_pandas(value: Any) -> bool:
    return is_a(value, "pandas", "DataFrame", "Series", "Index") or is_a(
        value, "pandas.api.extensions", "ExtensionArray"
    )


def named_columns(table: Any) -> list[tuple[Any, Any]] | None:
    """The name and contents of each column, or None if it is no table."""
    if is_a(table, "pandas", "DataFrame"):
        return list(table.items())
    if is_a(table, "polars", "DataFrame"):
        return [(column.name, column) for column in table.get_columns()]
    if is_a(table, "pyarrow", "Table", "RecordBatch"):
        return list(zip(table.schema.names, table.columns, strict=True))
    if is_a(table, "astropy.table", "Table"):
        return list(table.columns.items())
    return None


def read_pandas_frame(frame: Any, name: str) -> Entries:
    dtypes = set(frame.dtypes)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biufc" for dtype in dtypes):
        mixes_bools = len(dtypes) > 1 and np.dtype(bool) in dtypes
        return read_array(frame.to_numpy(float_type(list(dtypes)) if mixes_bools else None), name)
    columns = [read_pandas(column, f"{name}[{key!r}]") for key, column in frame.items()]
    return join_columns(columns, len(frame))


def read_pandas(column: Any, name: str) -> Entries:
    pandas, dtype = sys.modules["pandas"], column.dtype
    if isinstance(dtype, np.dtype):
        return read_array(np.asarray(column), name)
    array = getattr(column, "array", column)
    if isinstance(dtype, pandas.CategoricalDtype):
        return _read_categorical(array, name)
    if isinstance(dtype, pandas.ArrowDtype):
        decoded = decode_arrow(array.__arrow_array__())
        return read_arrow(decoded, name)[0], np.asarray(decoded.is_null())
    if isinstance(dtype, pandas.DatetimeTZDtype):
        raise refuse_dates(name)
    if isinstance(dtype, pandas.PeriodDtype):
        raise refuse_dates(name, f"pd.PeriodIndex({name}).to_timestamp()")
    plain = getattr(dtype, "numpy_dtype", None)
    if dtype.na_value is pandas.NA and plain is not None and plain.kind in "biufc":
        return array.to_numpy(float_type([plain]), na_value=np.nan), np.asarray(array.isna())
    return read_array(np.asarray(array), name)


def _read_categorical(array: Any, name: str) -> Entries:
    if (kind := array.categories.dtype.kind) in "mM":  # categories take no arithmetic
        raise refuse_dates(name) if kind == "M" else refuse_durations(name)
    levels, flags = read_pandas(array.categories, name)
    # A missing entry has the code -1, and so takes what is appended.
    values = np.append(levels, np.nan).astype(float_type([levels.dtype]))[array.codes]
    return values, None if flags is None else np.append(flags, True)[array.codes]


def without_views(column: Any) -> Any:
    """With plain text or bytes for views of them, also in a dictionary. Arrow cannot take those."""
    arrow, kind = sys.modules["pyarrow"], column.type
    coded = arrow.types.is_dictionary(kind)
    plain = {"string_view": arrow.large_string(), "binary_view": arrow.large_binary()}
    if (target := plain.get(str(kind.value_type if coded else kind))) is None:
        return column
    if not coded:
        return column.cast(target)
    if isinstance(column, arrow.ChunkedArray):
        chunks = [without_views(chunk) for chunk in column.chunks]
        return arrow.chunked_array(chunks, arrow.dictionary(kind.index_type, target))
    return arrow.DictionaryArray.from_arrays(column.indices, column.dictionary.cast(target))


def decode_arrow(column: Any) -> Any:
    """Without its encoding, under which nulls may lie in the indices or in the values."""
    arrow, kind = sys.modules["pyarrow"], column.type
    encoded = arrow.types.is_dictionary(kind) or arrow.types.is_run_end_encoded(kind)
    if not encoded:
        return column
    if isinstance(column, arrow.ChunkedArray):
        chunks = [decode_arrow(chunk) for chunk in column.chunks]
        return arrow.chunked_array(chunks, None if chunks else kind.value_type)
    if arrow.types.is_dictionary(kind):
        return without_views(decode_arrow(column.dictionary)).take(column.indices)
    rows = np.arange(column.offset, column.offset + len(column))
    values = without_views(decode_arrow(column.values))
    return values.take(np.searchsorted(column.run_ends, rows, "right"))


def read_arrow(column: Any, name: str) -> Entries:
    types, column = sys.modules["pyarrow"].types, decode_arrow(column)
    kind = column.type
    if types.is_integer(kind) or types.is_floating(kind):
        return np.asarray(column), None  # nulls are NaN
    if types.is_boolean(kind) or types.is_decimal(kind) or types.is_null(kind):
        return np.asarray(column.cast("float64")), np.asarray(column.is_null())
    if types.is_timestamp(kind) or types.is_date(kind):
        raise refuse_dates(name)
    if types.is_duration(kind):
        raise refuse_durations(name)
    if types.is_nested(kind):
        raise _refuse_nested(name, kind, "to_pylist")
    return read_array(np.asarray(column), name, np.asarray(column.is_null()))


def _refuse_nested(name: str, kind: Any, method: str) -> TypeError:
    return TypeError(
        f"{name} has type {kind}: pass floats in columns, or in lists of one length, such as "
        f"{name}.{method}()"
    )


def read_polars_frame(frame: Any, name: str) -> Entries:
    dtypes, boolean = frame.dtypes, sys.modules["polars"].Boolean
    plain = all(
        dtype.is_float() or _is_short_integer(dtype) or dtype == boolean for dtype in dtypes
    )
    if plain and any(dtype.is_float() for dtype in dtypes):
        return np.asarray(frame), None  # all is cast to floats, and nulls are NaN
    columns = [read_polars(column, f"{name}[{column.name!r}]") for column in frame.get_columns()]
    values, flags = join_columns(columns, frame.height)
    # Where the columns' common type is a float or an integer, `np.asarray` makes NaN of nulls.
    integral = any(d.is_integer() for d in dtypes) and not any(d.is_decimal() for d in dtypes)
    return values, None if integral or any(d.is_float() for d in dtypes) else flags


def _is_short_integer(dtype: Any) -> bool:
    return bool(dtype.is_integer()) and "128" not in str(dtype)


def read_polars(column: Any, name: str) -> Entries:
    polars, dtype = sys.modules["polars"], column.dtype
    if dtype.is_float() or (_is_short_integer(dtype) and not column.null_count()):
        return np.asarray(column), None
    if dtype.is_integer() or dtype == polars.Null:  # short ones would come as float32
        return np.asarray(column.cast(polars.Float64)), None
    if dtype == polars.Boolean or dtype.is_decimal():
        return np.asarray(column.cast(polars.Float64)), np.asarray(column.is_null())
    if dtype == polars.Struct:
        return read_polars_frame(column.struct.unnest(), f"{name}.struct.unnest()")
    if dtype == polars.Array:
        parts = [read_polars(column.arr.get(i), f"{name}.arr.get({i})") for i in range(dtype.size)]
        return join_columns(parts, len(column))
    if dtype in (polars.Date, polars.Datetime):
        raise refuse_dates(name)
    if dtype == polars.Duration:
        raise refuse_durations(name)
    if dtype == polars.List:
        raise _refuse_nested(name, dtype, "to_list")
    if dtype in (polars.String, polars.Categorical, polars.Enum):
        raise refuse_text(name)
    return read_array(np.asarray(column), name)
