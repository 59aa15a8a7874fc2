"""The ways in which a user's call on a cube may differ from a plain `fit`."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

import householder as hh

from .row import Array


class Call(NamedTuple):
    """A fit of a cube with time first."""

    a: Array
    y: Array
    keywords: dict[str, Any]
    function: Callable[..., Any] = hh.fit

    def run(self) -> Any:
        return self.function(self.a, self.y, **{"axis": 0, "workers": 1, **self.keywords})

    def given(self, **keywords: Any) -> "Call":
        return self._replace(keywords=self.keywords | keywords)


class Variation(NamedTuple):
    """Two that have the same `slot` are not combined."""

    name: str
    slot: str
    apply: Callable[[Call], Call]


@cache
def _uniform(*shape: int) -> Array:
    return np.random.default_rng(shape).random(shape)


def _keyword(name: str, value: Any, slot: str | None = None) -> Variation:
    return Variation(f"`{name}={value!r}`", slot or name, lambda call: call.given(**{name: value}))


def _with_dummy_trap(call: Call) -> Call:
    odd = np.arange(len(call.a)) % 2
    return call._replace(a=np.column_stack([call.a, odd, 1 - odd]))


def _with_raw_years(call: Call) -> Call:
    a = call.a.copy()
    a[:, 1] = 1990 + 30 * a[:, 1]
    return call._replace(a=a)


def _with_gaps(call: Call, land: bool = False) -> Call:
    missing = _uniform(call.y.shape[1]) < 0.3 if land else _uniform(*call.y.shape) < 0.05
    return call._replace(y=np.where(missing, np.nan, call.y)).given(nan_policy="omit")


def _weighted(make: Callable[[int, int], Array]) -> Callable[[Call], Call]:
    return lambda call: call.given(weights=make(*call.y.shape))


def _with_own_ridge(call: Call) -> Call:
    return call.given(ridge=_uniform(call.y.shape[1], 1))


def _as_type(dtype: str, call: Call) -> Call:
    return call._replace(a=call.a.astype(dtype), y=call.y.astype(dtype))


def _as_counts(call: Call) -> Call:
    counts = (np.nan_to_num(call.y) * 1000).astype(np.int16)
    gaps = np.isnan(call.y)
    return call._replace(y=np.ma.array(counts, mask=gaps) if gaps.any() else counts)


def _stored(convert: Callable[[Array], Array]) -> Callable[[Call], Call]:
    return lambda call: call._replace(y=convert(call.y))


def _masked(y: Array) -> Array:
    return np.ma.array(np.nan_to_num(y), mask=np.ma.getmaskarray(y) | np.isnan(np.asarray(y)))


def _in_four_groups(a: Array, y: Array, **keywords: Any) -> Any:
    return hh.fit_groups(a, y, _uniform(len(a)).argsort() % 4, **keywords)


def _in_four_pieces(a: Array, y: Array, *, weights: Array | None = None, **keywords: Any) -> Any:
    adding = {name: keywords.pop(name) for name in ("axis", "nan_policy") if name in keywords}
    accumulator, step = hh.Accumulator(), len(a) // 4
    for rows in (slice(first, first + step) for first in range(0, len(a), step)):
        some = None if weights is None else weights[rows]
        accumulator.add(a[rows], y[rows], weights=some, workers=1, **adding)
    return accumulator.fit(**keywords)


def _as_polynomial(a: Array, y: Array, **keywords: Any) -> Any:
    if a.shape[1] > 2:
        raise TypeError("this design is no polynomial")
    return hh.fit_poly(a[:, 1].real, y, 1, **keywords)


def _through(function: Callable[..., Any]) -> Callable[[Call], Call]:
    return lambda call: call._replace(function=function)


# In the order in which they are applied.
VARIATIONS = [
    Variation("a dummy trap", "design", _with_dummy_trap),
    Variation("raw years", "design", _with_raw_years),
    _keyword("nan_policy", "omit"),
    _keyword("nan_policy", "raise"),
    Variation("5% gaps", "nan_policy", _with_gaps),
    Variation("30% land", "nan_policy", partial(_with_gaps, land=True)),
    Variation("shared weights", "weights", _weighted(lambda m, _: 0.1 + _uniform(m))),
    Variation("graded weights", "weights", _weighted(lambda m, _: np.exp(-20 * _uniform(m)))),
    Variation("own weights", "weights", _weighted(lambda m, k: 0.1 + _uniform(m, k))),
    Variation("boolean weights", "weights", _weighted(lambda m, k: _uniform(m, k) > 0.05)),
    _keyword("ridge", 0.1),
    Variation("own ridge", "ridge", _with_own_ridge),
    _keyword("rcond", 1e-6),
    _keyword("min_rows", 30),
    _keyword("undetermined", "nan"),
    *(_keyword("stderr", kind) for kind in (True, "HC1", "HC3", "HAC")),
    _keyword("cov", True, "stderr"),
    *(_keyword(name, True) for name in ("residuals", "leverage", "r2", "refine")),
    Variation("float32", "type", partial(_as_type, "float32")),
    Variation("complex128", "type", partial(_as_type, "complex128")),
    Variation("int16", "type", _as_counts),
    Variation("masked", "container", _stored(_masked)),
    Variation("big-endian", "container", _stored(lambda y: y.astype(y.dtype.newbyteorder()))),
    Variation("time last in memory", "container", _stored(lambda y: y.copy("F"))),
    Variation("every other pixel", "container", _stored(lambda y: y.repeat(2, axis=1)[:, ::2])),
    Variation("`fit_poly`", "function", _through(_as_polynomial)),
    Variation("`fit_groups`", "function", _through(_in_four_groups)),
    Variation("`Accumulator`", "function", _through(_in_four_pieces)),
]
