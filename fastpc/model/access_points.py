"""Models whose K users have no cells: any of L APs may serve any of them."""

from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from ..engine.problem import Bundle, Form, In, Problem
from ..inputs import checks, labels
from .angles import check_geometry
from .base import Model
from .fields import Field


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
        shape = checks.shape_of(name, arguments[name])
        if len(shape) < 2 or 0 in shape[-2:]:
            raise ValueError(
                f"{name} has shape {shape}, but must be [..., user, ap], with at least one of each"
            )
        K, L = shape[-2:]
        self._fill(shape[:-2], {"user": K, "ap": L, "source_user": K, "other_ap": L}, arguments)

    def _powered(self) -> Array | None:
        return self.serving if self.link == "downlink" and "serving" in self._stored else None

    def _pairs(self) -> In:
        return In(self.serving if "serving" in self._stored else np.ones(()), "KL")

    def _problem_of(self, source: Bundle, numbers: int, ns_per_number: float) -> Problem:
        """Return the problem of a source that has so many numbers for each drop."""
        K, L, downlink = self.users, self.aps, self.link == "downlink"
        return Problem(
            Form.CELL_FREE,
            self.shape,
            {"K": K, "L": L, "P": (K, L) if downlink else (K,)},
            source,
            In(self.max_power_w, "L") if downlink else In(self.max_user_power_w, "K"),
            self.prelog,
            drop_bytes=8 * numbers,
            factor_ns=1e3 + numbers * ns_per_number,
        )
