from collections.abc import Sequence
from typing import Any, SupportsIndex, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

class BoundTape:
    def __init__(self, program: Any, inputs: Sequence[tuple[int, _Array]], m: int) -> None: ...
    def evaluate(
        self,
        owners: _Array,
        parameters: _Array,
        out: _Array,
        derivatives: bool,
        workers: SupportsIndex | None,
    ) -> None: ...
