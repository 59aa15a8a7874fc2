"""What a labelled result keeps in order to predict, and how that is read back.

It is stored as ordinary variables along the result's own dimensions, so that it can be selected,
reordered and saved with the other fields. Arithmetic or averaging would make it disagree with
`coef` unseen, so each fit also keeps a checksum of its coefficients and of what they refer to.
"""

import binascii
import json
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._fits.predictions.keeping import with_axes
from .._fits.predictions.saving import state_of
from .._fits.result import Fit
from .._inputs.arrays import Array
from .counting import Counting
from .predictors import Dims

ATTRIBUTE = "householder"

# Whether each variable lies along the columns, and along their twin dimension. See `state_of`.
_ALONG = {
    "predict_terms": (True, False),
    "predict_middle": (False, False),
    "predict_scale": (False, False),
    "predict_factor": (True, True),
    "predict_noise": (False, True),
    "predict_lengths": (True, False),
    "predict_deviation": (False, False),
    "predict_sensitivity": (True, True),
    "predict_checksum": (False, False),
}
_FOR_POWERS = ("predict_terms", "predict_middle", "predict_scale")
_FOR_FACTOR = ("predict_factor", "predict_noise", "predict_lengths")
_FOR_ERRORS = (*_FOR_FACTOR, "predict_deviation", "predict_sensitivity")


class Record(NamedTuple):
    """What the coefficients refer to. It is an attribute of `coef`, as JSON."""

    rows: str  # the dimension of the fit
    columns: str
    label: str | None = None  # the coordinate that was a polynomial's x
    counting: Counting | None = None  # None for a design
    terms: str = ""  # as `state_of` gives them
    names: Sequence[str] = ()  # of a table's columns, where the result may only number them

    @property
    def seed(self) -> int:
        return binascii.crc32(json.dumps([self.counting, self.terms]).encode())


def _core(name: str, column: Hashable) -> Dims:
    dims = column, f"{column}_other"
    return tuple(dim for dim, is_along in zip(dims, _ALONG[name], strict=True) if is_along)


def _checksum(coef: Array, seed: int) -> Array:
    """31 bits for each fit, whatever the order, byte order and width of its coefficients."""
    words = np.ascontiguousarray(coef, np.promote_types(coef.dtype, np.float64)).view(np.uint32)
    sums = np.asarray(np.einsum("...k,...k->...", words, words, dtype=np.uint64))
    sums >>= 33
    sums ^= seed >> 1
    return sums.astype(np.int32)


def _for_each_fit(function: Any, dtype: Any, cores: list[Dims], out: Dims, *given: Any) -> Any:
    """Apply it to Variables with their `cores` last, block by block if any is lazy."""
    whole = [
        each.chunk(dict.fromkeys(core, -1)) if each.chunks else each
        for each, core in zip(given, cores, strict=True)
    ]
    return xr.apply_ufunc(
        function, *whole, input_core_dims=cores, output_core_dims=[out], keep_attrs=False,
        dask="parallelized", dask_gufunc_kwargs={"meta": np.empty(0, dtype)},
    )  # fmt: skip


def keep_for_predictions(fields: dict[str, xr.Variable], fit: Fit, record: Record) -> None:
    """Add the variables from which a linear fit predicts, and the record to its `coef`."""
    coef = fields["coef"]
    *batch, column = coef.dims
    if record.counting is not None:  # the variables of a result must not depend on its values
        fit = with_axes(fit)
    arrays, terms = state_of(fit)
    record = record._replace(terms=terms)
    coef.attrs[ATTRIBUTE] = json.dumps(record._asdict())
    kept = {}
    if "coef" in arrays:
        kept["predict_terms"] = fit.coef.copy() if arrays["coef"] is fit.coef else arrays["coef"]
    if (axis := arrays.get("axis")) is not None:
        kept |= {"predict_middle": axis[..., 0], "predict_scale": axis[..., 1]}
    if (factor := arrays.get("factor")) is not None:
        parts = factor[..., :-2, :], factor[..., -2, :], factor[..., -1, :]
        kept |= dict(zip(_FOR_FACTOR, parts, strict=True))
        kept |= {f"predict_{name}": arrays[name] for name in ("deviation", "sensitivity")}
    for name, data in kept.items():
        fields[name] = xr.Variable((*batch, *_core(name, column)), data)
    if kept:
        checksum = partial(_checksum, seed=record.seed)
        fields["predict_checksum"] = _for_each_fit(checksum, np.int32, [(column,)], (), coef)


def read_record(coef: xr.DataArray) -> Record:
    try:
        return Record(**json.loads(coef.attrs[ATTRIBUTE]))
    except (TypeError, ValueError):
        raise ValueError(
            f"the attribute {ATTRIBUTE!r} of {coef.name} is damaged, or comes from a newer release"
        ) from None


class Kept(NamedTuple):
    """The arrays of `state_of`, as Variables with their core dimensions last."""

    coef: xr.Variable
    axis: xr.Variable | None = None
    factor: xr.Variable | None = None
    deviation: xr.Variable | None = None
    sensitivity: xr.Variable | None = None


def read_kept(
    result: xr.Dataset, prefix: str, column: Hashable, record: Record, stderr: bool
) -> Kept:
    """Those of the fit `prefix`. Without them, its coefficients serve as they stand."""
    coef, other = result.variables[prefix + "coef"].transpose(..., column), f"{column}_other"
    found: dict[str, Any] = {
        name: result.variables[prefix + name] for name in _ALONG if prefix + name in result
    }
    if stderr and not found.keys() >= {*_FOR_ERRORS, "predict_checksum"}:
        raise ValueError(
            "the errors of predictions need the covariance: fit with cov=True, and keep the "
            f"variables whose names begin with {prefix}predict_"
        )
    needed = {"predict_checksum", *(_FOR_POWERS if record.counting is not None else ())}
    if not found:
        return Kept(coef)
    changed = (
        f"{prefix}coef no longer agrees with what the fit kept in order to predict: the result was "
        "edited, averaged or rounded, or joined to one with another center, unit or calendar. "
        "Predict first. Or, if the coefficients still refer to one center, unit and calendar, "
        f"evaluate them as they stand, such as result[[{prefix + 'coef'!r}]]"
    )
    if not found.keys() >= needed:
        raise ValueError(changed)
    for name in found.keys() - (() if stderr else _FOR_ERRORS):
        sizes = {dim: size for dim, size in coef.sizes.items() if dim != column}
        sizes |= dict.fromkeys(_core(name, column), coef.shape[-1])
        if dict(found[name].sizes) != sizes:
            raise ValueError(changed)
        found[name] = found[name].transpose(*sizes)
    verify = partial(_verified, seed=record.seed, changed=changed)
    sound = _for_each_fit(verify, bool, [(column,), ()], (), coef, found["predict_checksum"])
    terms: Any = found.get("predict_terms", coef)
    kept = Kept(terms.where(sound).transpose(*coef.dims))
    if record.counting is not None:
        axis = [found[name].data for name in ("predict_middle", "predict_scale")]
        kept = kept._replace(axis=xr.Variable((*coef.dims[:-1], other), np.stack(axis, axis=-1)))
    if stderr:
        kept = kept._replace(
            factor=_factor(*(found[name] for name in _FOR_FACTOR)),
            deviation=found["predict_deviation"].where(sound),
            sensitivity=found["predict_sensitivity"],
        )
    return kept


def _verified(coef: Array, checksum: Array, seed: int, changed: str) -> Array:
    """Whether each fit is as it was made. One that has been masked is not, and that is no error."""
    sound = np.asarray(_checksum(coef, seed) == checksum)
    if not (sound.all() or np.isnan(coef[~sound]).any(-1).all()):
        raise ValueError(changed)
    return sound


def _factor(square: xr.Variable, noise: xr.Variable, lengths: xr.Variable) -> xr.Variable:
    """The three parts in one array again."""
    column, other = square.dims[-2:]
    cores: list[Dims] = [(column, other), (other,)]
    square, noise = (
        _for_each_fit(_basic_first, each.dtype, [core, (other,)], core, each, noise)
        for each, core in zip((square, noise), cores, strict=True)
    )
    rows = [square.data, noise.data[..., None, :], lengths.data[..., None, :]]
    return xr.Variable(square.dims, np.concatenate(rows, axis=-2))


def _basic_first(array: Array, noise: Array) -> Array:
    """The kernels want the null vectors last, and the user may have reordered their dimension."""
    order = np.argsort(~(noise.real < 0), axis=-1, kind="stable")
    return np.take_along_axis(array, order if array.ndim == order.ndim else order[..., None, :], -1)
