"""Short rows held in registers, for loops too small for the compiler to vectorise.

A quantile plane has a handful of coefficients and a row a handful of neighbours. Padded to
`WIDTH` numbers, each is one value here. Unlike a batch of `simd`, the lanes belong to one problem
and are summed in the end, so their arithmetic may be reordered. Positions count elements.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from quantfield.compiled.alignment import WIDTH
from quantfield.compiled.decorators import in_place_inline
from quantfield.compiled.lanes import INDEX, LANE, LanesType, broadcaster, call, instruction

_FLAGS = ("reassoc", "contract", "nsz")
_lanes = LanesType(WIDTH, _FLAGS)


def _address(builder: Any, data: Any, start: Any, count: int) -> Any:
    first = builder.gep(data, [start])
    return builder.bitcast(first, ir.VectorType(data.type.pointee, count).as_pointer())


def operations_of_width(count: int) -> tuple[Any, Any]:
    """The two compiled functions that make vectors of `count` lanes.

    Returns:
        ``load(row, start)``, which reads a contiguous row of single or double precision, and
        ``fill(number)``, which repeats a number.
    """
    lanes = LanesType(count, _FLAGS)

    def emit_load(builder: Any, data: Any, start: Any) -> Any:
        value = builder.load(_address(builder, data, start, count), align=4)
        return value if value.type == lanes.vector else builder.fpext(value, lanes.vector)

    return instruction(lanes, emit_load), broadcaster(lanes)


def _store(builder: Any, data: Any, start: Any, value: Any) -> None:
    builder.store(value, _address(builder, data, start, value.type.count), align=8)


def _total(builder: Any, value: Any) -> Any:
    name, double = f"llvm.vector.reduce.fadd.v{value.type.count}f64", ir.DoubleType()
    return call(builder, name, double, double(0.0), value, flags=_FLAGS)


def _count_less(builder: Any, left: Any, right: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered("<", left, right), ir.IntType(left.type.count))
    return builder.zext(builder.ctpop(bits), INDEX)


def _where_less(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), then, otherwise)


def _gather(builder: Any, values: Any, indices: Any, start: Any) -> Any:
    result = _lanes.vector(ir.Undefined)
    for lane in range(WIDTH):
        place = builder.load(builder.gep(builder.gep(indices, [start]), [LANE(lane)]))
        value = builder.load(builder.gep(values, [place]))
        result = builder.insert_element(result, value, LANE(lane))
    return result


load, fill = operations_of_width(WIDTH)
# store(row, start, vector), into a contiguous float64 row.
store = instruction(types.none, _store)
# total(vector): the sum of its lanes.
total = instruction(types.float64, _total)
# count_less(left, right): the number of lanes where left < right.
count_less = instruction(types.int64, _count_less)
# where_less(left, right, then, otherwise): `then` in those lanes, and `otherwise` in the rest.
where_less = instruction(lambda left, right, then, otherwise: then, _where_less)
# gather(values, indices, start): the values at the next WIDTH of the indices.
gather = instruction(_lanes, _gather)


@in_place_inline
def dot(left: np.ndarray, right: np.ndarray) -> float:
    """Return the inner product of two padded rows."""
    products = load(left, 0) * load(right, 0)
    for start in range(WIDTH, left.size, WIDTH):
        products = products + load(left, start) * load(right, start)
    return total(products)


@in_place_inline
def add_scaled(target: np.ndarray, source: np.ndarray, factor: float) -> None:
    """Add ``factor * source`` to a padded row."""
    store(target, 0, load(target, 0) + load(source, 0) * factor)
    for start in range(WIDTH, target.size, WIDTH):
        store(target, start, load(target, start) + load(source, start) * factor)


@in_place_inline
def clear(values: np.ndarray) -> None:
    """Set a contiguous array to zero."""
    flat = values.flat
    for i in range(values.size):
        flat[i] = 0.0


@in_place_inline
def copy(target: np.ndarray, source: np.ndarray) -> None:
    """Copy one row into another."""
    for i in range(source.size):
        target[i] = source[i]
