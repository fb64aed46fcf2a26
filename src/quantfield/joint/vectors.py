"""Short vectors held in registers, for loops too small for the compiler to vectorise.

A quantile plane has a handful of coefficients and a row a handful of neighbours. Padded to
``WIDTH`` numbers, each is one value here, with ``+``, ``-`` and ``*``. LLVM maps the operations
to whatever vector instructions the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

from quantfield.compiled import OPTIONS, compile_cached, in_place_inline
from quantfield.compiled.simd import WIDTH

NODES = 32
_FLAGS = ("reassoc", "contract", "nsz")
_INDEX = ir.IntType(32)


def inlined_jit(function: Callable[..., Any]) -> Any:
    """Compile and cache a kernel that Python can call, and that other kernels absorb.

    Which copy of a function that is not inlined gets linked depends on what came from the cache.
    Copies can round differently, and a seed would then not fix the draws.
    """
    return compile_cached(function, **OPTIONS, _nrt=False, forceinline=True)


def pointed_jit(function: Callable[..., Any]) -> Any:
    """Compile and cache a kernel that allocates nothing, and that is called through a pointer."""
    return compile_cached(function, **OPTIONS | {"no_cfunc_wrapper": False}, _nrt=False)


def pointer(function: Any, *arguments: Any) -> Any:
    """Return a ``pointed_jit`` kernel, for arguments like these, as a value that kernels can call.

    The caller is then compiled and cached without the callee's code, which halves its compile time.
    """
    kinds = tuple(map(numba.typeof, arguments))
    function.compile(kinds)
    return types.CompileResultWAP(function.overloads[kinds])


def padded(count: int) -> int:
    """Round a length up to a whole number of vectors."""
    return -(-count // WIDTH) * WIDTH


def aligned_zeros(*shape: int, dtype: Any = np.float64) -> np.ndarray:
    """Return zeros that start on a cache line, so that no vector straddles two lines."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


class _Lanes(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(name=f"Lanes({count})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(ir.DoubleType(), lanes.count))


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, count: int) -> Any:
    array = signature.args[0]
    data = context.make_array(array)(context, builder, arguments[0]).data
    vector = ir.VectorType(context.get_data_type(array.dtype), count)
    return builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())


def _broadcast(builder: Any, value: Any, count: int) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    empty = ir.Constant(ir.VectorType(value.type, count), ir.Undefined)
    first = builder.insert_element(empty, value, _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INDEX, count), None))


def _loader(count: int) -> Any:
    def load_lanes(typing: Any, row: Any, start: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            value = builder.load(_pointer(context, builder, signature, arguments, count), align=4)
            double = ir.VectorType(ir.DoubleType(), count)
            return value if value.type == double else builder.fpext(value, double)

        return _Lanes(count)(row, types.intp), generate

    return intrinsic(load_lanes)


def _filler(count: int) -> Any:
    def fill_lanes(typing: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return _broadcast(builder, arguments[0], count)

        return _Lanes(count)(types.float64), generate

    return intrinsic(fill_lanes)


# load(row, start) reads from a contiguous row, and fill(value) repeats a number.
load, fill = _loader(WIDTH), _filler(WIDTH)
load_nodes, fill_nodes = _loader(NODES), _filler(NODES)


def _store(typing: Any, row: Any, start: Any, lanes: Any) -> Any:
    """Write a vector into a contiguous float64 row."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, signature, arguments, lanes.count)
        builder.store(arguments[2], pointer, align=8)
        return context.get_dummy_value()

    return types.void(row, types.intp, lanes), generate


def _total(typing: Any, lanes: Any) -> Any:
    """Sum a vector."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), arguments[0].type])
        name = f"llvm.vector.reduce.fadd.v{lanes.count}f64"
        reduce = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(reduce, [ir.DoubleType()(0.0), arguments[0]], fastmath=_FLAGS)

    return types.float64(lanes), generate


def _count_less(typing: Any, left: Any, right: Any) -> Any:
    """Count the lanes where ``left < right``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *arguments), ir.IntType(left.count))
        return builder.zext(builder.ctpop(bits), ir.IntType(64))

    return types.int64(left, right), generate


def _where_less(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """Take ``then`` in the lanes where ``left < right``, and ``otherwise`` in the rest."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments[:2]), *arguments[2:])

    return then(left, right, then, otherwise), generate


def _gather(typing: Any, values: Any, indices: Any, start: Any) -> Any:
    """Read ``values`` at the next ``WIDTH`` of the ``indices``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(values)(context, builder, arguments[0]).data
        places = context.make_array(indices)(context, builder, arguments[1]).data
        result = ir.Constant(ir.VectorType(ir.DoubleType(), WIDTH), ir.Undefined)
        for lane in range(WIDTH):
            place = builder.load(builder.gep(builder.gep(places, [arguments[2]]), [_INDEX(lane)]))
            value = builder.load(builder.gep(source, [place]))
            result = builder.insert_element(result, value, _INDEX(lane))
        return result

    return _Lanes(WIDTH)(values, indices, types.intp), generate


gather: Any = intrinsic(_gather)
store: Any = intrinsic(_store)
total: Any = intrinsic(_total)
count_less: Any = intrinsic(_count_less)
where_less: Any = intrinsic(_where_less)


def _register(operation: Any, instruction: str) -> None:
    def combine(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            operands = [_broadcast(builder, value, left.count) for value in arguments]
            return getattr(builder, instruction)(*operands, flags=_FLAGS)

        return left(left, right if isinstance(right, _Lanes) else types.float64), generate

    compiled: Any = intrinsic(combine)

    def choose(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        if isinstance(left, _Lanes):
            return lambda left, right: compiled(left, right)
        return None

    overload(operation)(choose)


_register(operator.add, "fadd")
_register(operator.sub, "fsub")
_register(operator.mul, "fmul")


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
