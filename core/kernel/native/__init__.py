"""The code that uses Numba's private interfaces. `tests/core/kernel/test_native.py` says which one an upgrade broke."""

from cyclewalk.core.kernel.native.functions import address_of, callback, compile_entries, compiled, entry, inlined
from cyclewalk.core.kernel.native.intrinsics import (
    DISTRICT_FUNCTION,
    REGION_FUNCTION,
    call_for_number,
    call_on,
    call_on_district,
    call_on_region,
    floor_log2,
    high_product,
    lowest_bit,
    pick,
)
from cyclewalk.core.kernel.native.struct import F64, I32, I64, U16, U64, Struct

__all__ = [
    "DISTRICT_FUNCTION",
    "F64",
    "I32",
    "I64",
    "REGION_FUNCTION",
    "U16",
    "U64",
    "Struct",
    "address_of",
    "call_for_number",
    "call_on",
    "call_on_district",
    "call_on_region",
    "callback",
    "compile_entries",
    "compiled",
    "entry",
    "floor_log2",
    "high_product",
    "inlined",
    "lowest_bit",
    "pick",
]
