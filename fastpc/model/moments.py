"""The cell-free downlink of any local precoder, given by its means and second moments."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.cell_free.moments import MomentsSource
from fastpc_kernels.runtime import Array

from ..engine.problem import Problem
from ..inputs import checks
from ..inputs.cell_free import check_moments
from . import sense
from .access_points import ApModel, check_mask
from .base import prelog_field
from .fields import Field
from .halves import halves_field, without_old_halves
from .limits import check_budgets
from .words import describe


def _signal(_: "Moments", name: str, value: Any) -> Array:
    signal = checks.real_array(name, value)
    hint = "give each precoder the phase at which its user's mean signal is positive"
    checks.non_negative(name, signal, hint)
    return signal


class Moments(ApModel):
    """What `CellFree.from_moments` builds. It counts as a `CellFree`, but has no gains."""

    _is_saved = _has_plain_samples = True

    prelog = prelog_field()
    max_power_w = Field(check_budgets, "ap", required=True)
    serving = Field(check_mask, "user ap", lambda _: True)
    signal = Field(_signal, "user ap", sizes=True, saved="signal_per_root_w")
    moments = Field(
        lambda net, name, value: check_moments(name, value, net.signal),
        "user source_user ap other_ap",
        required=True,
        sizes=True,
        saved="moments_per_w",
    )
    signal_halves = halves_field("user ap")
    moments_halves = halves_field("user source_user ap other_ap", signed=True)

    def __init__(
        self,
        signal: ArrayLike,
        moments: ArrayLike,
        signal_halves: ArrayLike | None = None,
        moments_halves: ArrayLike | None = None,
        *,
        prelog: ArrayLike,
        max_power_w: ArrayLike,
        serving: str | ArrayLike = "all",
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
        self._fill_like("signal", locals())

    def _slip(self, given: Mapping[str, Any], changed: sense.Changed) -> str | None:
        slip = sense.bandwidth_slip(self) if changed is None or "bandwidth_hz" in changed else None
        if changed is None or "signal" in changed:
            with np.errstate(over="ignore"):
                slip = slip or sense.terms_slip(self, "signal", self._strength())
        return slip

    def _implied(self, options: dict[str, Any]) -> dict[str, Any]:
        return super()._implied(without_old_halves(self, options))

    def _strength(self) -> Array:
        return np.square(self.signal)

    def _pose(self) -> Problem:
        sizes = self._kernel_sizes()
        terms = sizes.input(self.signal, "KL"), sizes.input(self.moments, "KKLL")
        source = MomentsSource(*terms, self._pairs(sizes))
        numbers = self.users * self.aps * (1 + self.users * self.aps)
        return self._problem_of(sizes, source, numbers, 4 + self.aps / self.users)

    def __repr__(self) -> str:
        return f"<CellFree: {describe(self)}, from moments>"
