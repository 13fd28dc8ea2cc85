"""The model protocol: all that solvers, results, files and plots know of any model."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.runtime import Array

from ..engine.problem import LN2, Problem
from ..engine.scoring import compute_sinr
from ..inputs import checks
from ..inputs.checks import Shape
from ..inputs.parts import by_rows
from ..inputs.tensors import library_of
from . import other_arrays, powers, values
from .fields import Batch, Field, broadcast_drops, setting
from .records import compacted, stored
from .values import amount, to_list
from .words import name_user

_TARGETS = "targets are in bit/s/Hz"


def _rates(net: "Model", name: str, value: Any) -> Array:
    if net.bandwidth_hz is None:
        raise ValueError(f"{name} needs the bandwidth, such as bandwidth_hz=100e6")
    if stored(net, "target_se") is not None:
        raise ValueError(f"target_se and {name} both give the targets: pass only one")
    return values.check_amount(net, name, value, "rates are in Mbit/s")


def _targets_of_rates(net: "Model") -> Array | None:
    rates = stored(net, "target_mbps")
    return None if rates is None else checks.frozen(np.asarray(rates * 1e6 / net.bandwidth_hz))


def target_fields() -> tuple[Field, Field]:
    """Return the fields `target_se` and `target_mbps`, for a model to write after its labels."""
    return (
        amount(_TARGETS, default=_targets_of_rates, saved="user_target_se"),
        amount("", check=_rates, version=3),
    )


def prelog_field() -> Field:
    """Return the field `prelog`, for a model whose terms are given."""
    return Field(
        _prelog,
        "users",
        required=True,
        compact=True,
        flag="for signal and interference, which also need --max-power-w",
        version=lambda value: 4 if np.ndim(value) else 1,
    )


def _prelog(net: "Model", name: str, value: Any) -> Any:
    if value is None or (np.size(value) == 1 and not hasattr(value, "items")):
        prelog = np.array(checks.number(name, value))
    else:
        prelog = values.blank_empty_places(net, values.per_user(net, name, value), 1.0)
    checks.reject(name, prelog, lambda a: a > 1, "it must be at most 1")
    cause = "it must be positive, as 1 - pilots / coherence is"
    checks.reject(name, prelog, lambda a: ~(a > 0), cause)
    return compacted(prelog)


class Model(Batch, ABC):
    """An immutable batch of drops, in which powers give each user a SINR.

    A model names its axes and stations, has a `prelog`, and poses its `Problem`.

    Attributes:
        user_axes: the names of the axes of a value per user, after the drops.
        power_axes: the same for a power.
        station: what a budget belongs to, such as "BS".
        link: "downlink" or "uplink".
        prelog: SE = prelog * log2(1 + SINR). It is a number where all users agree, and otherwise
            broadcasts to a value per user.
        user_labels: the name or number of each user.
        drop_labels: the name or number of each drop, if a table gave them.
        target_se: the targets that came with the users, or None. They follow from `target_mbps`
            and `bandwidth_hz` if they were given as rates.
    """

    user_axes: ClassVar[tuple[str, ...]] = "cell", "user"
    station: Any = "BS"
    link: Any = "downlink"
    prelog: Any
    user_labels: Any
    target_se: Any
    target_mbps: Any
    max_power_w: Any = None  # [..., station]
    max_user_power_w: Any = None
    budget_shares: Any = None  # [..., station, *user_axes]
    _station_labels_field: Any = ""
    _problem: Problem | None = None

    check_units = setting(
        checks.flag,
        default=lambda _: True,
        version=lambda checked: 0 if checked else 4,
        flag="refuse values that look like a slip of unit",
    )
    bandwidth_hz = setting(
        checks.number,
        1.0,
        required=False,
        version=2,
        flag="such as 100e6, for targets and rates in Mbit/s",
    )
    drop_labels = Field(values.check_labels, "users", view=values.one_per_drop)

    @abstractmethod
    def _pose(self) -> Problem:
        """Build the `problem`."""

    def problem(self) -> Problem:
        """Return the model as the kernels see it. Only a solver of your own needs this.

        >>> fastpc.random_network(drops=5).problem().form.name
        'LINEAR'
        """
        if (problem := self._problem) is None:
            problem = vars(self)["_problem"] = self._pose()
        return problem

    @property
    def has_cells(self) -> bool:
        """Whether the users stand in cells, as those of a `CellFree` do not."""
        return "cell" in self.user_axes

    @property
    def power_axes(self) -> tuple[str, ...]:
        return self.user_axes

    @property
    def user_shape(self) -> Shape:
        """The shape of a value per user."""
        return (*self.shape, *map(self._lengths.__getitem__, self.user_axes))

    @property
    def power_shape(self) -> Shape:
        """The shape of the powers."""
        return (*self.shape, *map(self._lengths.__getitem__, self.power_axes))

    @property
    def station_labels(self) -> Array:
        """The name or number of each station."""
        given = self._stored.get(self._station_labels_field)
        return np.arange(self._lengths[self.station.lower()]) if given is None else given

    @property
    def active(self) -> Any:
        """Which places hold a user."""
        return np.broadcast_to(True, self.user_shape)

    @property
    def user_index(self) -> Any:
        """Each place's position in the caller's list of users; -1 if it is empty."""
        places = self.user_shape[len(self.shape) :]
        return np.broadcast_to(np.arange(math.prod(places)).reshape(places), self.user_shape)

    @property
    def user_count(self) -> Any:
        """The length of that list."""
        return math.prod(self.user_shape[len(self.shape) :])

    def replace(self, **options: Any) -> Self:
        """Return the same drops and labels with other settings. None restores a default.

        A dict or a labelled Series changes the users or stations that it names, and keeps the
        others. New `pilots` bring their own `pilot_length`, unless it was set longer than the old
        ones needed. New `active` users keep it, or lengthen it.
        Another `link` forgets this one's limits.

        >>> fastpc.random_network(drops=5).replace(antennas=64, precoder="mr")
        <Network: 5 drops, 4 cells of 10 users, 64 antennas, MR>
        """
        for value in options.values():
            if hasattr(value, "items"):
                options = values.with_gaps_filled(self, options)
                break
        return self._changed(self._implied(options))

    def _implied(self, options: dict[str, Any]) -> dict[str, Any]:
        """Return the options of `replace`, with the other changes that they bring."""
        if "target_se" in options or "target_mbps" in options:
            return {"target_se": None, "target_mbps": None} | options
        if options.get("bandwidth_hz", 0) is None and "target_mbps" in self._stored:
            return {"target_se": self.target_se, "target_mbps": None} | options
        return options

    def sinr(self, power: ArrayLike) -> Array:
        """Return each user's SINR at these powers in watts.

        A power for an empty place, or from an AP that does not serve the user, counts as zero.
        The powers may have more leading axes than the drops.

        A JAX array or a PyTorch tensor goes through `as_arrays`, and keeps its gradient.

        >>> fastpc.Coefficients([[30.0]], [[[[1.0]]]], prelog=1, max_power_w=1).sinr(1.0)
        array([[15.]])
        """
        if type(power) is not np.ndarray and library_of(power):
            return other_arrays.as_arrays(self, power, "power").sinr(power)
        checked, shape = powers.check_power(self, power)
        return compute_sinr(broadcast_drops(self, shape).problem(), checked)

    def se(self, power: ArrayLike) -> Array:
        """Return each user's spectral efficiency in bit/s/Hz, at powers as for `sinr`.

        >>> fastpc.Coefficients([[30.0]], [[[[1.0]]]], prelog=0.5, max_power_w=1).se(1.0)
        array([[2.]])
        """
        if type(power) is not np.ndarray and library_of(power):
            return other_arrays.as_arrays(self, power, "power").se(power)
        return by_rows(lambda sinr, a: np.log1p(sinr) * a, self.sinr(power), self.prelog / LN2)

    def as_arrays(self, like: Any) -> other_arrays.ArrayModel:
        """Return the terms in the library, dtype and device of a JAX array or a PyTorch tensor.

        The answer has `se` and `sinr`, which keep gradients, and check only the powers' shape.
        `jax.jit` and `torch.compile` take it as an argument. Index it to select drops, also by an
        array of that library. The terms are converted once, and live as long as this model.

        >>> import jax.numpy as jnp
        >>> model = fastpc.random_network(drops=50).as_arrays(jnp.zeros(1))
        >>> model[jnp.array([7, 30])].se(jnp.full((2, 4, 10), 0.1)).shape
        (2, 4, 10)
        """
        return other_arrays.as_arrays(self, like)

    def to_users(self, values: ArrayLike, *, fill: Any = np.nan) -> Array:
        """Turn a value per place into [..., user], in the caller's order; the absent get `fill`.

        A JAX array or a PyTorch tensor stays one, and keeps its gradient.

        >>> net = fastpc.Network.from_users([[1e-13, 1e-9], [1e-9, 1e-13]], antennas=8)
        >>> net.to_users([[10], [20]])
        array([20, 10])
        """
        if library_of(values):
            return other_arrays.reordered(self, values, True, fill)
        return to_list(self, values, fill)

    def amount_per_user(self, name: str, value: Any, hint: str, **kinds: bool) -> Array:
        """Check an argument with an amount per user, and return a copy that broadcasts.

        `hint` explains a negative value, and `kinds` may allow `infinite` ones or ask for
        `positive` ones. Empty places may hold anything. Only a model of your own needs this.

        >>> fastpc.random_network(1, 2, 1).amount_per_user("price", {0: 5, 1: 7}, "")
        array([[[5., 7.]]])
        """
        checked = values.check_amount(self, name, value, hint, **kinds)
        return values.blank_empty_places(self, checked, float(kinds.get("positive", False)))

    @abstractmethod
    def _user_keys(self) -> dict[str, Array]:
        """Return the labels that tell the users of a drop apart, by the names of their axes."""

    @abstractmethod
    def _sizes(self) -> dict[str, int]:
        """Return the sizes of a drop by name."""

    @abstractmethod
    def _describe_drop(self) -> str:
        """Return those in words."""

    @abstractmethod
    def _sum_over_users(self, values: Array) -> Array:
        """Add up a value per user at each station that serves the user, [..., station]."""

    @abstractmethod
    def _spent(self, power: Array) -> Array:
        """Return what these powers count against each station's budget."""

    def _sent(self, power: Array) -> Array:
        """Return the watts that each station sends, or in the uplink that its users do."""
        return self._spent(power)

    def _for_other_programs(self) -> dict[str, Any]:
        return {} if self.target_mbps is None else {"user_target_se": self.target_se}

    def _powered(self) -> Array | None:
        """Return which entries of a power may be above zero, or None if all may."""
        return self._stored.get("active")

    @property
    def _caps(self) -> Any:
        """The most that each user may send on average, or None."""
        return self.max_user_power_w

    def _places(self) -> Array:
        """Return each user's place in its cell, which is also its pilot by default."""
        return np.arange(self._lengths["user"])

    def _arranged(self, name: str, array: Array) -> Array:
        """Return a caller's value per user with the model's axes, if it has another form too."""
        return array

    def _at_users(self, values: Array) -> Array:
        """Return, for each entry of a power, the value of its station."""
        return values[..., None, :] if powers.by_pair(self) else values[..., None]

    def _rivals_first(self, ufunc: Any, values: Array, counts: Array, initial: float) -> Array:
        """Reduce the entries of a power that count at each station, and return that for each."""
        rivals = -2 if powers.by_pair(self) else -1
        return ufunc.reduce(values, rivals, keepdims=True, where=counts, initial=initial)

    def _strength(self) -> Array:
        """Return the gain that fractional power control goes by, for each entry of a power."""
        return getattr(self, "signal")  # noqa: B009

    def _axes_of(self, axis: str) -> tuple[str, ...]:
        if axis == "stations":
            return (self.station.lower(),)
        if axis == "powers":
            return self.power_axes
        return self.user_axes if axis == "users" else (axis,)


def check_targets(net: Model, target_se: Any) -> Array:
    """Return a solver's SE targets. None is the network's."""
    if (number := checks.plain_amount(target_se)) is not None:
        return number
    if target_se is not None:
        return net.amount_per_user("target_se", target_se, _TARGETS)
    if net.target_se is None:
        raise TypeError(
            "target_se is None, and the network has no targets: pass a number, or an array, in "
            "bit/s/Hz"
        )
    return net.target_se


def optional_targets(net: Model, target_se: Any) -> Array | None:
    """Return the SE targets of a function that can do without. None is the network's, if any."""
    return net.target_se if target_se is None else check_targets(net, target_se)


def check_weights(net: Model, weights: ArrayLike | None) -> Array:
    """Return a copy of the weights, which are 1 by default."""
    array = net.amount_per_user("weights", 1.0 if weights is None else weights, "")
    if weights is None or not net.active.any():
        return array
    counted = array * net.active
    if not counted.any():
        raise ValueError("weights are all 0: at least one user must count")
    most = np.asarray(counted.max(powers.inner_axes(net, counted)))
    cause = "a drop's largest weight must be between 1e-200 and 1e200. Only their ratios matter"
    checks.reject("weights", most, lambda a: (a > 1e200) | ((a > 0) & (a < 1e-200)), cause)
    return array


def require_limited(net: Model, caller: str) -> None:
    """Reject a model in which some user could have any power."""
    require_model(net)
    if (free := powers.unlimited(net)).any():
        name = "max_user_power_w" if net.max_power_w is None else "max_power_w"
        at = np.argwhere(np.broadcast_to(free, net.user_shape))
        who = name_user(net, tuple(at[0])) if len(at) else "a user"
        raise ValueError(f"{name} leaves {who} unlimited: {caller} needs finite limits to spend")


def require_model(net: Any) -> None:
    """Reject a first argument that is no model."""
    if not isinstance(net, Model):
        raise TypeError(
            f"net must be a Network or Coefficients, or a CellFree, not {type(net).__name__}; "
            "wrap an array of gains as Network(beta, antennas=...)"
        )
