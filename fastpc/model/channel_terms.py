"""Cell-free terms of any channel and any local vectors, whose APs fade independently."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.cell_free import beams
from fastpc_kernels.cell_free.terms import LocalSource
from fastpc_kernels.runtime import Array

from ..engine.problem import Problem
from ..inputs import checks
from . import sense
from .access_points import check_mask, check_pair_shape, check_uplink_caps
from .base import prelog_field
from .fields import Field
from .limits import check_budgets
from .pair_model import PairModel
from .radio import link_field
from .values import amount
from .words import describe


def _budgets(net: "ChannelTerms", name: str, value: Any) -> Array | None:
    if net.link == "downlink" and value is None:
        raise ValueError(f"{name} is missing: the downlink needs each AP's budget, in watts")
    if net.link == "uplink" and value is not None:
        raise ValueError(
            f"{name} is each AP's budget, which link='uplink' has none of: cap the users with "
            "max_user_power_w"
        )
    return None if value is None else check_budgets(net, name, value)


def _caps(net: "ChannelTerms", name: str, value: Any) -> Array | None:
    if net.link == "uplink" and value is None:
        raise ValueError(f"{name} is missing: the uplink needs each user's cap, in watts")
    return None if value is None else check_uplink_caps(net, name, value)


class ChannelTerms(PairModel):
    """What `CellFree.from_channels` builds. It counts as a `CellFree`, but has no gains.

    Any mean may be other than zero, as if all users had one pilot.
    """

    _is_saved = _has_plain_samples = True
    _first_format, _parts = 4, (2,)
    _again = "Call from_channels again"
    weighting = "optimal"

    prelog = prelog_field()
    link = link_field(4)
    max_power_w = Field(_budgets, "ap", required=True)
    max_user_power_w = amount("", check=_caps, required=True)
    serving = Field(check_mask, "user ap", lambda _: True)

    def __init__(
        self,
        pairs: ArrayLike,
        pair_mean: ArrayLike,
        pair_variance: ArrayLike,
        pair_mean_halves: ArrayLike | None = None,
        pair_variance_halves: ArrayLike | None = None,
        *,
        prelog: ArrayLike,
        link: str = "downlink",
        serving: str | ArrayLike = "all",
        max_power_w: ArrayLike | None = None,
        max_user_power_w: ArrayLike | None = None,
        bandwidth_hz: float | None = None,
        check_units: bool = True,
        target_se: ArrayLike | None = None,
        target_mbps: ArrayLike | None = None,
        user_labels: ArrayLike | None = None,
        ap_labels: ArrayLike | None = None,
        drop_labels: ArrayLike | None = None,
        user_positions_m: ArrayLike | None = None,
        ap_positions_m: ArrayLike | None = None,
    ) -> None:
        arguments = dict(locals())
        drops = checks.shape_of("pair_mean", pair_mean)[:-3]
        self._fill_with_pairs((*drops, *check_pair_shape("pairs", pairs)[-2:]), arguments)

    @property
    def signal(self) -> Array:
        """The mean amplitude of each user's own signal, [..., user, ap]."""
        return self._kept_terms().signal()

    @property
    def _twins(self) -> bool:  # type: ignore[override]
        return self.link == "uplink"

    def _pilots(self) -> Array:
        return np.zeros(self.users, np.int64)

    def _slip(self, given: Mapping[str, Any], changed: sense.Changed) -> str | None:
        return sense.bandwidth_slip(self) if changed is None or "bandwidth_hz" in changed else None

    def _implied(self, options: dict[str, Any]) -> dict[str, Any]:
        if "link" in options and str(options["link"] or "downlink").lower() != self.link:
            options = {"max_power_w": None, "max_user_power_w": None} | options
        self._keep_to_the_terms(options, ())
        return super()._implied(options)

    def _strength(self) -> Array:
        by_pair = np.square(self.signal) * self.serving
        return by_pair if self.link == "downlink" else by_pair.sum(-1)

    def _pose(self) -> Problem:
        sizes = self._kernel_sizes()
        served, terms, numbers = self._kernel_terms(sizes)
        unused = sizes.input(1.0, "K"), sizes.input(1.0, "L"), 1.0  # They describe MR.
        source = LocalSource(
            beams.UPLINK if self.link == "uplink" else beams.DOWNLINK,
            self.users,
            served,
            sizes.input(0.0, "K"),
            served,  # In place of the gains, which only mark the pairs.
            *unused,
            *terms,
        )
        return self._problem_of(sizes, source, numbers, 4 + self.users)

    def __repr__(self) -> str:
        link = ", uplink" if self.link == "uplink" else ""
        return f"<CellFree: {describe(self)}{link}, from channels>"
