"""Vector operations for the copies between transforms. As in `support.simd`, indices and counts are in reals."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from parakin.support.arrays import Array
from parakin.support.compiling import inlined
from parakin.support.lanes import if_whole, stack_vector
from parakin.support.simd import LLVM_VECTOR, WIDTH, address, call_llvm, evens, loader, odds, prefetch, shuffler, vector

TILE = WIDTH // 2  # complex numbers in a vector, and in a cache line


def _copy_reals(builder: Any, target: Any, source: Any, count: Any) -> None:
    """Emit a copy of `count` reals."""
    to, at = (builder.bitcast(place, ir.IntType(8).as_pointer()) for place in (target, source))
    size = builder.mul(count, count.type(8))
    is_volatile = ir.IntType(1)(0)
    call_llvm(builder, "llvm.memcpy.p0.p0.i64", ir.VoidType(), to, at, size, is_volatile)


@intrinsic
def load_some(_: Any, array: Any, index: Any, count: Any) -> Any:
    """Like `load`, but zero beyond the first `count` reals, whose memory is not read."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = address(context, builder, array, args[0], args[1])
        result = stack_vector(builder)
        part = stack_vector(builder)
        with if_whole(builder, args[2]) as (whole, partial):
            with whole:
                builder.store(builder.load(source, align=8), result)
            with partial:
                builder.store(ir.Constant(LLVM_VECTOR, None), part)
                _copy_reals(builder, part, source, args[2])
                builder.store(builder.load(part), result)
        return builder.load(result)

    return vector(array, types.intp, types.intp), build


@intrinsic
def store_some(_: Any, array: Any, index: Any, count: Any, value: Any) -> Any:
    """Like `store`, for no more than the first `count` reals."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target = address(context, builder, array, args[0], args[1])
        part = stack_vector(builder)
        with if_whole(builder, args[2]) as (whole, partial):
            with whole:
                builder.store(args[3], target, align=8)
            with partial:
                builder.store(args[3], part)
                _copy_reals(builder, target, part, args[2])

    return types.void(array, types.intp, types.intp, vector), build


@intrinsic
def stream(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Like `store`, past the cache, which saves reading the old values. The address must be a multiple of 16."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target = address(context, builder, array, args[0], args[1])
        stored = builder.store(args[2], target, align=16)
        stored.set_metadata("nontemporal", builder.module.add_metadata([ir.IntType(32)(1)]))

    return types.void(array, types.intp, vector), build


@intrinsic
def finish_streams(_: Any) -> Any:
    """Make what `stream` wrote visible to other threads."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.fence("seq_cst")

    return types.void(), build


# Four reals, and the same again: they scale the complex numbers of `split_parts` with no shuffle.
load_twice = loader([0, 1, 2, 3, 0, 1, 2, 3])
# From the real parts a and the imaginary parts b of eight complex numbers to the first four and the last, and back.
zip_first = shuffler([0, 8, 1, 9, 2, 10, 3, 11])
zip_second = shuffler([4, 12, 5, 13, 6, 14, 7, 15])
real_parts = shuffler([0, 2, 4, 6, 8, 10, 12, 14])
imaginary_parts = shuffler([1, 3, 5, 7, 9, 11, 13, 15])
# From four complex numbers to their real parts and then their imaginary parts, and back. Both ignore b.
split_parts = shuffler([0, 2, 4, 6, 1, 3, 5, 7])
join_parts = shuffler([0, 4, 1, 5, 2, 6, 3, 7])


@inlined
def transposed(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any, Any, Any]:
    """The columns of a square of complex numbers, from its rows."""
    upper_even = evens(a, b)
    upper_odd = odds(a, b)
    lower_even = evens(c, d)
    lower_odd = odds(c, d)
    return (
        evens(upper_even, lower_even),
        evens(upper_odd, lower_odd),
        odds(upper_even, lower_even),
        odds(upper_odd, lower_odd),
    )


@inlined
def tile_of(runs: Array, k: int) -> tuple[int, int, int, int]:
    """The four entries from k on, which say where the rows or the columns of a square go."""
    return runs[k], runs[k + 1], runs[k + 2], runs[k + 3]


@inlined
def copy_run(target: Array, to: int, source: Array, at: int, count: int) -> None:
    """Copy `count` reals from source[at] on to target[to] on."""
    for i in range(0, count, WIDTH):
        store_some(target, to + i, count - i, load_some(source, at + i, count - i))


@inlined
def fetch_run(array: Array, at: int, count: int) -> None:
    """Ask for a run that is needed soon. Called just before a transform, which then hides the wait."""
    for i in range(0, count, WIDTH):
        prefetch(array, at + i)
