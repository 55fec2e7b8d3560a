"""A vector of doubles as a numba type, so that lane code is vector code by construction.

The operations are LLVM's generic ones. LLVM maps them onto whatever the CPU has (AVX-512, AVX2,
NEON), and each lane rounds as IEEE 754 says, so a result does not depend on its lane or on the
width. The width is the length of the `lanes` tuple, which numba knows when it compiles.
"""

import operator
from collections.abc import Callable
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
    def __init__(self, width: int) -> None:
        self.width = width
        self.llvm = ir.VectorType(ir.DoubleType(), width)
        super().__init__(name=f"Vector{width}")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        super().__init__(manager, vector, vector.llvm)


def _broadcast(context: Any, builder: Any, value: Any, given: Any, vector: VectorType) -> Any:
    if isinstance(given, VectorType):
        return value
    empty = ir.Constant(vector.llvm, ir.Undefined)
    first = builder.insert_element(
        empty, context.cast(builder, value, given, types.float64), _INDEX(0)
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
    full_name = f"llvm.{name}.v{kind.count}f64"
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
    """c − a b, likewise."""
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


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: VectorType) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    first = builder.gep(data, [builder.mul(values[1], values[1].type(vector.width))])
    return builder.bitcast(first, vector.llvm.as_pointer())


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
