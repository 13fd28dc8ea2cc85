"""How a step becomes LLVM code: as Numba does it, with changes that leave less to compile.

- Numba lets a negative index count from the end, and goes through the strides. Steps never count
  from the end, and without that their loops also vectorise more often.
- Numba passes a named tuple as all of its numbers, nested arrays included. Steps pass it whole.
- Numba keeps variables on the stack, and LLVM then takes each apart. Here one that is assigned once
  is just a name for its value.
- Numba types each operator again, and tries its operands as constants. Here it is looked up once.
- LLVM would unroll loops of unknown length, which doubles the code. Most of ours are short.
"""

import copy
import operator
from collections import defaultdict
from typing import Any

from numba.core import analysis, cgutils, ir, lowering, typed_passes, types
from numba.core.compiler_machinery import register_pass
from numba.extending import models, register_model

from .references import mark_if_reference

_OPERATORS: dict[Any, tuple[Any, Any]] = {}


def offset(builder: Any, shape: Any, index: list[Any]) -> Any:
    """Emit the position of an entry in C order."""
    at = index[0]
    for length, position in zip(cgutils.unpack_tuple(builder, shape)[1:], index[1:], strict=True):
        at = builder.add(builder.mul(at, length, flags=["nsw"]), position, flags=["nsw"])
    return at


def member(context: Any, builder: Any, kind: Any, value: Any, name: str) -> Any:
    """Emit one field of an array or a table. Numba's own helper would copy it to the stack."""
    return context.data_model_manager[kind].get(builder, value, name)


def as_called(description: Any) -> Any:
    """Return a copy of a step's description, with the argument types of its machine code."""
    called = copy.copy(description)
    kinds = (_Whole(x) if isinstance(x, types.BaseNamedTuple) else x for x in called.argtypes)
    called.args, called.argtypes = (*called.args, "arena"), (*kinds, types.voidptr)
    return called


class _Whole(types.Type):
    def __init__(self, content: Any) -> None:
        self.content = content
        super().__init__(f"Whole({content})")


@register_model(_Whole)
class _WholeModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, manager[kind.content].get_value_type())


def _assigned_once(blocks: Any) -> set[str]:
    """Return the variables with one assignment, which comes before every use on every path."""
    assigned = defaultdict(list)
    for label, block in blocks.items():
        for statement in block.find_insts(ir.Assign):
            assigned[statement.target.name].append(label)
    once = {name: labels[0] for name, labels in assigned.items() if len(labels) == 1}
    dominators = analysis.compute_cfg_from_blocks(blocks).dominators()
    for label, used in analysis.compute_use_defs(blocks).usemap.items():
        for name in used & once.keys():
            if not (once[name] < label and once[name] in dominators[label]):
                del once[name]
    return set(once)


class _Lower(lowering.Lower):
    def setup_function(self, description: Any) -> None:
        super().setup_function(as_called(description))
        policy = self.metadata["policy"]
        if policy.allocates:
            self.function.arena = self.function.args[-1]
        if policy.not_inlined:
            self.function.attributes.add("noinline")
        if policy.wide:  # llvmlite's own `add` takes no attribute that has a value.
            set.add(self.function.attributes, '"prefer-vector-width"="512"')

    def extract_function_arguments(self) -> None:
        kinds = as_called(self.fndesc).argtypes
        self.fnargs = self.call_conv.decode_arguments(self.builder, kinds, self.function)
        for kind, argument in zip(kinds, self.fnargs, strict=True):
            mark_if_reference(self.context, kind, argument)

    def _find_singly_assigned_variable(self) -> None:
        self._singly_assigned_vars: set[str] = set()
        self._blk_local_varmap: dict[str, Any] = {}
        self._values: dict[str, Any] = dict.fromkeys(_assigned_once(self.blocks))

    def post_block(self, block: Any) -> None:
        label = next(label for label, other in self.blocks.items() if other is block)
        if any(target <= label for target in block.terminator.get_targets()):
            loop = self.module.add_metadata([str(label)])
            loop.operands = loop, self.module.add_metadata(["llvm.loop.unroll.runtime.disable"])
            self.builder.block.terminator.set_metadata("llvm.loop", loop)

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        if name in self._values:
            self._values[name] = value
        else:
            super().storevar(value, name, argidx)

    def loadvar(self, name: str) -> Any:
        return self._values[name] if name in self._values else super().loadvar(name)

    def delvar(self, name: str) -> None:
        """Do nothing, since no references are counted."""

    def lower_binop(self, kind: Any, expr: Any, operation: Any) -> Any:
        signature, names = self.fndesc.calltypes[expr], (expr.lhs.name, expr.rhs.name)
        if operation in (operator.pow, operator.ipow):  # A constant exponent is multiplied out.
            return super().lower_binop(kind, expr, operation)
        if (key := (operation, signature.args)) not in _OPERATORS:
            typing = self.context.typing_context
            function = typing.resolve_value_type(operation)
            _OPERATORS[key] = function, function.get_call_type(typing, signature.args, {})
        values = [
            self.context.cast(self.builder, self.loadvar(name), self.typeof(name), wanted)
            for name, wanted in zip(names, signature.args, strict=True)
        ]
        result = self.context.get_function(*_OPERATORS[key])(self.builder, values)
        return self.context.cast(self.builder, result, signature.return_type, kind)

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
        shape, data = (member(self.context, builder, kind, value, x) for x in ("shape", "data"))
        positions = [position] if kind.ndim == 1 else cgutils.unpack_tuple(builder, position)
        return builder.gep(data, [offset(builder, shape, positions)], inbounds=True)


@register_pass(mutates_CFG=True, analysis_only=False)
class Lowering(typed_passes.NativeLowering):
    """Numba's last pass, with these changes."""

    _name = "fastpc_lowering"
    lowering_class = _Lower
