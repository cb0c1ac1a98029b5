"""A Numba value of LANES 16-bit integers, and the operations on it that the decoder needs.

Each operation is one LLVM vector instruction, so vector code does not depend on the
auto-vectoriser. LLVM lowers them to what the processor has: AVX-512, AVX2, SSE or NEON.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

LANES = 64
_VECTOR = ir.VectorType(ir.IntType(16), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"int16x{LANES}")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), _VECTOR.as_pointer())


@intrinsic
def load(typing_context: Any, array: Any, start: Any) -> Any:
    """array[start : start + LANES] of a contiguous int16 array, unchecked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=2, typ=_VECTOR)

    return _lanes(array, types.intp), generate


@intrinsic
def store(typing_context: Any, array: Any, start: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=2)

    return types.void(array, types.intp, _lanes), generate


@intrinsic
def filled(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _lanes(types.int16), generate


@intrinsic
def where_equal(typing_context: Any, first: Any, second: Any, then: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.icmp_signed("==", *arguments[:2]), *arguments[2:])

    return _lanes(_lanes, _lanes, _lanes, _lanes), generate


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def operation(typing_context: Any, first: Any, second: Any) -> Any:
        return _lanes(_lanes, _lanes), lambda _, builder, __, arguments: emit(builder, *arguments)

    return operation


def _llvm(name: str) -> Any:
    def emit(builder: Any, first: Any, second: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR, _VECTOR])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}i16")
        return builder.call(function, [first, second])

    return _binary(emit)


minimum = _llvm("smin")
maximum = _llvm("smax")
subtract_to_zero = _llvm("usub.sat")
negate_if_negative = _binary(
    lambda builder, value, sign: builder.select(
        builder.icmp_signed("<", sign, _VECTOR(None)), builder.sub(_VECTOR(None), value), value
    )
)


def _define(python_operator: Any, instruction: str) -> None:
    operation = _binary(lambda builder, first, second: getattr(builder, instruction)(first, second))

    @overload(python_operator)
    def on_lanes(first, second):  # type: ignore[no-untyped-def]  # Numba compares the signatures
        if first == second == _lanes:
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
