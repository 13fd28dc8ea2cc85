"""Refusing a constant negative index, which in a step would read before the start of an array."""

from typing import Any

from numba.core import errors, ir, ir_utils, types


def refuse_negative_indices(function: Any, typemap: Any) -> None:
    """Raise a `TypingError` for the first one in a typed function. A tuple may have one."""
    for block in function.blocks.values():
        for statement in block.body:
            container, index = _access(statement)
            if index is None or isinstance(typemap[container.name], types.BaseTuple):
                continue
            definition = ir_utils.guard(ir_utils.get_definition, function, index)
            built = isinstance(definition, ir.Expr) and definition.op == "build_tuple"
            for part in definition.items if built else [index]:
                if _is_negative(ir_utils.guard(ir_utils.find_const, function, part)):
                    raise errors.TypingError(
                        "a step cannot take a negative index, since it does not count from the "
                        "end: write x[len(x) - 1]",
                        loc=statement.loc,
                    )


def _access(statement: Any) -> tuple[Any, Any]:
    """Return the variables of the container and the index, if the statement indexes something."""
    if isinstance(statement, ir.SetItem):
        return statement.target, statement.index
    if isinstance(statement, ir.StaticSetItem):
        return statement.target, statement.index_var
    expression = statement.value if isinstance(statement, ir.Assign) else None
    if isinstance(expression, ir.Expr) and expression.op == "getitem":
        return expression.value, expression.index
    if isinstance(expression, ir.Expr) and expression.op == "static_getitem":
        return expression.value, expression.index_var
    return None, None


def _is_negative(constant: Any) -> bool:
    parts = constant if isinstance(constant, tuple) else (constant,)
    return any(isinstance(part, int) and part < 0 for part in parts)
