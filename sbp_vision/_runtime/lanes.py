"""Explicit SIMD for kernels: memory access, conversions, choices and reductions on vectors.

An offset counts elements from a `pointer`, or from the start of a C-contiguous array of any shape.
Loads and stores are unaligned and unchecked, so the caller pads its rows. Vectors take
``+ - * / << >> & | ^`` and comparisons, with a scalar allowed on either side.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .jit import Float, generic, inline
from .vectors import Vector, binary, broadcast, call, shared_vector, unary

#: Floats in the vectors of `load` and `splat`: one AVX-512 register, or two AVX2 ones.
WIDTH = 16

_CACHE_LINE = 64  # bytes

# The layout of a float32. A bfloat16 is its upper half.
_MANTISSA_BITS, _EXPONENT_BIAS = 23, 127
_MANTISSA_MASK, _EXPONENT_MASK = 0x007FFFFF, 0x7F800000
_BITS_OF_ONE, _BITS_OF_SQRT_HALF = 0x3F800000, 0x3F3504F3
_SMALLEST_NORMAL = 1.1754944e-38
_BFLOAT16_SHIFT, _BFLOAT16_HALF_ULP = 16, 0x8000

_LOG2_E, _LN_2 = 1.44269504, 0.69314718


def padded(count: int) -> int:
    """Return `count` rounded up to whole vectors."""
    return -(-count // WIDTH) * WIDTH


def aligned(shape: tuple[int, ...], dtype: Any = np.float32) -> np.ndarray:
    """Return an uninitialised array that starts on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(shape)


def _address(context: Any, builder: Any, signature: Any, args: Any, pointee: Any) -> Any:
    data = args[0]
    if isinstance(signature.args[0], types.Array):
        data = context.make_array(signature.args[0])(context, builder, data).data
    return builder.bitcast(builder.gep(data, [args[1]]), pointee.as_pointer())


@intrinsic
def pointer(_: Any, array: Any, offset: Any) -> Any:
    """Return the address of an element: a row that is cheaper than a slice, and unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _address(context, builder, signature, args, context.get_data_type(array.dtype))

    return types.CPointer(array.dtype)(array, types.intp), emit


@intrinsic(prefer_literal=True)
def load_raw(_: Any, array: Any, offset: Any, count: Any) -> Any:
    """Return `count` (a constant) elements in the array's own type."""
    vector = Vector(array.dtype, count.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args, vector.llvm), align=1)

    return vector(array, types.intp, count), emit


@intrinsic
def store_raw(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """Store a vector of the array's own type."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, value.llvm), align=1)

    return (types.void(array, types.intp, value), emit) if value.dtype == array.dtype else None


@intrinsic
def at(_: Any, array: Any, offset: Any) -> Any:
    """Return one element, with no test for a negative index."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        element = context.get_data_type(array.dtype)
        return builder.load(_address(context, builder, signature, args, element))

    return array.dtype(array, types.intp), emit


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start to fetch the cache line of an element; the offset may lie outside the array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address, word = _address(context, builder, signature, args, ir.IntType(8)), ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], shape)
        builder.call(function, [address, word(0), word(3), word(1)])

    return types.void(array, types.intp), emit


@intrinsic(prefer_literal=True)
def filled(_: Any, value: Any, dtype: Any, count: Any) -> Any:
    """Return `count` (a constant) lanes of `dtype` that all hold `value`."""
    vector = Vector(dtype.dtype, count.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return broadcast(context, builder, args[0], signature.args[0], vector)

    return vector(value, dtype, count), emit


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """Return `WIDTH` floats that all hold `value`."""
    vector = Vector(types.float32, WIDTH)
    return vector(value), lambda c, b, _, args: broadcast(c, b, args[0], value, vector)


@intrinsic
def ramp(_: Any) -> Any:
    """Return the floats 0, 1, ..., `WIDTH` − 1."""
    vector = Vector(types.float32, WIDTH)
    return vector(), lambda *_: vector.llvm([float(lane) for lane in range(WIDTH)])


@intrinsic
def convert(_: Any, value: Any, dtype: Any) -> Any:
    """Cast each lane as C does: integers wrap, and floats in range round toward zero."""
    result = Vector(dtype.dtype, value.count)
    grows = result.dtype.bitwidth > getattr(value.dtype, "bitwidth", 1)
    if result.floating:
        name = value.pick("fpext" if grows else "fptrunc", "sitofp", "uitofp")
    elif value.floating:
        name = result.pick("", "fptosi", "fptoui")
    else:
        name = value.pick("", "sext", "zext") if grows else "trunc"
    return result(value, dtype), lambda c, b, _, args: getattr(b, name)(args[0], result.llvm)


@intrinsic
def reinterpret(_: Any, value: Any, dtype: Any) -> Any:
    """Return the same bits as lanes of another type."""
    result = Vector(dtype.dtype, value.count * value.dtype.bitwidth // dtype.dtype.bitwidth)
    return result(value, dtype), lambda c, b, _, args: b.bitcast(args[0], result.llvm)


@intrinsic
def lane(_: Any, value: Any, index: Any) -> Any:
    """Return one lane."""
    return value.dtype(value, types.intp), lambda c, b, _, args: b.extract_element(*args)


@intrinsic
def with_lane(_: Any, value: Any, index: Any, scalar: Any) -> Any:
    """Return `value` with one lane replaced."""
    signature = value(value, types.intp, value.dtype)
    return signature, lambda c, b, _, args: b.insert_element(args[0], args[2], args[1])


@intrinsic(prefer_literal=True)
def window(_: Any, low: Any, high: Any, start: Any) -> Any:
    """Return a vector's worth of lanes from `start` (a constant) in `low` followed by `high`."""
    picks = ir.VectorType(ir.IntType(32), low.count)(
        [start.literal_value + index for index in range(low.count)]
    )
    return low(low, high, start), lambda c, b, _, args: b.shuffle_vector(args[0], args[1], picks)


@intrinsic
def select(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Return `chosen` in the lanes where `mask` holds; one of the two may be a scalar."""
    vector = shared_vector(chosen, otherwise)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        assert vector is not None
        sides = (broadcast(context, builder, args[i], signature.args[i], vector) for i in (1, 2))
        return builder.select(args[0], *sides)

    return (vector(mask, chosen, otherwise), emit) if vector else None


def _extreme(symbol: str) -> Any:
    def emit(builder: Any, vector: Vector, a: Any, b: Any) -> Any:
        compare = getattr(builder, vector.pick("fcmp_ordered", "icmp_signed", "icmp_unsigned"))
        return builder.select(compare(symbol, a, b), a, b)

    return emit


def _add(builder: Any, vector: Vector, a: Any, b: Any) -> Any:
    return builder.fadd(a, b) if vector.floating else builder.add(a, b)


def _reduction(combine: Any) -> Any:
    """Return a function that folds a vector in halves, so in the same order on every CPU."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value, index = args[0], ir.IntType(32)
        while (half := value.type.count // 2) > 0:
            picks = (ir.VectorType(index, half)(list(range(i, i + half))) for i in (0, half))
            halves = (builder.shuffle_vector(value, value, pick) for pick in picks)
            value = combine(builder, signature.args[0], *halves)
        return builder.extract_element(value, index(0))

    return intrinsic(lambda _, value: (value.dtype(value), emit))


#: Lane by lane; with a NaN on either side, these two give their second argument.
minimum, maximum = binary(_extreme("<")), binary(_extreme(">"))
#: Over the lanes of one vector.
least, greatest, total = _reduction(_extreme("<")), _reduction(_extreme(">")), _reduction(_add)
magnitude = unary(lambda b, v, x: call(b, "fabs", v, x))
popcount = unary(lambda b, v, x: call(b, "ctpop", v, x))


def _mask_bits(count: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], ir.IntType(signature.args[0].count))
        return builder.zext(count(builder, bits), context.get_value_type(types.intp))

    return intrinsic(lambda _, mask: (types.intp(mask), emit))


count_true = _mask_bits(lambda builder, bits: builder.ctpop(bits))
#: The index of the first lane that holds, or the number of lanes if none does.
first_true = _mask_bits(lambda builder, bits: builder.cttz(bits, ir.IntType(1)(0)))


@generic
def load(array: Any, offset: Any) -> Any:
    """Return `WIDTH` floats. A uint16 array holds bfloat16; other types are cast."""
    if array.dtype == types.uint16:
        return lambda array, offset: reinterpret(
            convert(load_raw(array, offset, WIDTH), np.uint32) << _BFLOAT16_SHIFT, np.float32
        )
    return lambda array, offset: convert(load_raw(array, offset, WIDTH), np.float32)


@generic
def store(array: Any, offset: Any, value: Any) -> Any:
    """Store floats in a float32 array, or rounded to bfloat16 in a uint16 one."""
    if array.dtype == types.uint16:
        return lambda array, offset, value: store_raw(
            array,
            offset,
            convert(
                (reinterpret(value, np.uint32) + _BFLOAT16_HALF_ULP) >> _BFLOAT16_SHIFT, np.uint16
            ),
        )
    return lambda array, offset, value: store_raw(array, offset, value)


@inline
def load_guarded(array: Any, offset: int) -> Any:
    """Return `WIDTH` elements cast to floats, with zeros for those past the array's end."""
    if offset + WIDTH <= array.size:
        return convert(load_raw(array, offset, WIDTH), np.float32)
    value = splat(0)
    for index in range(array.size - offset):
        value = with_lane(value, index, np.float32(at(array, offset + index)))
    return value


@inline
def exp(x: Any) -> Any:
    """Return eˣ to a relative 4e-6, for x up to 88; below −87, and for NaN, zero."""
    log2 = maximum(x * _LOG2_E, -_EXPONENT_BIAS)
    # Truncation rounds to nearest here, because the offset makes the argument positive.
    exponent = convert(log2 + (_EXPONENT_BIAS + 0.5), np.int32)
    f = log2 - convert(exponent - _EXPONENT_BIAS, np.float32)
    # A polynomial of degree 5 for 2**f, with f between -1/2 and 1/2.
    series = ((f * 1.3400432e-3 + 9.6760367e-3) * f + 5.5503272e-2) * f + 0.24022107
    return ((series * f + 0.69314719) * f + 1.0) * reinterpret(
        exponent << _MANTISSA_BITS, np.float32
    )


@inline
def log(x: Any) -> Any:
    """Return ln x to about 1e-7 of its size; for zero and denormals, −inf."""
    bits = reinterpret(x, np.int32)
    exponent = (bits - _BITS_OF_SQRT_HALF) >> _MANTISSA_BITS  # leaves a mantissa from √½ to √2
    mantissa = reinterpret(bits - (exponent << _MANTISSA_BITS), np.float32)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    z = s * s
    series = (((z * (2 / 9) + 2 / 7) * z + 2 / 5) * z + 2 / 3) * z + 2.0  # 2 artanh(s) / s
    value = convert(exponent, np.float32) * _LN_2 + series * s
    return select(x < _SMALLEST_NORMAL, -np.inf, value)


@intrinsic
def gather(_: Any, array: Any, offsets: Any) -> Any:
    """Return the elements at a vector of int32 offsets, in the array's own type."""
    vector = Vector(array.dtype, offsets.count)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value, element = vector.llvm(None), vector.llvm.element
        for index in map(ir.IntType(32), range(vector.count)):
            place = args[0], builder.extract_element(args[1], index)
            address = _address(context, builder, signature, place, element)
            value = builder.insert_element(value, builder.load(address), index)
        return value

    return vector(array, offsets), emit


@intrinsic
def reverse(_: Any, value: Any) -> Any:
    """Return the lanes in the opposite order."""
    picks = ir.VectorType(ir.IntType(32), value.count)(list(range(value.count))[::-1])
    return value(value), lambda c, b, _, args: b.shuffle_vector(args[0], args[0], picks)


@intrinsic
def store_some(_: Any, array: Any, offset: Any, value: Any, count: Any) -> Any:
    """Store the first `count` lanes of a vector of the array's own type, or all if it has fewer."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target = _address(context, builder, signature, args, value.llvm)
        whole = builder.icmp_signed(">=", args[3], args[3].type(value.count))
        with builder.if_else(whole, likely=True) as (all_lanes, some_lanes):
            with all_lanes:
                builder.store(args[2], target, align=1)
            with some_lanes:
                spilled = cgutils.alloca_once_value(builder, args[2])
                cgutils.raw_memcpy(builder, target, spilled, args[3], value.dtype.bitwidth // 8)

    signature = types.void(array, types.intp, value, types.intp)
    return (signature, emit) if value.dtype == array.dtype else None


@inline
def rough_exp(x: Any, slope: Float, offset: Float) -> Any:
    """Return ``exp(slope * x + offset)`` to 0.2%, for exponents within ±87."""
    scale = np.float32(_LOG2_E * 2**_MANTISSA_BITS)  # moves the power of two into the exponent
    bits = convert(x * (slope * scale) + (offset * scale + np.float32(_BITS_OF_ONE)), np.int32)
    mantissa = reinterpret(bits & _MANTISSA_MASK | _BITS_OF_ONE, np.float32)
    power = reinterpret(bits & _EXPONENT_MASK, np.float32)
    # Schraudolph's method, with a parabola for 2**(mantissa - 1).
    return ((mantissa * 0.3371895 - 0.0167366) * mantissa + 0.6812692) * power
