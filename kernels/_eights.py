"""Eight float64 values that move as one, for Numba kernels.

The type is a plain LLVM vector and names no instruction set. Arithmetic works lane by lane, and a number
stands for all lanes. Without a kernel's `fastmath` nothing is reassociated and only `fused` is fused, so a
lane's result never depends on its position. `load` and `store` take a flat index and check no bounds.
"""

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.datamodel import models
from numba.extending import intrinsic, lower_builtin, register_model, type_callable

from ._jit import step

WIDTH = 8
Eight = Any
"""Eight doubles inside a kernel."""
_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_ZEROS = ir.Constant(_DOUBLES, [0.0] * WIDTH)

inner = step(_nrt=False, forceinline=True)
"""For a small step of a hot loop: inlined, and with no reference counting."""
outer = step(_nrt=False)
merged = step(_nrt=False, inline="always")
"""For a large step with one caller. Numba optimises callees again with each caller, which is slow."""


def aligned_empty(*shape: int) -> np.ndarray:
    """An array that starts a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    room = np.empty(size + WIDTH)
    return room[-room.ctypes.data % 64 // 8 :][:size].reshape(shape)


class _Eight(types.Type):
    pass


_eight = _Eight("Eight")


@register_model(_Eight)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Eight) -> None:
        super().__init__(manager, kind, _DOUBLES)


def _pick(builder: Any, a: Any, b: Any, order: Iterable[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), list(order)))


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def vector(value: Any, kind: Any) -> Any:
            if kind == _eight:
                return value
            number = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(_ZEROS, number, ir.IntType(32)(0))
            return _pick(builder, first, first, [0] * WIDTH)

        return emit(builder, *map(vector, values, signature.args))

    return lower


def _operator(name: str, instruction: str) -> None:
    for function in getattr(operator, name), getattr(operator, f"i{name}"):
        type_callable(function)(lambda context: lambda a, b: _eight if _eight in (a, b) else None)
        for pair in (_Eight, _Eight), (_Eight, types.Number), (types.Number, _Eight):
            lower_builtin(function, *pair)(_lowering(lambda ir_, a, b: getattr(ir_, instruction)(a, b)))


_operator("add", "fadd")
_operator("sub", "fsub")
_operator("mul", "fmul")
_operator("truediv", "fdiv")
type_callable(operator.neg)(lambda context: lambda a: _eight if a == _eight else None)
lower_builtin(operator.neg, _Eight)(_lowering(lambda builder, a: builder.fneg(a)))


def _of_one(emit: Callable[..., Any], result: Any = _eight) -> Any:
    return intrinsic(lambda context, a: (result(a), _lowering(emit)))


def _of_two(*order: int) -> Any:
    return intrinsic(
        lambda context, a, b: (_eight(a, b), _lowering(lambda ir_, x, y: _pick(ir_, x, y, order)))
    )


def _call(builder: Any, name: str, *values: Any) -> Any:
    shape = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(values))
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.v8f64"), values)


def _fold(combine: Callable[..., Any]) -> Any:
    def emit(builder: Any, a: Any) -> Any:
        for distance in 4, 2, 1:
            a = combine(builder, a, _pick(builder, a, a, (i ^ distance for i in range(WIDTH))))
        return builder.extract_element(a, ir.IntType(32)(0))

    return _of_one(emit, types.float64)


def _running(builder: Any, a: Any) -> Any:
    for distance in 1, 2, 4:  # Shifting zeros in would become an instruction that is slow on some processors.
        turned = _pick(builder, a, a, ((i - distance) % WIDTH for i in range(WIDTH)))
        a = _call(
            builder, "fmuladd", turned, ir.Constant(_DOUBLES, [float(i >= distance) for i in range(WIDTH)]), a
        )
    return a


spread = _of_one(lambda builder, a: a)
total = _fold(lambda builder, a, b: builder.fadd(a, b))
running = _of_one(_running)
"""Each lane's sum with the lanes before it. A NaN may spread to any lane."""
delayed = _of_two(*range(7, 15))
"""The last lane of one vector, and the first seven of the next."""
last = _of_one(lambda builder, a: _pick(builder, a, a, [WIDTH - 1] * WIDTH))
evens, odds = _of_two(*range(0, 16, 2)), _of_two(*range(1, 16, 2))
"""Of the sixteen values of two vectors."""
zip_low, zip_high = _of_two(0, 8, 1, 9, 2, 10, 3, 11), _of_two(4, 12, 5, 13, 6, 14, 7, 15)
"""The lanes of two vectors by turns: the first eight values, and the other eight."""
fused: Any = intrinsic(
    lambda context, a, b, c: (_eight(a, b, c), _lowering(lambda ir_, *v: _call(ir_, "fmuladd", *v)))
)
"""a · b + c"""
if_known: Any = intrinsic(
    lambda context, value, a, b: (
        _eight(value, a, b),
        _lowering(lambda builder, value, *v: builder.select(builder.fcmp_ordered("==", value, value), *v)),
    )
)
"""a, or b where the value is NaN."""


def _within(builder: Any, a: Any, limit: Any) -> Any:
    inside = builder.fcmp_ordered("<", _call(builder, "fabs", a), limit)
    return builder.select(inside, a, ir.Constant(_DOUBLES, [math.nan] * WIDTH))


within: Any = intrinsic(lambda context, a, limit: (_eight(a, limit), _lowering(_within)))
"""a, or NaN where its size is not below the limit."""


def _lesser(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _greater(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _decay(builder: Any, x: Any) -> Any:
    def each(value: float, kind: Any = _DOUBLES) -> Any:
        return ir.Constant(kind, [value] * WIDTH)

    x = _lesser(builder, x, each(700.0))
    whole = _call(builder, "rint", builder.fmul(x, each(-1 / math.log(2))))
    rest = _call(builder, "fmuladd", whole, each(-math.log(2)), builder.fneg(x))
    series = each(1 / math.factorial(9))
    for power in range(8, -1, -1):
        series = _call(builder, "fmuladd", series, rest, each(1 / math.factorial(power)))
    # The sum has the whole number, with the bias of an exponent, in its lowest bits.
    bits = ir.VectorType(ir.IntType(64), WIDTH)
    exponent = builder.shl(builder.bitcast(builder.fadd(whole, each(2.0**52 + 1023)), bits), each(52, bits))
    return builder.fmul(series, builder.bitcast(exponent, _DOUBLES))


lesser: Any = intrinsic(lambda context, a, b: (_eight(a, b), _lowering(_lesser)))
"""The smaller of two in each lane; the second where either is NaN. `greater` is alike."""
greater: Any = intrinsic(lambda context, a, b: (_eight(a, b), _lowering(_greater)))
least, most = _fold(_lesser), _fold(_greater)
magnitude = _of_one(lambda builder, a: _call(builder, "fabs", a))
root = _of_one(lambda builder, a: _call(builder, "sqrt", a))
decay = _of_one(_decay)
"""exp(-x) for x >= 0, within 1e-11 of its size; never below 1e-305."""
if_positive: Any = intrinsic(
    lambda context, value, a, b: (
        _eight(value, a, b),
        _lowering(lambda builder, value, *v: builder.select(builder.fcmp_ordered(">", value, _ZEROS), *v)),
    )
)
"""a, or b where the value is not above 0."""


def _signs(builder: Any, a: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered(">=", a, _ZEROS), ir.IntType(WIDTH))
    return builder.zext(bits, ir.IntType(64))


not_negative = _of_one(_signs, types.int64)
"""A bit for each lane that is 0 or more."""
pick: Any = intrinsic(
    lambda context, condition, a, b: (
        a(condition, a, a),
        lambda _, builder, __, values: builder.select(*values),
    )
)
"""`a if condition else b` for two numbers, with no branch."""


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _DOUBLES.as_pointer())


@intrinsic
def _load(context: Any, array: Any, index: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return (_eight(array, types.intp), lower) if array.dtype == types.float64 else None


@intrinsic
def _store(context: Any, array: Any, index: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return (types.void(array, types.intp, _eight), lower) if array.dtype == types.float64 else None


@intrinsic
def _prefetch(context: Any, array: Any, index: Any) -> Any:
    """Asks for a cache line that will soon be needed. It may lie outside the array."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        place, word = _address(context, builder, signature, values), ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [place.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(function, [place, word(0), word(3), word(1)])

    return types.void(array, types.intp), lower


def _places(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The addresses of one column of a table whose shape is part of its type."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    rows, *rest = signature.args[0].shape
    start = builder.gep(data, [values[1]])
    return [builder.gep(start, [ir.IntType(64)(row * math.prod(rest))]) for row in range(rows)]


@intrinsic
def _gather(context: Any, field: Any, index: Any) -> Any:
    """A column of a record's field of at most eight rows. The first row fills the spare lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, places = _ZEROS, _places(context, builder, signature, values)
        for lane, place in enumerate(places + places[:1] * (WIDTH - len(places))):
            vector = builder.insert_element(vector, builder.load(place), ir.IntType(32)(lane))
        return vector

    return _eight(field, types.intp), lower


@intrinsic
def _scatter(context: Any, field: Any, index: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for lane, place in enumerate(_places(context, builder, signature, values)):
            builder.store(builder.extract_element(values[2], ir.IntType(32)(lane)), place)

    return types.void(field, types.intp, _eight), lower


# Numba gives an intrinsic its first argument, which a type checker cannot know.
load: Any = _load
store: Any = _store
prefetch: Any = _prefetch
gather: Any = _gather
scatter: Any = _scatter


@outer
def copy(source: Any, first: int, target: Any, to: int, count: int) -> None:
    """Between flat places. Where the ranges overlap, the target must be the earlier one."""
    whole = count & -WIDTH
    for i in range(0, whole, WIDTH):
        store(target, to + i, load(source, first + i))
    for i in range(whole, count):
        target[to + i] = source[first + i]
