"""Machine operations that Numba lacks. They exist only inside compiled code, and work on int64.

Numba turns a mix of signed and unsigned integers into floats, and assumes that signed sums never overflow,
so bit and hash code uses these in place of unsigned types.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from dynastruct_core.kernels.cache import BOUNDS_CHECKS
from dynastruct_core.kernels.numba_private import cgutils

_WORD, _INT32 = ir.IntType(64), ir.IntType(32)
_BYTE_POINTER = ir.IntType(8).as_pointer()


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _on_words(arity: int, emit: Callable[..., Any]) -> Any:
    """An intrinsic from `arity` words to one word, whose code `emit(builder, *words)` writes."""
    typed = types.int64(*[types.int64] * arity), lambda _, builder, __, words: emit(builder, *words)
    by_arity: dict[int, Callable[..., Any]] = {
        1: lambda context, a: typed,
        2: lambda context, a, b: typed,
        3: lambda context, a, b, c: typed,
    }
    return intrinsic(by_arity[arity])


def _unary(name: str, *flags: Any) -> Callable[[int], int]:
    emit = lambda builder, word: _call(builder, f"llvm.{name}.i64", _WORD, word, *flags)  # noqa: E731
    return cast(Callable[[int], int], _on_words(1, emit))


shift_right: Callable[[int, int], int] = _on_words(2, lambda builder, word, by: builder.lshr(word, by))
"""Logical shift by 0 to 63 places."""
widen: Callable[[Any], int] = _on_words(1, lambda builder, word: word)
"""Any integer or bool as an int64. Use it on bytes and uint32s, whose arithmetic would come out unsigned."""
wrapping_add: Callable[[int, int], int] = _on_words(2, lambda builder, a, b: builder.add(a, b))
wrapping_mul: Callable[[int, int], int] = _on_words(2, lambda builder, a, b: builder.mul(a, b))
funnel_right: Callable[[int, int, int], int] = _on_words(
    3, lambda builder, high, low, by: _call(builder, "llvm.fshr.i64", _WORD, high, low, by)
)
"""`funnel_right(high, low, by)`: the low word of the 128 bits high:low, shifted right by `by` mod 64."""
unlikely: Callable[[Any], int] = _on_words(
    1, lambda builder, test: _call(builder, "llvm.expect.i64", _WORD, test, _WORD(0))
)
"""Marks a test that is nearly always false, so that it becomes a branch and delays nothing after it."""
trailing_zeros = _unary("cttz", cgutils.false_bit)
"""64 for the word 0, as is `leading_zeros`."""
leading_zeros = _unary("ctlz", cgutils.false_bit)
count_ones = _unary("ctpop")
reverse_bits = _unary("bitreverse")


def _splat(builder: Any, vector: Any, value: Any) -> Any:
    first = builder.insert_element(vector(None), value, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, vector.count)(None))


def _emit_equal_bytes(builder: Any, low: Any, high: Any, byte: Any) -> Any:
    words, lanes = ir.VectorType(_WORD, 2), ir.VectorType(ir.IntType(8), 16)
    pair = builder.insert_element(builder.insert_element(words(None), low, _INT32(0)), high, _INT32(1))
    wanted = _splat(builder, lanes, builder.trunc(byte, lanes.element))
    equal = builder.icmp_unsigned("==", builder.bitcast(pair, lanes), wanted)
    return builder.zext(builder.bitcast(equal, ir.IntType(16)), _WORD)


equal_bytes: Callable[[int, int, int], int] = _on_words(3, _emit_equal_bytes)
"""`equal_bytes(low, high, byte)`: a bit for each of the two words' 16 bytes that equals `byte`."""
choose: Callable[[Any, int, int], int] = _on_words(
    3, lambda builder, test, yes, no: builder.select(builder.icmp_signed("!=", test, _WORD(0)), yes, no)
)
"""`choose(test, yes, no)` with no branch, for tests that a processor cannot predict."""


def _address(context: Any, builder: Any, kind: Any, value: Any, index: Any, span: Any = None) -> Any:
    """The address of `array.flat[index]`. In a checked build, `span` elements from there must exist."""
    array = context.make_array(kind)(context, builder, value)
    if BOUNDS_CHECKS and span is not None:
        outside = builder.or_(
            builder.icmp_signed("<", builder.or_(index, span), _WORD(0)),
            builder.icmp_signed(">", builder.add(index, span), array.nitems),
        )
        with cgutils.if_unlikely(builder, outside):
            context.call_conv.return_user_exc(builder, IndexError, ("index is out of bounds",))
    return builder.bitcast(builder.gep(array.data, [index]), _BYTE_POINTER)


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, array, *arguments)
        read, keep_close, data = _INT32(0), _INT32(3), _INT32(1)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, read, keep_close, data)

    return types.void(array, types.int64), emit


def _load_word(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(
            context, builder, array, arguments[0], arguments[1], _WORD(64 // array.dtype.bitwidth)
        )
        return builder.load(builder.bitcast(address, _WORD.as_pointer()), align=1)

    return types.int64(array, types.int64), emit


def _load_unaligned(_: Any, array: Any, byte: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words, byte = arguments
        _address(context, builder, array, words, builder.ashr(byte, _WORD(3)), _WORD(2))
        address = builder.gep(_address(context, builder, array, words, _WORD(0)), [byte])
        return builder.load(builder.bitcast(address, _WORD.as_pointer()), align=1)

    return types.int64(array, types.int64), emit


def _funnel_four(_: Any, target: Any, target_at: Any, source: Any, source_at: Any, by: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        four = ir.VectorType(_WORD, 4)

        def four_at(kind: Any, array: Any, index: Any) -> Any:
            return builder.bitcast(
                _address(context, builder, kind, array, index, _WORD(4)), four.as_pointer()
            )

        low, high = (
            builder.load(four_at(source, arguments[2], builder.add(arguments[3], _WORD(step))), align=8)
            for step in (0, 1)
        )
        shifted = _call(builder, "llvm.fshr.v4i64", four, high, low, _splat(builder, four, arguments[4]))
        builder.store(shifted, four_at(target, arguments[0], arguments[1]), align=8)

    return types.void(target, types.int64, source, types.int64, types.int64), emit


def _move(_: Any, target: Any, target_at: Any, source: Any, source_at: Any, count: Any) -> Any:
    if target.dtype != source.dtype or not target.mutable:
        return None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        to = _address(context, builder, target, arguments[0], arguments[1], arguments[4])
        origin = _address(context, builder, source, *arguments[2:])
        cgutils.raw_memmove(builder, to, origin, arguments[4], target.dtype.bitwidth // 8)

    return types.void(target, types.int64, source, types.int64, types.int64), emit


prefetch: Callable[[Any, int], None] = intrinsic(_prefetch)
"""`prefetch(array, index)` starts loading `array.flat[index]`. Any index is safe."""
load_word: Callable[[Any, int], int] = intrinsic(_load_word)
"""`load_word(array, index)`: the eight bytes that start at `array[index]`, little-endian.

On an int64 array it is plain indexing, less the test for a negative index.
"""
load_unaligned: Callable[[Any, int], int] = intrinsic(_load_unaligned)
"""`load_unaligned(words, byte)`: the eight bytes from that byte of an int64 array."""
funnel_four: Callable[[Any, int, Any, int, int], None] = intrinsic(_funnel_four)
"""`funnel_four(target, target_at, source, source_at, by)`: `funnel_right` on four words, reading first."""
move: Callable[[Any, int, Any, int, int], None] = intrinsic(_move)
"""`move(target, target_at, source, source_at, count)` copies elements; the ranges may overlap."""
