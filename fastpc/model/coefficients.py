"""The general SINR model, for any fading and any precoder."""

from typing import ClassVar

from numpy.typing import ArrayLike

from fastpc_kernels.jit import Array
from fastpc_kernels.model.dense import Given

from . import checks
from .base import Model
from .batching import take
from .checks import frozen
from .pilots import Slots


class Coefficients(Model):
    """SINR = signal * power / (1 + interference . power), per watt and over the noise.

    Args:
        signal: [..., L, K].
        interference: [..., L, K, L, K], the victim first and then the source. A user's term onto
            itself may be non-zero.
        prelog: SE = prelog * log2(1 + SINR).
        max_power_w: a scalar, or every drop axis and then L.
    """

    _PER_DROP = ("_signal", "_interference")
    _BROADCAST: ClassVar = {"_max_power_w": 1}

    def __init__(
        self, signal: ArrayLike, interference: ArrayLike, *, prelog: float, max_power_w: ArrayLike
    ) -> None:
        self._adopt(
            checks.real_array("signal", signal),
            checks.real_array("interference", interference),
            prelog,
            max_power_w,
        )

    def _adopt(
        self, signal: Array, interference: Array, prelog: float, max_power_w: ArrayLike
    ) -> None:
        """Check and keep arrays that nobody else holds."""
        if signal.ndim < 2 or 0 in signal.shape[-2:]:
            raise ValueError(
                f"signal has shape {signal.shape}, but must be [..., L, K] with L, K at least 1"
            )
        if interference.shape != signal.shape + signal.shape[-2:]:
            raise ValueError(
                f"interference has shape {interference.shape}, but with signal's {signal.shape} it "
                f"must be {signal.shape + signal.shape[-2:]}: [..., L, K, L, K], the victim first"
            )
        hint = "these look like dB, so pass 10 ** (x / 10)"
        checks.non_negative("signal", signal, hint)
        checks.non_negative("interference", interference, hint)
        self.prelog = checks.number("prelog", prelog, 0.0, 1.0)
        if self.prelog == 0:
            raise ValueError("prelog is 0: it must be positive, as 1 - pilots / coherence is")
        self.shape, (self.cells, self.users_per_cell) = signal.shape[:-2], signal.shape[-2:]
        self._set_budgets(max_power_w)
        self._signal, self._interference = frozen(signal), frozen(interference)
        self._slot_count = self.users_per_cell
        self._drop_bytes = 8 * (self.cells * self.users_per_cell) ** 2

    @property
    def signal(self) -> Array:
        """The gain of each user's own signal, [..., L, K]."""
        return self._signal

    @property
    def interference(self) -> Array:
        """The gain from source (i, t) to victim (l, k), [..., l, k, i, t]."""
        return self._interference

    def _source(self, part: slice, slots: Slots | None) -> Given:
        L, K = self.cells, self.users_per_cell
        F = take(self._interference, self.shape, part, (L, K, L, K))
        return Given(take(self._signal, self.shape, part, (L, K)), F.reshape(-1, L * K, L * K))

    def __repr__(self) -> str:
        return f"<Coefficients: {self._describe()}>"
