"""How a Fit prints."""

from contextlib import suppress
from typing import Any

import numpy as np

from .._inputs.arrays import Array

_LONGEST_TABLE = 30
_IN_TABLE = ("coef", "stderr")


def describe(fit: Any, shown: dict[str, Array]) -> str:
    """The text for a Fit and its public arrays. One fit with errors gets a table of its tests."""
    *batch, n = fit.coef.shape
    lines = [f"Fit of {n} coefficient{'s' * (n != 1)}"]
    if batch:
        lines[0] += f" for each system of a batch of shape {tuple(batch)}"
    if not batch and isinstance(fit.stderr, np.ndarray):
        lines += _table(fit, fit.stderr)
        shown = {name: value for name, value in shown.items() if name not in _IN_TABLE}
    width = max(8, *map(len, shown))
    for name, value in shown.items():
        label = f"{name:>{width}}: "
        lines.append(label + _describe(value, label, 24 if batch else 100))
    return "\n".join(lines)


def _table(fit: Any, stderr: Array) -> list[str]:
    columns = {"": [str(j) for j in range(len(stderr))]}
    columns["coef"] = [f"{value:.6g}" for value in fit.coef]
    columns["stderr"] = [f"{value:.6g}" for value in stderr]
    columns["t"] = [f"{value:.4g}" for value in fit.tvalues]
    with suppress(ImportError):
        columns["p"] = [f"{value:.3g}" for value in fit.pvalues]
    cells = [[name, *values] for name, values in columns.items()]
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
    lines = ["   " + "  ".join(row) for row in zip(*padded, strict=True)]
    if len(lines) > _LONGEST_TABLE + 1:
        lines[1 + _LONGEST_TABLE // 2 : -_LONGEST_TABLE // 2] = ["   ..."]
    return lines


def _describe(value: Array, label: str, most: int) -> str:
    if not isinstance(value, np.ndarray):  # lazy, so it must not be computed here
        return repr(value)
    if value.size > most:
        first = value.flat[:3]
        return f"shape {value.shape}, {value.dtype}, starting {np.array2string(first, precision=6)}"
    return np.array2string(value, precision=6, prefix=label)
