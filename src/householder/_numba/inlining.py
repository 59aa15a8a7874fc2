"""Lets Numba inline a call such as ``solve(*pair)``, which by itself it cannot."""

from typing import Any

from numba.core import ir


def always(call: Any, caller: Any, _callee: Any) -> bool:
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
