"""Defines numbers that hold one value for each of eight candidates, so that kernels read as scalar code.

``load`` gives such a number from a row of a lane array. Arithmetic on it compiles to vector instructions
of whatever width the processor has, without relying on a loop vectoriser. Plain floats and complex numbers
mix in freely. A real lane array has shape ``(rows, LANES)`` and a complex one ``(rows, 2, LANES)``.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ..._utils.arrays import Array
from ..._utils.compilation import subroutine

# Eight doubles fill one cache line, and the widest vector register of common processors.
LANES = 8
Lanes = Any  # exists only inside kernels

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FUSED = ("contract",)  # lets a product and a sum become one instruction, and nothing else


def lane_array(rows: int, *, is_complex: bool = True) -> Array:
    """Return a lane array of zeros, whose rows start on cache lines."""
    shape = (rows, 2, LANES) if is_complex else (rows, LANES)
    size = rows * LANES * (1 + is_complex)
    memory = np.zeros(size + LANES)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + size].reshape(shape)


class _LanesType(types.Type):
    """Defines numba's type for eight numbers, of one part if they are real and of two if complex."""

    def __init__(self, parts: int) -> None:
        self.parts = parts
        super().__init__(name=f"Lanes{parts}")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.ArrayType(_VECTOR, kind.parts))


_REAL, _COMPLEX = _LanesType(1), _LanesType(2)


def _widest(*kinds: Any) -> _LanesType:
    """Return the complex type if any operand is complex, else the real one."""
    return _COMPLEX if any(kind == _COMPLEX or isinstance(kind, types.Complex) for kind in kinds) else _REAL


def _unpack(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """Return the real vector of a value and, if it has one, the imaginary. A scalar fills every lane."""
    if isinstance(kind, _LanesType):
        return [builder.extract_value(value, part) for part in range(kind.parts)]
    if isinstance(kind, types.Complex):
        scalars = [builder.extract_value(value, part) for part in range(2)]
    else:
        scalars = [context.cast(builder, value, kind, types.float64)]
    everywhere = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
    firsts = [builder.insert_element(_VECTOR(None), scalar, ir.IntType(32)(0)) for scalar in scalars]
    return [builder.shuffle_vector(first, first, everywhere) for first in firsts]


def _padded(parts: list[Any], count: int) -> list[Any]:
    """Return the parts, with vectors of zeros added up to ``count``."""
    return parts + [_VECTOR(None)] * (count - len(parts))


def _lowering(emit: Callable[..., list[Any]]) -> Callable[..., Any]:
    """Turn a function that emits instructions on vectors into the implementation that numba asks for."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [_unpack(context, builder, *pair) for pair in zip(signature.args, values, strict=True)]
        return cgutils.pack_array(builder, emit(builder, *operands))

    return lower


def _add(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    sums = [builder.fadd(x, y, flags=_FUSED) for x, y in zip(a, b, strict=False)]
    return sums + a[len(sums) :] + b[len(sums) :]


def _negate(builder: Any, a: list[Any]) -> list[Any]:
    return [builder.fneg(x) for x in a]


def _multiply(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    products = [builder.fmul(x, y, flags=_FUSED) for x in a for y in b]
    if len(products) < 4:
        return products
    return _add(builder, products[:2], [builder.fneg(products[3]), products[2]])


def _divide(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    (divisor,) = b  # for a complex divisor, multiply by reciprocal()
    return [builder.fdiv(x, divisor) for x in a]


def _subtract(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return _add(builder, a, _negate(builder, b))


def _define_operator(symbol: Any, emit: Callable[..., list[Any]]) -> None:
    """Make an arithmetic operator work on lanes, and between lanes and plain numbers."""

    def result_type(a: Any, b: Any) -> Any:
        mixable = all(isinstance(kind, _LanesType | types.Number) for kind in (a, b))
        return _widest(a, b) if mixable and (isinstance(a, _LanesType) or isinstance(b, _LanesType)) else None

    type_callable(symbol)(lambda context: result_type)
    for pair in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(symbol, *pair)(_lowering(emit))


for _symbol, _emit in {"add": _add, "sub": _subtract, "mul": _multiply, "truediv": _divide}.items():
    _define_operator(getattr(operator, _symbol), _emit)
    _define_operator(getattr(operator, "i" + _symbol), _emit)


def _unary(result: _LanesType, emit: Callable[..., list[Any]]) -> Callable[[Lanes], Lanes]:
    return intrinsic(lambda context, a: (result(a), _lowering(emit)))


def _square_root(builder: Any, a: list[Any]) -> list[Any]:
    name = f"llvm.sqrt.v{LANES}f64"
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(_VECTOR, [_VECTOR]), name)
    return [builder.call(function, a)]


def _squared_magnitude(builder: Any, a: list[Any]) -> list[Any]:
    return _add(builder, _multiply(builder, a[:1], a[:1]), _multiply(builder, a[1:], a[1:]))


spread = _unary(_REAL, lambda builder, a: a)  # the same float in every lane
real = _unary(_REAL, lambda builder, a: a[:1])
imag = _unary(_REAL, lambda builder, a: a[1:])
conj = _unary(_COMPLEX, lambda builder, a: [a[0], builder.fneg(a[1])])
times_j = _unary(_COMPLEX, lambda builder, a: [builder.fneg(_padded(a, 2)[1]), a[0]])
abs2 = _unary(_REAL, _squared_magnitude)
sqrt = _unary(_REAL, _square_root)


@intrinsic
def _if_below(context: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    result = _widest(then, otherwise)

    def emit(builder: Any, a: list[Any], b: list[Any], *choices: list[Any]) -> list[Any]:
        below = builder.fcmp_ordered("<", a[0], b[0])
        pairs = zip(*(_padded(choice, result.parts) for choice in choices), strict=True)
        return [builder.select(below, x, y) for x, y in pairs]

    return result(a, b, then, otherwise), _lowering(emit)


@intrinsic
def _any_below(context: Any, a: Any, b: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (x,), (y,) = (_unpack(context, builder, *pair) for pair in zip(signature.args, values, strict=True))
        bits = builder.bitcast(builder.fcmp_ordered("<", x, y), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(a, b), lower


def _row_pointers(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Return the addresses of the real and, if there is one, the imaginary vector of an array's row."""
    kind = signature.args[0]
    first = builder.bitcast(context.make_array(kind)(context, builder, values[0]).data, _VECTOR.as_pointer())
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    start = builder.mul(row, row.type(kind.ndim - 1))
    return [builder.gep(first, [builder.add(start, row.type(part))]) for part in range(kind.ndim - 1)]


@intrinsic
def _load(context: Any, array: Any, row: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _row_pointers(context, builder, signature, values)
        return cgutils.pack_array(builder, [builder.load(pointer, align=8) for pointer in pointers])

    return (_COMPLEX if array.ndim == 3 else _REAL)(array, row), lower


@intrinsic
def _store(context: Any, array: Any, row: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _row_pointers(context, builder, signature, values)
        parts = _padded(_unpack(context, builder, signature.args[2], values[2]), len(pointers))
        for part, pointer in zip(parts, pointers, strict=True):
            builder.store(part, pointer, align=8)
        return context.get_dummy_value()

    return types.none(array, row, value), lower


load: Callable[[Array, int], Lanes] = _load
store: Callable[[Array, int, Lanes], None] = _store
if_below: Callable[[Lanes, Lanes, Lanes, Lanes], Lanes] = _if_below  # (a, b, x, y): x if a < b else y
any_below: Callable[[Lanes, Lanes], bool] = _any_below

if numba.config.DISABLE_JIT:  # the same in NumPy, so that a debugger can step through a kernel
    real, imag, conj, sqrt = np.real, np.imag, np.conj, np.sqrt
    spread, times_j = functools.partial(np.full, LANES), functools.partial(np.multiply, 1j)
    abs2, any_below = lambda a: np.abs(a) ** 2, lambda a, b: bool(np.any(a < b))

    def if_below(a: Lanes, b: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
        return np.where(a < b, then, otherwise)

    def load(array: Array, row: int) -> Lanes:
        return array[row].copy() if array.ndim == 2 else array[row, 0] + 1j * array[row, 1]

    def store(array: Array, row: int, value: Lanes) -> None:
        array[row] = value if array.ndim == 2 else np.reshape([np.real(value), np.imag(value)], (2, -1))


@subroutine
def larger(a: Lanes, b: Lanes) -> Lanes:
    return if_below(a, b, b, a)


@subroutine
def smaller(a: Lanes, b: Lanes) -> Lanes:
    return if_below(a, b, a, b)


@subroutine
def reciprocal(value: Lanes) -> Lanes:
    return conj(value) * (1.0 / abs2(value))


@subroutine
def get_lane(array: Array, row: int, lane: int) -> complex:
    return complex(array[row, 0, lane], array[row, 1, lane])


@subroutine
def set_lane(array: Array, row: int, lane: int, value: complex) -> None:
    array[row, 0, lane] = value.real
    array[row, 1, lane] = value.imag


@subroutine
def add_to_lane(array: Array, row: int, lane: int, value: complex) -> None:
    array[row, 0, lane] += value.real
    array[row, 1, lane] += value.imag
