"""Teaches Numba the `Lanes` of `lte_sim.support.lanes`, as one of LLVM's vector types."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 16
_INSTRUCTIONS = {
    "fadd": (operator.add, operator.iadd),
    "fsub": (operator.sub, operator.isub),
    "fmul": (operator.mul, operator.imul),
    "fdiv": (operator.truediv, operator.itruediv),
}
_INDEX = ir.IntType(64)


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        number = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(number, LANES))


def compile_as_vectors(spread: Callable, load: Callable, store: Callable) -> None:
    """In kernels, these three functions and all arithmetic on their results use vectors."""
    type_callable(spread)(lambda _: lambda value: _Vector(value))
    type_callable(load)(lambda _: _loaded_type)
    type_callable(store)(
        lambda _: lambda row, first, values: _loaded_type(row, first) and types.none
    )
    lower_builtin(spread, types.Float)(_spread)
    lower_builtin(load, types.Array, types.Integer)(_load)
    lower_builtin(store, types.Array, types.Integer, _Vector)(_store)
    for name, operations in _INSTRUCTIONS.items():
        for operation in operations:
            compile_operation(operation, partial(_instruction, name))


def compile_operation(function: Callable, emit: Callable) -> None:
    """`emit(builder, left, right)` gets both as vectors, of the wider of their two types."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convert = partial(_as_vector, context, builder, signature.return_type)
        return emit(builder, *map(convert, signature.args, values))

    type_callable(function)(lambda _: _result_type)
    for pair in (_Vector, _Vector), (_Vector, types.Float), (types.Float, _Vector):
        lower_builtin(function, *pair)(lower)


def choose(comparison: str, builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(comparison, left, right), left, right)


def _instruction(name: str, builder: Any, left: Any, right: Any) -> Any:
    return getattr(builder, name)(left, right)


def _loaded_type(row: Any, first: Any) -> _Vector | None:
    is_row = isinstance(row, types.Array) and row.ndim == 1 and row.layout == "C"
    return _Vector(row.dtype) if is_row else None


def _result_type(left: Any, right: Any) -> _Vector | None:
    numbers = [kind.dtype if isinstance(kind, _Vector) else kind for kind in (left, right)]
    if numbers == [left, right] or not all(isinstance(kind, types.Float) for kind in numbers):
        return None
    return _Vector(max(numbers))


def _as_vector(context: Any, builder: Any, wanted: _Vector, kind: Any, value: Any) -> Any:
    if not isinstance(kind, _Vector):
        return _repeated(builder, context.cast(builder, value, kind, wanted.dtype))
    if kind == wanted:
        return value
    convert = builder.fpext if kind.dtype < wanted.dtype else builder.fptrunc
    return convert(value, context.get_value_type(wanted))


def _repeated(builder: Any, value: Any) -> Any:
    blank = ir.VectorType(value.type, LANES)(None)
    first_lane = ir.VectorType(ir.IntType(32), LANES)(None)
    return builder.shuffle_vector(
        builder.insert_element(blank, value, _INDEX(0)), blank, first_lane
    )


def _spread(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _repeated(builder, values[0])


class _Access:
    """The lanes of a row from some place on. Those that lie past its end are masked."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self._builder, self.kind = builder, _Vector(signature.args[0].dtype)
        self.vector = context.get_value_type(self.kind)
        self.alignment = self.kind.dtype.bitwidth // 8
        row = context.make_array(signature.args[0])(context, builder, values[0])
        first = context.cast(builder, values[1], signature.args[1], types.int64)
        if context.enable_boundscheck:
            cgutils.do_boundscheck(context, builder, first, row.nitems)
        self.pointer = builder.bitcast(builder.gep(row.data, [first]), self.vector.as_pointer())
        self._left = builder.sub(row.nitems, first)
        self.is_whole = builder.icmp_signed(">=", self._left, _INDEX(LANES))

    def masked(self, action: str, result: Any, before: list[Any], after: list[Any]) -> Any:
        builder = self._builder
        numbers = ir.VectorType(_INDEX, LANES)(np.arange(LANES).tolist())
        mask = builder.icmp_signed("<", numbers, _repeated(builder, self._left))
        arguments = [*before, self.pointer, ir.IntType(32)(self.alignment), mask, *after]
        function = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(result, [argument.type for argument in arguments]),
            f"llvm.masked.{action}.v{LANES}f{self.kind.dtype.bitwidth}.p0",
        )
        return builder.call(function, arguments)


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """A mask is slow on many processors, so only the end of a row has one."""
    access = _Access(context, builder, signature, values)
    result = cgutils.alloca_once(builder, access.vector)
    with builder.if_else(access.is_whole, likely=True) as (whole, part):
        with whole:
            builder.store(builder.load(access.pointer, align=access.alignment), result)
        with part:
            builder.store(access.masked("load", access.vector, [], [access.vector(None)]), result)
    return builder.load(result)


def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    access = _Access(context, builder, signature, values)
    vector = _as_vector(context, builder, access.kind, signature.args[2], values[2])
    with builder.if_else(access.is_whole, likely=True) as (whole, part):
        with whole:
            builder.store(vector, access.pointer, align=access.alignment)
        with part:
            access.masked("store", ir.VoidType(), [vector], [])
    return context.get_dummy_value()
