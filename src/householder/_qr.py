"""The results of `qr`. Stored pickles name these classes by this module, so they stay in it."""

from typing import NamedTuple

from ._inputs.arrays import Array


class QRResult(NamedTuple):
    """The result of `qr`.

    Examples
    --------
    >>> hh.qr([[3], [4]], positive=True).R
    array([[5.]])
    """

    Q: Array
    R: Array


class PivotedQRResult(NamedTuple):
    """The result of `qr` with pivoting, in which ``a[:, P] == Q @ R``.

    Examples
    --------
    >>> hh.qr([[1, 0], [0, 2]], pivoting=True).P
    array([1, 0])
    """

    Q: Array
    R: Array
    P: Array


class PivotedRResult(NamedTuple):
    """The result of `qr` with pivoting, in the mode "r".

    Examples
    --------
    >>> hh.qr([[1, 0], [0, 2]], "r", pivoting=True).P
    array([1, 0])
    """

    R: Array
    P: Array
