"""The general SINR model, for any fading and any precoder."""

from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.model.dense import Given
from fastpc_kernels.runtime import Array

from ..engine.batching import take
from ..inputs import checks
from ..inputs.checks import Shape, frozen
from ..inputs.pilots import Slots
from .base import Model
from .roster import ROSTER_ARRAYS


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
    _BROADCAST: ClassVar = {"_max_power_w": 1, "_active": 2, **ROSTER_ARRAYS}

    def __init__(
        self, signal: ArrayLike, interference: ArrayLike, *, prelog: float, max_power_w: ArrayLike
    ) -> None:
        self._adopt(
            checks.real_array("signal", signal),
            checks.real_array("interference", interference),
            prelog,
            max_power_w,
        )

    @classmethod
    def from_textbook(
        cls,
        signal: ArrayLike,
        interference: ArrayLike,
        *,
        prelog: float,
        max_power_w: ArrayLike,
        drop_axes: str | None = None,
    ) -> Self:
        """Convert the arrays of "Massive MIMO Networks" (Björnson, Hoydis and Sanguinetti).

        Args:
            signal: K x L, [user, cell], per milliwatt.
            interference: K x L x K x L, the source first and then the victim, per milliwatt.
            prelog: the book's `prelogFactor`.
            max_power_w: in watts, so the book's `Pmax / 1000`.
            drop_axes: "last", as in MATLAB, or "first". Needed only if the shapes fit both.
        """
        a, b = checks.as_array("signal", signal), checks.as_array("interference", interference)
        if _textbook_drops(a.shape, b.shape, drop_axes) == "last":
            b = b.reshape(a.shape[:2] + a.shape)
            a, b = np.moveaxis(a, (0, 1), (-2, -1)), np.moveaxis(b, range(4), range(-4, 0))
        a = checks.real_array("signal", a.swapaxes(-1, -2))
        b = checks.real_array("interference", np.moveaxis(b, range(-4, 0), range(-1, -5, -1)))
        a *= 1000.0
        b *= 1000.0
        dense = cls.__new__(cls)
        dense._adopt(a, b, prelog, max_power_w)
        return dense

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

    def _slots(self, part: slice) -> Slots | None:
        if self._active is None:  # Only those made from a `Network` can have empty places.
            return None
        K = self.users_per_cell
        return Slots(np.arange(K), take(self._active, self.shape, part, (self.cells, K)), K)

    def _source(self, part: slice, slots: Slots | None) -> Given:
        L, K = self.cells, self.users_per_cell
        F = take(self._interference, self.shape, part, (L, K, L, K))
        return Given(take(self._signal, self.shape, part, (L, K)), F.reshape(-1, L * K, L * K))

    def __repr__(self) -> str:
        return f"<Coefficients: {self._describe()}>"


def _textbook_drops(signal: Shape, interference: Shape, drop_axes: str | None) -> str:
    """Return the end at which the textbook's arrays have their drop axes."""
    full = signal[:2] + signal
    fits = {
        "last": interference + (1,) * (len(full) - len(interference)) == full,  # As MATLAB trims.
        "first": interference == signal + signal[-2:],
    }
    ends = [*fits] if drop_axes is None else [checks.choice("drop_axes", drop_axes, fits)]
    ends = [end for end in ends if fits[end] and len(signal) >= 2]
    shapes = f"signal has shape {signal} and interference {interference}"
    if not ends:
        raise ValueError(
            f"{shapes}, but the textbook's are K x L and K x L x K x L, plus any drops"
        )
    if len(ends) == 2 and len(signal) > 2:
        raise ValueError(f"{shapes}: say where the drops are, with drop_axes='last' or 'first'")
    return ends[0]
