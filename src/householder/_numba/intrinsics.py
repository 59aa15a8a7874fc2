"""What Numba's subset of Python cannot say: calls to `batches`, and where code runs."""

# Numba's decorators have no types.
# mypy: allow-untyped-decorators

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils, imputils
from numba.extending import get_cython_function_address, intrinsic

_PREFIXES = {types.float32: "s", types.float64: "d", types.complex64: "c", types.complex128: "z"}
_STACK_BYTES = 32 * 1024
_SYMBOLS = {
    "householder._numba.batches": ["broadcast_shape", "run_batches"],
    # Only functions that Numba cached under an earlier release call lstsq by these names.
    "householder.capi": [prefix + name for prefix in "sdcz" for name in ("solve", "lstsq")],
}

# Compiled code calls these by name. An address would not outlive the process, and so bar caching.
for _module, _names in _SYMBOLS.items():
    for _name in _names:
        binding.add_symbol(f"householder_{_name}", get_cython_function_address(_module, _name))


def _call(builder: Any, name: str, arguments: list[Any]) -> Any:
    signature = ir.FunctionType(ir.IntType(32), [value.type for value in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, f"householder_{name}")
    return builder.call(function, arguments)


def _on_stack(builder: Any, value: Any) -> Any:
    return builder.bitcast(cgutils.alloca_once_value(builder, value), cgutils.voidptr_t)


def _data(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """A pointer to an array's first entry; NULL for None."""
    if not isinstance(kind, types.Array):
        return cgutils.voidptr_t(None)
    return builder.bitcast(
        context.make_array(kind)(context, builder, value).data, cgutils.voidptr_t
    )


def _described(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """A pointer to the Array of batches.pxd; NULL for None."""
    if not isinstance(kind, types.Array):
        return cgutils.voidptr_t(None)
    array = context.make_array(kind)(context, builder, value)
    fields = [
        _data(context, builder, kind, value),
        cgutils.intp_t(kind.ndim),
        _on_stack(builder, array.shape),
        _on_stack(builder, array.strides),
    ]
    return _on_stack(builder, cgutils.pack_struct(builder, fields))


@intrinsic(prefer_literal=True)
def find_shape(_: Any, a: Any, b: Any, weights: Any, core: Any) -> Any:
    """The shape of x, whether the inputs fit one another or not."""
    if not isinstance(core, types.IntegerLiteral):
        return None
    own = core.literal_value
    axes = max(a.ndim - 2, b.ndim - own, getattr(weights, "ndim", 1) - 1)
    shape = types.UniTuple(types.intp, axes + own)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if axes == 0 and own == 1:  # nothing broadcasts, so spare a small system the call
            lengths = context.make_array(a)(context, builder, values[0]).shape
            return context.make_tuple(builder, shape, [builder.extract_value(lengths, 1)])
        found = cgutils.alloca_once(builder, context.get_value_type(shape))
        arrays = [_described(context, builder, signature.args[i], values[i]) for i in range(3)]
        place = builder.bitcast(found, cgutils.voidptr_t)
        arguments = [*arrays, cgutils.intp_t(own), place, cgutils.intp_t(axes)]
        _call(builder, "broadcast_shape", arguments)
        return builder.load(found)

    return shape(a, b, weights, core), generate


@intrinsic
def run(
    _: Any, routine: Any, a: Any, b: Any, weights: Any, core: Any, x: Any, rss: Any, rank: Any,
    rcond: Any,
) -> Any:  # fmt: skip
    """Call `run_batches` for the type of x, and return its status."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = [(context, builder, *pair) for pair in zip(signature.args, values, strict=True)]
        arguments = [values[0], cgutils.intp_t(ord(_PREFIXES[x.dtype]))]
        arguments += [*(_described(*array) for array in given[1:4]), values[4]]
        arguments += [_described(*given[5]), _data(*given[6]), _data(*given[7]), values[8]]
        return _call(builder, "run_batches", arguments)

    signature = types.int32(types.intp, a, b, weights, types.intp, x, rss, rank, types.float64)
    return signature, generate


@intrinsic
def solve_directly(_: Any, a: Any, b: Any, x: Any) -> Any:
    """Whether C's `solve` took it as one small regular system, which `run` would slow."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not (x.ndim == 1 and a.dtype == b.dtype == x.dtype):
            return cgutils.false_bit
        size, null, unpack = cgutils.intp_t, cgutils.voidptr_t(None), cgutils.unpack_tuple
        given = [(context, builder, *pair) for pair in zip(signature.args, values, strict=True)]
        matrix, side = (context.make_array(kind)(*rest, value) for *rest, kind, value in given[:2])
        (m, n), (rows,) = unpack(builder, matrix.shape), unpack(builder, side.shape)
        fits = builder.and_(builder.icmp_signed("==", m, n), builder.icmp_signed("==", m, rows))
        arguments = [builder.select(fits, size(1), size(-1)), n, size(1)]  # -1 is refused
        for array, described in zip((matrix, side), given, strict=False):
            strides = [size(0), *unpack(builder, array.strides)]
            arguments += [
                _data(*described),
                _on_stack(builder, cgutils.pack_array(builder, strides)),
            ]
        scratch = cgutils.alloca_once(builder, ir.IntType(8), _STACK_BYTES)
        arguments += [_data(*given[2]), null, null, ir.IntType(32)(0)]
        arguments += [scratch, size(_STACK_BYTES), null]
        return cgutils.is_null(builder, _call(builder, f"{_PREFIXES[x.dtype]}solve", arguments))

    return types.boolean(a, b, x), generate


@intrinsic
def present(_: Any, value: Any) -> Any:
    """The array in a variable that may be None, and is known not to be."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_helper(builder, value, values[0]).data
        return imputils.impl_ret_borrowed(context, builder, value.type, array)

    return value.type(value), generate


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
