"""Numba values that are vectors of numbers, and the operations on them that the kernels need.

Each operation is one LLVM vector instruction, so vector code does not depend on the
auto-vectoriser. LLVM lowers them to what the processor has: AVX-512, AVX2, SSE or NEON.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

from nrisac.arrays import Array

LANES, FLOAT_LANES = 64, 16
_INDEX = ir.IntType(32)
_VECTORS = {
    types.uint8: ir.VectorType(ir.IntType(8), LANES),
    types.int16: ir.VectorType(ir.IntType(16), LANES),
    types.float32: ir.VectorType(ir.FloatType(), FLOAT_LANES),
}


class _Lanes(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(name=f"{element}x{_VECTORS[element].count}")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTORS[numba_type.element])


def _address(context: Any, builder: Any, kind: Any, array: Any, start: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [start]), _VECTORS[kind.dtype].as_pointer())


@intrinsic
def load(typing_context: Any, array: Any, start: Any) -> Any:
    """One vector from `start` on, of a contiguous array taken as flat. It is unchecked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, *arguments)
        return builder.load(address, align=1, typ=_VECTORS[array.dtype])

    return _Lanes(array.dtype)(array, types.intp), generate


@intrinsic
def store(typing_context: Any, array: Any, start: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=1)

    return types.void(array, types.intp, _Lanes(array.dtype)), generate


@intrinsic
def filled(typing_context: Any, value: Any) -> Any:
    """Of float32 for a float, and of int16 for an integer."""
    element = types.float32 if isinstance(value, types.Float) else types.int16
    vector = _VECTORS[element]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(vector(None), arguments[0], _INDEX(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, vector.count)(None))

    return _Lanes(element)(element), generate


@intrinsic
def transpose(
    typing_context: Any, source: Any, start: Any, stride: Any, target: Any, to: Any, to_stride: Any
) -> Any:
    """Copy a square of FLOAT_LANES rows, `stride` apart, with rows and columns exchanged."""
    half, vector = FLOAT_LANES // 2, _VECTORS[types.float32]
    zips = [
        ir.VectorType(_INDEX, FLOAT_LANES)(
            [first + i // 2 + i % 2 * FLOAT_LANES for i in range(FLOAT_LANES)]
        )
        for first in (0, half)
    ]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def addresses(kind: Any, array: Any, first: Any, step: Any) -> list[Any]:
            starts = (builder.add(first, builder.mul(step, step.type(i))) for i in range(2 * half))
            return [_address(context, builder, kind, array, each) for each in starts]

        rows = [builder.load(at, align=1, typ=vector) for at in addresses(source, *arguments[:3])]
        # Each round of interleaving moves one bit of the row number into the column number.
        for _ in range(half.bit_length()):
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [builder.shuffle_vector(*pair, mask) for pair in pairs for mask in zips]
        for row, at in zip(rows, addresses(target, *arguments[3:]), strict=True):
            builder.store(row, at, align=1)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), generate


@intrinsic
def where_equal(typing_context: Any, first: Any, second: Any, then: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.icmp_signed("==", *arguments[:2]), *arguments[2:])

    return first(first, first, first, first), generate


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def operation(typing_context: Any, first: Any, second: Any) -> Any:
        return first(first, first), lambda _, builder, __, arguments: emit(builder, *arguments)

    return operation


def _llvm(name: str) -> Any:
    """For int16."""

    def emit(builder: Any, first: Any, second: Any) -> Any:
        kind = ir.FunctionType(first.type, [first.type, first.type])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}i16")
        return builder.call(function, [first, second])

    return _binary(emit)


minimum = _llvm("smin")
maximum = _llvm("smax")
subtract_to_zero = _llvm("usub.sat")
negate_if_negative = _binary(
    lambda builder, value, sign: builder.select(
        builder.icmp_signed("<", sign, sign.type(None)), builder.sub(sign.type(None), value), value
    )
)


def _define(python_operator: Any, instruction: str) -> None:
    def emit(builder: Any, first: Any, second: Any) -> Any:
        if isinstance(first.type.element, ir.FloatType):
            return getattr(builder, f"f{instruction}")(first, second, flags=("contract",))
        return getattr(builder, instruction)(first, second)

    operation = _binary(emit)

    @overload(python_operator)
    def on_lanes(first, second):  # type: ignore[no-untyped-def]  # Numba compares the signatures
        if first == second and isinstance(first, _Lanes):
            return lambda first, second: operation(first, second)
        return None


for _operator, _instruction in (
    (operator.add, "add"),
    (operator.sub, "sub"),
    (operator.mul, "mul"),
    (operator.xor, "xor"),
    (operator.or_, "or_"),
    (operator.rshift, "ashr"),
):
    _define(_operator, _instruction)


@njit(inline="always")
def aligned_zeros(size: int, dtype: Any) -> Array:
    """At least `size`, from the start of a cache line, so that no vector lies across two."""
    raw = np.zeros(size + 64, dtype)
    return raw[(-raw.ctypes.data % 64) // raw.itemsize :]
