"""Short vectors of `Real` that live in registers. Their length is part of their type.

They add and subtract, scale by a `Real` on either side, and `v[0]` reads a component.
"""

import operator
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_cast, models, register_model

from ..codegen import emits
from .values import ARITHMETIC, FLAGS, LanesType, Real, interpreted, real_like

Vector: TypeAlias = Any


def vector(*components: Real) -> Vector:
    """Return the vector of these components, of which at least one has lanes."""
    return interpreted(np.broadcast_arrays(*components))


def tail(v: Vector) -> Vector:
    """Return v without its first component."""
    return v[1:]


def join(head: Real, rest: Vector) -> Vector:
    """Return the vector that has `head` before `rest`."""
    return vector(head, *rest)


def dot(u: Vector, v: Vector) -> Real:
    """Return the inner product."""
    return (u * v).sum(axis=0)


class VectorType(types.Type):
    """The compiled type of a `Vector`."""

    def __init__(self, real: Any, length: int) -> None:
        self.real, self.length, self.llvm = real, length, ir.ArrayType(real.llvm, length)
        super().__init__(f"Vector({real}, {length})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.llvm)


@lower_cast(types.Number, VectorType)
@lower_cast(LanesType, VectorType)
def _repeat(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    component = context.cast(builder, value, source, target.real)
    return cgutils.pack_array(builder, [component] * target.length)


def _componentwise(name: str, builder: Any, values: Any) -> list[Any]:
    pairs = zip(*(cgutils.unpack_tuple(builder, value) for value in values), strict=True)
    return [getattr(builder, name)(a, b, flags=FLAGS) for a, b in pairs]


def _define_operator(func: Any, name: str) -> None:
    def typer(*kinds: Any) -> Any:
        vectors = {kind for kind in kinds if isinstance(kind, VectorType)}
        if len(vectors) != 1:
            return None
        (kind,) = vectors
        return kind(kind, kind)

    @emits(func, typer, VectorType, VectorType)
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.pack_array(builder, _componentwise(name, builder, values))


for _name in ("fadd", "fsub", "fmul"):
    for _func in ARITHMETIC[_name]:
        _define_operator(_func, _name)


def _type_component(v: Any, index: Any) -> Any:
    is_ours = isinstance(v, VectorType) and isinstance(index, types.IntegerLiteral)
    return v.real(v, index) if is_ours else None


@emits(operator.getitem, _type_component, VectorType, types.IntegerLiteral)
def _emit_component(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_value(values[0], signature.args[1].literal_value)


def _type_vector(*kinds: Any) -> Any:
    real = real_like(*kinds)
    return VectorType(real, len(kinds))(*[real] * len(kinds)) if real != types.float64 else None


@emits(vector, _type_vector)
def _emit_vector(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return cgutils.pack_array(builder, values)


@emits(tail, lambda v: VectorType(v.real, v.length - 1)(v))
def _emit_tail(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return cgutils.pack_array(builder, cgutils.unpack_tuple(builder, values[0])[1:])


@emits(join, lambda head, rest: VectorType(rest.real, rest.length + 1)(rest.real, rest))
def _emit_join(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return cgutils.pack_array(builder, [values[0], *cgutils.unpack_tuple(builder, values[1])])


@emits(dot, lambda u, v: u.real(u, v))
def _emit_dot(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    products = _componentwise("fmul", builder, values)
    return reduce(lambda a, b: builder.fadd(a, b, flags=FLAGS), products)
