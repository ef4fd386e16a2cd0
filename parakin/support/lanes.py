"""Arithmetic on the vectors of `simd`, so that a stencil reads like its formula. A number stands for all lanes."""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, type_callable

from parakin.support.compiling import inlined_flat
from parakin.support.simd import LLVM_VECTOR, WIDTH, address, call_llvm, shuffle_pattern, spread, vector

Lanes = Any
_WORD = ir.IntType(32)
_LONG = ir.IntType(64)
_BITS = ir.VectorType(_LONG, WIDTH)


def _define(function: Callable[..., Any], emit: Callable[[Any, Any, Any], Any]) -> None:
    """Let compiled code call `function` on two vectors, or on a vector and a number."""
    pairs = (vector, vector), (vector, types.float64), (types.float64, vector)
    type_callable(function)(lambda _: lambda a, b: vector if (a, b) in pairs else None)
    for pair in pairs:
        lower_builtin(function, *pair)(lambda _, builder, __, args: emit(builder, *(spread(builder, x) for x in args)))


def larger(a: Lanes, b: Lanes) -> Lanes:
    """Lane by lane; b if either is NaN. For compiled code only."""
    raise NotImplementedError


def smaller(a: Lanes, b: Lanes) -> Lanes:
    """Lane by lane; b if either is NaN. For compiled code only."""
    raise NotImplementedError


def _arithmetic(name: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define(getattr(operator, _name), _arithmetic(_instruction))
    _define(getattr(operator, f"i{_name}"), _arithmetic(_instruction))
_define(larger, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_define(smaller, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


@inlined_flat
def size(a: Lanes) -> Lanes:
    """The absolute value of each lane."""
    return larger(a * -1.0, a)


def _folded(combine: Callable[[Any, Any, Any], Any]) -> Any:
    """An operation that combines the lanes of a vector pairwise into one number."""

    def typed(_: Any, a: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            value = args[0]
            while value.type.count > 1:
                half = value.type.count // 2
                lower = builder.shuffle_vector(value, value, shuffle_pattern(list(range(half))))
                upper = builder.shuffle_vector(value, value, shuffle_pattern(list(range(half, 2 * half))))
                value = combine(builder, lower, upper)
            return builder.extract_element(value, _WORD(0))

        return types.float64(vector), build

    return intrinsic(typed)


total = _folded(lambda builder, a, b: builder.fadd(a, b))
largest = _folded(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


def if_whole(builder: Any, count: Any) -> Any:
    """Emit two branches: for a count that fills a vector, which is the likely one, and for one that does not."""
    return builder.if_else(builder.icmp_signed(">=", count, _LONG(WIDTH)), likely=True)


def stack_vector(builder: Any) -> Any:
    """Emit room for a vector on the stack. It is reserved at the function's entry, and not at each turn of a loop."""
    with builder.goto_entry_block():
        return builder.alloca(LLVM_VECTOR)


def _first_lanes(builder: Any, count: Any) -> Any:
    return builder.icmp_signed("<", ir.Constant(_BITS, list(range(WIDTH))), spread(builder, count))


@intrinsic
def load_first(_: Any, array: Any, index: Any, count: Any) -> Any:
    """As `load`, but lanes from `count` on are zero, and their memory is not read."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = address(context, builder, array, args[0], args[1])
        mask = _first_lanes(builder, args[2])
        value = stack_vector(builder)
        with if_whole(builder, args[2]) as (whole, partial):
            with whole:
                builder.store(builder.load(source, align=8), value)
            with partial:
                zeros = ir.Constant(LLVM_VECTOR, None)
                loaded = call_llvm(builder, "llvm.masked.load.v8f64.p0", LLVM_VECTOR, source, _WORD(8), mask, zeros)
                builder.store(loaded, value)
        return builder.load(value)

    return vector(array, types.intp, types.intp), build


@intrinsic
def store_first(_: Any, array: Any, index: Any, count: Any, value: Any) -> Any:
    """As `store`, for the first `count` lanes alone."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target = address(context, builder, array, args[0], args[1])
        mask = _first_lanes(builder, args[2])
        with if_whole(builder, args[2]) as (whole, partial):
            with whole:
                builder.store(args[3], target, align=8)
            with partial:
                call_llvm(builder, "llvm.masked.store.v8f64.p0", ir.VoidType(), args[3], target, _WORD(8), mask)

    return types.void(array, types.intp, types.intp, vector), build


# The bits of three doubles, and the mask of a double's fraction.
_ONE = 0x3FF << 52
_ROOT_HALF = 0x3FE6A09E667F3BCD
_TWO_TO_52 = 0x433 << 52
_FRACTION = (1 << 52) - 1


@intrinsic
def _split(_: Any, a: Any) -> Any:
    """(k, m) with a = 2^k m, and m within a factor sqrt(2) of one."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def bits(value: int) -> Any:
            return ir.Constant(_BITS, [value] * WIDTH)

        shifted = builder.add(builder.bitcast(args[0], _BITS), bits(_ONE - _ROOT_HALF))
        # Placed in the last bits of 2^52, the exponent becomes a float with no conversion, which AVX2 lacks.
        exponent = builder.bitcast(builder.or_(builder.lshr(shifted, bits(52)), bits(_TWO_TO_52)), LLVM_VECTOR)
        k = builder.fsub(exponent, ir.Constant(LLVM_VECTOR, [2.0**52 + 1023] * WIDTH))
        m = builder.bitcast(builder.add(builder.and_(shifted, bits(_FRACTION)), bits(_ROOT_HALF)), LLVM_VECTOR)
        return context.make_tuple(builder, signature.return_type, (k, m))

    return types.UniTuple(vector, 2)(vector), build


_LOG_TWO = math.log(2)


@inlined_flat
def logarithm(a: Lanes) -> Lanes:
    """Of positive, normal numbers, to two units in the last place: log m = 2 artanh((m - 1) / (m + 1)), as a series."""
    k, m = _split(a)
    s = (m - 1.0) / (m + 1.0)
    z = s * s
    w = z * z
    even = 2 / 3 + w * (2 / 7 + w * (2 / 11 + w * (2 / 15 + w * (2 / 19))))
    odd = 2 / 5 + w * (2 / 9 + w * (2 / 13 + w * (2 / 17 + w * (2 / 21))))
    return k * _LOG_TWO + (s + s + s * z * (even + z * odd))
