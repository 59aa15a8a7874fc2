"""The result of `slogdet`. Stored pickles name this class by this module, so it stays in it."""

from typing import NamedTuple

from ._inputs.arrays import Array


class SlogdetResult(NamedTuple):
    """The result of `Factorization.slogdet`: the determinant is ``sign * exp(logabsdet)``.

    Examples
    --------
    >>> print(hh.factor([[0, 1], [1, 0]]).slogdet().sign)
    -1.0
    """

    sign: Array
    logabsdet: Array
