"""The general SINR model, for any fading and any precoder."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.model.dense import Given
from fastpc_kernels.runtime import Array

from ..engine.problem import Bundle, In, Order, Problem
from ..inputs import checks
from ..inputs.checks import Shape, handed_over
from ..inputs.units import check_noise
from .base import Model
from .fields import Field, setting
from .limits import allowances, check_budgets, check_caps
from .samples import sample_terms


def _terms(net: "Coefficients", name: str, terms: Array) -> Array:
    if net.compact("active") is not None:
        used = net.active
        if name == "interference":
            used = used[..., None, None] & used[..., None, None, :, :]
        if terms.any(where=~used):
            terms = np.where(used, terms, 0.0)
    checks.non_negative(name, terms, "these look like dB, so pass 10 ** (x / 10)")
    return terms


def _shares(net: "Coefficients", name: str, shares: Array) -> Array:
    checks.require_broadcast(name, shares, net.fields()[name].shape(net, shares))
    checks.non_negative(name, shares)
    return shares


def check_prelog(_: Any, name: str, value: Any) -> float:
    """Check the field `prelog`."""
    if (prelog := checks.number(name, value, 0.0, 1.0)) == 0:
        raise ValueError("prelog is 0: it must be positive, as 1 - pilots / coherence is")
    return prelog


class Coefficients(Model):
    """SINR = signal * power / (1 + interference . power), per watt and over the noise.

    Args:
        signal: [..., L, K].
        interference: [..., L, K, L, K], the victim first and then the source. A user's term onto
            itself may be non-zero.
        prelog: SE = prelog * log2(1 + SINR).
        max_power_w: the budgets: a scalar, or every drop axis and then one for each cell, or for
            each row of `budget_shares`.
        max_user_power_w: the caps: a scalar, or two axes or more that broadcast to [..., L, K].
            There must be budgets or caps, or both.
        budget_shares: [..., b, l, k], the share of a user's power that counts against budget b.
        active: [..., L, K], false for a place that holds no user. Its terms are ignored.
        user_labels: [..., L, K], or a list of them cell by cell.
        cell_labels: [L].
        **details: `bandwidth_hz` and `target_se`, as for `Network`.

    Each argument is also an attribute, broadcast to its full shape.

    >>> signal, interference = np.full((2, 1), 100.0), np.full((2, 1, 2, 1), 5.0)
    >>> fastpc.Coefficients(signal, interference, prelog=0.9, max_power_w=1.0)
    <Coefficients: one drop, 2 cells of 1 user>
    """

    prelog = Field(check_prelog, required=True)
    bandwidth_hz = setting(checks.number, 1.0, required=False, version=2)
    budget_shares = Field(_shares, "budget cell user", version=2)
    max_power_w = Field(check_budgets, "budget")
    max_user_power_w = Field(check_caps, "cell user", version=2)
    signal = Field(_terms, "cell user", saved="signal_per_w")
    interference = Field(_terms, "cell user source_cell source_user", saved="interference_per_w")

    def __init__(
        self,
        signal: ArrayLike,
        interference: ArrayLike,
        *,
        prelog: float,
        max_power_w: ArrayLike | None = None,
        max_user_power_w: ArrayLike | None = None,
        budget_shares: ArrayLike | None = None,
        active: ArrayLike | None = None,
        user_labels: ArrayLike | None = None,
        cell_labels: ArrayLike | None = None,
        **details: Any,
    ) -> None:
        arguments = locals() | details
        del arguments["self"], arguments["details"]
        arguments["signal"] = a = checks.real_array("signal", signal)
        arguments["interference"] = b = checks.real_array("interference", interference)
        if a.ndim < 2 or 0 in a.shape[-2:]:
            raise ValueError(
                f"signal has shape {a.shape}, but must be [..., L, K] with L, K at least 1"
            )
        if b.shape != a.shape + a.shape[-2:]:
            raise ValueError(
                f"interference has shape {b.shape}, but with signal's {a.shape} it must be "
                f"{a.shape + a.shape[-2:]}: [..., L, K, L, K], the victim first"
            )
        L, K = a.shape[-2:]
        lengths = {"cell": L, "user": K, "budget": L, "source_cell": L, "source_user": K}
        if max_power_w is None and (max_user_power_w is None or budget_shares is not None):
            raise ValueError(
                "max_power_w is missing: Coefficients need budgets, which budget_shares divide, or "
                "else max_user_power_w. For no limit, pass max_power_w=np.inf"
            )
        if budget_shares is not None:
            arguments["budget_shares"] = shares = checks.real_array("budget_shares", budget_shares)
            if shares.ndim < 3 or shares.shape[-3] == 0:
                raise ValueError(
                    f"budget_shares has shape {shares.shape}, but must be [..., b, l, k]"
                )
            lengths["budget"] = shares.shape[-3]
        self._fill(a.shape[:-2], lengths, arguments)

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

        >>> a, b = np.ones((3, 2)), np.ones((3, 2, 3, 2))
        >>> fastpc.Coefficients.from_textbook(a, b, prelog=0.9, max_power_w=1.0)
        <Coefficients: one drop, 2 cells of 3 users>
        """
        a, b = checks.as_array("signal", signal), checks.as_array("interference", interference)
        if _textbook_drops(a.shape, b.shape, drop_axes) == "last":
            b = b.reshape(a.shape[:2] + a.shape)
            a, b = np.moveaxis(a, (0, 1), (-2, -1)), np.moveaxis(b, range(4), range(-4, 0))
        a = checks.real_array("signal", a.swapaxes(-1, -2))
        b = checks.real_array("interference", np.moveaxis(b, range(-4, 0), range(-1, -5, -1)))
        a *= 1000.0
        b *= 1000.0
        return cls(handed_over(a), handed_over(b), prelog=prelog, max_power_w=max_power_w)

    @classmethod
    def from_channels(
        cls,
        channels: ArrayLike,
        precoders: ArrayLike,
        *,
        noise_dbm: float,
        prelog: float,
        link: str = "downlink",
        **limits: Any,
    ) -> Self:
        """Average samples of any channels and precoders into the terms of the hardening bound.

        Each precoder is scaled to unit norm on average. For unit norm in each realization, scale
        it yourself.

        Args:
            channels: [..., n, l, k, i, m], in realization n, between user k of cell l and antenna m
                of BS i. They include the path loss, and a precoder w has the gain w^H h.
            precoders: [..., n, l, k, m]; in the uplink, the combiners.
            noise_dbm: at the receivers. For channels over the noise, per watt, pass 30.
            prelog: SE = prelog * log2(1 + SINR).
            link: "downlink" or "uplink".
            **limits: as for `Coefficients`, with `active` and the labels.

        >>> h = 1e-6 * np.random.default_rng(0).normal(size=(50, 2, 3, 2, 8, 2)) @ [1, 1j]
        >>> w = np.einsum("nlklm->nlkm", h)  # MR, with the channels known.
        >>> fastpc.Coefficients.from_channels(h, w, noise_dbm=-94, prelog=0.9, max_power_w=1)
        <Coefficients: one drop, 2 cells of 3 users>
        """
        uplink = checks.choice("link", link, ("downlink", "uplink")) == "uplink"
        over_noise = 10 ** ((30 - check_noise("noise_dbm", noise_dbm, True)) / 10)
        signal, F = sample_terms(channels, precoders, limits.get("active"), over_noise, uplink)
        return cls(handed_over(signal), handed_over(F), prelog=prelog, **limits)

    def _pose(self) -> Problem:
        L, K, active = self.cells, self.users_per_cell, self.compact("active")
        F = In(self.interference.reshape(*self.shape, L * K, L * K), (L * K, L * K))
        source = Bundle(Given, (In(self.signal), F, False))
        limits = map(self.compact, ("max_power_w", "max_user_power_w", "budget_shares"))
        return Problem(
            self.shape,
            {"L": L, "K": K, "B": self._lengths["budget"]},
            source,
            allowances(*limits),
            None if active is None else Order(np.arange(K), active, K),
            self.prelog,
            drop_bytes=8 * (L * K) ** 2,
            factor_ns=(L * K) ** 3 / 8 + 1e3,
            numbers=L * K * (L * K + 1),  # The interference and the signals.
            packed=source if L * K < 64 else None,
        )

    def __repr__(self) -> str:
        return f"<Coefficients: {self.describe()}>"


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
