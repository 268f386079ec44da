"""A number for each motion mode, as one value in compiled code, so that the processor takes all modes at once.

Such values add, subtract, multiply and divide with each other and with plain numbers, as NumPy's arrays do, and
`min`, `max` and `math.sqrt` take them. They live in vector registers, and nothing is allocated.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from uwbtrack.arrays import Floats

MODES = 5

# Either a number for each mode, or one number for all of them. No static type describes that.
PerMode = Any


def load(values: Floats | Sequence[float]) -> PerMode:
    """Read a contiguous array or a tuple of `MODES` numbers."""
    return np.array(values)


def store(target: Floats, values: PerMode) -> None:
    target[:] = values


def total(values: PerMode) -> float:
    return float(sum(values))


def if_greater(a: PerMode, b: PerMode, then: PerMode, otherwise: PerMode) -> PerMode:
    return np.where(a > b, then, otherwise)


_VECTOR = ir.VectorType(ir.DoubleType(), MODES)


class _PerModeType(types.Type):  # type: ignore[misc]
    pass


_TYPE = _PerModeType("per_mode")
register_model(_PerModeType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _vector(builder: Any, elements: Sequence[Any]) -> Any:
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for index, element in enumerate(elements):
        vector = builder.insert_element(vector, element, ir.IntType(32)(index))
    return vector


def _elementwise(function: Callable[..., Any], arity: int, emit: Callable[..., Any]) -> None:
    """Teach Numba a function whose plain arguments stand for the same number in every mode."""

    def result_type(*kinds: Any) -> Any:
        numbers = all(kind == _TYPE or isinstance(kind, types.Number) for kind in kinds)
        return _TYPE if numbers and _TYPE in kinds else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = [
            value if kind == _TYPE else _vector(builder, [context.cast(builder, value, kind, types.float64)] * MODES)
            for kind, value in zip(signature.args, values, strict=True)
        ]
        return emit(builder, *vectors)

    # Numba reads the number of arguments from the typing function's own signature.
    typers = {
        1: lambda a: result_type(a),
        2: lambda a, b: result_type(a, b),
        4: lambda a, b, c, d: result_type(a, b, c, d),
    }
    type_callable(function)(lambda _: typers[arity])
    for kinds in product((_PerModeType, types.Number), repeat=arity):
        if _PerModeType in kinds:
            lower_builtin(function, *kinds)(lower)


def _emit_select(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


def _emit_sqrt(builder: Any, a: Any) -> Any:
    name, kind = f"llvm.sqrt.v{MODES}f64", ir.FunctionType(_VECTOR, [_VECTOR])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [a])


# A product and a sum may be fused where the processor has an instruction for that.
_ADD, _SUBTRACT, _MULTIPLY = (
    partial(emit, flags=("contract",)) for emit in (ir.IRBuilder.fadd, ir.IRBuilder.fsub, ir.IRBuilder.fmul)
)
for _function, _emit in (
    (operator.add, _ADD),
    (operator.iadd, _ADD),
    (operator.sub, _SUBTRACT),
    (operator.mul, _MULTIPLY),
    (operator.imul, _MULTIPLY),
    (operator.truediv, ir.IRBuilder.fdiv),
    (min, lambda builder, a, b: _emit_select(builder, a, b, b, a)),
    (max, lambda builder, a, b: _emit_select(builder, a, b, a, b)),
):
    _elementwise(_function, 2, _emit)
_elementwise(math.sqrt, 1, _emit_sqrt)
_elementwise(if_greater, 4, _emit_select)

type_callable(load)(lambda _: lambda values: _TYPE)
type_callable(store)(lambda _: lambda target, values: types.none)
type_callable(total)(lambda _: lambda values: types.float64)


def _pointer(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return builder.bitcast(context.make_array(kind)(context, builder, array).data, _VECTOR.as_pointer())


@lower_builtin(load, types.Array)  # type: ignore[untyped-decorator]
def _load_array(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_pointer(context, builder, signature.args[0], values[0]), align=1)


@lower_builtin(load, types.UniTuple)  # type: ignore[untyped-decorator]
def _load_tuple(_: Any, builder: Any, __: Any, values: Any) -> Any:
    return _vector(builder, cgutils.unpack_tuple(builder, values[0], MODES))


@lower_builtin(store, types.Array, _PerModeType)  # type: ignore[untyped-decorator]
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[1], _pointer(context, builder, signature.args[0], values[0]), align=1)
    return context.get_dummy_value()


@lower_builtin(total, _PerModeType)  # type: ignore[untyped-decorator]
def _total(_: Any, builder: Any, __: Any, values: Any) -> Any:
    terms = [builder.extract_element(values[0], ir.IntType(32)(index)) for index in range(MODES)]
    # In pairs, because a running sum would wait for each addition in turn.
    while len(terms) > 1:
        terms = [*terms[2:], builder.fadd(terms[0], terms[1])]
    return terms[0]
