"""What every model that is built from gains has, cellular or cell-free."""

import math
import sys
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs import checks
from ..inputs.places import TAKE_TURNS
from ..inputs.units import check_normalized, over_noise
from . import frames, sense
from .angles import blank_angles, check_angles, check_geometry, check_wrap, derived_angles
from .base import Model
from .fields import Field, resizes, setting
from .limits import check_budgets, check_caps
from .records import compacted, stored
from .values import amount, blank_empty_places, check_amount, per_station, per_user

_USUAL_HZ, _NARROW_HZ = 20e6, 100e3
_MOST_PILOT_W = 1e200  # Over any noise, its energy is still a finite number.


def _gains(net: "Radio", name: str, value: Any) -> Array:
    gains = checks.real_array(name, value)
    largest = checks.largest_if_sound(gains)
    if largest is None or (largest > 1 and not net.normalized):
        shown = blank_gains(net, gains)
        checks.non_negative(name, shown, "these look like dB, so pass 10 ** (beta / 10)")
        cause = (
            "a linear gain cannot be above 1. For gains over the noise pass normalized=True, "
            "and for path losses in dB pass 10 ** (-beta / 10)"
        )
        checks.reject(name, shown, lambda a: (a > 1) & (not net.normalized), cause)
    return gains


def blank_gains(net: "Radio", gains: Array) -> Array:
    """Return the gains, with 0 for what an empty place holds if that is no gain."""
    if "active" not in net._stored:
        return gains
    most = sys.float_info.max if net.normalized else 1.0
    if (largest := checks.largest_if_sound(gains)) is not None and largest <= most:
        return gains
    sound = net.active[..., None] | ((gains >= 0) & (gains <= most))
    return np.where(sound, gains, 0.0)


def link_field(version: int) -> Field:
    """Return the field `link`, whose uplink came with this version of the file format."""
    return Field(
        lambda _, name, value: checks.choice(name, value, ("downlink", "uplink")),
        default=lambda _: "downlink",
        version=lambda link: version if link == "uplink" else 0,
        flag="downlink or uplink",
    )


def check_antennas(net: Model, name: str, value: Any) -> int | Array:
    """Check one number of antennas, or one for each station."""
    if type(value) is int or (np.size(value) == 1 and not hasattr(value, "items")):
        return checks.integer(name, value, 1)
    given, count = checks.real_array(name, per_station(net, name, value)), len(net.station_labels)
    if given.size != count or given.size not in given.shape:
        raise ValueError(
            f"antennas has shape {given.shape}: pass one number, or one for each of the "
            f"{count} {net.station}s, with no drop axes"
        )
    cause = "it must be a whole number of at least 1"
    checks.reject(name, given, lambda a: ~((a >= 1) & (a < 2**53) & (a == np.floor(a))), cause)
    return given.ravel().astype(np.int64)


def _budgets(net: "Radio", name: str, value: Any) -> Array | None:
    if net.link == "downlink":
        return net._default_budget_w if value is None else check_budgets(net, name, value)
    if value is not None:
        raise ValueError(
            f"max_power_w is each {net.station}'s budget, which link='uplink' has none of: cap the "
            "users with max_user_power_w"
        )
    return None


def default_caps(net: Model) -> Array | None:
    """Return the users' caps if none were given."""
    return stored(net, "pilot_power_w") if net.link == "uplink" else None


def check_pilots(net: Model, name: str, value: Any) -> Array:
    """Return whole numbers from 0. An empty place that holds anything else gets -1."""
    given, places = per_user(net, name, value), net.user_shape[len(net.shape) :]
    if given.shape[-len(places) :] != places:
        given = given + np.zeros(places)
    largest = checks.largest_if_sound(given)
    if largest is not None and largest <= 2**31:
        pilots = given.astype(np.int64)
        if not checks.any_true(pilots != given):
            return pilots
    used = np.where(net.active, given, 0.0) if "active" in net._stored else given
    checks.non_negative(name, used, "pilots count from 0")
    checks.reject(name, used, lambda a: a != np.floor(a), "it must be a whole number")
    checks.reject(name, used, lambda a: a > 2**31, "no coherence block is that long")
    sound = (given >= 0) & (given <= 2**31) & (given == np.floor(given))
    return np.where(sound, given, -1).astype(np.int64)


def pilots_used(net: Model) -> Any:
    """Return how many pilots each drop's users span: a number, or [..., 1, 1] if drops differ.

    Without given pilots, user k sends pilot k.
    """
    pilots, active = net._stored.get("pilots"), net._stored.get("active")
    if pilots is None and active is None and "beta" in net._stored:
        return net._lengths["user"]
    sent = net._places() if pilots is None else pilots
    sent = sent if active is None else sent * active
    if sent.ndim <= len(net.user_axes) or not sent.size:
        return sent.item(sent.argmax()) + 1 if sent.size else 1
    return compacted(sent.max(tuple(range(-len(net.user_axes), 0)), keepdims=True) + 1)


class AtLeast(NamedTuple):
    """A pilot length that grows where the users need more."""

    length: Any


def _by_drop(net: Model, name: str, value: Any) -> Any:
    """Return one whole number, or an array of them with one for each drop."""
    if type(value) is int or (np.size(value) == 1 and not hasattr(value, "items")):
        return checks.integer(name, value, 1)
    given, users = per_user(net, name, value), tuple(range(-len(net.user_axes), 0))
    cause = "it must be a whole number of at least 1"
    checks.reject(name, given, lambda a: ~((a >= 1) & (a < 2**53) & (a == np.floor(a))), cause)
    lengths = given.max(users, keepdims=True)
    cause = f"all users of a drop have the same, so pass x[:{', None' * len(users)}] per drop"
    checks.reject(name, given, lambda a: a != lengths, cause)
    return compacted(lengths.astype(np.int64))


def _pilot_length(net: "Radio", name: str, value: Any) -> Any:
    length = used = pilots_used(net)
    chosen = net._chooses_pilots and "pilots" not in net._stored
    if "layers" in net._stored:
        length = _length_of_layers(net, value, used)
    elif type(value) is AtLeast:
        length = compacted(np.asarray(np.maximum(value.length, used)))
    elif value is not None:
        length = _by_drop(net, name, value)
        if not chosen and checks.any_true(short := np.asarray(length < used)):
            has, needs = (np.broadcast_to(x, short.shape)[short][0] for x in (length, used))
            raise ValueError(
                f"pilot_length is {has}, but the users send pilots 0 to {needs - 1}: "
                f"it must be at least {needs}"
            )
    if (most := longest(length)) >= net.coherence:
        advice = ". With a shorter pilot_length, users share pilots" if chosen else ""
        if "layers" in net._table and "layers" not in net._stored:
            advice = f". {TAKE_TURNS}"
        raise ValueError(
            f"coherence is {net.coherence}, but pilot_length is {most}: the pilots fill the "
            f"coherence block and leave no symbol for data{advice}"
        )
    return length


def _length_of_layers(net: "Radio", given: Any, used: Any) -> int:
    layers, is_given = net._stored["layers"], given is not None and type(given) is not AtLeast
    if is_given and np.any(_by_drop(net, "pilot_length", given) != layers):
        raise ValueError(f"layers is {layers}, and so is the pilot length: leave pilot_length out")
    if "pilots" in net._stored and longest(used) > layers:
        raise ValueError(
            f"layers is {layers}, but pilots go up to {longest(used) - 1}: they must be from 0 to "
            f"{layers - 1}. Leave them out, or pass pilots=None, and they are assigned"
        )
    return layers


def longest(pilot_length: Any) -> int:
    """Return the longest of a model's pilot lengths."""
    return pilot_length if type(pilot_length) is int else int(pilot_length.max(initial=1))


def _default_noise(net: "Radio") -> float:
    """Return the noise of the usual receiver in the model's band."""
    hertz = net._stored.get("bandwidth_hz")
    if hertz is None or net.normalized:
        return net._usual_noise_dbm
    return net._usual_noise_dbm + 10 * math.log10(hertz / _USUAL_HZ)


def _pilot_power(net: Model, name: str, value: Any) -> Any:
    if (watts := checks.plain_amount(value)) is None or watts > _MOST_PILOT_W:
        hint = "it is in watts, and active=False marks a place without a user"
        watts = check_amount(net, name, value, hint, positive=True)
        shown, cause = blank_empty_places(net, watts, 1.0), f"it must be at most {_MOST_PILOT_W:g}"
        checks.reject(name, np.asarray(shown), lambda a: a > _MOST_PILOT_W, cause)
    return watts


class Radio(Model):
    """A model of large-scale gains, with antennas, pilots and noise, and perhaps positions."""

    _default_budget_w: ClassVar[Any]
    _usual_noise_dbm: ClassVar[float]  # In 20 MHz.
    _smallest_span_m: ClassVar[float]  # Of a real network.
    _closed_form: ClassVar[bool] = True  # Whether its SINRs follow from the gains alone.
    _chooses_pilots: ClassVar[bool]  # Whether users with no pilots given can share any number.

    normalized = setting(
        check_normalized, governs=True, version=lambda value: 3 if value == "mw" else 1
    )
    beta = Field(_gains, "users stations", required=True, sizes=True, view=blank_gains)
    link = link_field(2)
    antennas = Field(
        check_antennas,
        required=True,
        version=lambda value: 1 + np.ndim(value),
        flag="one number, or one per BS; needed unless the file or --sites has it",
    )
    coherence = setting(checks.integer, 2, flag="symbols per block")
    noise_dbm = setting(
        checks.number,
        -300.0,
        300.0,
        default=_default_noise,
        flag="at the users; default: -96, or cell-free -94, for 20 MHz, and more for a wider band",
    )
    pilots = Field(
        check_pilots, "users", flag="each user's, from 0, or the textbook's pilotPattern"
    )
    pilot_length = Field(
        _pilot_length,
        "users",
        required=True,
        compact=True,
        version=lambda value: 4 if np.ndim(value) else 1,
        flag="default: as many as a drop uses",
    )
    pilot_power_w = amount(
        "",
        check=_pilot_power,
        positive=True,
        required=True,
        flag="each user's",
    )
    max_power_w = Field(
        _budgets,
        "stations",
        required=True,
        flag="each BS's budget; default: 40, or cell-free 0.2",
    )
    max_user_power_w = amount(
        "",
        check=check_caps,
        default=default_caps,
        version=2,
        flag="each user's cap; default: none, or uplink the pilot power",
    )
    user_positions_m = Field(check_geometry, "users coordinate")
    wrap_m = Field(check_wrap)
    angles_rad = Field(
        check_angles,
        "users stations",
        derived_angles,
        view=blank_angles,
        version=2,
    )

    @property
    def prelog(self) -> Any:
        """The share of each coherence block that carries data."""
        return 1.0 - self.pilot_length / self.coherence

    def _for_other_programs(self) -> dict[str, Any]:
        return super()._for_other_programs() | {"prelog": self.prelog, "noise_dbm": self.noise_dbm}

    def _tables(self) -> dict[str, Any]:
        return {"Gains": frames.gains_frame(self)} if self._closed_form else super()._tables()

    @property
    def _first_format(self) -> int:  # type: ignore[override]
        """A reader of an earlier format would take another default for the noise."""
        follows = "noise_dbm" not in self._stored and self.noise_dbm != self._usual_noise_dbm
        return 4 if follows else super()._first_format

    def _finish(self) -> None:
        hertz = self._stored.get("bandwidth_hz", _USUAL_HZ)
        if hertz < _NARROW_HZ and "noise_dbm" not in self._stored and not self.normalized:
            raise ValueError(
                f"bandwidth_hz is {hertz:g}, which is very narrow. {sense.in_mhz(hertz)}. If it "
                "is meant, pass the noise_dbm in that band"
            )

    def _slip(self, given: Mapping[str, Any], changed: sense.Changed) -> str | None:
        return sense.radio_slip(self, given, changed)

    def _implied(self, options: dict[str, Any]) -> dict[str, Any]:
        if "pilot_length" not in options:
            options |= self._implied_length(options)
        if "link" in options and str(options["link"] or "downlink").lower() != self.link:
            of_this_link = self._table.keys() & {"max_power_w", "max_user_power_w", "weighting"}
            options = dict.fromkeys(sorted(of_this_link)) | options
        return super()._implied(options)

    def _implied_length(self, options: dict[str, Any]) -> dict[str, Any]:
        """Return what these changes make of the pilot length. A default one follows new users."""
        pilots = options.get("pilots")
        if self._chooses_pilots and (pilots is None or "pilots" not in self._stored):
            return {} if pilots is None else {"pilot_length": None}
        new_users = "beta" in options and ("active" in options or resizes(self, options))
        if ("pilots" in options or new_users) and np.all(self.pilot_length == pilots_used(self)):
            return {"pilot_length": None}
        return {"pilot_length": AtLeast(self.pilot_length)} if "active" in options else {}

    def _first_gains(self, count: int) -> Array:
        """Return the gains of at least so many users, with the stations along the last axis."""
        return self.beta

    @cached_property
    def _has_gains(self) -> Array:
        return self.beta.any(-1)


def has_gains(net: Model) -> bool:
    """Tell whether a model's gains describe it whole, as those of correlated terms do not."""
    return getattr(net, "_closed_form", False)


def gains_over_noise(net: Radio, at_stations: bool) -> float:
    """Return the factor that takes beta over the noise of the users or the stations, per watt."""
    noise_dbm = net._stored.get("noise_ul_dbm") if at_stations else None
    factor = over_noise(net.normalized, net.noise_dbm)
    return factor if noise_dbm is None else factor * 10 ** ((net.noise_dbm - noise_dbm) / 10)
