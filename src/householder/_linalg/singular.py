"""What becomes of singular systems."""

from collections.abc import Iterable
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.linalg import LinAlgError

from .._inputs.arrays import Array
from .._inputs.options import check_choice

OnSingular: TypeAlias = Literal["raise", "nan", "zero"]


class SingularMatrixError(LinAlgError):
    """Some systems of a batch are singular to working precision.

    Attributes
    ----------
    indices : list of tuple
        The batch index of every singular system; ``[()]`` if there is no batch.

    Examples
    --------
    >>> try:
    ...     hh.solve([[[1, 0], [0, 1]], [[1, 2], [2, 4]]], [1, 1])
    ... except hh.SingularMatrixError as error:
    ...     error.indices
    [(1,)]
    """

    def __init__(self, indices: Iterable[tuple[int, ...]]) -> None:
        self.indices = list(indices)
        count = len(self.indices)
        first = ", ".join(map(str, self.indices[:5])) + (", ..." if count > 5 else "")
        if self.indices == [()]:
            subject = "the matrix is singular"
        elif count == 1:
            subject = f"the system at batch index {first} is singular"
        else:
            subject = f"{count} systems are singular, at batch indices {first}"
        super().__init__(
            f"{subject}. Pass on_singular='nan' to get NaN there, or on_singular='zero' to set "
            "the unknowns that cannot be determined to 0"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.indices,), self.__dict__


def check_on_singular(on_singular: str) -> None:
    check_choice(on_singular, "on_singular", ("raise", "nan", "zero"))


def is_singular(rank: Array, n: int) -> Array:
    """Where the rank is short. Rank -1 marks NaN or Inf, which is no error."""
    return np.asarray((rank >= 0) & (rank < n))


def singular_error(singular: Array) -> SingularMatrixError:
    """The error that lists the systems of this mask."""
    return SingularMatrixError(map(tuple, np.argwhere(singular).tolist()))
