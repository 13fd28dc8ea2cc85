"""What `other_arrays.py` and `formulas.py` need of PyTorch. `in_jax.py` describes each function."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from fastpc_kernels.runtime import Array

from .formulas import roots

NAME = "a PyTorch tensor"
xp = torch


def real_dtype(array: Any) -> Any:
    if array.is_floating_point():
        return array.dtype
    return None if array.is_complex() else torch.get_default_dtype()


def device_of(array: Any) -> Any:
    return array.device


def constant(array: Array, dtype: Any, device: Any) -> Any:
    copy = torch.from_numpy(np.array(array, order="C"))
    return copy.to(device, dtype if copy.is_floating_point() else None)


@torch.compiler.assume_constant_result
def untraced(function: Callable[..., str], *args: Any) -> str:
    with torch.inference_mode(False):  # What is made in that mode can never enter a gradient.
        return function(*args)


def register(kind: Any) -> None:
    """Do nothing, since `torch.compile` takes any class."""


def run(function: Callable[..., Any], model: Any, power: Any) -> Any:
    kind = power.device.type
    if kind == "meta" or not torch.is_autocast_enabled(kind):
        return function(model, power)
    with torch.autocast(kind, enabled=False):
        return function(model, power)


def rows(terms: dict[str, Any], index: Any) -> dict[str, Any]:
    return {name: term[index] for name, term in terms.items()}


def is_whole(index: Any) -> bool:
    return index.dtype in (torch.int64, torch.int32)


def cast(array: Any, dtype: Any) -> Any:
    return array if array.dtype == dtype else array.to(dtype)


def eye(n: int, like: Any) -> Any:
    return torch.eye(n, dtype=like.dtype, device=like.device)


def solve(matrices: Any, columns: Any) -> Any:
    return torch.linalg.solve_ex(matrices, columns)[0]  # With no check, a GPU need not be awaited.


def times(vector: Any, matrix: Any) -> Any:
    return (vector.unsqueeze(-1) * matrix).sum(-2)


def take(values: Any, index: Any) -> Any:
    return values.gather(-1, index.expand(*values.shape[:-1], -1))


def coherent(power: Any, means: Any) -> Any:
    if torch.compiler.is_compiling() or torch._C._are_functorch_transforms_active():
        return _squares(power, means)
    return _Squares.apply(power, means)


def _squares(power: Any, means: Any) -> Any:
    x, idle = roots(xp, power)
    return (x @ means) ** 2 + idle @ (means * means)


class _Squares(torch.autograd.Function):
    """`_squares` in fewer passes, for plain `backward`. A root of 0 and `where` are both slow."""

    @staticmethod
    def forward(context: Any, power: Any, means: Any) -> Any:
        inverse = (power + torch.finfo(power.dtype).tiny).rsqrt_()
        sums = (power * inverse) @ means
        context.save_for_backward(power, means, inverse, sums)
        return sums * sums

    @staticmethod
    def backward(context: Any, slope: Any) -> Any:
        return run(_slopes, context.saved_tensors, slope), None


def _slopes(saved: tuple[Any, ...], slope: Any) -> Any:
    power, means, inverse, sums = saved
    if torch.is_grad_enabled():  # A second derivative is to follow.
        return torch.autograd.grad(_squares(power, means), power, slope, create_graph=True)[0]
    sent = ((slope * sums) @ means.mT).mul_(inverse)
    return torch.lerp(slope @ (means * means).mT, sent, power.sign())
