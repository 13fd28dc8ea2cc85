"""Reading and writing one entry of a C-ordered array, in steps.

Numba lets a negative index count from the end, and goes through the strides. Steps never count from
the end, and without that their loops compile sooner and vectorise more often.
"""

from typing import Any

from numba.core import cgutils, lowering, typed_passes, types
from numba.core.compiler_machinery import register_pass


def offset(builder: Any, shape: Any, index: list[Any]) -> Any:
    """Emit the position of an entry in C order."""
    at = index[0]
    for length, position in zip(cgutils.unpack_tuple(builder, shape)[1:], index[1:], strict=True):
        at = builder.add(builder.mul(at, length, flags=["nsw"]), position, flags=["nsw"])
    return at


class _Lower(lowering.Lower):
    def lower_getitem(self, kind: Any, expr: Any, array: Any, index: Any, signature: Any) -> Any:
        if (pointer := self._pointer(array, index)) is None:
            return super().lower_getitem(kind, expr, array, index, signature)
        return self.context.cast(
            self.builder, self.builder.load(pointer), signature.return_type, kind
        )

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        kinds = self.typeof(value.name), getattr(self.typeof(array.name), "dtype", None)
        if (pointer := self._pointer(array, index)) is None:
            return super().lower_setitem(array, index, value, signature)
        return self.builder.store(
            self.context.cast(self.builder, self.loadvar(value.name), *kinds), pointer
        )

    def _pointer(self, array: Any, index: Any) -> Any:
        """Emit the entry's address, or return None to leave the access to Numba."""
        kind, at = self.typeof(array.name), types.unliteral(self.typeof(index.name))
        plain = (
            isinstance(kind, types.Array)
            and kind.layout == "C"
            and not self.context.enable_boundscheck
        )
        if not (plain and isinstance(kind.dtype, types.Float | types.Integer)):
            return None
        if at != (types.intp if kind.ndim == 1 else types.UniTuple(types.intp, kind.ndim)):
            return None
        builder, value, position = self.builder, self.loadvar(array.name), self.loadvar(index.name)
        member = self.context.data_model_manager[kind].get
        positions = [position] if kind.ndim == 1 else cgutils.unpack_tuple(builder, position)
        flat = offset(builder, member(builder, value, "shape"), positions)
        return builder.gep(member(builder, value, "data"), [flat], inbounds=True)


@register_pass(mutates_CFG=True, analysis_only=False)
class Lowering(typed_passes.NativeLowering):
    """Numba's last pass, with these accesses."""

    _name = "fastpc_lowering"
    lowering_class = _Lower
