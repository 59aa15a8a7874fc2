"""The results of `qr`. Stored pickles name these classes by this module, so they stay in it."""

from typing import NamedTuple

from ._inputs.arrays import Array


class QRResult(NamedTuple):
    Q: Array
    R: Array


class PivotedQRResult(NamedTuple):
    Q: Array
    R: Array
    P: Array


class PivotedRResult(NamedTuple):
    R: Array
    P: Array
