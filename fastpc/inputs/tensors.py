"""JAX arrays and PyTorch tensors as input. Whoever has one has imported its library."""

import sys
from typing import Any

import numpy as np

_PLAIN = {np.ndarray, int, float, str, bool, type(None)}


def library_of(value: Any) -> str | None:
    """Return "jax" or "torch" for an array of that library, and None for anything else."""
    if (torch := sys.modules.get("torch")) is not None and isinstance(value, torch.Tensor):
        return "torch"
    if (jax := sys.modules.get("jax")) is not None and isinstance(value, jax.Array):
        return "jax"
    return None


def values_of(name: str, value: Any) -> Any:
    """Return such an array's values, from any device, and anything else as it is."""
    if type(value) in _PLAIN or (library := library_of(value)) is None:
        return value
    try:
        if library == "jax":
            array = np.asarray(value)
            return array.astype(np.float32) if array.dtype.kind == "V" else array  # bfloat16
        is_narrow = value.is_floating_point() and value.itemsize < 4
        return (value.float() if is_narrow else value).numpy(force=True)
    except (TypeError, RuntimeError) as error:
        raise TypeError(
            f"{name} is an array whose values cannot be read, as under jit, grad or vmap. Only se, "
            "sinr, to_users and to_cells can be traced: make this call outside, with a dense array"
        ) from error
