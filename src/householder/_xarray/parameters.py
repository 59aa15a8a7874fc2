"""Decides from `p0` which arguments of a labelled curve are fitted, and names them."""

import inspect
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from .._curves.labels import argument_names
from .._curves.model import count_parameters
from .._curves.problem import as_pair, check_pair
from .._inputs.entries import is_a
from .._inputs.options import warn
from .labels import PARAM

_Argument: TypeAlias = inspect.Parameter


class Parameters(NamedTuple):
    """The fitted arguments of f, and how to pass them if they are not simply its first ones."""

    names: list[Hashable]
    fixed: tuple[str, ...] = ()  # the arguments that keep their defaults
    skipped: tuple[tuple[int, Any], ...] = ()  # the place after x of each default to pass
    keywords: tuple[str, ...] = ()  # the last of the names, which f takes only by keyword

    def adapt(self, function: Any) -> Any:
        """`f` or `jac` as a function of x and the fitted parameters alone."""
        if not callable(function) or not (self.skipped or self.keywords):
            return function
        # Unlike a closure, this pickles whenever the function does.
        return partial(_call_in_full, function, self.skipped, self.keywords)


def _call_in_full(
    function: Callable[..., Any], skipped: Sequence[tuple[int, Any]], keywords: Sequence[str],
    x: Any, *coef: Any,
) -> Any:  # fmt: skip
    split = len(coef) - len(keywords)
    positional = list(coef[:split])
    for place, default in skipped:
        positional.insert(place, default)
    return function(x, *positional, **dict(zip(keywords, coef[split:], strict=True)))


def _arguments_after_x(f: Any) -> list[_Argument]:
    try:
        arguments = list(inspect.signature(f).parameters.values())
    except (TypeError, ValueError):  # compiled code
        return [inspect.Parameter("args", inspect.Parameter.VAR_POSITIONAL)]
    return [
        each
        for place, each in enumerate(arguments)
        if each.kind != each.VAR_KEYWORD and (place or each.kind == each.VAR_POSITIONAL)
    ]


def _leading_names(f: Any, count: int) -> list[Hashable]:
    """The first arguments of `f` after x; "p0", "p1" and so on where they have no names."""
    names = argument_names(f, count)
    return [*names, *(f"p{i}" for i in range(len(names), count))]


def _count(f: Any, p0: Any) -> int:
    if isinstance(p0, xr.DataArray):
        return p0.sizes.get(PARAM, count_parameters(f, ()))
    if isinstance(p0, Mapping):
        return max(len(p0), count_parameters(f, ()))
    return count_parameters(f, (len(p0),) if isinstance(p0, list | tuple) else np.shape(p0))


def _names_given(p0: Any) -> list[Hashable] | None:
    """A mapping's keys, or the names that label an array, such as an earlier result's `coef`."""
    if isinstance(p0, Mapping):
        return list(p0)
    labels = []
    if isinstance(p0, xr.DataArray) and PARAM in p0.dims:
        labels = p0[PARAM].to_numpy().tolist()
    elif is_a(p0, "pandas", "Series"):
        labels = list(p0.index)
    are_names = all(isinstance(label, str) for label in labels) and len(set(labels)) == len(labels)
    return labels if labels and are_names else None


def _by_name(arguments: list[_Argument], given: list[Hashable]) -> Parameters:
    named = {each.name: each for each in arguments if each.kind != each.VAR_POSITIONAL}
    starred = [name for name in given if name not in named]
    if starred and len(named) == len(arguments):
        raise ValueError(
            f"p0 has the labels {starred}, but the arguments of f after x are {list(named)}"
        )
    needed = [name for name, each in named.items() if each.default is each.empty]
    if not set(needed) <= set(given):
        raise ValueError(f"p0 must have a value for each of {needed}, not {given}")
    positional = [name for name, each in named.items() if each.kind != each.KEYWORD_ONLY]
    keywords = tuple(name for name in named if name in given and name not in positional)
    passed = [*positional, *starred]
    while passed and passed[-1] not in given:  # f supplies its last defaults itself
        passed.pop()
    skipped = [(i, named[str(name)].default) for i, name in enumerate(passed) if name not in given]
    names = [name for name in (*passed, *keywords) if name in given]
    return Parameters(names, skipped=tuple(skipped), keywords=keywords)


def _warn_of_defaults(f: Any, left_out: list[_Argument]) -> None:
    bound = f.keywords if isinstance(f, partial) else {}  # those are fixed on purpose
    if not (left_out := [each for each in left_out if each.name not in bound]):
        return
    remedy = ""
    if all(each.kind != each.POSITIONAL_ONLY for each in left_out):
        values = ", ".join(f"{each.name}={_spelt(each.default)}" for each in left_out)
        remedy = f". If that is meant, bind them, such as functools.partial(f, {values})"
    warn(
        f"p0 leaves out {[each.name for each in left_out]}, which stay fixed at f's defaults and "
        f"are not among the coefficients. To fit them, give each a start{remedy}"
    )


def _spelt(default: Any) -> str:
    return repr(default) if default is None or np.isscalar(default) else "..."


def read_parameters(f: Any, p0: Any) -> Parameters:
    """The arguments of `f` that `p0` starts, in the order in which `f` takes them."""
    parameters, given = Parameters(_leading_names(f, _count(f, p0))), _names_given(p0)
    if given is None:
        return parameters
    if not given:
        raise ValueError("p0 is empty, but it needs a start for each parameter of f")
    arguments = _arguments_after_x(f)
    if set(given) != set(parameters.names):
        parameters = _by_name(arguments, given)
    left_out = [e for e in arguments if e.default is not e.empty and e.name not in given]
    if isinstance(p0, Mapping):
        _warn_of_defaults(f, left_out)
    return parameters._replace(fixed=tuple(each.name for each in left_out))


def read_bounds(bounds: Any, parameters: Parameters) -> tuple[Any, Any]:
    """The lower and upper bounds, also from a mapping of pairs, as xarray's `curvefit` takes."""
    if isinstance(bounds, Mapping):
        pairs = {name: as_pair(value) for name, value in bounds.items()}
        if odd := [name for name, pair in pairs.items() if pair is None]:
            raise ValueError(f"bounds must have a pair (lower, upper) for each of {odd}")
        bounds = [{name: pair[i] for name, pair in pairs.items() if pair} for i in range(2)]
    lower, upper = check_pair(bounds)
    named = {name for side in (lower, upper) for name in _names_given(side) or ()}
    if fixed := [name for name in parameters.fixed if name in named]:
        raise ValueError(
            f"bounds has the labels {fixed}, which p0 leaves out and so are not fitted: give each "
            "a start in p0, or no bound"
        )
    return lower, upper
