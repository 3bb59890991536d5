"""Sixteen float32 values that move as one, for Numba kernels.

The type is a plain LLVM vector and names no instruction set: it is one register with AVX-512, two with
AVX2 and four with NEON. Arithmetic operators work lane by lane, and a number stands for all lanes.
Comparisons give a `Mask`. Nothing is reassociated, so a lane's result never depends on its position.

`load` and `store` take a flat index into a C-contiguous array and check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.datamodel import models
from numba.extending import intrinsic, lower_builtin, register_model, type_callable

from ._jit import step

WIDTH = 16

Lanes = Any
"""Sixteen floats, or sixteen truth values, inside a kernel."""

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_TRUTHS = ir.VectorType(ir.IntType(1), WIDTH)
_INDICES = ir.VectorType(ir.IntType(32), WIDTH)


def aligned(size: int) -> np.ndarray:
    """Float32 zeros that start a cache line, so that no vector straddles two."""
    room = np.zeros(size + WIDTH, np.float32)
    skip = -room.ctypes.data % 64 // 4
    return room[skip : skip + size]


class _Vector(types.Type):
    pass


_lanes, _mask = _Vector("oct.Lanes"), _Vector("oct.Mask")
_five = types.UniTuple(_lanes, 5)


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, _FLOATS if kind == _lanes else _TRUTHS)


def _shuffle(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(_INDICES, order))


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if isinstance(kind, _Vector):
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(ir.Constant(_FLOATS, None), number, ir.IntType(32)(0))
    return _shuffle(builder, first, first, [0] * WIDTH)


def _llvm(builder: Any, name: str, *values: Any) -> Any:
    shape = ir.FunctionType(values[0].type, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}"), values)


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, value, kind) for value, kind in pairs))

    return lower


def _binary(functions: list[Any], emit: Callable[..., Any], result: _Vector = _lanes) -> None:
    def typer(context: Any) -> Any:
        return lambda a, b: result if isinstance(a, _Vector) or isinstance(b, _Vector) else None

    for function in functions:
        type_callable(function)(typer)
        for pair in (_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector):
            lower_builtin(function, *pair)(_lowering(emit))


def _sum(builder: Any, a: Any, b: Any, negative: bool = False) -> Any:
    """Fuses a product written inside a sum. Left to the optimiser, fusing could differ between two copies of
    one function, and a freshly compiled kernel would round differently from a cached one."""
    if getattr(b, "opname", "") == "fmul":
        x, y = b.operands
        return _llvm(builder, "fmuladd.v16f32", builder.fneg(x) if negative else x, y, a)
    if getattr(a, "opname", "") == "fmul":
        return _llvm(builder, "fmuladd.v16f32", *a.operands, builder.fneg(b) if negative else b)
    return builder.fsub(a, b) if negative else builder.fadd(a, b)


_binary([operator.add, operator.iadd], _sum)
_binary([operator.sub, operator.isub], lambda ir_, a, b: _sum(ir_, a, b, negative=True))
_binary([operator.mul, operator.imul], lambda ir_, a, b: ir_.fmul(a, b))
_binary([operator.truediv], lambda ir_, a, b: ir_.fdiv(a, b))
_binary([operator.lt], lambda ir_, a, b: ir_.fcmp_ordered("<", a, b), _mask)
_binary([operator.le], lambda ir_, a, b: ir_.fcmp_ordered("<=", a, b), _mask)
_binary([operator.gt], lambda ir_, a, b: ir_.fcmp_ordered(">", a, b), _mask)
_binary([operator.and_], lambda ir_, a, b: ir_.and_(a, b), _mask)


def _unary(emit: Callable[..., Any], result: Any = _lanes) -> Any:
    return intrinsic(lambda context, a: (result(a), _lowering(emit)))


def _two(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda context, a, b: (_lanes(a, b), _lowering(emit)))


def _lesser(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _greater(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _first(builder: Any, a: Any) -> Any:
    return builder.extract_element(a, ir.IntType(32)(0))


def _fold(combine: Callable[..., Any]) -> Any:
    def emit(builder: Any, a: Any) -> Any:
        for distance in 8, 4, 2, 1:
            a = combine(builder, a, _shuffle(builder, a, a, [i ^ distance for i in range(WIDTH)]))
        return _first(builder, a)

    return _unary(emit, types.float32)


def _count(builder: Any, mask: Any) -> Any:
    bits = builder.zext(builder.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(64))
    return _llvm(builder, "ctpop.i64", bits)


def _power_of_two(builder: Any, whole: Any) -> Any:
    exponent = builder.add(builder.fptosi(whole, _INDICES), ir.Constant(_INDICES, [127] * WIDTH))
    return builder.bitcast(builder.shl(exponent, ir.Constant(_INDICES, [23] * WIDTH)), _FLOATS)


spread = _unary(lambda builder, a: a)
magnitude = _unary(lambda builder, a: _llvm(builder, "fabs.v16f32", a))
root = _unary(lambda builder, a: _llvm(builder, "sqrt.v16f32", a))
rounded = _unary(lambda builder, a: _llvm(builder, "rint.v16f32", a))
power_of_two = _unary(_power_of_two)
first = _unary(_first, types.float32)
count = _unary(_count, types.int64)
total = _fold(lambda builder, a, b: builder.fadd(a, b))
least = _fold(_lesser)
most = _fold(_greater)
lesser = _two(_lesser)
"""The smaller of two in each lane; the second where either is NaN. `greater` is alike."""
greater = _two(_greater)
where: Any = intrinsic(
    lambda context, mask, a, b: (_lanes(mask, a, b), _lowering(lambda builder, *v: builder.select(*v)))
)


@intrinsic
def _ramp(context: Any) -> Any:
    return _lanes(), lambda *_: ir.Constant(_FLOATS, [float(i) for i in range(WIDTH)])


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    element = ir.VectorType(context.get_data_type(signature.args[0].dtype), WIDTH)
    return builder.bitcast(builder.gep(data, [values[1]]), element.as_pointer()), element


@intrinsic
def _load(context: Any, array: Any, index: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values)[0], align=4)

    return (_lanes(array, types.intp), lower) if array.dtype == types.float32 else None


@intrinsic
def _store(context: Any, array: Any, index: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, element = _address(context, builder, signature, values)
        builder.store(builder.zext(values[2], element) if value == _mask else values[2], address, align=1)

    fits = array.dtype == (types.boolean if value == _mask else types.float32)
    return (types.void(array, types.intp, value), lower) if fits else None


@intrinsic
def _put(context: Any, array: Any, index: Any, value: Any) -> Any:
    """Store lane 0 alone."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        builder.store(_first(builder, values[2]), builder.gep(data, [values[1]]))

    return (types.void(array, types.intp, value), lower) if array.dtype == types.float32 else None


@intrinsic
def _load_one(context: Any, array: Any, index: Any) -> Any:
    """One float32 in every lane."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = builder.bitcast(_address(context, builder, signature, values)[0], ir.FloatType().as_pointer())
        return _spread(context, builder, builder.load(place), types.float32)

    return (_lanes(array, types.intp), lower) if array.dtype == types.float32 else None


@intrinsic
def _prefetch(context: Any, array: Any, index: Any) -> Any:
    """Asks for a cache line that will soon be needed. It may lie outside the array."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        place = builder.bitcast(_address(context, builder, signature, values)[0], ir.IntType(8).as_pointer())
        word = ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [place.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(function, [place, word(0), word(2), word(1)])

    return types.void(array, types.intp), lower


@intrinsic
def _load_five(context: Any, array: Any, index: Any) -> Any:
    """Five vectors that follow one another."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)[0]
        rows = [builder.load(cgutils.gep(builder, address, k), align=4) for k in range(5)]
        return context.make_tuple(builder, signature.return_type, rows)

    return (_five(array, types.intp), lower) if array.dtype == types.float32 else None


@intrinsic
def _store_five(context: Any, array: Any, index: Any, rows: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values)[0]
        for k, row in enumerate(cgutils.unpack_tuple(builder, values[2])):
            builder.store(row, cgutils.gep(builder, address, k), align=4)

    return (types.void(array, types.intp, _five), lower) if array.dtype == types.float32 else None


def _doubles(builder: Any, number: Any) -> Any:
    empty = ir.Constant(ir.VectorType(ir.DoubleType(), WIDTH), None)
    return _shuffle(builder, builder.insert_element(empty, number, ir.IntType(32)(0)), empty, [0] * WIDTH)


@intrinsic
def _load_scaled(context: Any, array: Any, index: Any, offset: Any, factor: Any) -> Any:
    """(array - offset) * factor, worked out in float64."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)[0]
        centred = builder.fsub(builder.load(address, align=8), _doubles(builder, values[2]))
        return builder.fptrunc(builder.fmul(centred, _doubles(builder, values[3])), _FLOATS)

    double = types.float64
    return (_lanes(array, types.intp, double, double), lower) if array.dtype == double else None


@intrinsic
def _store_scaled(context: Any, array: Any, index: Any, value: Any, factor: Any, offset: Any) -> Any:
    """array = value * factor + offset, worked out in float64."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, element = _address(context, builder, signature, values)
        scaled = builder.fmul(builder.fpext(values[2], element), _doubles(builder, values[3]))
        builder.store(builder.fadd(scaled, _doubles(builder, values[4])), address, align=8)

    double = types.float64
    return (types.void(array, types.intp, value, double, double), lower) if array.dtype == double else None


@intrinsic
def _totals(context: Any, vectors: Any) -> Any:
    """Lane i is the sum of vector i of eight: far fewer shuffles than eight separate sums."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = cgutils.unpack_tuple(builder, values[0])
        evens, odds = list(range(0, 2 * WIDTH, 2)), list(range(1, 2 * WIDTH, 2))
        for _ in range(4):
            pairs = zip(parts[::2], parts[1::2] or parts, strict=True)
            parts = [builder.fadd(*(_shuffle(builder, a, b, o) for o in (evens, odds))) for a, b in pairs]
        return parts[0]

    return (_lanes(vectors), lower) if vectors == types.UniTuple(_lanes, 8) else None


@intrinsic
def _lane(context: Any, vector: Any, index: Any) -> Any:
    return types.float32(vector, types.intp), lambda _, builder, __, values: builder.extract_element(*values)


# Numba gives an intrinsic its first argument, which a type checker cannot know.
ramp: Any = _ramp
load: Any = _load
store: Any = _store
put: Any = _put
load_one: Any = _load_one
prefetch: Any = _prefetch
load_five: Any = _load_five
store_five: Any = _store_five
load_scaled: Any = _load_scaled
store_scaled: Any = _store_scaled
totals: Any = _totals
lane: Any = _lane

inner = step(_nrt=False, forceinline=True)
"""For a small step of a hot loop: inlined, and with no reference counting."""
outer = step(_nrt=False)
merged = step(_nrt=False, inline="always")
"""For a large step with one caller. Numba optimises callees again with each caller, which is slow."""


@inner
def wrap(turns: Lanes) -> Lanes:
    return turns - rounded(turns)


@inner
def cosine(turns: Lanes) -> Lanes:
    """cos(2π turns), within 2e-6."""
    x = 0.25 - magnitude(wrap(turns))
    y = x * x
    return x * ((6.2831640 - 41.337142 * y) + y * y * (81.340769 - 70.993433 * y))


@inner
def angle(y: Lanes, x: Lanes) -> Lanes:
    """atan2(y, x) in turns, within 2e-6."""
    across, up = magnitude(x), magnitude(y)
    t = lesser(across, up) / greater(greater(across, up), 1e-30)
    u = t * t
    a = t * (0.15913363 + u * (-0.05256932 + u * (0.02867033 + u * (-0.01354934 + u * 0.00331601))))
    a = where(up > across, 0.25 - a, a)
    a = where(x < 0.0, 0.5 - a, a)
    return where(y < 0.0, 0.0 - a, a)


@inner
def decay(x: Lanes) -> Lanes:
    """exp(-x) for x >= 0, within 0.1%; never below 1e-26."""
    power = lesser(x, 60.0) * -1.442695
    whole = rounded(power)
    part = power - whole
    return power_of_two(whole) * (1.0 + part * (0.693147 + part * (0.2426 + part * 0.0559)))
