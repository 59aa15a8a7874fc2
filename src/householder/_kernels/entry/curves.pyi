from typing import Any, SupportsIndex, TypeAlias

from numpy.typing import NDArray

from .tapes import BoundTape

_Array: TypeAlias = NDArray[Any]

class Searches:
    parameters: _Array
    owners: _Array
    def __init__(
        self,
        *,
        y: _Array,
        root_weights: _Array | None,
        start: _Array,
        first_start: _Array,
        lower: _Array,
        upper: _Array,
        max_steps: _Array,
        first_radius: float,
        relative_weight: float,
        tolerance: float,
        epsilon: float,
    ) -> None: ...
    def write_to(
        self, coef: _Array, norm: _Array, rank: _Array, iterations: _Array, ending: _Array
    ) -> None: ...
    def keep_triangle(self, triangle: _Array, dependence: _Array) -> None: ...
    def keep_rows(self, rows: _Array, dependence: _Array) -> None: ...
    def use_deviance(self) -> None: ...
    def use_loss(
        self,
        kind: int,
        tuning: float,
        given_scale: _Array | None,
        scale: _Array,
        deviation: _Array,
        robust_weights: _Array,
    ) -> None: ...
    def run(self, tape: BoundTape, workers: SupportsIndex | None) -> None: ...
    def begin(self, slots: int, gives_derivatives: bool) -> None: ...
    def advance(self, values: _Array | None) -> tuple[int, int]: ...
