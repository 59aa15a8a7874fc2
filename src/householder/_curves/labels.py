"""Compares the labels of a nonlinear fit's arguments, the names of its parameters among them."""

import inspect
from typing import Any

from .._inputs.alignment import (
    BARE,
    Axis,
    Labels,
    Role,
    check_labels,
    labelled_axes,
    labels_of,
    with_roles,
)
from .._inputs.kept_labels import spelt_out
from .problem import UNBOUNDED, is_several


def argument_names(f: Any, count: int) -> list[str]:
    """The names of the first `count` parameters of `f` after x, as far as it has any."""
    try:
        arguments = list(inspect.signature(f).parameters.values())[1:]
    except (TypeError, ValueError):  # compiled code
        arguments = []
    return [each.name for each in arguments if each.kind <= each.POSITIONAL_OR_KEYWORD][:count]


def _labels_of_image(value: Any, name: str, row_axes: tuple[int, ...]) -> Labels:
    """The labelled axes of x, y or the weights, where the rows lie along several axes of y."""
    axes = labelled_axes(value, name)
    if len(axes) >= -row_axes[0]:
        others = [each for place, each in enumerate(axes, -len(axes)) if place not in row_axes]
        axes = others + [axes[place] for place in row_axes]
    return with_roles(axes, [f"rows along {place}" for place in row_axes])


def check_curve_labels(
    f: Any, x: Any, bounds: Any, axis: int | tuple[int, ...], **others: Any
) -> None:
    """Compare the arguments' labels with one another, and with the names of f's parameters.

    `others` are y, p0, weights and scale. `axis`, or each of a tuple, counts from the end.
    """
    given = {f"x[{i}]": each for i, each in enumerate(x)} if is_several(x) else {"x": x}
    given |= others
    if isinstance(bounds, list | tuple) and bounds is not UNBOUNDED:
        given |= {f"bounds[{i}]": bound for i, bound in enumerate(bounds)}
    given = {name: value for name, value in given.items() if type(value) not in BARE}
    if not given:
        return
    axes = tuple(sorted(axis)) if isinstance(axis, tuple) else (axis,)
    labels: list[tuple[Role, Axis]] = []
    for name, value in given.items():
        if len(axes) > 1 and name.partition("[")[0] in ("x", "y", "weights"):
            labels += _labels_of_image(value, name, axes)
        else:
            labels += labels_of({name: value}, axes[0])
    count = max((len(along.index) for role, along in labels if role == "columns"), default=0)
    names = tuple(argument_names(f, count)) if count else ()
    check_labels(labels, [("columns", spelt_out("the arguments of f", names))])
