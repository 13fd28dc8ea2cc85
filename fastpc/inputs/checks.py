"""Input checks. Each error names the argument, the first bad index and the likely cause."""

import math
import numbers
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.runtime import Array

from .memory import require_memory
from .parts import PART, copy_into, in_parts
from .tensors import values_of

Shape = tuple[int, ...]
MOST_COUNT = 10**12  # Of rounds, restarts and realizations.
MOST_DROPS = 10**15  # Of a campaign, or before a batch's first; and of the nodes of a search.
FLOAT, _BITS = np.dtype(np.float64), np.dtype(np.uint64)  # NumPy takes these sooner than types.
_INFINITY = int(np.float64(np.inf).view(np.uint64))


def frozen(array: Array) -> Array:
    """Make an array of ours read-only, and return it."""
    array.setflags(False)  # type: ignore[call-arg]  # By keyword, it takes twice as long.
    return array


class HandedOver(np.ndarray):
    """An array that nobody else will write to, so that a model can keep it without a copy."""


def handed_over(value: Any) -> Any:
    """Mark an array of ours as `HandedOver`, and return anything else as it is."""
    return value.view(HandedOver) if type(value) is np.ndarray else value


def as_array(name: str, value: Any) -> Array:
    """Return `value` as an array of real numbers or bools, without copying if it is one."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; say what they stand for with .filled(...)")
    if type(value) is range:
        require_memory(name, 50.0 * ((value.stop - value.start) // value.step))
    value = values_of(name, value)
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} is ragged: its rows differ in length") from None
    except (TypeError, RuntimeError):
        if not isinstance(value, list | tuple):
            raise
        return as_array(name, [as_array(name, row) for row in value])  # It holds tensors.
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex, but must be real; for a channel h, pass mean |h|²")
    if array.dtype.kind == "O" and all(isinstance(x, numbers.Real) for x in array.flat):
        return array.astype(np.float64)
    if array.dtype.kind not in "fiub":
        found = type(value).__name__ if array.ndim == 0 else f"an array of {array.dtype}"
        raise TypeError(f"{name} must hold real numbers, not {found}")
    return array


def shape_of(name: str, value: Any) -> Shape:
    """Return the shape of an array, or of what can be made one."""
    return value.shape if isinstance(value, np.ndarray) else as_array(name, value).shape


def real_array(name: str, value: ArrayLike) -> Array:
    """Return our own C-ordered float64 copy of `value`."""
    # On Windows a long double passes `== np.float64` and `np.array`, but linalg refuses it.
    if type(value) is np.ndarray and value.dtype.char in "dlq" and value.size <= PART:
        return value.astype(FLOAT, "C")
    if type(value) is HandedOver:
        return np.asarray(value, np.float64, order="C")
    array = as_array(name, value)
    require_memory(name, 8 * array.size)
    copy = np.empty(array.shape)
    copy_into(*np.atleast_1d(copy, array))
    return copy


def any_true(mask: Array) -> bool:
    """Tell whether a mask has a true entry. On a small one, `mask.any()` takes far longer."""
    return mask.size > 0 and mask.item(mask.argmax())


def reject(name: str, array: Array, is_bad: Callable[[Array], Array], cause: str) -> None:
    """Raise for the first entry of `array` that is bad, if there is one."""
    bad = is_bad(array)
    if any_true(bad):
        index = np.unravel_index(np.argmax(bad), bad.shape)
        place = f"[{', '.join(map(str, index))}]" if index else ""
        raise ValueError(f"{name}{place} is {array[index]:g}: {cause}")


def largest_if_sound(array: Array) -> float | None:
    """Return the largest entry if all are finite and not negative, and otherwise None."""
    if array.size == 0:
        return 0.0
    # As whole numbers, negative floats and NaNs lie above infinity, so one pass finds them.
    bits = np.asarray(array, FLOAT).view(_BITS)
    if array.size > PART:
        bits = np.array(in_parts(lambda part: bits[part].max(), len(bits), bits.size))
        array = bits.view(FLOAT)
    at = bits.argmax()
    return array.item(at) if bits.item(at) < _INFINITY else None


def mask(name: str, array: Array) -> Array:
    """Return an array of ones and zeros as bools."""
    bools = array != 0
    reject(name, array, lambda a: a != bools, "it must be True or False")
    return np.asarray(bools)


def non_negative(
    name: str, array: Array, hint: str = "", *, infinite: bool = False, positive: bool = False
) -> float:
    """Reject NaN, negative and infinite entries; return the largest entry."""
    if array.size == 0:
        return 0.0
    if not positive and (largest := largest_if_sound(array)) is not None:
        return largest
    low, high = array.min(), array.max()
    if not ((low > 0 if positive else low >= 0) and (infinite or high < math.inf)):
        reject(name, array, np.isnan, "NaN is not allowed")
        rule = "it must be positive" if positive else "it must not be negative"
        cause = f"{rule}; {hint}" if hint else rule
        reject(name, array, lambda a: a <= 0 if positive else a < 0, cause)
        reject(name, array, np.isinf, "it must be finite, and infinity is not")
    return float(high)


def plain_amount(value: Any) -> Any:
    """Return a finite, positive number as NumPy's, and None for anything else.

    Such a number passes every check of an amount.
    """
    is_number = isinstance(value, float) or type(value) is int
    return np.float64(value) if is_number and 0 < value < 1e300 else None


def too_few_axes(name: str, given: Shape, shape: Shape) -> str:
    """Return the message for a value per user of a cell that has only one axis."""
    return (
        f"{name} has shape {given}, which could mean drops, cells or users. Pass a scalar, or at "
        f"least two axes that broadcast to {shape}: x[None, :] for a value per user, x[:, None] "
        "per cell, x[:, None, None] per drop"
    )


def per_bs(name: str, value: ArrayLike, shape: Shape) -> Array:
    """Copy a scalar, or an array with every drop axis and then L."""
    array = real_array(name, value)
    if array.ndim not in (0, len(shape)):
        raise ValueError(
            f"{name} has shape {array.shape}. Pass a scalar, or every drop axis and then the BSs, "
            f"as in {shape}; an axis of length one broadcasts, so x[None, :] is a value per BS "
            "and x[:, None] a value per drop"
        )
    require_broadcast(name, array, shape)
    return array


def require_broadcast(name: str, array: Array, shape: Shape) -> None:
    """Reject an array that does not broadcast to `shape`."""
    if array.shape in ((), shape):
        return
    if array.ndim > len(shape) or any(
        n not in (1, m) for n, m in zip(array.shape[::-1], shape[::-1], strict=False)
    ):
        raise ValueError(f"{name} has shape {array.shape}, which does not broadcast to {shape}")


def integer(name: str, value: Any, least: int, most: int = 2**63 - 1) -> int:
    """Return a whole number in [least, most]. MATLAB's 100.0 and [[100]] count."""
    if type(value) is not int:
        whole = number(name, value)
        if not whole.is_integer():
            raise ValueError(f"{name} is {whole:g}: it must be a whole number")
        value = int(value) if isinstance(value, numbers.Integral) else int(whole)
    if value < least:
        raise ValueError(f"{name} is {value}: it must be at least {least}")
    if value > most:
        rule = "below 2**63" if most == 2**63 - 1 else f"at most {most:,}"
        raise ValueError(f"{name} is {value}: it must be {rule}")
    return value


def number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    """Return one finite number in [least, most]."""
    if type(value) is not float:
        array = as_array(name, value)
        if array.size != 1 or array.dtype.kind == "b":
            found = "a bool" if array.size == 1 else f"an array of shape {array.shape}"
            raise TypeError(f"{name} must be one number, not {found}")
        value = float(array.item())
    if not math.isfinite(value):
        raise ValueError(f"{name} is {value}: it must be finite")
    if not least <= value <= most:
        rule = f"at least {least:g}" if value < least else f"at most {most:g}"
        raise ValueError(f"{name} is {value:g}: it must be {rule}")
    return value


def flag(name: str, value: Any) -> bool:
    """Return True or False."""
    if type(value) is bool:
        return value
    if not isinstance(value, bool | np.bool_ | int) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """Return one of the options, given in any letter case."""
    if not isinstance(value, str) or value.lower() not in options:
        raise ValueError(f"{name} is {value!r}: it must be one of {', '.join(map(repr, options))}")
    return value.lower()
