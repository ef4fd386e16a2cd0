"""Explicit vector operations for numba, on contiguous float64 arrays addressed as flat memory.

numba's own vectoriser gives up on loops that touch as many arrays as a tensor product does.
LLVM splits these eight-wide vectors to suit the processor at hand.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from parakin.support.compiling import compiled, inlined  # noqa: F401

WIDTH = 8


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Vector")


vector = _Vector()
LLVM_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, LLVM_VECTOR)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, width: int) -> Any:
    doubles = builder.bitcast(context.make_array(kind)(context, builder, array).data, ir.DoubleType().as_pointer())
    return builder.bitcast(builder.gep(doubles, [index]), ir.VectorType(ir.DoubleType(), width).as_pointer())


def _loader(pattern: list[int]) -> Any:
    """An operation (array, index) -> the vector of array[index + k] for k in pattern."""

    def typed(_: Any, array: Any, index: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            values = builder.load(_address(context, builder, array, args[0], args[1], max(pattern) + 1), align=8)
            return builder.shuffle_vector(values, values, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), pattern))

        return vector(array, types.intp), build

    return intrinsic(typed)


load = _loader(list(range(WIDTH)))
load_one = _loader([0] * WIDTH)
load_doubled = _loader([0, 0, 1, 1, 2, 2, 3, 3])  # four reals, to scale four complex numbers


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, args[0], args[1], WIDTH), align=8)

    return types.void(array, types.intp, vector), build


def _shuffler(order: list[int]) -> Any:
    """An operation (a, b) -> the complex numbers at these places of a followed by b."""
    pattern = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), [2 * k + part for k in order for part in (0, 1)])

    def typed(_: Any, a: Any, b: Any) -> Any:
        return vector(a, b), lambda context, builder, signature, args: builder.shuffle_vector(*args, pattern)

    return intrinsic(typed)


reverse_first = _shuffler([3, 2, 1, 0])
evens, odds = _shuffler([0, 2, 4, 6]), _shuffler([1, 3, 5, 7])


@intrinsic
def swap_parts(_: Any, a: Any) -> Any:
    """Exchange the real and imaginary part of each complex number."""
    pattern = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), [k ^ 1 for k in range(WIDTH)])
    return vector(a), lambda context, builder, signature, args: builder.shuffle_vector(args[0], args[0], pattern)


@intrinsic
def conjugate(_: Any, a: Any) -> Any:
    signs = ir.Constant(LLVM_VECTOR, [1.0, -1.0] * (WIDTH // 2))
    return vector(a), lambda context, builder, signature, args: builder.fmul(args[0], signs)


@intrinsic
def splat(_: Any, number: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(ir.Constant(LLVM_VECTOR, None), args[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None))

    return vector(types.float64), build


@intrinsic
def times(_: Any, a: Any, b: Any) -> Any:
    return vector(vector, vector), lambda context, builder, signature, args: builder.fmul(*args)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c"""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fadd(builder.fmul(args[0], args[1], flags=["contract"]), args[2], flags=["contract"])

    return vector(vector, vector, vector), build


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for the cache line that holds array.flat[index], in reals. An index out of range does no harm."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        byte_pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte_pointer, word, word, word])
        address = builder.bitcast(_address(context, builder, array, args[0], args[1], 1), byte_pointer)
        into_level_two = word(0), word(2), word(1)
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [address, *into_level_two]
        )

    return types.void(array, types.intp), build
