"""The general SINR model, for any fading and any precoder."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.model.dense import Given
from fastpc_kernels.runtime import Array

from ..engine.problem import Form, Problem
from ..engine.sizes import Sizes, cell_tails
from ..engine.slots import slots_of
from ..inputs import checks, labels
from ..inputs.checks import Shape, handed_over
from ..inputs.correlation import complex_array
from ..inputs.units import per_watt
from ..signatures import passes_on
from . import sense
from .base import prelog_field
from .cell_samples import sample_shape, sample_terms
from .cells import Cellular
from .fields import Field, arguments_of, restored
from .halves import halves_field, without_old_halves
from .limits import check_budgets, check_caps, linear_limits
from .radio import link_field
from .records import fields_of, stored
from .samples import check_noise, refuse_slips
from .stations import require_the_same_stations
from .values import amount
from .words import describe

_NOT_OF_SAMPLES = "normalized drop_labels user_index user_count signal_halves interference_halves"


def _terms(net: "Coefficients", name: str, value: Any) -> Array:
    terms = checks.real_array(name, value)
    if checks.largest_if_sound(terms) is None:
        hint = "these look like dB, so pass 10 ** (x / 10)"
        checks.non_negative(name, _blank_terms(net, terms), hint)
    return terms


def _blank_terms(net: "Coefficients", terms: Array) -> Array:
    """Return signals or interference, with zeros for the empty places."""
    if stored(net, "active") is None:
        return terms
    used = net.active
    if terms.ndim > used.ndim:
        used = used[..., None, None] & used[..., None, None, :, :]
    return np.where(used, terms, 0.0) if terms.any(where=~used) else terms


def _shares(net: "Coefficients", name: str, value: Any) -> Array:
    shares = checks.real_array(name, value)
    checks.require_broadcast(name, shares, fields_of(net)[name].shape(net, shares))
    checks.non_negative(name, shares)
    return shares


def _budgets(net: "Coefficients", name: str, value: Any) -> Array | None:
    if value is not None:
        return check_budgets(net, name, value)
    if stored(net, "max_user_power_w") is None or stored(net, "budget_shares") is not None:
        raise ValueError(
            "max_power_w is missing: Coefficients need budgets, which budget_shares divide, or "
            "else max_user_power_w. For no limit, pass max_power_w=np.inf"
        )
    return None


def _budget_labels(net: "Coefficients", name: str, value: Any) -> Array:
    if net.budget_shares is None:
        raise ValueError(f"{name} names the rows of budget_shares, but there are none")
    return labels.check_labels(name, value, net.budget_shares.shape[-3])


class Coefficients(Cellular):
    """SINR = signal * power / (1 + interference . power), per watt and over the noise.

    Args:
        signal: [..., L, K].
        interference: [..., L, K, L, K], the victim first and then the source. A user's term onto
            itself may be non-zero.
        prelog: SE = prelog * log2(1 + SINR): a scalar, or two axes or more that broadcast to
            [..., L, K].
        max_power_w: the budgets: a scalar, or every drop axis and then one for each cell, or for
            each row of `budget_shares`.
        max_user_power_w: the caps: a scalar, or two axes or more that broadcast to [..., L, K].
            There must be budgets or caps, or both.
        budget_shares: [..., b, l, k], the share of a user's power that counts against budget b.
        active: [..., L, K], false for a place that holds no user. Its terms are ignored.
        user_labels: [..., L, K], or a list of them cell by cell.
        cell_labels: [L].
        link: which link the terms are for. It decides what a distributed method has to send.
        normalized: "mw" converts terms that are per milliwatt.
        budget_labels: the name or number of each row of `budget_shares`. The arguments after it are
            those of `Network`, but for the next.
        signal_halves: [..., 2, L, K], for terms that are means over samples: the signal from each
            half of them, as `interference_halves` is the interference. Results then know their
            error.

    Each argument is also an attribute, broadcast to its full shape.

    >>> signal, interference = np.full((2, 1), 100.0), np.full((2, 1, 2, 1), 5.0)
    >>> fastpc.Coefficients(signal, interference, prelog=0.9, max_power_w=1.0)
    <Coefficients: one drop, 2 cells of 1 user>
    """

    _is_saved = True

    prelog = prelog_field()
    link = link_field(3)
    budget_shares = Field(_shares, "budget users", sizes=True, version=2)
    budget_labels = Field(_budget_labels, version=3)
    max_user_power_w = amount("", check=check_caps, version=2)
    max_power_w = Field(_budgets, "stations", required=True)
    signal = Field(
        _terms,
        "users",
        sizes=True,
        view=_blank_terms,
        saved="signal_per_w",
    )
    interference = Field(
        _terms,
        "users source_cell source_user",
        sizes=True,
        view=_blank_terms,
        saved="interference_per_w",
    )
    signal_halves = halves_field("users")
    interference_halves = halves_field("users source_cell source_user")

    def __init__(
        self,
        signal: ArrayLike,
        interference: ArrayLike,
        *,
        prelog: ArrayLike,
        max_power_w: ArrayLike | None = None,
        max_user_power_w: ArrayLike | None = None,
        budget_shares: ArrayLike | None = None,
        active: ArrayLike | None = None,
        user_labels: ArrayLike | None = None,
        cell_labels: ArrayLike | None = None,
        link: str = "downlink",
        normalized: bool | str = True,
        budget_labels: ArrayLike | None = None,
        bandwidth_hz: float | None = None,
        check_units: bool = True,
        target_se: ArrayLike | None = None,
        target_mbps: ArrayLike | None = None,
        drop_labels: ArrayLike | None = None,
        user_index: ArrayLike | None = None,
        user_count: int | None = None,
        signal_halves: ArrayLike | None = None,
        interference_halves: ArrayLike | None = None,
    ) -> None:
        arguments = dict(locals())
        a, b = checks.shape_of("signal", signal), checks.shape_of("interference", interference)
        if len(a) < 2 or 0 in a[-2:]:
            raise ValueError(f"signal has shape {a}, but must be [..., L, K] with L, K at least 1")
        if b != a + a[-2:]:
            raise ValueError(
                f"interference has shape {b}, but with signal's {a} it must be {a + a[-2:]}: "
                "[..., L, K, L, K], the victim first"
            )
        L, K = a[-2:]
        lengths = {"cell": L, "user": K, "bs": L, "budget": L, "source_cell": L, "source_user": K}
        lengths["half"] = 2
        if budget_shares is not None:
            shares = checks.shape_of("budget_shares", budget_shares)
            if len(shares) < 3 or shares[-3] == 0:
                raise ValueError(f"budget_shares has shape {shares}, but must be [..., b, l, k]")
            lengths["budget"] = shares[-3]
        del arguments["normalized"]
        for name in "signal", "interference", "signal_halves", "interference_halves":
            if arguments[name] is not None:
                arguments[name] = per_watt(name, arguments[name], normalized)
        self._fill(a[:-2], lengths, arguments)

    @classmethod
    def from_textbook(
        cls,
        signal: ArrayLike,
        interference: ArrayLike,
        *,
        prelog: ArrayLike,
        max_power_w: ArrayLike,
        drop_axes: str | None = None,
        check_units: bool = True,
    ) -> Self:
        """Convert the arrays of "Massive MIMO Networks" (Björnson, Hoydis and Sanguinetti).

        Args:
            signal: K x L, [user, cell], per milliwatt.
            interference: K x L x K x L, the source first and then the victim, per milliwatt.
            prelog: the book's `prelogFactor`.
            max_power_w: in watts, so the book's `Pmax / 1000`.
            drop_axes: "last", as in MATLAB, or "first". Needed only if the shapes fit both.
            check_units: False takes terms that look like a slip of unit.

        >>> a, b = np.ones((3, 2)), np.ones((3, 2, 3, 2))
        >>> fastpc.Coefficients.from_textbook(a, b, prelog=0.9, max_power_w=1.0)
        <Coefficients: one drop, 2 cells of 3 users>
        """
        a, b = checks.as_array("signal", signal), checks.as_array("interference", interference)
        if _textbook_drops(a.shape, b.shape, drop_axes) == "last":
            b = b.reshape(a.shape[:2] + a.shape)
            a, b = np.moveaxis(a, (0, 1), (-2, -1)), np.moveaxis(b, range(4), range(-4, 0))
        a, b = a.swapaxes(-1, -2), np.moveaxis(b, range(-4, 0), range(-1, -5, -1))
        return cls(
            a, b, prelog=prelog, max_power_w=max_power_w, normalized="mw", check_units=check_units
        )

    @classmethod
    @passes_on(__init__, without=_NOT_OF_SAMPLES)
    def from_channels(
        cls,
        channels: ArrayLike,
        precoders: ArrayLike,
        *,
        noise_dbm: float,
        prelog: ArrayLike,
        link: str = "downlink",
        **limits: Any,
    ) -> Self:
        """Average samples of any channels and precoders into the terms of the hardening bound.

        Each precoder is scaled to unit norm on average. For unit norm in each realization, scale
        it yourself. Results on these terms know their error. A single realization counts as exact.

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
        h, w = complex_array("channels", channels), complex_array("precoders", precoders)
        (level, over_noise), shape = check_noise(noise_dbm, limits), sample_shape(h, w)
        zeros = np.broadcast_to(0.0, shape), np.broadcast_to(0.0, shape + shape[-2:])
        empty = cls(*zeros, prelog=prelog, link=link, **limits)
        terms = sample_terms(h, w, empty.active, over_noise, empty.link == "uplink")
        net = restored(cls, arguments_of(empty) | {k: handed_over(v) for k, v in terms.items()})
        variance = np.einsum("...lklk->...lk", net.interference)
        refuse_slips(net, level, h.shape[-5], net.signal, variance)
        return net

    @property
    def station(self) -> str:
        return "budget" if "budget_shares" in self._stored else "BS"

    @property
    def _station_labels_field(self) -> str:
        return "budget_labels" if "budget_shares" in self._stored else "cell_labels"

    def _slip(self, given: Mapping[str, Any], changed: sense.Changed) -> str | None:
        slip = sense.bandwidth_slip(self) if changed is None or "bandwidth_hz" in changed else None
        if changed is None or "signal" in changed:
            slip = slip or sense.terms_slip(self, "signal", self.signal[..., None])
        return slip

    def _implied(self, options: dict[str, Any]) -> dict[str, Any]:
        new_link = "link" in options and str(options["link"] or "downlink").lower() != self.link
        if new_link and "interference" not in options:
            raise ValueError(
                f"link cannot be changed alone, since the terms are those of the {self.link}. "
                "Compute them from a network with the other link"
            )
        if "budget_shares" in options:
            shares = options["budget_shares"]
            rows = () if shares is None else checks.shape_of("budget_shares", shares)[-3:-2]
            if rows != (self._lengths["budget"],):
                options.setdefault("budget_labels", None)
        elif "budget_shares" in self._stored:
            require_the_same_stations(self, options)
        return super()._implied(without_old_halves(self, options))

    def _pose(self) -> Problem:
        L, K, given = self.cells, self.users_per_cell, self._stored
        n, active = L * K, given.get("active")
        slots = None if active is None else slots_of(self.user_shape, None, active, K)
        sizes = Sizes(self.shape, cell_tails(L, K, self._lengths["budget"]), slots)
        F = sizes.input(self.interference.reshape(*self.shape, n, n), (n, n))
        source = Given(sizes.input(self.signal), F, False)
        limits = map(given.get, ("max_power_w", "max_user_power_w", "budget_shares"))
        return Problem(
            Form.LINEAR,
            sizes,
            source,
            linear_limits(sizes, *limits),
            self.prelog,
            drop_bytes=8 * n**2,
            factor_ns=n**3 / 8 + 1e3,
            unrolled=source if n < 64 else None,
        )

    def __repr__(self) -> str:
        link = ", uplink" if self.link == "uplink" else ""
        return f"<Coefficients: {describe(self)}{link}>"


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
