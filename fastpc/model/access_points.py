"""Models whose K users have no cells: any of L APs may serve any of them."""

from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from ..engine.problem import Form, Problem
from ..engine.sizes import Sizes, Tails
from ..inputs import checks, labels
from .angles import check_geometry
from .base import Model, target_fields
from .fields import Field
from .limits import check_caps
from .values import check_labels
from .words import count


def check_serving(net: "ApModel", name: str, value: Any) -> Array | None:
    """Return a mask, or the name of a rule, or None if all serve all."""
    if isinstance(value, str) or (isinstance(value, np.ndarray) and value.dtype.kind == "U"):
        rule = checks.choice(name, str(value), ("all", "clusters"))
        return None if rule == "all" else np.array(rule)
    mask = checks.real_array(name, value)
    if mask.ndim < 2:
        raise ValueError(
            f"serving has shape {mask.shape}: pass 'all', 'clusters' or a mask [..., user, ap]"
        )
    checks.require_broadcast(name, mask, (*net.user_shape, net.aps))
    return checks.mask(name, mask)


def check_mask(net: "ApModel", name: str, value: Any) -> Array | None:
    """Check the field `serving` of a model that has no gains or pilots to make clusters from."""
    mask = check_serving(net, name, value)
    if mask is not None and mask.dtype != bool:
        raise ValueError(
            "serving is 'clusters', but samples and moments have no pilots: pass a mask"
        )
    return mask


def check_pair_shape(name: str, value: Any) -> checks.Shape:
    """Return the shape of an argument that is [..., user, ap]."""
    shape = checks.shape_of(name, value)
    if len(shape) < 2 or 0 in shape[-2:]:
        raise ValueError(
            f"{name} has shape {shape}, but must be [..., user, ap], with at least one of each"
        )
    return shape


def check_uplink_caps(net: "ApModel", name: str, value: Any) -> Array:
    """Check the field `max_user_power_w`."""
    if net.link == "downlink":
        raise ValueError(
            "max_user_power_w caps a cell-free user only with link='uplink': in the downlink, "
            "limit the APs with max_power_w"
        )
    return check_caps(net, name, value)


class ApModel(Model):
    """A model with a power per user and AP in the downlink, and per user in the uplink."""

    user_axes = ("user",)
    station = "AP"
    serving: Any  # [..., user, ap]
    _station_labels_field = "ap_labels"
    _first_format = 2

    ap_labels = Field(
        lambda net, name, value: labels.check_labels(name, value, net.aps),
        default=lambda net: np.arange(net.aps),
    )
    user_labels = Field(check_labels, "users", lambda net: np.arange(net.users))
    target_se, target_mbps = target_fields()
    user_positions_m = Field(check_geometry, "user coordinate")
    ap_positions_m = Field(check_geometry, "ap coordinate")

    @property
    def users(self) -> int:
        """How many users a drop has."""
        return self._lengths["user"]

    @property
    def aps(self) -> int:
        """How many APs a drop has."""
        return self._lengths["ap"]

    @property
    def power_axes(self) -> tuple[str, ...]:
        return ("user", "ap") if self.link == "downlink" else ("user",)

    def _fill_like(self, name: str, arguments: dict[str, Any]) -> None:
        """Take the sizes from this argument, and then check and store them all."""
        self._fill_sized(check_pair_shape(name, arguments[name]), arguments)

    def _fill_sized(self, shape: checks.Shape, arguments: dict[str, Any], **more: int) -> None:
        """Do that for a shape [..., user, ap], and the lengths of any more axes."""
        K, L = shape[-2:]
        lengths = {"user": K, "ap": L, "source_user": K, "other_ap": L, "half": 2}
        self._fill(shape[:-2], lengths | more, arguments)

    def _powered(self) -> Array | None:
        return self.serving if self.link == "downlink" and "serving" in self._stored else None

    def _user_keys(self) -> dict[str, Array]:
        return {"user": self.user_labels}

    def _sizes(self) -> dict[str, int]:
        return {"aps": self.aps, "users_per_drop": self.users}

    def _describe_drop(self) -> str:
        return f"{count(self.aps, 'AP')}, {count(self.users, 'user')}"

    def _sum_over_users(self, values: Array) -> Array:
        return np.einsum("...kl,...k->...l", self.serving, values)

    def _spent(self, power: Array) -> Array:
        if self.link == "uplink":
            return np.zeros((*power.shape[:-1], self.aps))
        return power.sum(-2)

    def _sent(self, power: Array) -> Array:
        return self._sum_over_users(power) if self.link == "uplink" else self._spent(power)

    def _kernel_sizes(self) -> Sizes:
        K, L = self.users, self.aps
        powers = (K, L) if self.link == "downlink" else (K,)
        return Sizes(self.shape, Tails({"K": (K,), "L": (L,), "P": powers}))

    def _pairs(self, sizes: Sizes) -> Any:
        return sizes.input(self.serving if "serving" in self._stored else 1.0, "KL")

    def _problem_of(self, sizes: Sizes, source: Any, numbers: int, ns_per_number: float) -> Problem:
        """Return the problem of a source that has so many numbers for each drop."""
        if self.link == "downlink":
            limits = sizes.input(self.max_power_w, "L")
        else:
            limits = sizes.input(self.max_user_power_w, "K")
        factor_ns = 1e3 + numbers * ns_per_number
        return Problem(Form.CELL_FREE, sizes, source, limits, self.prelog, 8 * numbers, factor_ns)
