"""Machine instructions that Numba does not offer, and calls to compiled functions by address.

Each is a Numba intrinsic: it is given its arguments' types, and returns a signature and a function that emits LLVM.
Callers omit the first parameter, `_`. A signature is written `result_type(*argument_types)`.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types

_intrinsic: Callable[[Any], Callable[..., int]] = extending.intrinsic


@_intrinsic
def pick(_: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """`if_true if condition else if_false` on integers, with no branch for the processor to mispredict."""

    def codegen(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        chosen = builder.select(*args)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return types.int64(types.boolean, types.int64, types.int64), codegen


@_intrinsic
def high_product(_: Any, word: Any, count: Any) -> Any:
    """Return the upper 64 bits of a 128-bit product."""

    def codegen(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(arg, wide) for arg in args))
        return builder.trunc(builder.lshr(product, wide(64)), args[0].type)

    return types.int64(types.uint64, types.int64), codegen


@_intrinsic
def floor_log2(_: Any, positive: Any) -> Any:
    def codegen(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return builder.sub(args[0].type(63), builder.ctlz(args[0], ir.IntType(1)(0)))  # 63 - leading zeros

    return types.int64(types.int64), codegen


@_intrinsic
def lowest_bit(_: Any, nonzero: Any) -> Any:
    """Return the place of the lowest set bit. `bits &= bits - 1` then clears it, to go through a set of bits."""

    def codegen(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.int64(types.int64), codegen


# The C signatures of the functions in a `DistrictPart` and a `RegionPart` (see `cyclewalk.core.terms.base`).
_NUMBERS = types.CPointer(types.float64)
DISTRICT_FUNCTION = types.float64(_NUMBERS, types.float64, types.float64, _NUMBERS)
REGION_FUNCTION = types.float64(types.float64, types.float64, types.float64, types.float64)


def _call_address(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """Emit a call to the C function whose address is args[0]. A buffer is passed as its pointer."""
    given = [builder.extract_value(a, 0) if isinstance(a.type, ir.LiteralStructType) else a for a in args[1:]]
    kind = ir.FunctionType(ir.DoubleType(), [argument.type for argument in given])
    return builder.call(builder.inttoptr(args[0], kind.as_pointer()), given)


@_intrinsic
def call_on_district(_: Any, address: Any, sums: Any, area: Any, perimeter: Any, parameters: Any) -> Any:
    return types.float64(types.int64, sums, types.float64, types.float64, parameters), _call_address


@_intrinsic
def call_on_region(_: Any, address: Any, touching: Any, inside: Any, stray: Any, parameter: Any) -> Any:
    return types.float64(types.int64, *REGION_FUNCTION.args), _call_address


def _call_kernel(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """Call the function at the address args[0] by Numba's convention, so that a failed bounds check is passed on."""
    convention, given = context.call_conv, sig.args[1:]
    kernel = builder.inttoptr(args[0], convention.get_function_type(sig.return_type, given).as_pointer())
    status, value = convention.call_function(builder, kernel, sig.return_type, given, args[1:])
    with builder.if_then(status.is_error, likely=False):
        convention.return_status_propagate(builder, status)
    return value


@_intrinsic
def call_on(_: Any, address: Any, struct: Any) -> Any:
    return types.none(types.int64, struct), _call_kernel


@_intrinsic
def call_for_number(_: Any, address: Any, struct: Any) -> Any:
    return types.float64(types.int64, struct), _call_kernel
