"""The state of one traced call of a model: its graph, its constants, and why it was refused."""

import gc
import weakref
from typing import Any, NoReturn

import numpy as np

from ..._inputs.arrays import Array
from .graph import BY_ROW, graph_of_parameters
from .real_arrays import WatchedArray

MOST_OPERATIONS = 20_000
NEEDS_WATCH = "passes numpy.polynomial a list of values"  # a refusal that a second try overcomes
# A model is refused if its columns exceed both this count and this size.
_FREE_COLUMNS, _COLUMNS_PER_PARAMETER, _FREE_BYTES = 32, 4, 1 << 28


class UntraceableError(TypeError):
    """The model does something that a tape cannot hold. The message names it."""

    @classmethod
    def because(cls, deed: str) -> "UntraceableError":
        return cls(f"f cannot be traced, because it {deed}")


class Recording:
    """The graph of a model of n parameters on m rows, while the model runs."""

    __slots__ = ("columns", "graph", "m", "n", "refusal", "stand_ins", "type_tests", "watched")

    def __init__(self, n: int, m: int, watched: bool = False) -> None:
        self.n, self.m, self.graph = n, m, graph_of_parameters(n)
        self.columns: dict[bytes, int] = {}  # the index of each distinct one
        self.refusal: str | None = None  # the first, which stands even if the model catches it
        self.stand_ins: list[weakref.ref[Any]] = []
        self.type_tests: list[tuple[int, int]] = []  # where each stand-in was asked its class
        self.watched = watched  # whether each shared predictor is a WatchedArray

    def refuse(self, deed: str) -> NoReturn:
        """Raise the error for a model that does this, which is a phrase such as "uses len()"."""
        self.refusal = self.refusal or deed
        raise UntraceableError.because(self.refusal)

    def read_constant(self, value: Any) -> tuple[int, bool, bool]:
        """Copy real numbers into a node. Also return whether they are m long, and are booleans."""
        if type(value) is float or type(value) is int:
            return self.graph.constant(value), False, False
        array = self.as_array(value)
        is_truth = array.dtype.kind == "b"
        if array.size == 1:
            return self.graph.constant(array.item()), False, is_truth
        doubles = array.astype(np.float64, copy=False)
        data = doubles.tobytes()
        if data[:8] == data[-8:] and data == data[:8] * self.m:
            return self.graph.constant(doubles.item(0)), True, is_truth
        index = self.columns.setdefault(data, len(self.columns))
        most = _FREE_COLUMNS + _COLUMNS_PER_PARAMETER * self.n
        if index >= most and index * len(data) > _FREE_BYTES:
            self.refuse(f"uses more than {index} different arrays of {self.m} constants")
        return self.graph.leaf("column", index, BY_ROW), True, is_truth

    def as_array(self, value: Any) -> Array:
        """The constant as a plain array of one or m real numbers, which lie along its last axis."""
        kind = type(value)
        plain = kind in (np.ndarray, np.memmap, bool, complex, list, tuple, WatchedArray)
        if not plain and not issubclass(kind, np.generic | float | int):
            self.refuse(f"uses a constant of type {kind.__name__}")
        array: Array = np.asarray(value)
        if array.dtype.kind not in "fiub":
            self.refuse(f"uses a constant of dtype {array.dtype}")
        if array.shape not in ((self.m,), (), (1,), (1, self.m), (1, 1)):
            self.refuse(f"uses a constant of shape {array.shape}, where there are {self.m} rows")
        return array

    def survivors(self) -> list[Any]:
        """The stand-ins that something still refers to."""
        return [stand_in for reference in self.stand_ins if (stand_in := reference()) is not None]

    def has_survivors(self) -> bool:
        """Whether any stand-in is kept by more than garbage, such as a recursive closure."""
        for generation in range(3):
            if not self.survivors():
                return False
            gc.collect(generation)
        return bool(self.survivors())
