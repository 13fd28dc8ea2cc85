"""A cell-free network under correlated fading: a local scheme's terms, or one cell of all users."""

from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs import checks
from ..inputs.checks import handed_over
from .access_points import check_pair_shape
from .cell_free import CellFree
from .coefficients import Coefficients
from .fields import arguments_of, restored
from .pair_model import PairModel
from .pairs import from_dense
from .records import fields_of, stored

# The terms were computed for these, so `replace` cannot change them.
_BUILT_IN = "beta antennas pilots pilot_length pilot_power_w noise_dbm normalized weighting"
_GEOMETRY = "angles_rad elevations_rad user_positions_m ap_positions_m wrap_m height_m"


class LocalTerms(PairModel, CellFree):  # type: ignore[override]
    """What `correlated_coefficients` gives for a local scheme."""

    _is_saved, _closed_form = True, False
    _again = "Change the network, and call correlated_coefficients again"

    def __init__(self, **options: Any) -> None:
        if "mean" in options:
            options = _from_format_3(**options)
        defaults = CellFree.__init__.__kwdefaults__ or {}
        self._fill_with_pairs(check_pair_shape("beta", options["beta"]), defaults | options)

    @property
    def gamma(self) -> Array:
        raise AttributeError("correlated terms have no gamma, since an estimate has a matrix there")

    def _pilots(self) -> Array:
        pilots = stored(self, "pilots")
        return self.pilots if pilots is None else pilots

    def _implied(self, options: dict[str, Any]) -> dict[str, Any]:
        self._keep_to_the_terms(options, f"{_BUILT_IN} {_GEOMETRY}".split())
        if "bandwidth_hz" in options and not ("noise_dbm" in self._stored or self.normalized):
            raise ValueError(
                f"bandwidth_hz would change the noise that the terms are over. {self._again}"
            )
        return super()._implied(options)

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, correlated>"


def _from_format_3(mean: Any, variance: Any, **options: Any) -> dict[str, Any]:
    """Return the arguments for terms that were stored for every user, user and AP."""
    net = restored(CellFree, options)
    mean, variance = checks.real_array("mean", mean), checks.real_array("variance", variance)
    if not mean.shape[:-1] == variance.shape == (*net.user_shape, net.users, net.aps):
        raise ValueError(
            f"mean has shape {mean.shape} and variance {variance.shape}, which do not fit the "
            "network"
        )
    terms = map(handed_over, from_dense(net.pilots, mean, variance))
    return options | dict(zip(("pairs", "pair_mean", "pair_variance"), terms, strict=True))


def with_local_terms(net: CellFree, serving: Array, terms: dict[str, Array]) -> LocalTerms:
    """Return the network with its pilots and pairs held fixed, and these terms of flat drops."""
    options: dict[str, Any] = arguments_of(net) | {"pilots": net.pilots, "weighting": "optimal"}
    options |= {"serving": "all" if serving.all() else serving, "pairs": serving}
    for name, array in terms.items():
        options[name] = handed_over(array.reshape(*net.shape, *array.shape[1:]))
    return restored(LocalTerms, options)


def as_one_cell(net: CellFree, terms: dict[str, Array], shares: Array | None) -> Coefficients:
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
    for name, array in terms.items():
        users = (1, net.users) * (1 if name.startswith("signal") else 2)
        halves = (2,) * name.endswith("halves")
        options[name] = handed_over(array.reshape(*net.shape, *halves, *users))
    return restored(Coefficients, options | {"prelog": net.prelog})
