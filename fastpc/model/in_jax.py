"""What `other_arrays.py` and `formulas.py` need of JAX. `in_torch.py` has the same names."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as xp
import numpy as np

from fastpc_kernels.runtime import Array

from .formulas import roots

NAME = "a JAX array"
solve = xp.linalg.solve


def real_dtype(array: Any) -> Any:
    """Return an array's dtype, or the default float for whole numbers, or None if it is complex."""
    if xp.iscomplexobj(array):
        return None
    return array.dtype if xp.issubdtype(array.dtype, xp.floating) else xp.result_type(float)


def device_of(array: Any) -> Any:
    """Return where constants for this array belong. With None, JAX moves them as it needs."""
    if isinstance(array, jax.core.Tracer) or array.devices() == {jax.local_devices()[0]}:
        return None
    if isinstance(array.sharding, jax.sharding.NamedSharding):  # Each device gets a whole copy.
        return jax.sharding.NamedSharding(array.sharding.mesh, jax.sharding.PartitionSpec())
    return array.device if len(array.devices()) == 1 else None


def constant(array: Array, dtype: Any, device: Any) -> Any:
    """Return a copy on the device. Only floats get the dtype."""
    return jax.device_put(
        np.array(array, dtype if array.dtype.kind == "f" else None, order="C"), device
    )


def untraced(function: Callable[..., str], *args: Any) -> str:
    """Call a function whose arrays outlive any trace that is under way."""
    with jax.ensure_compile_time_eval():
        return function(*args)


@functools.cache
def register(kind: Any) -> None:
    """Let `jax.jit` take a class that has a static `_form`, and arrays in `_terms`."""
    jax.tree_util.register_pytree_node(
        kind, lambda each: ([each._terms], each._form), lambda form, terms: kind(form, *terms)
    )


@functools.partial(jax.jit, static_argnums=0)
def run(function: Callable[..., Any], model: Any, power: Any) -> Any:
    """Call a function in full precision, which a GPU does not give products by default."""
    with jax.default_matmul_precision("highest"):
        return function(model, power)


@jax.jit
def rows(terms: dict[str, Any], index: Any) -> dict[str, Any]:
    """Index each array by whole numbers. One that is out of range cannot raise, and gives NaN."""
    return {name: term.at[index].get(mode="fill") for name, term in terms.items()}


def is_whole(index: Any) -> bool:
    return xp.issubdtype(index.dtype, xp.integer)


def cast(array: Any, dtype: Any) -> Any:
    return array.astype(dtype)


def eye(n: int, like: Any) -> Any:
    return xp.eye(n, dtype=like.dtype)


def times(vector: Any, matrix: Any) -> Any:
    """Multiply stacks of vectors and of matrices that have one short axis."""
    return (vector[..., None, :] @ matrix).squeeze(-2)


def take(values: Any, index: Any) -> Any:
    """Pick along the last axis. The other axes of the index broadcast to those of the values."""
    return xp.take_along_axis(values, index[(None,) * (values.ndim - index.ndim)], -1, mode="clip")


@jax.custom_jvp
def coherent(power: Any, means: Any) -> Any:
    """Return (x @ means)² for the roots x, with the slope of idle @ means² but not its cost."""
    return (xp.sqrt(power) @ means) ** 2


@coherent.defjvp
def _slope(given: tuple[Any, Any], changes: tuple[Any, Any]) -> tuple[Any, Any]:
    (power, means), change = given, changes[0]
    x, idle = roots(xp, power)[0], power == 0
    moved = xp.where(idle, 0, change) / xp.where(idle, 1, x)
    sums = x @ means

    def own() -> Any:
        return xp.where(idle, change, 0) @ means**2

    # Where each row has its own matrix, that doubles the time. But a branch would stall a GPU.
    skips = power.shape[-2] == 1 and jax.default_backend() == "cpu"
    rest = jax.lax.cond(idle.any(), own, lambda: xp.zeros_like(sums)) if skips else own()
    return sums**2, sums * (moved @ means) + rest
