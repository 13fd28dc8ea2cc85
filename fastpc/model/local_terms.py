"""A cell-free network under correlated fading: a local scheme's terms, or one cell of all users."""

from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from ..engine.sizes import Sizes
from ..inputs import checks
from ..inputs.checks import handed_over
from .cell_free import CellFree
from .coefficients import Coefficients
from .fields import Field, arguments_of, restored
from .records import fields_of, stored
from .stations import require_the_same_stations

# The terms were computed for these, so `replace` cannot change them.
_BUILT_IN = "beta antennas pilots pilot_length pilot_power_w noise_dbm normalized weighting"
_GEOMETRY = "angles_rad elevations_rad user_positions_m ap_positions_m wrap_m height_m"


def _terms(net: "LocalTerms", name: str, value: Any) -> Array:
    terms, shape = checks.real_array(name, value), (*net.user_shape, net.users, net.aps)
    parts = terms.shape[len(shape) :]
    if terms.shape[: len(shape)] != shape or parts not in (
        [(1,), (2,)] if name == "mean" else [()]
    ):
        raise ValueError(f"{name} has shape {terms.shape}, which does not fit the network")
    if name == "variance":
        checks.non_negative(name, terms)
    elif not np.isfinite(terms.sum()):
        checks.reject(name, terms, lambda a: ~np.isfinite(a), "it must be finite")
    return terms


class LocalTerms(CellFree):
    """What `correlated_coefficients` gives for a local scheme. It holds for either link.

    Attributes:
        mean: [..., k, t, ap, part], of user k's gain through user t's vector at one AP, per root
            watt and over the noise. It is zero unless they share a pilot. Any second part is the
            imaginary one.
        variance: [..., k, t, ap], likewise.
    """

    _is_saved, _closed_form = True, False

    mean = Field(_terms, "user source_user ap part", required=True, sizes=True, version=3)
    variance = Field(_terms, "user source_user ap", required=True, sizes=True, version=3)

    def __init__(self, **options: Any) -> None:
        self._fill_like("beta", (CellFree.__init__.__kwdefaults__ or {}) | options)

    @property
    def gamma(self) -> Array:
        raise AttributeError("correlated terms have no gamma, since an estimate has a matrix there")

    def _implied(self, options: dict[str, Any]) -> dict[str, Any]:
        again = "Change the network, and call correlated_coefficients again"
        if fixed := sorted(options.keys() & {*_BUILT_IN.split(), *_GEOMETRY.split()}):
            raise ValueError(f"{fixed[0]} cannot be changed once the terms are computed. {again}")
        if "bandwidth_hz" in options and not ("noise_dbm" in self._stored or self.normalized):
            raise ValueError(
                f"bandwidth_hz would change the noise that the terms are over. {again}"
            )
        if "serving" in options:
            pairs = self._changed({"serving": options["serving"]}).serving
            if (pairs & ~self.serving).any():
                raise ValueError(f"serving has pairs for which there are no terms. {again}")
            options["serving"] = pairs
        require_the_same_stations(self, options)
        return super()._implied(options)

    def _terms(self, sizes: Sizes) -> tuple[Any, Any]:
        mean = sizes.input(self.mean, ("K", "K", "L", self.mean.shape[-1]))
        return mean, sizes.input(self.variance, "KKL")

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, correlated>"


def with_local_terms(net: CellFree, serving: Array, mean: Array, variance: Array) -> LocalTerms:
    """Return the network with these terms, uncopied, and with its pilots and pairs held fixed."""
    options: dict[str, Any] = arguments_of(net) | {"pilots": net.pilots, "weighting": "optimal"}
    options["serving"] = "all" if serving.all() else serving
    terms = {"mean": handed_over(mean), "variance": handed_over(variance)}
    return restored(LocalTerms, options | terms)


def as_one_cell(net: CellFree, signal: Array, F: Array, shares: Array | None) -> Coefficients:
    """Return the terms of flat drops as one cell, with the network's link, limits and labels."""
    options = {name: v for name, v in arguments_of(net).items() if name in fields_of(Coefficients)}
    if net.link == "uplink":
        options.setdefault("max_user_power_w", stored(net, "pilot_power_w"))
    for name, value in options.items():
        if fields_of(Coefficients)[name].axes == "users" and np.ndim(value):
            options[name] = np.asarray(value)[..., None, :]
    if shares is not None:
        options["budget_shares"] = handed_over(shares.reshape(*net.shape, net.aps, 1, net.users))
        options["budget_labels"] = stored(net, "ap_labels")
    shape = (*net.shape, 1, net.users)
    options["signal"] = handed_over(signal.reshape(shape))
    options["interference"] = handed_over(F.reshape(*shape, 1, net.users))
    return restored(Coefficients, options | {"prelog": net.prelog})
