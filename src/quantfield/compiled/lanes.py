"""The SIMD type: float64 values side by side, as one value in compiled code.

It is LLVM's <n x double>, which becomes whatever vector instructions the processor has. It has
``+``, ``-``, ``*`` and ``/``, with another of its kind or with a number. `simd` and `vectors`
define the other operations, with `instruction`.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

INDEX, LANE = ir.IntType(64), ir.IntType(32)


class LanesType(types.Type):
    """numba's type for `count` lanes, whose arithmetic carries LLVM's fast-math `flags`."""

    def __init__(self, count: int, flags: tuple[str, ...]) -> None:
        self.count, self.flags = count, flags
        super().__init__(name=f"Lanes({count}, {' '.join(flags)})")

    @property
    def vector(self) -> Any:
        """LLVM's type for it."""
        return ir.VectorType(ir.DoubleType(), self.count)


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: LanesType) -> None:
        super().__init__(manager, lanes, lanes.vector)


def instruction(result: Any, emit: Callable[..., Any], *, numbers: Any = None) -> Any:
    """Make a function for compiled code out of one that writes LLVM instructions.

    Args:
        result: numba's type of the result, or a function from the arguments' types to it.
        emit: Called as ``emit(builder, *values)``, with up to four values. An array arrives as
            the address of its data, and an integer as an int64.
        numbers: A type to convert every number to instead.
    """
    count = emit.__code__.co_argcount - 1

    def converted(kind: Any) -> Any:
        if numbers is not None and isinstance(kind, types.Number):
            return numbers
        return types.int64 if isinstance(kind, types.Integer) else kind

    def typer(*given: Any) -> Any:
        kinds = [converted(kind) for kind in given]
        returned = result if isinstance(result, types.Type) else result(*kinds)

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            plain = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(kinds, values, strict=True)
            ]
            value = emit(builder, *plain)
            return context.get_dummy_value() if returned is types.none else value

        return returned(*kinds), generate

    # numba reads the number of arguments from the signature.
    by_count = {
        0: lambda context: typer(),
        1: lambda context, a: typer(a),
        2: lambda context, a, b: typer(a, b),
        3: lambda context, a, b, c: typer(a, b, c),
        4: lambda context, a, b, c, d: typer(a, b, c, d),
    }
    return intrinsic(by_count[count])


def shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    """Emit a choice of lanes from two vectors, which are numbered end to end."""
    return builder.shuffle_vector(first, second, ir.VectorType(LANE, len(lanes))(lanes))


def repeat(builder: Any, value: Any, count: int) -> Any:
    """Emit a number in each of `count` lanes. A vector stays as it is."""
    if isinstance(value.type, ir.VectorType):
        return value
    empty = ir.VectorType(value.type, count)(ir.Undefined)
    return shuffle(builder, builder.insert_element(empty, value, LANE(0)), empty, [0] * count)


def call(builder: Any, name: str, result: Any, *values: Any, flags: tuple[str, ...] = ()) -> Any:
    """Emit a call to one of LLVM's own functions."""
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.call(function, values, fastmath=flags)


def broadcaster(lanes: LanesType) -> Any:
    """The compiled function that puts a number in every lane."""
    return instruction(
        lanes, lambda builder, number: repeat(builder, number, lanes.count), numbers=types.float64
    )


def define_arithmetic(name: str, *operations: Any) -> None:
    """Make Python's `operations` on lanes emit the LLVM instruction of this name.

    An ``overload`` would be shorter, but numba compiles a whole function for each use of one.
    """

    class Typing(AbstractTemplate):
        def generic(self, given: Any, keywords: Any) -> Any:
            lanes = next((kind for kind in given if isinstance(kind, LanesType)), None)
            kinds = [types.float64 if isinstance(kind, types.Number) else kind for kind in given]
            if lanes is None or any(kind not in (lanes, types.float64) for kind in kinds):
                return None
            return lanes(*kinds)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = signature.return_type
        operands = [repeat(builder, value, lanes.count) for value in values]
        return getattr(builder, name)(*operands, flags=lanes.flags)

    for operation in operations:
        infer_global(operation)(Typing)
        for kinds in ((LanesType, LanesType), (LanesType, types.Float), (types.Float, LanesType)):
            lower_builtin(operation, *kinds)(generate)


ARITHMETIC = {
    "fadd": (operator.add, operator.iadd),
    "fsub": (operator.sub, operator.isub),
    "fmul": (operator.mul, operator.imul),
    "fdiv": (operator.truediv,),
}
for _name, _operations in ARITHMETIC.items():
    define_arithmetic(_name, *_operations)
