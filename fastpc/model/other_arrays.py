"""A model's terms as JAX arrays or PyTorch tensors, so that its SEs can be differentiated."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..engine.problem import LN2
from ..inputs import checks
from ..inputs.checks import Shape
from ..inputs.tensors import library_of
from .formulas import pose
from .powers import drops_of_power
from .records import Drops, Selection
from .words import count

if TYPE_CHECKING:
    from .base import Model


class _Form(NamedTuple):
    """What all minibatches of a model share. Compiled code depends on it and on shapes alone."""

    library: str
    formula: Callable[..., Any]
    dtype: Any  # Of the answers.
    per_nat: float  # The SE of a nat, unless that is a term.
    lead: str  # A term of floats, with so many axes after the drops:
    lead_axes: int
    power_lengths: Shape
    power_axes: tuple[str, ...]
    user_axes: tuple[str, ...]


class ArrayModel(Drops):
    """What `as_arrays` returns. Index it to select drops, also by an array of its library."""

    def __init__(self, form: _Form, terms: dict[str, Any]) -> None:
        self._form, self._terms = form, terms
        self.power_axes, self.user_axes = form.power_axes, form.user_axes

    @property
    def shape(self) -> Shape:
        """The drop axes."""
        return tuple(self._terms[self._form.lead].shape[: -self._form.lead_axes])

    @property
    def power_shape(self) -> Shape:
        """The shape of the powers."""
        return self.shape + self._form.power_lengths

    def sinr(self, power: Any) -> Any:
        """Return each user's SINR at these powers in watts, whose shape alone is checked."""
        return self._run(_sinr, power)

    def se(self, power: Any) -> Any:
        """Return each user's spectral efficiency in bit/s/Hz, at such powers."""
        return self._run(_se, power)

    def _run(self, function: Callable[..., Any], power: Any) -> Any:
        lib, lead = _functions(self._form.library), self._terms[self._form.lead]
        if library_of(power) != self._form.library:
            if not isinstance(power, int | float | list | np.ndarray | np.generic):
                raise TypeError(
                    f"power must be {lib.NAME}, as the terms are, not {type(power).__name__}"
                )
            power = lib.constant(checks.real_array("power", power), lead.dtype, lib.device_of(lead))
        _real_dtype("power", power)
        shape = drops_of_power(self, tuple(power.shape)) + self._form.power_lengths
        return lib.run(
            function, self, power if power.shape == shape else lib.xp.broadcast_to(power, shape)
        )

    def __getitem__(self, drops: Any) -> "ArrayModel":
        lib, form, shape = _functions(self._form.library), self._form, self.shape
        parts = drops if isinstance(drops, tuple) else (drops,)
        if len(parts) <= len(shape) and all(
            library_of(x) == form.library and lib.is_whole(x) for x in parts
        ):
            return ArrayModel(form, lib.rows(self._terms, drops))
        selection = Selection(shape, drops)
        return ArrayModel(form, {name: selection.of_full(x) for name, x in self._terms.items()})

    def __reduce__(self) -> Any:
        return _registered, (self._form, self._terms)

    def __repr__(self) -> str:
        drops = count(math.prod(self.shape), "drop") if self.shape else "one drop"
        return f"<ArrayModel: {drops}, {self._form.library}, {self._form.dtype}>"


def _sinr(model: ArrayModel, power: Any) -> Any:
    return _functions(model._form.library).cast(_ratio(model, power), model._form.dtype)


def _se(model: ArrayModel, power: Any) -> Any:
    lib, form = _functions(model._form.library), model._form
    se = lib.xp.log1p(_ratio(model, power)) * model._terms.get("per_nat", form.per_nat)
    return lib.cast(se, form.dtype)


def _ratio(model: ArrayModel, power: Any) -> Any:
    lib, terms = _functions(model._form.library), model._terms
    power = lib.cast(power, terms[model._form.lead].dtype)
    if "powered" in terms:
        power = lib.xp.where(terms["powered"], power, 0.0)
    own = {name: term for name, term in terms.items() if name not in ("powered", "per_nat")}
    return model._form.formula(lib, power, **own)


def as_arrays(net: "Model", like: Any, name: str = "like") -> ArrayModel:
    """Do the work of `Model.as_arrays`, for the argument of this name."""
    if library_of(like) is None:
        raise TypeError(
            f"{name} must be a JAX array or a PyTorch tensor, such as jnp.zeros(1) or "
            f"torch.zeros(1, device='cuda'), not {type(like).__name__}"
        )
    return _kept(net, _convert, like, _real_dtype(name, like))


def _convert(net: "Model", library: str, device: Any, dtype: Any) -> ArrayModel:
    lib, (formula, terms), drops = _functions(library), pose(net), len(net.shape)
    lead, per_nat = next(name for name, x in terms.items() if x.dtype.kind == "f"), net.prelog / LN2
    if np.ndim(per_nat):
        terms["per_nat"], per_nat = np.broadcast_to(per_nat, net.user_shape), 0.0
    if (powered := net._powered()) is not None:
        terms["powered"] = np.broadcast_to(powered, net.power_shape)
    axes = terms[lead].ndim - drops, net.power_shape[drops:], net.power_axes, net.user_axes
    wide = dtype if dtype.itemsize >= 4 else lib.xp.float32  # Gains over the noise would overflow.
    copies = {name: lib.constant(term, wide, device) for name, term in terms.items()}
    return _registered(_Form(library, formula, dtype, float(per_nat), lead, *axes), copies)


def _registered(form: _Form, terms: dict[str, Any]) -> ArrayModel:
    _functions(form.library).register(ArrayModel)
    return ArrayModel(form, terms)


def reordered(net: "Model", values: Any, to_users: bool, fill: Any) -> Any:
    """Do the work of `to_users` or `to_cells` for an array of either library."""
    lib = _functions(library_of(values))
    index, present, shape = _kept(net, _order, values, to_users)
    if to_users and 0 < values.ndim < len(net.user_axes):
        raise ValueError(f"values has shape {tuple(values.shape)}, but must be {shape}")
    checks.require_broadcast("values", values, shape)
    moved = lib.xp.broadcast_to(values, shape).reshape(-1)[index]
    return moved if present is None else lib.xp.where(present, moved, fill)


def _order(net: Any, library: str, device: Any, to_users: bool) -> tuple[Any, Any, Shape]:
    """Return where each value comes from, which of them exist, and the shape that they come in."""
    lib, shape = _functions(library), net.user_shape if to_users else (*net.shape, net.user_count)
    numbers = 1 + np.arange(math.prod(shape)).reshape(shape)
    moved = net.to_users(numbers, fill=0) if to_users else net.to_cells(numbers)
    present = None if moved.all() else lib.constant(moved > 0, None, device)
    return lib.constant(moved - 1, None, device), present, shape


def _kept(net: "Model", build: Callable[..., Any], like: Any, option: Any) -> Any:
    """Return what `build` makes for the library and device of `like`. The model keeps it."""
    lib = _functions(library := library_of(like))
    return getattr(net, lib.untraced(_keep, net, build, library, lib.device_of(like), option))


def _keep(net: "Model", build: Callable[..., Any], *args: Any) -> str:
    """Return the attribute that has it. `torch.compile` would not see a dict's later entries."""
    names = vars(net).setdefault("_converted", {})
    if (build, args) not in names:
        made = build(net, *args)
        setattr(net, name := f"_converted_{id(made)}", made)
        names[build, args] = name
    return names[build, args]


def _real_dtype(name: str, array: Any) -> Any:
    if (dtype := _functions(library_of(array)).real_dtype(array)) is None:
        raise TypeError(f"{name} is complex, but must be real; for an amplitude x, pass |x|²")
    return dtype


def _functions(library: str | None) -> Any:
    """Return the module for this library, which imports it."""
    if library == "jax":
        from . import in_jax

        return in_jax
    from . import in_torch

    return in_torch
