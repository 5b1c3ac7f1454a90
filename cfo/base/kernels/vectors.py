"""Eight numbers at a time, for kernels.

Compiled, a vector is one of LLVM's, which it splits to suit the processor: one register with
AVX-512, two with AVX2, and so on down to none. Each lane follows IEEE arithmetic with no fused or
reordered step, so the results are the same on all. In plain Python, a vector is a NumPy array.
"""

import inspect
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 8
Vector = Any
_DOUBLE, _WORD, _INDEX = ir.DoubleType(), ir.IntType(64), ir.IntType(32)


class _VectorType(types.Type):
    def __init__(self, lane: Any) -> None:
        self.lane = lane
        super().__init__(f"Vector({lane})")


_FLOATS, _WORDS, _FLAGS = map(_VectorType, (types.float64, types.uint64, types.boolean))


@register_model(_VectorType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        lane = manager.lookup(kind.lane).get_value_type()
        super().__init__(manager, kind, ir.VectorType(lane, LANES))


def _shuffled(builder: Any, left: Any, right: Any, lanes: Any) -> Any:
    order = ir.Constant(ir.VectorType(_INDEX, len(lanes)), list(lanes))
    return builder.shuffle_vector(left, right, order)


def _spread(context: Any, builder: Any, value: Any, given: Any, wanted: _VectorType) -> Any:
    """A vector as it is, and a number in every lane."""
    if isinstance(given, _VectorType):
        return value
    blank = ir.Constant(context.get_value_type(wanted), None)
    lane = context.cast(builder, value, given, wanted.lane)
    return _shuffled(builder, builder.insert_element(blank, lane, _INDEX(0)), blank, [0] * LANES)


def _operator(function: Any, on_floats: str, on_words: str = "") -> None:
    """Each is named by its method of LLVM's builder, or is a comparison."""
    compares = not on_floats.strip("<=>")

    @type_callable(function)
    def typing(context: Any) -> Any:
        def result(left: Any, right: Any) -> Any:
            vector = next((each for each in (left, right) if isinstance(each, _VectorType)), None)
            return _FLAGS if vector and compares else vector

        return result

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = next(each for each in signature.args if isinstance(each, _VectorType))
        pair = zip(values, signature.args, strict=True)
        left, right = (_spread(context, builder, *each, kind) for each in pair)
        if compares:
            return builder.fcmp_ordered(on_floats, left, right)
        return getattr(builder, on_floats if kind == _FLOATS else on_words)(left, right)

    for pair in ((_VectorType,) * 2, (_VectorType, types.Number), (types.Number, _VectorType)):
        lower_builtin(function, *pair)(generate)


_operator(operator.add, "fadd", "add")
_operator(operator.sub, "fsub")
_operator(operator.mul, "fmul", "mul")
_operator(operator.truediv, "fdiv")
_operator(operator.and_, "and_", "and_")
_operator(operator.or_, "or_", "or_")
_operator(operator.xor, "xor", "xor")
_operator(operator.rshift, "lshr", "lshr")
_operator(operator.lt, "<")
_operator(operator.gt, ">")
_operator(operator.ge, ">=")


def _compiled_as(plain: Callable[..., Any], result: Any) -> Callable[[Any], None]:
    """Give a plain function machine code. `result` is its type, or None for its array's vector."""

    def register(generate: Any) -> None:
        def typing(*given: Any) -> Any:
            return result or _VectorType(given[0].dtype)

        typing.__signature__ = inspect.signature(plain)  # type: ignore[attr-defined]
        type_callable(plain)(lambda context: typing)
        lower_builtin(plain, types.VarArg(types.Any))(generate)

    return register


def _address(context: Any, builder: Any, signature: Any, values: Any, of: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    at = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [at]), of.as_pointer())


def aligned_zeros(shape: tuple[int, ...], dtype: Any = np.float64) -> np.ndarray:
    """It begins on a cache line, so that no vector at a multiple of `LANES` straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.zeros(size + 64, np.uint8)
    return room[-room.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def out_of_line() -> None:
    """Keep the calling kernel from being inlined, and its callers from expecting it."""


@_compiled_as(out_of_line, types.none)
def _out_of_line(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.function.attributes.discard("alwaysinline")  # Numba hands it down from a caller
    builder.function.attributes.add("noinline")
    builder.function.attributes.add("cold")
    return context.get_dummy_value()


def load(array: np.ndarray, at: int) -> Vector:
    """The array's items must be adjacent, and the memory after them readable."""
    lanes = np.zeros(LANES, array.dtype)
    lanes[: len(array) - at] = array[at : at + LANES]
    return lanes


@_compiled_as(load, None)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = context.get_value_type(signature.return_type)
    return builder.load(_address(context, builder, signature, values, kind), align=8, typ=kind)


def load_column(rows: np.ndarray, column: int, at: int) -> Vector:
    """`load(rows[:, column], at)`, without the checks of a slice."""
    return load(rows[:, column], at)


@_compiled_as(load_column, None)
def _load_column(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    rows = context.make_array(signature.args[0])(context, builder, values[0])
    column, at = (context.cast(builder, values[n], signature.args[n], types.intp) for n in (1, 2))
    offset = builder.mul(column, builder.extract_value(rows.strides, 1))
    start = builder.gep(builder.bitcast(rows.data, cgutils.voidptr_t), [offset])
    address = builder.gep(builder.bitcast(start, _DOUBLE.as_pointer()), [at])
    kind = context.get_value_type(signature.return_type)
    return builder.load(builder.bitcast(address, kind.as_pointer()), align=8, typ=kind)


def store(array: np.ndarray, at: int, lanes: Vector) -> None:
    array[at : at + LANES] = lanes


@_compiled_as(store, types.none)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _address(context, builder, signature, values, values[2].type), align=8)
    return context.get_dummy_value()


def neighbours(array: np.ndarray, at: Vector) -> tuple[Vector, Vector]:
    return array[at], array[at + np.uint64(1)]


@_compiled_as(neighbours, types.UniTuple(_FLOATS, 2))
def _neighbours(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Eight loads of a pair are quicker than two gathers."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    pair, parts = ir.VectorType(_DOUBLE, 2), []
    spilled = cgutils.alloca_once_value(builder, values[1])
    for lane in range(LANES):
        # Through memory, which is quicker than picking lanes. Being atomic, the load is kept.
        place = builder.gep(builder.bitcast(spilled, _WORD.as_pointer()), [_INDEX(lane)])
        address = builder.gep(data, [builder.load_atomic(place, "monotonic", 8, typ=_WORD)])
        parts.append(builder.load(builder.bitcast(address, pair.as_pointer()), align=8, typ=pair))
    parts = parts[::2] + parts[1::2]
    while len(parts) > 2:
        both = range(2 * parts[0].type.count)
        parts = [
            _shuffled(builder, parts[at], parts[at + 1], both) for at in range(0, len(parts), 2)
        ]
    orders = (
        [lane - lane % 2 + lane % 2 * LANES + side for lane in range(LANES)] for side in (0, 1)
    )
    found = [_shuffled(builder, parts[0], parts[1], order) for order in orders]
    return context.make_tuple(builder, signature.return_type, found)


def as_floats(words: Vector) -> Vector:
    """The same bits."""
    return words.view(np.float64)


@_compiled_as(as_floats, _FLOATS)
def _as_floats(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.bitcast(values[0], ir.VectorType(_DOUBLE, LANES))


def where(flags: Vector, if_set: Vector, if_not: Vector) -> Vector:
    return np.where(flags, if_set, if_not)


@_compiled_as(where, _FLOATS)
def _where(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    choices = (_spread(context, builder, values[at], signature.args[at], _FLOATS) for at in (1, 2))
    return builder.select(values[0], *choices)


def marks(flags: Vector) -> int:
    """A bit for each lane, the first lowest."""
    return int(np.packbits(flags, bitorder="little")[0])


@_compiled_as(marks, types.int64)
def _marks(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.zext(builder.bitcast(values[0], ir.IntType(LANES)), _WORD)


def first_mark(bits: int) -> int:
    return int(bits & -bits).bit_length() - 1


@_compiled_as(first_mark, types.int64)
def _first_mark(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.cttz(values[0], cgutils.false_bit)


def highest(lanes: Vector) -> float:
    """No lane may be NaN."""
    return float(lanes.max())


@_compiled_as(highest, types.float64)
def _highest(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    best = values[0]
    for distance in (4, 2, 1):
        other = _shuffled(builder, best, best, [lane ^ distance for lane in range(LANES)])
        best = builder.select(builder.fcmp_ordered(">", best, other), best, other)
    return builder.extract_element(best, _INDEX(0))
