from typing import Any

from numpy.typing import NDArray

def errors_of_rows(
    rows: NDArray[Any],
    factors: NDArray[Any],
    sensitivities: NDArray[Any] | None,
    deviations: NDArray[Any],
    errors: NDArray[Any],
) -> None: ...
def errors_of_powers(
    x: NDArray[Any],
    axes: NDArray[Any],
    factors: NDArray[Any],
    sensitivities: NDArray[Any] | None,
    deviations: NDArray[Any],
    errors: NDArray[Any],
) -> None: ...
