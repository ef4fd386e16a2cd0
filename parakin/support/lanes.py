"""Arithmetic on the vectors of `simd`, so that a stencil reads like its formula. A number stands for all lanes."""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, type_callable

from parakin.support.compiling import inlined_flat
from parakin.support.simd import LLVM_VECTOR, WIDTH, vector

Lanes = Any
_WORD, _LONG = ir.IntType(32), ir.IntType(64)
_BITS = ir.VectorType(_LONG, WIDTH)


def _spread(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(ir.Constant(ir.VectorType(value.type, WIDTH), None), value, _WORD(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_WORD, WIDTH), None))


def _define(function: Callable[..., Any], emit: Callable[[Any, Any, Any], Any]) -> None:
    pairs = (vector, vector), (vector, types.float64), (types.float64, vector)
    type_callable(function)(lambda _: lambda a, b: vector if (a, b) in pairs else None)
    for pair in pairs:
        lower_builtin(function, *pair)(lambda _, builder, __, args: emit(builder, *(_spread(builder, x) for x in args)))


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
    return larger(a * -1.0, a)


def _folded(combine: Callable[[Any, Any, Any], Any]) -> Any:
    """An operation that combines the lanes of a vector pairwise into one number."""

    def typed(_: Any, a: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            value = args[0]
            while (half := value.type.count // 2) > 0:
                parts = (ir.Constant(ir.VectorType(_WORD, half), list(range(at, at + half))) for at in (0, half))
                value = combine(builder, *(builder.shuffle_vector(value, value, part) for part in parts))
            return builder.extract_element(value, _WORD(0))

        return types.float64(vector), build

    return intrinsic(typed)


total = _folded(lambda builder, a, b: builder.fadd(a, b))
largest = _folded(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


def _place(context: Any, builder: Any, kind: Any, array: Any, index: Any, count: Any) -> tuple[Any, Any, Any]:
    """The vector's address, whether all its lanes count, and which do."""
    data = context.make_array(kind)(context, builder, array).data
    address = builder.bitcast(builder.gep(data, [index]), LLVM_VECTOR.as_pointer())
    mask = builder.icmp_signed("<", ir.Constant(_BITS, list(range(WIDTH))), _spread(builder, count))
    return address, builder.icmp_signed(">=", count, _LONG(WIDTH)), mask


def _masked(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.masked.{name}.v8f64.p0"), args)


@intrinsic
def load_first(_: Any, array: Any, index: Any, count: Any) -> Any:
    """As `load`, but lanes from `count` on are zero, and their memory is not read."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, whole, mask = _place(context, builder, array, *args)
        value = cgutils.alloca_once(builder, LLVM_VECTOR)
        with builder.if_else(whole, likely=True) as (then, otherwise):
            with then:
                builder.store(builder.load(address, align=8), value)
            with otherwise:
                zeros = ir.Constant(LLVM_VECTOR, None)
                builder.store(_masked(builder, "load", LLVM_VECTOR, address, _WORD(8), mask, zeros), value)
        return builder.load(value)

    return vector(array, types.intp, types.intp), build


@intrinsic
def store_first(_: Any, array: Any, index: Any, count: Any, value: Any) -> Any:
    """As `store`, for the first `count` lanes alone."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address, whole, mask = _place(context, builder, array, *args[:3])
        with builder.if_else(whole, likely=True) as (then, otherwise):
            with then:
                builder.store(args[3], address, align=8)
            with otherwise:
                _masked(builder, "store", ir.VoidType(), args[3], address, _WORD(8), mask)

    return types.void(array, types.intp, types.intp, vector), build


_ONE, _ROOT_HALF, _FRACTION, _TWO_TO_52 = 0x3FF << 52, 0x3FE6A09E667F3BCD, (1 << 52) - 1, 0x433 << 52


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
