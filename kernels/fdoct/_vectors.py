"""What imaging needs beyond the shared lanes: samples of any type, transposes and a logarithm.

Indices are flat, and no bounds are checked.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from .._lanes import WIDTH, Lanes, _lanes, inner

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_WORDS = ir.VectorType(ir.IntType(32), WIDTH)
_QUAD = ir.VectorType(ir.FloatType(), 4)
_ROOT_HALF_BITS = 0x3F3504F3


def _pointer(context: Any, builder: Any, signature: Any, values: Any, to: Any, further: int = 0) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(
        builder.gep(data, [builder.add(values[1], values[1].type(further))]), to.as_pointer()
    )


def _pick(builder: Any, a: Any, b: Any, order: Any) -> Any:
    order = list(order)
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order))


def _transpose_quads(builder: Any, a: Any, b: Any, c: Any, d: Any) -> list[Any]:
    """Four 4 × 4 transposes side by side. No value leaves its 128 bits, which every processor does fast."""

    def mix(x: Any, y: Any, *pattern: int) -> Any:
        return _pick(builder, x, y, (quad + place for quad in range(0, WIDTH, 4) for place in pattern))

    low = [mix(x, y, 0, WIDTH, 1, WIDTH + 1) for x, y in ((a, b), (c, d))]
    high = [mix(x, y, 2, WIDTH + 2, 3, WIDTH + 3) for x, y in ((a, b), (c, d))]
    return [mix(x, y, at, at + 1, WIDTH + at, WIDTH + at + 1) for x, y in (low, high) for at in (0, 2)]


@intrinsic
def _load_samples(context: Any, raw: Any, byte: Any, like: Any) -> Any:
    """Sixteen samples of the type of `like`, from an array of bytes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = ir.VectorType(context.get_data_type(like), WIDTH)
        samples = builder.load(_pointer(context, builder, signature, values, stored), align=1)
        if like == types.float32:
            return samples
        return builder.sitofp((builder.sext if like.signed else builder.zext)(samples, _WORDS), _FLOATS)

    return _lanes(raw, types.intp, like), lower


@intrinsic
def _half(context: Any, words: Any, which: Any, mask: Any) -> Any:
    """The first or second 16-bit integer in the bits of each lane. The mask is -1 if it is signed."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def everywhere(value: Any) -> Any:
            word = builder.trunc(value, ir.IntType(32))
            first = builder.insert_element(ir.Constant(_WORDS, None), word, ir.IntType(32)(0))
            return _pick(builder, first, first, [0] * WIDTH)

        shift = builder.shl(builder.xor(values[1], values[1].type(1)), values[1].type(4))
        top = builder.shl(builder.bitcast(values[0], _WORDS), everywhere(shift))
        whole = builder.ashr(top, ir.Constant(_WORDS, [16] * WIDTH))
        return builder.sitofp(builder.and_(whole, everywhere(values[2])), _FLOATS)

    return _lanes(words, types.intp, types.intp), lower


@intrinsic
def _store_across(context: Any, array: Any, index: Any, rows: Any) -> Any:
    """Four rows of sixteen values become four neighbouring lanes of sixteen vectors."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        mixed = _transpose_quads(builder, *cgutils.unpack_tuple(builder, values[2]))
        for column in range(WIDTH):
            vector, start = mixed[column % 4], column // 4 * 4
            target = _pointer(context, builder, signature, values, _QUAD, column * WIDTH)
            builder.store(_pick(builder, vector, vector, range(start, start + 4)), target, align=4)

    return types.void(array, types.intp, rows), lower


@intrinsic
def _load_across(context: Any, array: Any, index: Any) -> Any:
    """The reverse of `store_across`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = [_pointer(context, builder, signature, values, _QUAD, at * WIDTH) for at in range(WIDTH)]
        quads = [builder.load(place, align=4) for place in places]
        halves = [_pick(builder, quads[at], quads[at + 4], range(8)) for at in (0, 1, 2, 3, 8, 9, 10, 11)]
        mixed = [_pick(builder, halves[at], halves[at + 4], range(WIDTH)) for at in range(4)]
        return context.make_tuple(builder, signature.return_type, _transpose_quads(builder, *mixed))

    return types.UniTuple(_lanes, 4)(array, types.intp), lower


@intrinsic
def _split(context: Any, value: Any) -> Any:
    """A positive number as m · 2ᵉ, with m between √½ and √2."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits, shift = builder.bitcast(values[0], _WORDS), ir.Constant(_WORDS, [23] * WIDTH)
        exponent = builder.ashr(builder.sub(bits, ir.Constant(_WORDS, [_ROOT_HALF_BITS] * WIDTH)), shift)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), _FLOATS)
        return context.make_tuple(
            builder, signature.return_type, [mantissa, builder.sitofp(exponent, _FLOATS)]
        )

    return types.UniTuple(_lanes, 2)(value), lower


# Numba gives an intrinsic its first argument, which a type checker cannot know.
load_samples: Any = _load_samples
half: Any = _half
store_across: Any = _store_across
load_across: Any = _load_across
split: Any = _split


@inner
def decibels(power: Lanes) -> Lanes:
    """10 log₁₀, within 0.0004 dB; -382 for zero. The polynomial is a minimax fit."""
    mantissa, exponent = split(power)
    x = mantissa - 1.0
    return 3.0103 * exponent + x * (4.340131 + x * (-2.182180 + x * (1.557877 + x * -0.992295)))
