"""A vector of floats as a numba type, so that lane code is vector code by construction.

The operations are LLVM's generic ones. LLVM maps them onto whatever the CPU has (AVX-512, AVX2,
NEON), and each lane rounds as IEEE 754 says, so a result does not depend on its lane or on the
width. The width is the length of the `lanes` tuple, which numba knows when it compiles.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

Vector = Any  # a value of VectorType, inside compiled code
Lanes = tuple[int, ...]

_INDEX = ir.IntType(32)
# An intrinsic is written over numba's types, after a context argument, but called with values.
intrinsic: Callable[..., Callable[..., Any]] = extending.intrinsic


class VectorType(types.Type):
    def __init__(self, width: int, element: Any = types.float64) -> None:
        self.width, self.element = width, element
        single = element == types.float32
        self.llvm = ir.VectorType(ir.FloatType() if single else ir.DoubleType(), width)
        super().__init__(name=f"Vector{width}{element}")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        super().__init__(manager, vector, vector.llvm)


def _broadcast(context: Any, builder: Any, value: Any, given: Any, vector: VectorType) -> Any:
    if isinstance(given, VectorType):
        return value
    empty = ir.Constant(vector.llvm, ir.Undefined)
    first = builder.insert_element(
        empty, context.cast(builder, value, given, vector.element), _INDEX(0)
    )
    return builder.shuffle_vector(
        first, empty, ir.Constant(ir.VectorType(_INDEX, vector.width), None)
    )


def _lanewise(emit: Callable[..., Any], *operands: Any, result: Any = None) -> Any:
    """The signature and code of an operation whose scalar operands are broadcast."""
    vector = next(operand for operand in operands if isinstance(operand, VectorType))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_broadcast(context, builder, *pair, vector) for pair in pairs))

    return (vector if result is None else result)(*operands), generate


def _call(builder: Any, name: str, *values: Any) -> Any:
    kind = values[0].type
    signature = ir.FunctionType(kind, [kind] * len(values))
    full_name = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, full_name), values
    )


def _define_operator(symbol: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _lanewise(getattr(ir.IRBuilder, instruction), a, b)

    @overload(symbol)
    def select(a, b):  # type: ignore[no-untyped-def]  # numba matches it to the lambda's signature
        if isinstance(a, VectorType) or isinstance(b, VectorType):
            return lambda a, b: apply(a, b)
        return None


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """c + a b, in one rounding on any CPU that can."""
    return _lanewise(lambda ir_, *values: _call(ir_, "fmuladd", *values), a, b, c)


@intrinsic
def fms(_: Any, a: Any, b: Any, c: Any) -> Any:
    """c − a b, in one rounding on any CPU that can."""
    return _lanewise(lambda ir_, x, y, z: _call(ir_, "fmuladd", ir_.fneg(x), y, z), a, b, c)


@intrinsic
def magnitude(_: Any, a: Any) -> Any:
    return _lanewise(lambda ir_, x: _call(ir_, "fabs", x), a)


@intrinsic
def times_sign(_: Any, a: Any, b: Any) -> Any:
    """a, with its sign turned in the lanes where b is negative."""

    def emit(builder: Any, x: Any, y: Any) -> Any:
        bits = ir.VectorType(ir.IntType(64), x.type.count)
        sign = builder.and_(builder.bitcast(y, bits), ir.Constant(bits, [1 << 63] * bits.count))
        return builder.bitcast(builder.xor(builder.bitcast(x, bits), sign), x.type)

    return _lanewise(emit, a, b)


@intrinsic
def if_above(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where a > b, else `otherwise`."""
    return _lanewise(
        lambda ir_, x, y, *choices: ir_.select(ir_.fcmp_ordered(">", x, y), *choices),
        *(a, b, then, otherwise),
    )


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    """a in the lanes where a > b, else b."""
    return _lanewise(lambda ir_, x, y: ir_.select(ir_.fcmp_ordered(">", x, y), x, y), a, b)


@intrinsic
def smaller(_: Any, a: Any, b: Any) -> Any:
    """a in the lanes where a < b, else b."""
    return _lanewise(lambda ir_, x, y: ir_.select(ir_.fcmp_ordered("<", x, y), x, y), a, b)


@intrinsic
def like(_: Any, vector: Any, value: Any) -> Any:
    """The same number in every lane, of a vector of this one's width and type."""
    return _lanewise(lambda ir_, _, spread: spread, vector, value)


def shuffler(lanes: Sequence[int]) -> Callable[[Vector, Vector], Vector]:
    """A function that picks these lanes from two vectors, which are counted end to end."""

    @intrinsic
    def shuffle(_: Any, a: Any, b: Any) -> Any:
        return _lanewise(lambda ir_, x, y: ir_.shuffle_vector(x, y, _picking(lanes)), a, b)

    return shuffle


@intrinsic
def on_stack(_: Any, size: Any) -> Any:
    """An array of so many single floats, a constant. LLVM can keep them in registers."""
    if not isinstance(size, types.IntegerLiteral):
        return None
    kind = types.float32[::1]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with builder.goto_entry_block():
            room = builder.alloca(ir.ArrayType(ir.FloatType(), size.literal_value))
        room.align = 64
        array = context.make_array(kind)(context, builder)
        array.data = builder.bitcast(room, ir.FloatType().as_pointer())  # all that `load_at` needs
        return array._getvalue()

    return kind(size), generate


@intrinsic
def lanes_above(_: Any, a: Any, b: Any) -> Any:
    """An integer with one bit set for each lane where a > b."""

    def emit(builder: Any, x: Any, y: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", x, y), ir.IntType(x.type.count))
        return builder.zext(bits, ir.IntType(64))

    return _lanewise(emit, a, b, result=types.int64)


@intrinsic
def first_lane(_: Any, bits: Any) -> Any:
    """The lowest lane that is set in a result of `lanes_above`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return types.int64(types.int64), generate


@intrinsic
def in_lane(_: Any, vector: Any, lane: Any) -> Any:
    """The number in one lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return types.float64(vector, types.intp), generate


@intrinsic
def with_lane(_: Any, vector: Any, lane: Any, value: Any) -> Any:
    """The vector with another number in one lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.insert_element(values[0], values[2], values[1])

    return vector(vector, types.intp, types.float64), generate


@intrinsic
def splat(_: Any, value: Any, lanes: Any) -> Any:
    """The same number in every lane."""
    vector = VectorType(len(lanes))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _broadcast(context, builder, values[0], signature.args[0], vector)

    return vector(value, lanes), generate


def _pointer(context: Any, builder: Any, signature: Any, values: Any, index: Any, kind: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [index]), kind.as_pointer())


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: VectorType) -> Any:
    first = builder.mul(values[1], values[1].type(vector.width))
    return _pointer(context, builder, signature, values, first, vector.llvm)


@intrinsic
def load(_: Any, array: Any, row: Any, lanes: Any) -> Any:
    """Row `row` of a contiguous (row, lane) array. Nothing checks the bounds."""
    vector = VectorType(len(lanes))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, vector), align=8)

    return vector(array, types.intp, lanes), generate


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """The inverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values, value), align=8)

    return types.void(array, types.intp, value), generate


@intrinsic
def load_at(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """The numbers from a flat index on, of a contiguous array of either float type."""
    vector = VectorType(len(lanes), array.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = _pointer(context, builder, signature, values, values[1], vector.llvm)
        return builder.load(place, align=4)

    return vector(array, types.intp, lanes), generate


@intrinsic
def store_at(_: Any, array: Any, index: Any, value: Any) -> Any:
    """The inverse of `load_at`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        place = _pointer(context, builder, signature, values, values[1], value.llvm)
        builder.store(values[2], place, align=4)

    return types.void(array, types.intp, value), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Have the CPU bring what is at a flat index into its cache. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        place = _pointer(context, builder, signature, values, values[1], ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [place.type, _INDEX, _INDEX, _INDEX])
        function = builder.module.declare_intrinsic("llvm.prefetch", [place.type], kind)
        to_read, into_all_levels, as_data = _INDEX(0), _INDEX(3), _INDEX(1)
        builder.call(function, [place, to_read, into_all_levels, as_data])

    return types.void(array, types.intp), generate


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes, from the first to the last, as a double."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = (builder.extract_element(values[0], _INDEX(n)) for n in range(vector.width))
        doubles = (context.cast(builder, lane, vector.element, types.float64) for lane in lanes)
        return functools.reduce(builder.fadd, doubles)

    return types.float64(vector), generate


@intrinsic
def on_lines(_: Any, lines: Any, x: Any, lowest: Any, bits: Any) -> Any:
    """a + b x, from the row (a, b) of `lines` that holds each lane's x.

    There are 2 ** `bits` rows to an octave, from 2 ** `lowest` on, so that a float's leading bits
    are its row. What lies outside takes the nearest row.
    """
    size = x.element.bitwidth
    fraction, bias = (23, 127) if size == 32 else (52, 1023)
    whole, pair = ir.VectorType(ir.IntType(size), x.width), ir.VectorType(x.llvm.element, 2)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def in_all_lanes(number: Any) -> Any:
            number = builder.trunc(number, whole.element) if size == 32 else number
            first = builder.insert_element(ir.Constant(whole, None), number, _INDEX(0))
            return builder.shuffle_vector(first, first, _picking([0] * x.width))

        count = builder.extract_value(
            context.make_array(lines)(context, builder, values[0]).shape, 0
        )
        number = count.type
        first = in_all_lanes(builder.shl(builder.add(values[2], number(bias)), values[3]))
        last = in_all_lanes(builder.sub(count, number(1)))
        dropped = in_all_lanes(builder.sub(number(fraction), values[3]))
        row = builder.sub(builder.lshr(builder.bitcast(values[1], whole), dropped), first)
        for outside, bound in (("<", ir.Constant(whole, None)), (">", last)):
            row = builder.select(builder.icmp_signed(outside, row, bound), bound, row)

        rows = _pointer(context, builder, signature, values, number(0), pair)
        places = (builder.extract_element(row, _INDEX(lane)) for lane in range(x.width))
        parts = [builder.load(builder.gep(rows, [place]), align=4) for place in places]
        while len(parts) > 1:
            both = _picking(range(2 * parts[0].type.count))
            parts = [
                builder.shuffle_vector(*parts[n : n + 2], both) for n in range(0, len(parts), 2)
            ]
        a, b = (
            builder.shuffle_vector(parts[0], parts[0], _picking(range(n, 2 * x.width, 2)))
            for n in (0, 1)
        )
        return _call(builder, "fmuladd", b, values[1], a)

    return x(lines, x, types.intp, types.intp), generate


def _picking(lanes: Sequence[int]) -> Any:
    return ir.Constant(ir.VectorType(_INDEX, len(lanes)), list(lanes))
