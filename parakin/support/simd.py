"""Explicit vector operations for numba, on contiguous float64 arrays addressed as flat memory.

numba's own vectoriser gives up on loops that touch as many arrays as a tensor product does.
LLVM splits these eight-wide vectors to suit the processor at hand.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

WIDTH = 8  # doubles in a vector, and in a cache line


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Vector")


vector = _Vector()
LLVM_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, LLVM_VECTOR)


def address(context: Any, builder: Any, kind: Any, array: Any, index: Any, width: int = WIDTH) -> Any:
    """Emit a pointer to the `width` reals from array.flat[index] on. This is for writing operations, not loops."""
    doubles = builder.bitcast(context.make_array(kind)(context, builder, array).data, ir.DoubleType().as_pointer())
    return builder.bitcast(builder.gep(doubles, [index]), ir.VectorType(ir.DoubleType(), width).as_pointer())


def shuffle_pattern(places: list[int]) -> Any:
    """The constant with which LLVM picks these lanes of one vector followed by another."""
    return ir.Constant(ir.VectorType(ir.IntType(32), len(places)), places)


def spread(builder: Any, value: Any) -> Any:
    """Emit a vector that has a number in every lane. A vector is left as it is."""
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(ir.Constant(ir.VectorType(value.type, WIDTH), None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, shuffle_pattern([0] * WIDTH))


def call_llvm(builder: Any, name: str, result: Any, *args: Any) -> Any:
    """Emit a call of one of LLVM's own functions."""
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(builder.module.declare_intrinsic(name, fnty=kind), args)


def loader(pattern: list[int]) -> Any:
    """Make the operation (array, index) -> the vector of array[index + k] for k in pattern."""

    def typed(_: Any, array: Any, index: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            values = builder.load(address(context, builder, array, args[0], args[1], max(pattern) + 1), align=8)
            return builder.shuffle_vector(values, values, shuffle_pattern(pattern))

        return vector(array, types.intp), build

    return intrinsic(typed)


load = loader(list(range(WIDTH)))
load_one = loader([0] * WIDTH)


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], address(context, builder, array, args[0], args[1]), align=8)

    return types.void(array, types.intp, vector), build


def shuffler(places: list[int]) -> Any:
    """Make the operation (a, b) -> the reals at these places of a followed by b."""
    pattern = shuffle_pattern(places)

    def typed(_: Any, a: Any, b: Any) -> Any:
        return vector(a, b), lambda context, builder, signature, args: builder.shuffle_vector(*args, pattern)

    return intrinsic(typed)


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """The vector that has this number in every lane."""
    return vector(types.float64), lambda context, builder, signature, args: spread(builder, args[0])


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
        word = ir.IntType(32)
        place = builder.bitcast(address(context, builder, array, args[0], args[1]), ir.IntType(8).as_pointer())
        # The three flags ask for a read, into the second level of the cache, of data.
        call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), place, word(0), word(2), word(1))

    return types.void(array, types.intp), build
