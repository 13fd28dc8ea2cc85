"""Passing a large workspace between steps by its address.

Numba passes a named tuple as all of its numbers, nested arrays included, at every call. For a
workspace of dozens of arrays that is most of the code that LLVM has to read.
"""

from typing import Any, TypeVar

from numba.core import cgutils, types
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import lower_getattr_generic, models, register_model

from .codegen import emits

Workspace = TypeVar("Workspace")


def by_reference(workspace: Workspace) -> Workspace:
    """Return a named tuple as a reference, which has its attributes and lasts while this step runs.

    Only a step may call this.
    """
    return workspace


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target, self.instance_class = target, target.instance_class
        super().__init__(f"Reference({target})")


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, cgutils.voidptr_t)


def mark_if_reference(context: Any, kind: Any, argument: Any) -> None:
    """Tell LLVM that no store changes a step's reference, so that loops need not read it again."""
    if isinstance(kind, _Reference):
        size = context.get_abi_sizeof(context.get_value_type(kind.target))
        argument.add_attribute("noalias")
        argument.attributes.dereferenceable, argument.attributes.align = size, 8


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: Any, name: str) -> Any:
        return kind.target[kind.target.fields.index(name)] if name in kind.target.fields else None


@emits(by_reference, lambda kind: _Reference(kind)(kind))
def _emit_reference(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.bitcast(cgutils.alloca_once_value(builder, values[0]), cgutils.voidptr_t)


@lower_getattr_generic(_Reference)
def _emit_attribute(context: Any, builder: Any, kind: Any, address: Any, name: str) -> Any:
    whole = builder.bitcast(address, context.get_value_type(kind.target).as_pointer())
    at = kind.target.fields.index(name)
    value = builder.load(cgutils.gep_inbounds(builder, whole, 0, at))
    return impl_ret_borrowed(context, builder, kind.target[at], value)
