"""Tables with a polynomial of degree 7 in each slot, which each lane of a batch looks up.

A float's exponent and leading `CELL_BITS` name its cell, so cells are evenly spaced on a log scale.
A slot's two halves are folded together before any lanes are exchanged. That halves the shuffles,
and needs no more registers than AVX2 has.

A look-up is a long chain of steps, and few such chains fit in a processor at once. So it comes in
two parts, with a `room` between them: a loop can `locate` a block of slots, and then read them.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from quantfield.compiled.alignment import WIDTH
from quantfield.compiled.lanes import INDEX, call, instruction, repeat, shuffle
from quantfield.compiled.simd import BATCH, INTEGERS

CELL_BITS = 3
_SHIFT, _HALF = 52 - CELL_BITS, WIDTH // 2
#: The slots that a room has places for.
BLOCK = 32
# A place holds the lanes' starts in the table, their distances x into the cells, and x⁴.
_STARTS, _X, _FOURTH, _PLACE = 0, WIDTH, 2 * WIDTH, 3 * WIDTH
_QUARTET = ir.VectorType(ir.DoubleType(), _HALF)


def _starts_of(builder: Any, value: Any, first: Any, last: Any) -> Any:
    # The cell numbers are small, and AVX2 compares only 32-bit integers quickly.
    narrow = ir.VectorType(ir.IntType(32), WIDTH)
    leading = builder.lshr(builder.bitcast(value, INTEGERS), INTEGERS([_SHIFT] * WIDTH))
    first, last = (repeat(builder, builder.trunc(n, narrow.element), WIDTH) for n in (first, last))
    cell = builder.sub(builder.trunc(leading, narrow), first)
    for comparison, bound in ((">", narrow([0] * WIDTH)), ("<", last)):
        cell = builder.select(builder.icmp_signed(comparison, cell, bound), cell, bound)
    return builder.zext(builder.mul(cell, narrow([WIDTH] * WIDTH)), INTEGERS)


def _cell_centre(builder: Any, value: Any) -> Any:
    leading = builder.and_(builder.bitcast(value, INTEGERS), INTEGERS([-1 << _SHIFT] * WIDTH))
    centre = builder.or_(leading, INTEGERS([1 << (_SHIFT - 1)] * WIDTH))
    return builder.bitcast(centre, BATCH.vector)


def _part(builder: Any, room: Any, place: Any, offset: int, kind: Any) -> Any:
    """The address of something in a place."""
    start = builder.add(builder.mul(place, INDEX(_PLACE)), INDEX(offset))
    return builder.bitcast(builder.gep(room, [start]), kind.as_pointer())


def _locate(builder: Any, room: Any, place: Any, value: Any, bounds: Any) -> None:
    x = builder.fsub(value, _cell_centre(builder, value))
    square, starts = (
        builder.fmul(x, x),
        _starts_of(builder, value, *cgutils.unpack_tuple(builder, bounds, 2)),
    )
    for offset, part in ((_STARTS, starts), (_X, x), (_FOURTH, builder.fmul(square, square))):
        builder.store(part, _part(builder, room, place, offset, part.type), align=8)


def _read(builder: Any, room: Any, place: Any) -> tuple[list[Any], Any, list[Any]]:
    """Each lane's start, all their x, and each one's x⁴ as a quartet."""
    starts, fourths = (
        [builder.load(_part(builder, room, place, offset + lane, kind)) for lane in range(WIDTH)]
        for offset, kind in ((_STARTS, INDEX), (_FOURTH, _QUARTET.element))
    )
    x = builder.load(_part(builder, room, place, _X, BATCH.vector), align=8)
    return starts, x, [repeat(builder, fourth, _HALF) for fourth in fourths]


def _quartet(builder: Any, data: Any, start: Any, offset: int) -> Any:
    """The address of four coefficients of a cell."""
    return builder.bitcast(
        builder.gep(builder.gep(data, [start]), [INDEX(offset)]), _QUARTET.as_pointer()
    )


def _fused(builder: Any, *operands: Any) -> Any:
    kind = operands[0].type
    return call(builder, f"llvm.fmuladd.v{kind.count}f64", kind, *operands)


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Swap ever larger squares across the diagonal of four quartets."""
    for step in (1, 2):
        low = [lane + (_HALF - step if lane & step else 0) for lane in range(_HALF)]
        high = [lane + step for lane in low]
        rows = [
            shuffle(builder, rows[row & ~step], rows[row | step], high if row & step else low)
            for row in range(_HALF)
        ]
    return rows


def _half(builder: Any, vector: Any, start: int) -> Any:
    return shuffle(builder, vector, vector, list(range(start, start + _HALF)))


def _cubics_at(builder: Any, cubics: list[Any], x: Any) -> Any:
    """Each lane's cubic at its own x."""
    halves = []
    for start in (0, _HALF):
        c, own = _transposed(builder, cubics[start : start + _HALF]), _half(builder, x, start)
        low, high = _fused(builder, c[1], own, c[0]), _fused(builder, c[3], own, c[2])
        halves.append(_fused(builder, high, builder.fmul(own, own), low))
    return shuffle(builder, *halves, list(range(WIDTH)))  # type: ignore[call-arg]


def _polynomial_at(builder: Any, data: Any, room: Any, place: Any) -> Any:
    (starts, x, fourths), cubics = _read(builder, room, place), []
    for start, fourth in zip(starts, fourths, strict=True):
        low, high = (builder.load(_quartet(builder, data, start, k), align=8) for k in (0, _HALF))
        cubics.append(_fused(builder, high, fourth, low))
    return _cubics_at(builder, cubics, x)


def _slope_at(builder: Any, data: Any, room: Any, place: Any) -> Any:
    (starts, x, fourths), cubics = _read(builder, room, place), []
    for start, fourth in zip(starts, fourths, strict=True):
        low, high = (builder.load(_quartet(builder, data, start, k), align=8) for k in (1, _HALF))
        low = builder.fmul(low, _QUARTET([1.0, 2.0, 3.0, 4.0]))
        high = builder.fmul(
            shuffle(builder, high, high, [1, 2, 3, 3]), _QUARTET([5.0, 6.0, 7.0, 0.0])
        )
        cubics.append(_fused(builder, high, fourth, low))
    return _cubics_at(builder, cubics, x)


def _add_powers(builder: Any, data: Any, room: Any, place: Any, weight: Any) -> None:
    starts, x, fourths = _read(builder, room, place)
    for first in (0, _HALF):
        powers, own = [_half(builder, weight, first)], _half(builder, x, first)
        while len(powers) < _HALF:
            powers.append(builder.fmul(powers[-1], own))
        for lane, terms in enumerate(_transposed(builder, powers), first):
            low, high = (_quartet(builder, data, starts[lane], k) for k in (0, _HALF))
            builder.store(builder.fadd(builder.load(low, align=8), terms), low, align=8)
            more = _fused(builder, terms, fourths[lane], builder.load(high, align=8))
            builder.store(more, high, align=8)


# room(): places on the stack of the loop that calls it.
room = instruction(
    types.CPointer(types.float64),
    lambda builder: cgutils.alloca_once(builder, _QUARTET.element, BLOCK * _PLACE),
)
# locate(room, place, lanes, (first, last)): find each lane's cell, counted from `first` and held
# within 0 to `last`, and its distance x from the cell's centre.
locate = instruction(types.none, _locate)
# polynomial_at(table, room, place): each lane's polynomial at its x; and slope_at, its derivative.
polynomial_at = instruction(BATCH, _polynomial_at)
slope_at = instruction(BATCH, _slope_at)
# add_powers(table, room, place, weight): add weight times (1, x, ..., x⁷) to each lane's slot.
add_powers = instruction(types.none, _add_powers)
