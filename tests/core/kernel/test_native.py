"""Each of Numba's private interfaces that `kernel/native` leans on, alone, so that a failure names it."""

import numba
import numpy as np
import pytest

from cyclewalk.core.kernel import native
from cyclewalk.core.kernel.native import I32, Struct, address_of, compiled, inlined


def kernel(function):
    """An entry that stays out of the cache and of the list of kernels."""
    return native.functions._typed(function)


class Record(Struct):
    numbers: I32
    count: int
    share: float
    flag: bool
    callee: int


def test_struct_fields_are_lowered_to_loads_and_stores():
    def touch(r: Record) -> int:
        r.numbers[1] += r.count
        r.share, r.flag = r.share / 2, not r.flag
        return len(r.numbers)

    record = Record(numbers=[1, 2, 3], count=5, share=3.0)
    assert kernel(touch)(record) == 3
    assert (record.numbers.tolist(), record.share, record.flag) == ([1, 7, 3], 1.5, True)


def test_the_option_nrt_turns_the_runtime_off():
    def allocate(count: int) -> float:
        return np.ones(count).sum()

    assert numba.njit(allocate)(3) == 3
    with pytest.raises(numba.TypingError):
        kernel(allocate)(3)


def test_get_call_template_gives_a_helper_one_signature():
    @inlined
    def double(count: int) -> int:
        return 2 * count

    def both(count: int) -> int:
        return double(1) + double(2) + double(count)

    assert kernel(both)(3) == 12
    assert len(double.overloads) == 1


def test_a_helpers_library_is_linked_into_its_caller_and_never_loaded():
    @compiled
    def triple(count: int) -> int:
        return 3 * count

    def call(count: int) -> int:
        return triple(count) + 1

    assert kernel(call)(2) == 7
    (helper,) = triple.overloads.values()
    assert not getattr(helper.library, "_compiled", False)
    assert address_of(triple) != 0


def test_the_intrinsics_build_their_instructions():
    def mix(word: int) -> tuple[int, int, int, int]:
        high = native.high_product(np.uint64(1 << 63), word)
        return native.pick(word > 0, 1, 2), native.floor_log2(word), native.lowest_bit(word), high

    assert kernel(mix)(40) == (1, 5, 3, 20)


def test_the_calling_convention_passes_values_and_errors():
    @compiled
    def callee(r: Record) -> float:
        if r.flag:
            raise IndexError
        return r.share + 1

    def call(r: Record) -> float:
        return native.call_for_number(r.callee, r)

    record, caller = Record(share=2.0, callee=address_of(callee)), kernel(call)
    assert caller(record) == 3
    record.flag = True
    with pytest.raises(IndexError):
        caller(record)


def region_value(touching, inside, stray, parameter):
    return touching * parameter + inside - stray


def test_cfunc_gives_a_term_an_address():
    def call(address: int) -> float:
        return native.call_on_region(address, 2.0, 1.0, 0.5, 10.0)

    assert kernel(call)(native.callback(region_value, native.REGION_FUNCTION).address) == 20.5
