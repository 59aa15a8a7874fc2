"""Lets Numba inline calls with starred or named arguments, which by itself it cannot do both of."""

import inspect
from typing import Any

from numba import types
from numba.core import ir
from numba.core.typing import templates


def overload_inline(function: Any, choose: Any) -> None:
    """As ``numba.extending.overload(function, inline="always")(choose)``."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    template: Any = templates.make_overload_template(function, choose, options, True, _always)

    class ByPosition(template):  # type: ignore[misc]
        def generic(self, args: Any, kws: Any) -> Any:
            # With a cost model, Numba would type a named argument as if it had been left out.
            return super().generic(inspect.signature(function).bind(*args, **kws).args, {})

    templates.infer(ByPosition)
    templates.infer_global(function, types.Function(ByPosition))


def _always(call: Any, caller: Any, _callee: Any) -> bool:
    """A cost model for `overload`. It spells out a starred tuple ahead of the call.

    That moves the call down its block, where the inliner meets it again.
    """
    if call.vararg is None:
        return True
    block, position = next(
        (block, position)
        for block in caller.func_ir.blocks.values()
        for position, statement in enumerate(block.body)
        if isinstance(statement, ir.Assign) and statement.value is call
    )
    items = []
    for index, kind in enumerate(caller.typemap[call.vararg.name]):
        item = block.scope.redefine("$householder_argument", call.loc)
        value = ir.Expr.static_getitem(call.vararg, index, None, call.loc)
        caller.typemap[item.name], caller.calltypes[value] = kind, None
        caller.func_ir._definitions[item.name] = [value]
        block.body.insert(position + index, ir.Assign(value, item, call.loc))
        items.append(item)
    call.args, call.vararg = [*call.args, *items], None
    return False
