"""Takes the first way of evaluation that gives a model's own values, and explains the others."""

from collections.abc import Callable
from typing import Literal, TypeAlias

from .._inputs.options import check_choice, warn
from .calls import DeclinedError
from .own_values import OwnValues
from .ways import Blocks, Single, Traced, Way

Evaluate: TypeAlias = Literal["traced", "blocks", "single"]

_WAYS = {way.name: way for way in (Traced, Blocks, Single)}  # the fastest first
_FOR_BLOCKS = (
    "For k systems at once, each parameter has shape (k, 1), and x has shape (m,) or, if each "
    "system has its own, (k, m). "
)
_REMEDIES = {
    "f": (
        "Write np.exp for math.exp, np.maximum for max, np.where for `if`, y = y + g for y += g, "
        "g.max(axis=-1, keepdims=True) for g.max(), x[..., :1] for x[0], and c + 0 * x for a "
        "constant; pass several predictors as tuple(x). "
    ),
    "jac": "Return jac's derivatives as a tuple of elementwise arrays, or leave jac out. ",
}


def check_evaluate(evaluate: Evaluate | None) -> None:
    if evaluate is not None:
        check_choice(evaluate, "evaluate", tuple(_WAYS))


def _refusal(way: str, declined: DeclinedError, own: OwnValues) -> Exception:
    if way == "traced":
        remedy = "Let fit_curve take the fastest way that suits f, such as evaluate=None"
    else:
        remedy = _FOR_BLOCKS + _REMEDIES[declined.culprit]
        if own.take_numbers:
            remedy += "Or have it called for one system at a time, such as evaluate='single'"
    return declined.kind(f"{declined}. {remedy}".rstrip(". "))


def _warn_of_single(traced: DeclinedError, blocks: DeclinedError) -> None:
    warn(
        f"f is called for one system at a time, which is many times slower than it could be. "
        f"{traced}. And {blocks}. {_FOR_BLOCKS}{_REMEDIES[blocks.culprit]}Or ask for this way, "
        "which gives no warning, such as evaluate='single'"
    )


def _warn_of_jac(wrong: set[int], way: str) -> None:
    which = f"parameter{'s' * (len(wrong) > 1)} {', '.join(map(str, sorted(wrong)))}"
    if way == "traced":
        outcome = "the exact derivative of f, which was used instead"
    else:
        outcome = "differences of f, so the fits may be wrong"
    warn(
        f"jac's derivative for {which} (counting from 0) disagrees with {outcome}; mend it, or "
        "leave jac out"
    )


def fit_in_first_way(fit_all: Callable[[Way], None], own: OwnValues, asked: str | None) -> None:
    """Call `fit_all` with each way in turn, or with the one `asked` for, until none is declined.

    A way that fails at one block's answers is trusted for no other block. So all systems are
    fitted in one way, whatever the order in which threads reach them.
    """
    declines: list[DeclinedError] = []
    for name in _WAYS if asked is None else [asked]:
        if name == "single" and declines:
            _warn_of_single(*declines)
        try:
            fit_all(_WAYS[name](own))
        except DeclinedError as declined:
            if asked or (name == "blocks" and not own.take_numbers):
                raise _refusal(name, declined, own) from declined.__cause__
            own.wrong_derivatives.clear()  # they were judged by a model that was not f
            # Its traceback would keep the arrays of the failed attempt alive.
            declines.append(DeclinedError(declined.kind, str(declined), declined.culprit))
        else:
            if own.wrong_derivatives:
                _warn_of_jac(own.wrong_derivatives, name)
            return
