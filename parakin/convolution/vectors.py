"""Vector operations for the copies between transforms. As in `support.simd`, indices and counts are in reals."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from parakin.support.arrays import Array
from parakin.support.compiling import inlined
from parakin.support.simd import LLVM_VECTOR, WIDTH, evens, odds, prefetch, vector

TILE = WIDTH // 2  # complex numbers in a vector, and in a cache line


def _reals(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    start = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(start, ir.DoubleType().as_pointer()), [index])


def _is_whole(builder: Any, count: Any) -> Any:
    return builder.if_else(builder.icmp_signed(">=", count, count.type(WIDTH)), likely=True)


@intrinsic
def load_some(_: Any, array: Any, index: Any, count: Any) -> Any:
    """Like `load`, but zero beyond the first `count` reals, whose memory is not read."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = _reals(context, builder, array, args[0], args[1])
        result, part = (cgutils.alloca_once(builder, LLVM_VECTOR) for _ in range(2))
        with _is_whole(builder, args[2]) as (whole, partial):
            with whole:
                builder.store(builder.load(builder.bitcast(source, LLVM_VECTOR.as_pointer()), align=8), result)
            with partial:
                builder.store(ir.Constant(LLVM_VECTOR, None), part)
                cgutils.raw_memcpy(builder, part, source, args[2], 8)
                builder.store(builder.load(part), result)
        return builder.load(result)

    return vector(array, types.intp, types.intp), build


@intrinsic
def store_some(_: Any, array: Any, index: Any, count: Any, value: Any) -> Any:
    """Like `store`, for no more than the first `count` reals."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target, part = _reals(context, builder, array, args[0], args[1]), cgutils.alloca_once(builder, LLVM_VECTOR)
        with _is_whole(builder, args[2]) as (whole, partial):
            with whole:
                builder.store(args[3], builder.bitcast(target, LLVM_VECTOR.as_pointer()), align=8)
            with partial:
                builder.store(args[3], part)
                cgutils.raw_memcpy(builder, target, part, args[2], 8)

    return types.void(array, types.intp, types.intp, vector), build


@intrinsic
def stream(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Like `store`, past the cache, which saves reading the old values. The address must be a multiple of 16."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target = builder.bitcast(_reals(context, builder, array, args[0], args[1]), LLVM_VECTOR.as_pointer())
        stored = builder.store(args[2], target, align=16)
        stored.set_metadata("nontemporal", builder.module.add_metadata([ir.IntType(32)(1)]))

    return types.void(array, types.intp, vector), build


@intrinsic
def finish_streams(_: Any) -> Any:
    """Make what `stream` wrote visible to other threads."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.fence("seq_cst")

    return types.void(), build


@intrinsic
def load_twice(_: Any, array: Any, index: Any) -> Any:
    """Four reals, and the same again: they scale the complex numbers of `split_parts` with no shuffle."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        half = ir.VectorType(ir.DoubleType(), TILE).as_pointer()
        values = builder.load(builder.bitcast(_reals(context, builder, array, args[0], args[1]), half), align=8)
        return builder.shuffle_vector(values, values, _places([k % TILE for k in range(WIDTH)]))

    return vector(array, types.intp), build


def _places(places: list[int]) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), places)


def _picker(places: list[int]) -> Any:
    """An operation (a, b) -> the reals at these places of a followed by b."""
    pattern = _places(places)

    def typed(_: Any, a: Any, b: Any) -> Any:
        return vector(a, b), lambda context, builder, signature, args: builder.shuffle_vector(*args, pattern)

    return intrinsic(typed)


zip_first, zip_second = (_picker([k // 2 + k % 2 * WIDTH + start for k in range(WIDTH)]) for start in (0, TILE))
real_parts, imaginary_parts = (_picker(list(range(start, 2 * WIDTH, 2))) for start in (0, 1))
# From four complex numbers to their real parts and then their imaginary parts, and back. Both ignore b.
split_parts, join_parts = _picker([0, 2, 4, 6, 1, 3, 5, 7]), _picker([0, 4, 1, 5, 2, 6, 3, 7])


@inlined
def transposed(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any, Any, Any]:
    """The columns of a square of complex numbers, from its rows."""
    a, b, c, d = evens(a, b), odds(a, b), evens(c, d), odds(c, d)
    return evens(a, c), evens(b, d), odds(a, c), odds(b, d)


@inlined
def copy_run(target: Array, to: int, source: Array, at: int, count: int) -> None:
    for i in range(0, count, WIDTH):
        store_some(target, to + i, count - i, load_some(source, at + i, count - i))


@inlined
def fetch_run(array: Array, at: int, count: int) -> None:
    """Ask for a run that is needed soon. Called just before a transform, which then hides the wait."""
    for i in range(0, count, WIDTH):
        prefetch(array, at + i)
