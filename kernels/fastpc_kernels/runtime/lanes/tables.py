"""Arrays of `Real` or `Vector`, and moving data between lanes and NumPy arrays.

A compiled table has `.shape` and takes one index per axis, never negative and never checked.
An `Index` is an integer, or a tuple with an integer for each lane. A `Length` is an integer, or a
tuple of that length. A tuple's length is part of its type, so loops over such an axis are unrolled.
"""

import copy
import operator
from typing import Any, TypeAlias

import numpy as np
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import lower_getattr, models, register_model

from ..arena import allocate
from ..codegen import emits
from ..lowering import member, offset
from .values import Real, assemble, interpreted, real_like
from .vectors import Vector

Table: TypeAlias = Any
Index: TypeAlias = Any
Length: TypeAlias = Any


class _Interpreted:
    """A table in interpreted code. It starts as NaN, to expose reads of what was never written."""

    def __init__(self, shape: tuple[int, ...], element: tuple[int, ...]) -> None:
        self.shape, self.lanes = shape, np.full(shape + element, np.nan)

    def reshape(self, _: int) -> "_Interpreted":
        view = copy.copy(self)
        view.lanes = self.lanes.reshape(-1, *self.lanes.shape[len(self.shape) :])
        view.shape = view.lanes.shape[:1]
        return view

    def __getitem__(self, index: Any) -> Any:
        return interpreted(self.lanes[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        self.lanes[index] = value


def empty(*shape: int) -> Any:
    """Allocate a plain float array. Kernels cannot call `np.empty`."""
    return np.full(shape, np.nan)


def empty_of(dtype: Any, *shape: int) -> Any:
    """Allocate an array of another type, such as `np.int64`."""
    return np.empty(shape, dtype)


def table(packing: Index, *lengths: Length) -> Table:
    """Allocate a table of lanes if `packing` has an index per lane, and otherwise an array."""
    shape = tuple(len(n) if isinstance(n, tuple) else n for n in lengths)
    return (
        _Interpreted(shape, (len(packing),))
        if isinstance(packing, tuple)
        else np.full(shape, np.nan)
    )


def vector_table(example: Vector, *shape: int) -> Table:
    """Allocate a table of vectors as long as the example."""
    return _Interpreted(shape, example.shape)


def rows(source: Table) -> Length:
    """Return the length of the first axis, in the form in which it was given."""
    return source.shape[0]


def spread(first: int, count: int, lanes: Index) -> Index:
    """Return the indices from `first`, one per lane. Lanes past count - 1 repeat that one."""
    return tuple(min(first + lane, count - 1) for lane in range(len(lanes)))


def other(b: Index, j: int) -> Index:
    """Return, in each lane, the j-th index that is not b."""
    return tuple(j + (j >= own) for own in b)


def gather(array: Any, *index: Index) -> Real:
    """Read a float array. A first axis of length one stands for every drop."""
    return interpreted(array[np.minimum(index[0], len(array) - 1), *index[1:]])


def scatter(array: Any, value: Real, *index: Index) -> None:
    """Write into an array, converting to its type."""
    array[index] = value


class TableType(types.Type):
    def __init__(self, element: Any, lengths: Any) -> None:
        self.element, self.ndim, self.lengths = element, len(lengths), _indices(lengths)
        super().__init__(f"Table({element}, {self.lengths})")


@register_model(TableType)
class _TableModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        members = [
            ("data", types.CPointer(kind.element)),
            ("shape", types.UniTuple(types.intp, kind.ndim)),
        ]
        super().__init__(manager, kind, members)


@infer_getattr
class _TableAttributes(AttributeTemplate):
    key = TableType

    def resolve_shape(self, kind: Any) -> Any:
        return types.UniTuple(types.intp, kind.ndim)


def _lengths(kinds: Any, values: Any) -> list[Any]:
    pairs = zip(kinds, values, strict=True)
    return [n if kind == types.intp else cgutils.intp_t(len(kind)) for kind, n in pairs]


@lower_getattr(TableType, "shape")
def emit_shape(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Emit the shape of a table or an array, with constants for the lengths in its type."""
    shape = member(context, builder, kind, value, "shape")
    if isinstance(kind, types.Array):
        return shape
    return cgutils.pack_array(builder, _lengths(kind.lengths, cgutils.unpack_tuple(builder, shape)))


@emits(rows, lambda kind: getattr(kind, "lengths", [types.intp])[0](kind))
def _emit_rows(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    if signature.return_type != types.intp:
        return context.get_constant_null(signature.return_type)
    return builder.extract_value(emit_shape(context, builder, signature.args[0], values[0]), 0)


def _indices(kinds: Any) -> list[Any]:
    return [kind if isinstance(kind, types.BaseTuple) else types.intp for kind in kinds]


def _type_table(packing: Any, *shape: Any) -> Any:
    real, ndim = real_like(packing), len(shape)
    kind = types.Array(real, ndim, "C") if real == types.float64 else TableType(real, shape)
    return kind(packing, *_indices(shape))


@emits(empty, lambda *shape: types.Array(types.float64, len(shape), "C")(*_indices(shape)))
@emits(empty_of, lambda of, *shape: types.Array(of.dtype, len(shape), "C")(of, *_indices(shape)))
@emits(table, _type_table)
@emits(vector_table, lambda packing, *shape: TableType(packing, shape)(packing, *_indices(shape)))
def _emit_table(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.return_type
    shape = _lengths(signature.args[-kind.ndim :], values[-kind.ndim :])
    result = context.make_helper(builder, kind)
    element = result.data.type.pointee
    sizes = [cgutils.intp_t(context.get_abi_sizeof(element))]
    for length in reversed(shape):
        sizes.append(builder.mul(sizes[-1], length))
    result.data = builder.bitcast(allocate(context, builder, sizes[-1]), result.data.type)
    result.shape = cgutils.pack_array(builder, shape)
    if isinstance(kind, types.Array):
        result.itemsize, result.nitems = sizes[0], builder.udiv(sizes[-1], sizes[0])
        result.strides = cgutils.pack_array(builder, sizes[-2::-1])
    return result._getvalue()


def _position(kind: Any) -> Any:
    return types.intp if kind.ndim == 1 else types.UniTuple(types.intp, kind.ndim)


def _element(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0]
    data = member(context, builder, kind, values[0], "data")
    index = [values[1]] if kind.ndim == 1 else cgutils.unpack_tuple(builder, values[1])
    shape = emit_shape(context, builder, kind, values[0])
    if context.enable_boundscheck:
        for position, length in zip(index, cgutils.unpack_tuple(builder, shape), strict=True):
            cgutils.do_boundscheck(context, builder, position, length)
    return builder.gep(data, [offset(builder, shape, index)], inbounds=True)


def _type_get(kind: Any, index: Any) -> Any:
    return kind.element(kind, _position(kind)) if isinstance(kind, TableType) else None


def _type_set(kind: Any, index: Any, value: Any) -> Any:
    return types.none(kind, _position(kind), kind.element) if isinstance(kind, TableType) else None


@emits(operator.getitem, _type_get, TableType, types.Any)
def _emit_get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_element(context, builder, signature, values))


@emits(operator.setitem, _type_set, TableType, types.Any, types.Any)
def _emit_set(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _element(context, builder, signature, values))
    return context.get_dummy_value()


def _below(builder: Any, index: Any, count: Any) -> Any:
    last = builder.sub(count, count.type(1))
    return builder.select(builder.icmp_signed("<", index, last), index, last)


@emits(spread, lambda first, count, lanes: lanes(types.intp, types.intp, lanes))
def _emit_spread(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    first, count, _ = values
    lanes = [builder.add(first, first.type(lane)) for lane in range(len(signature.return_type))]
    return cgutils.pack_array(builder, [_below(builder, index, count) for index in lanes])


@emits(other, lambda b, j: b(b, types.intp))
def _emit_other(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    j = values[1]
    passed = [builder.icmp_signed(">=", j, b) for b in cgutils.unpack_tuple(builder, values[0])]
    return cgutils.pack_array(builder, [builder.add(j, builder.zext(p, j.type)) for p in passed])


def lane_pointers(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> list[Any]:
    """Emit the address for each lane, or the one address if no index differs by lane."""
    shape, data = (member(context, builder, kind, array, name) for name in ("shape", "data"))
    by_lane = [position.type != cgutils.intp_t for position in index]
    pointers = []
    for lane in range(max(getattr(position.type, "count", 1) for position in index)):
        at = [
            builder.extract_value(p, lane) if b else p for p, b in zip(index, by_lane, strict=True)
        ]
        at[0] = _below(builder, at[0], builder.extract_value(shape, 0))
        pointers.append(builder.gep(data, [offset(builder, shape, at)], inbounds=True))
    return pointers


def _moved(array: Any, index: Any) -> Any:
    assert array.layout == "C" and array.ndim == len(index)
    return real_like(*index)


@emits(gather, lambda array, *index: _moved(array, index)(array, *_indices(index)))
def _emit_gather(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pointers = lane_pointers(context, builder, signature.args[0], values[0], values[1:])
    elements = [builder.load(pointer) for pointer in pointers]
    if len(elements) == 1:
        return elements[0]
    kinds = signature.args[0].dtype, signature.return_type.element
    return assemble(builder, [context.cast(builder, x, *kinds) for x in elements])


@emits(scatter, lambda array, x, *index: types.none(array, _moved(array, index), *_indices(index)))
def _emit_scatter(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0]
    for lane, pointer in enumerate(lane_pointers(context, builder, kind, values[0], values[2:])):
        x, given = values[1], signature.args[1]
        if given != types.float64:
            x, given = builder.extract_element(x, cgutils.int32_t(lane)), given.element
        builder.store(context.cast(builder, x, given, kind.dtype), pointer)
    return context.get_dummy_value()
