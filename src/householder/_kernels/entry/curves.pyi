from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

class Rounds:
    parameters: _Array
    owners: _Array
    def __init__(
        self,
        slots: int,
        *,
        y: _Array,
        root_weights: _Array | None,
        start: _Array,
        lower: _Array,
        upper: _Array,
        max_steps: _Array,
        relative_weight: float,
        first_radius: float,
        tolerance: float,
        epsilon: float,
        derivatives_given: bool,
    ) -> None: ...
    def write_to(
        self,
        coef: _Array,
        rss: _Array,
        rank: _Array,
        iterations: _Array,
        converged: _Array,
    ) -> None: ...
    def keep_jacobian(self, jacobian: _Array, dependence: _Array) -> None: ...
    def use_loss(
        self,
        kind: int,
        tuning: float,
        given_scale: _Array | None,
        scale: _Array,
        deviation: _Array,
        robust_roots: _Array,
    ) -> None: ...
    def advance(self, values: _Array | None) -> tuple[int, int]: ...
