"""Compares the labels of a nonlinear fit's arguments, the names of its parameters among them."""

import inspect
from typing import Any

from .._inputs.alignment import check_labels, labels_of
from .._inputs.kept_labels import spelt_out
from .problem import is_several


def argument_names(f: Any, count: int) -> list[str]:
    """The names of the first `count` parameters of `f` after x, as far as it has any."""
    try:
        arguments = list(inspect.signature(f).parameters.values())[1:]
    except (TypeError, ValueError):  # compiled code
        arguments = []
    return [each.name for each in arguments if each.kind <= each.POSITIONAL_OR_KEYWORD][:count]


def check_curve_labels(f: Any, x: Any, bounds: Any, axis: int, **others: Any) -> None:
    """Compare the arguments' labels with one another, and with the names of f's parameters.

    `others` are y, p0, weights and scale. `axis` counts from the end.
    """
    given = {f"x[{i}]": each for i, each in enumerate(x)} if is_several(x) else {"x": x}
    given |= others
    if isinstance(bounds, list | tuple):
        given |= {f"bounds[{i}]": bound for i, bound in enumerate(bounds)}
    labels = labels_of(given, axis)
    count = max((len(along.index) for role, along in labels if role == "columns"), default=0)
    names = tuple(argument_names(f, count)) if count else ()
    check_labels(labels, [("columns", spelt_out("the arguments of f", names))])
