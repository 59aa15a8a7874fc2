"""Makes the stand-ins that outlive their trace harmless, as in a model's log or cache."""

from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..._inputs.arrays import Array
from .recording import Recording
from .stand_in import Fields

_FORWARDED = "bool float len getitem iter contains str repr format reduce_ex copy deepcopy"


class Leftover(Fields, NDArrayOperatorsMixin):
    """Acts as a block of one system that is all NaN, so no cache takes it for a real argument."""

    __slots__ = ()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.full((1, self._recording.m if self._is_long else 1), np.nan, dtype)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(self.__array__(), name)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        if "out" in keywords:
            keywords["out"] = _as_arrays(keywords["out"])
        return getattr(ufunc, method)(*_as_arrays(inputs), **keywords)


def _as_arrays(values: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(value.__array__() if type(value) is Leftover else value for value in values)


def _forward(name: str) -> None:
    setattr(Leftover, name, lambda self, *others: getattr(self.__array__(), name)(*others))


for _name in _FORWARDED.split():
    _forward(f"__{_name}__")


def retire_stand_ins(recording: Recording) -> None:
    """Turn each surviving stand-in into a Leftover, which then keeps no columns alive."""
    for stand_in in recording.survivors():
        stand_in._recording = Recording(0, recording.m)
        vars(object)["__class__"].__set__(stand_in, Leftover)  # StandIn hides this attribute
