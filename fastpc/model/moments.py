"""The cell-free downlink of any local precoder, given by its means and second moments."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.cell_free.moments import MomentsSource
from fastpc_kernels.runtime import Array

from ..engine.problem import Bundle, In, Problem
from ..inputs import checks
from ..inputs.cell_free import check_moments
from .access_points import ApModel, check_serving
from .coefficients import check_prelog
from .fields import Field
from .limits import check_budgets
from .radio import Radio
from .words import describe

_OF_GAINS = {*Radio._table, "pilots", "weighting", "gamma"}


def _signal(_: "Moments", name: str, value: Any) -> Array:
    signal = checks.real_array(name, value)
    hint = "give each precoder the phase at which its user's mean signal is positive"
    checks.non_negative(name, signal, hint)
    return signal


def _serving(net: "Moments", name: str, value: Any) -> Array | None:
    mask = check_serving(net, name, value)
    if mask is not None and mask.dtype != bool:
        raise ValueError("serving is 'clusters', but moments have no pilots: pass a mask")
    return mask


def _budgets(net: "Moments", name: str, value: Any) -> Array:
    return check_budgets(net, name, 0.2 if value is None else value)


class Moments(ApModel):
    """What `CellFree.from_moments` builds. It counts as a `CellFree`, but has no gains."""

    prelog = Field(check_prelog, required=True)
    max_power_w = Field(_budgets, "ap", required=True, reads="ap_labels")
    serving = Field(_serving, "user ap", lambda _: True)
    signal = Field(_signal, "user ap", sizes=True, saved="signal_per_root_w")
    moments = Field(
        lambda net, name, value: check_moments(name, value, net.signal),
        "user source_user ap other_ap",
        required=True,
        reads="signal",
        sizes=True,
        saved="moments_per_w",
    )

    def __init__(self, signal: ArrayLike, moments: ArrayLike, **options: Any) -> None:
        self._fill_like("signal", {"signal": signal, "moments": moments} | options)

    def __getattr__(self, name: str) -> None:
        """Show None for what only a `CellFree` of gains has."""
        if name not in _OF_GAINS:
            raise AttributeError(f"a CellFree from moments has no attribute {name!r}")

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *_OF_GAINS})

    def _strength(self) -> Array:
        return np.square(self.signal)

    def _pose(self) -> Problem:
        given = In(self.signal, "KL"), In(self.moments, "KKLL"), self._pairs()
        numbers = self.users * self.aps * (1 + self.users * self.aps)
        return self._problem_of(Bundle(MomentsSource, given), numbers, 4 + self.aps / self.users)

    def __repr__(self) -> str:
        return f"<CellFree: {describe(self)}, from moments>"
