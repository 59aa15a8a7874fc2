"""What Numba's subset of Python cannot say: calls to `capi`, stack memory, where code runs."""

# Numba's decorators have no types.
# mypy: allow-untyped-decorators

from itertools import chain
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

_PREFIXES = {types.float32: "s", types.float64: "d", types.complex64: "c", types.complex128: "z"}

# Compiled code calls these by name. An address would not outlive the process, and so bar caching.
for _name in (prefix + routine for prefix in _PREFIXES.values() for routine in ("solve", "lstsq")):
    binding.add_symbol(
        f"householder_{_name}", get_cython_function_address("householder.capi", _name)
    )


@intrinsic(prefer_literal=True)
def call(_: Any, routine: Any, like: Any, groups: Any) -> Any:
    """Call a routine for the type of the array `like`, with a tuple of tuples of arguments.

    An argument that is itself a tuple or an array goes as a pointer.
    """
    if not isinstance(routine, types.StringLiteral):
        return None
    symbol = f"householder_{_PREFIXES[like.dtype]}{routine.literal_value}"

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        unpack, passed = cgutils.unpack_tuple, []
        arguments = [
            value for group in unpack(builder, values[2]) for value in unpack(builder, group)
        ]
        for kind, value in zip(chain(*groups), arguments, strict=True):
            if isinstance(kind, types.Array):
                value = context.make_array(kind)(context, builder, value).data
            elif isinstance(kind, types.BaseTuple):
                value = cgutils.alloca_once_value(builder, value)
            if isinstance(value.type, ir.PointerType):
                value = builder.ptrtoint(value, cgutils.intp_t)
            passed.append(value)
        signature = ir.FunctionType(ir.IntType(32), [value.type for value in passed])
        function = cgutils.get_or_insert_function(builder.module, signature, symbol)
        return builder.call(function, passed)

    return types.int32(routine, like, groups), generate


@intrinsic(prefer_literal=True)
def on_stack(_: Any, count: Any) -> Any:
    """A pointer to so many integers, not initialised, that last until the function returns."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        with builder.goto_entry_block():
            return builder.alloca(cgutils.intp_t, count.literal_value)

    return types.CPointer(types.intp)(count), generate


@intrinsic
def in_parallel_loop(_: Any) -> Any:
    """Whether this very line is in the body of a loop that Numba runs in parallel."""

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        return context.get_constant(types.boolean, "numba_parfor_gufunc" in builder.function.name)

    return types.boolean(), generate


@intrinsic
def called_from_python(_: Any) -> Any:
    """False on Numba's own threads, where no frame would receive an exception. Takes the GIL."""

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        python = context.get_python_api(builder)
        signature = ir.FunctionType(python.pyobj, [])
        get_globals = cgutils.get_or_insert_function(builder.module, signature, "PyEval_GetGlobals")
        state = python.gil_ensure()
        found = cgutils.is_not_null(builder, builder.call(get_globals, []))
        python.gil_release(state)
        return found

    return types.boolean(), generate
