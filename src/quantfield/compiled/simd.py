"""Eight float64 values side by side, as one value in compiled code.

Small matrix problems are too short for a compiler to vectorise, but eight of them in lockstep
are one problem on vectors. `Lanes` is LLVM's <8 x double>, which becomes whatever vector
instructions the processor has. Slot i of a flat array is its elements 8i to 8i + 7.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from quantfield.arrays import Floats

WIDTH = 8

Lanes = Any  # For annotations: values of this type exist only in compiled code.

_INDEX, _LANE = ir.IntType(64), ir.IntType(32)
_VECTOR, _INTEGERS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(_INDEX, WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_lanes = _LanesType()
_octet = types.UniTuple(_lanes, WIDTH)


def slots(count: int) -> Floats:
    """A zeroed array of that many slots, aligned so that none straddles a cache line."""
    memory = np.zeros((count + 1) * WIDTH)
    start = -memory.ctypes.data // 8 % WIDTH
    return memory[start : start + count * WIDTH]


def _instruction(result: Any, emit: Callable[..., Any]) -> Any:
    """A compiled function from ``emit(builder, *values)``; an array arrives as its address."""

    def typer(context: Any, *given: Any) -> Any:
        kinds = [types.int64 if isinstance(kind, types.Integer) else kind for kind in given[:count]]

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            plain = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(kinds, values, strict=True)
            ]
            value = emit(builder, *plain)
            return context.get_dummy_value() if result is types.none else value

        return result(*kinds), generate

    # numba reads the number of arguments from the signature.
    count = emit.__code__.co_argcount - 1
    fixed = (
        lambda context, a: typer(context, a),
        lambda context, a, b: typer(context, a, b),
        lambda context, a, b, c: typer(context, a, b, c),
    )
    return intrinsic(fixed[count - 1])


def _address(builder: Any, data: Any, slot: Any, vector: Any = _VECTOR) -> Any:
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [slot])


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_LANE, WIDTH)(lanes))


def _broadcast(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    empty = ir.VectorType(value.type, WIDTH)(ir.Undefined)
    return _shuffle(builder, builder.insert_element(empty, value, _LANE(0)), empty, [0] * WIDTH)


def _call(builder: Any, name: str, result: Any, value: Any) -> Any:
    kind = ir.FunctionType(result, [value.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [value])


def _define_arithmetic(operations: tuple[Any, ...], name: str) -> None:
    apply = _instruction(
        _lanes,
        lambda builder, a, b: getattr(builder, name)(
            _broadcast(builder, a), _broadcast(builder, b), flags=("contract",)
        ),
    )

    def choose(a, b):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        if _lanes in (a, b) and all(kind in (_lanes, types.float64) for kind in (a, b)):
            return lambda a, b: apply(a, b)
        return None

    for operation in operations:
        overload(operation, jit_options={"forceinline": True})(choose)


_define_arithmetic((operator.add, operator.iadd), "fadd")
_define_arithmetic((operator.sub, operator.isub), "fsub")
_define_arithmetic((operator.mul, operator.imul), "fmul")
_define_arithmetic((operator.truediv,), "fdiv")


def _at_least(builder: Any, value: Any, floor: Any) -> Any:
    floor = _broadcast(builder, floor)
    return builder.select(builder.fcmp_ordered(">", value, floor), value, floor)


def _count_below(builder: Any, data: Any, count: Any, key: Any) -> Any:
    key = _broadcast(builder, key)
    total = cgutils.alloca_once_value(builder, _INTEGERS([0] * WIDTH))
    with cgutils.for_range(builder, count) as loop:
        keys = builder.load(_address(builder, data, loop.index, _INTEGERS), align=8)
        below = builder.zext(builder.icmp_signed("<", keys, key), _INTEGERS)
        builder.store(builder.add(builder.load(total), below), total)
    return _call(builder, "llvm.vector.reduce.add.v8i64", _INDEX, builder.load(total))


def _transpose(builder: Any, rows: list[Any]) -> list[Any]:
    """Swap ever larger blocks across the diagonal."""
    for step in (1, 2, 4):
        low = [lane + (WIDTH - step if lane & step else 0) for lane in range(WIDTH)]
        high = [lane + step for lane in low]
        rows = [
            _shuffle(builder, rows[row & ~step], rows[row | step], high if row & step else low)
            for row in range(WIDTH)
        ]
    return rows


def _row_addresses(builder: Any, data: Any, rows: Any) -> list[Any]:
    # Going through memory is faster than extracting each lane from a register.
    spill = cgutils.alloca_once(builder, _INTEGERS)
    builder.store(builder.bitcast(rows, _INTEGERS), spill)
    lanes = builder.bitcast(spill, _INDEX.as_pointer())
    return [
        _address(builder, data, builder.load(builder.gep(lanes, [_INDEX(lane)])))
        for lane in range(WIDTH)
    ]


def _gather_rows(builder: Any, data: Any, rows: Any) -> Any:
    loaded = [builder.load(address, align=8) for address in _row_addresses(builder, data, rows)]
    return cgutils.pack_array(builder, _transpose(builder, loaded))


def _add_to_rows(builder: Any, data: Any, rows: Any, columns: Any) -> None:
    increments = _transpose(builder, cgutils.unpack_tuple(builder, columns, WIDTH))
    for address, increment in zip(_row_addresses(builder, data, rows), increments, strict=True):
        builder.store(builder.fadd(builder.load(address, align=8), increment), address, align=8)


CELL_BITS = 3
_CELL_SHIFT = 52 - CELL_BITS


def _cell(builder: Any, value: Any, first: Any, last: Any) -> Any:
    leading = builder.lshr(builder.bitcast(value, _INTEGERS), _INTEGERS([_CELL_SHIFT] * WIDTH))
    cell = builder.sub(leading, _broadcast(builder, first))
    for comparison, limit in ((">", _INDEX(0)), ("<", last)):
        bound = _broadcast(builder, limit)
        cell = builder.select(builder.icmp_signed(comparison, cell, bound), cell, bound)
    return builder.bitcast(cell, _VECTOR)


def _cell_centre(builder: Any, value: Any) -> Any:
    leading = builder.and_(
        builder.bitcast(value, _INTEGERS), _INTEGERS([-1 << _CELL_SHIFT] * WIDTH)
    )
    centre = builder.or_(leading, _INTEGERS([1 << (_CELL_SHIFT - 1)] * WIDTH))
    return builder.bitcast(centre, _VECTOR)


# broadcast(number): the number in every lane.
broadcast = _instruction(_lanes, lambda builder, number: _broadcast(builder, number))
# load(array, slot) and store(array, slot, lanes).
load = _instruction(
    _lanes, lambda builder, data, slot: builder.load(_address(builder, data, slot), align=8)
)
store = _instruction(
    types.none,
    lambda builder, data, slot, value: builder.store(value, _address(builder, data, slot), align=8),
)
square_root = _instruction(
    _lanes, lambda builder, value: _call(builder, "llvm.sqrt.v8f64", _VECTOR, value)
)
# at_least(lanes, floor), which also replaces NaN.
at_least = _instruction(_lanes, _at_least)
# count_below(int64 array, slots, key): how many entries of the first slots are below the key.
count_below = _instruction(types.int64, _count_below)

# A float's exponent and leading CELL_BITS name a cell; cells are evenly spaced on a log scale.
# cell(lanes, first, last): each lane's cell number less `first`, held within 0 to `last`. Only
# gather_rows and add_to_rows can read the result.
cell = _instruction(_lanes, _cell)
cell_centre = _instruction(_lanes, _cell_centre)
# gather_rows(array, cells): eight Lanes, of which the k-th holds entry k of each lane's slot.
gather_rows = _instruction(_octet, _gather_rows)
# add_to_rows(array, cells, eight Lanes): the reverse, which adds.
add_to_rows = _instruction(types.none, _add_to_rows)
