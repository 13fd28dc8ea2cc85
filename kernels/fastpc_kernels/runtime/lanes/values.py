"""One number, or one truth value, in each lane. Plain numbers mix in, and fill every lane."""

import operator
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typeconv import Conversion
from numba.extending import lower_cast, models, register_model

from ..codegen import emits
from .widths import WIDE

Real: TypeAlias = Any  # A float, or one in each lane.
Mask: TypeAlias = Any  # A bool, or one in each lane.

# Fused multiply-adds are allowed and reordering is not: kernels order sums to avoid cancellation.
FLAGS = ("contract",)
ARITHMETIC = {
    "fadd": (operator.add, operator.iadd),
    "fsub": (operator.sub, operator.isub),
    "fmul": (operator.mul, operator.imul),
    "fdiv": (operator.truediv, operator.itruediv),
}
_LOGIC = {"and_": (operator.and_, operator.iand), "or_": (operator.or_, operator.ior)}
_ELEMENTS = {
    types.float64: ir.DoubleType(),
    types.float32: ir.FloatType(),
    types.boolean: ir.IntType(1),
}
_ORDER = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Value(np.ndarray):
    """Lanes in interpreted code: the last axis. As with a number, `a += b` rebinds `a`."""

    def _rebind(self, other: Any) -> Any:
        return NotImplemented

    __iadd__ = __isub__ = __imul__ = __itruediv__ = __iand__ = __ior__ = _rebind


def interpreted(array: Any) -> Any:
    """Return a copy of `array` as a `Value`, or as a scalar if it has no lanes."""
    return np.array(array).view(Value) if np.ndim(array) else np.asarray(array)[()]


def broadcast(x: float, like: Any) -> Real:
    """Return x in as many lanes as `like` has, which is a `Real` or an index."""
    return interpreted(np.full(np.shape(like), float(x)))


def where(mask: Mask, a: Real, b: Real) -> Real:
    """Return a in the lanes where the mask holds, and b in the others."""
    return interpreted(np.where(mask, a, b))


def maximum(a: Real, b: Real) -> Real:
    """Return the larger number, or b if either is NaN."""
    return where(a > b, a, b)


def minimum(a: Real, b: Real) -> Real:
    """Return the smaller number, or b if either is NaN."""
    return where(a < b, a, b)


def sqrt(x: Real) -> Real:
    """Return the square root, or NaN below zero."""
    return np.sqrt(x)


def frexp(x: Real) -> tuple[Real, Real]:
    """Return m in [1/2, 1) and e, with x = m 2^e, for a positive and normal x."""
    m, e = np.frexp(x)
    return m, 1.0 * e


def total(x: Real) -> float:
    """Return the sum of the lanes, in double precision."""
    return float(np.sum(x))


def negate(mask: Mask) -> Mask:
    """Return the logical opposite."""
    return np.logical_not(mask)


def any_lane(mask: Mask) -> bool:
    """Tell whether the mask holds in some lane."""
    return bool(np.any(mask))


class LanesType(types.Type):
    """The compiled type of a `Real`, whose elements are floats, or of a `Mask`."""

    def __init__(self, element: Any, width: int) -> None:
        self.element, self.width, is_real = element, width, element != types.boolean
        self.accepts = (types.Float, types.Integer) if is_real else (types.Boolean,)
        self.llvm = ir.VectorType(_ELEMENTS[element], width)
        super().__init__(f"Lanes({element}, {width})")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, self.accepts) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, self.accepts) else None


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.llvm)


def widened(element: Any, *kinds: Any) -> Any:
    """Return the type with `element` in each lane that these values or indices have, if any."""
    for kind in kinds:
        if isinstance(kind, LanesType | types.BaseTuple):
            width = kind.width if isinstance(kind, LanesType) else len(kind)
            single = element == types.float64 and width > len(WIDE)
            return LanesType(types.float32 if single else element, width)
    return element


def real_like(*kinds: Any) -> Any:
    """Return the type of a `Real` that goes with these values or indices."""
    return widened(types.float64, *kinds)


def assemble(builder: Any, elements: list[Any]) -> Any:
    """Emit the vector that has these elements in its lanes."""
    result = ir.VectorType(elements[0].type, len(elements))(ir.Undefined)
    for lane, element in enumerate(elements):
        result = builder.insert_element(result, element, cgutils.int32_t(lane))
    return result


@lower_cast(types.Number, LanesType)
@lower_cast(types.Boolean, LanesType)
def _fill(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return assemble(builder, [context.cast(builder, value, source, target.element)] * target.width)


def _define_operator(func: Any, takes: Any, gives: Any, emit: Any) -> None:
    def typer(*kinds: Any) -> Any:
        if not any(isinstance(kind, LanesType) for kind in kinds):
            return None
        operand = widened(takes, *kinds)
        fits = all(kind == operand or isinstance(kind, operand.accepts) for kind in kinds)
        return widened(gives, operand)(*[operand] * len(kinds)) if fits else None

    emits(func, typer, types.VarArg(LanesType))(lambda c, builder, s, args: emit(builder, *args))


def _math(name: str, builder: Any, x: Any) -> Any:
    lanes = isinstance(x.type, ir.VectorType)
    suffix = f"v{x.type.count}{x.type.element.intrinsic_name}" if lanes else "f64"
    kind = ir.FunctionType(x.type, [x.type])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}")
    return builder.call(function, [x])


_F, _B = types.float64, types.boolean
for _name, _funcs in ARITHMETIC.items():
    for _func in _funcs:
        _define_operator(_func, _F, _F, lambda b, x, y, n=_name: getattr(b, n)(x, y, "", FLAGS))
for _name, _funcs in _LOGIC.items():
    for _func in _funcs:
        _define_operator(_func, _B, _B, lambda b, x, y, n=_name: getattr(b, n)(x, y))
for _name, _func in _ORDER.items():
    _define_operator(_func, _F, _B, lambda b, x, y, n=_name: b.fcmp_ordered(n, x, y))
_define_operator(operator.neg, _F, _F, lambda b, x: b.fneg(x))
_define_operator(abs, _F, _F, lambda b, x: _math("fabs", b, x))


def _type_reals(*kinds: Any) -> Any:
    return real_like(*kinds)(*[real_like(*kinds)] * len(kinds))


@emits(broadcast, lambda x, lanes: real_like(lanes)(real_like(lanes), lanes))
def _emit_broadcast(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return values[0]


def _type_where(mask: Any, a: Any, b: Any) -> Any:
    kind = real_like(mask, a, b)
    return kind(widened(_B, mask), kind, kind)


@emits(where, _type_where)
def _emit_where(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.select(*values)


@emits(maximum, _type_reals)
def _emit_maximum(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", *values), *values)


@emits(minimum, _type_reals)
def _emit_minimum(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", *values), *values)


@emits(sqrt, _type_reals)
def _emit_sqrt(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _math("sqrt", builder, values[0])


@emits(frexp, lambda x: types.UniTuple(real_like(x), 2)(real_like(x)))
def _emit_frexp(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """The exponent's bits are put under those of a power of two, which makes them a number."""
    (x,), kind = values, signature.args[0]
    about = np.finfo(str(getattr(kind, "element", kind)))
    digits, bias, whole = about.nmant, about.maxexp - 1, ir.IntType(about.bits)
    whole = ir.VectorType(whole, kind.width) if isinstance(kind, LanesType) else whole
    bits = builder.bitcast(x, whole)
    m = builder.or_(builder.and_(bits, whole(2**digits - 1)), whole((bias - 1) << digits))
    e = builder.or_(builder.lshr(bits, whole(digits)), whole((bias + digits) << digits))
    e = builder.fsub(builder.bitcast(e, x.type), x.type(2.0**digits + bias - 1))
    return cgutils.pack_array(builder, [builder.bitcast(m, x.type), e])


@emits(total, lambda x: _F(real_like(x)))
def _emit_total(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    if signature.args[0] == _F:
        return values[0]
    width = signature.args[0].width
    x = builder.fpext(values[0], ir.VectorType(_ELEMENTS[_F], width))
    while (width := width // 2) > 0:
        places = ir.VectorType(cgutils.int32_t, width)
        halves = (places(list(range(first, first + width))) for first in (0, width))
        x = builder.fadd(*(builder.shuffle_vector(x, x, half) for half in halves))
    return builder.extract_element(x, cgutils.int32_t(0))


@emits(negate, lambda mask: widened(_B, mask)(widened(_B, mask)))
def _emit_negate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.not_(values[0])


@emits(any_lane, lambda mask: _B(widened(_B, mask)))
def _emit_any_lane(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    if signature.args[0] == _B:
        return values[0]
    bits = builder.bitcast(values[0], ir.IntType(signature.args[0].width))
    return builder.icmp_unsigned("!=", bits, bits.type(0))
