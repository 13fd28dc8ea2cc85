"""A network under correlated Rayleigh or Rician fading: its SINR terms, or its ergodic SE."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.runtime import Array

from ..engine.progress import Progress, check_progress
from ..inputs import checks
from ..inputs.tensors import values_of
from ..model.base import Model, require_model
from ..model.cell_free import CellFree
from ..model.network import Network, without_turns
from ..model.radio import has_gains
from ..model.records import stored
from ..model.results import Allocation
from ..model.values import per_user
from . import cellular_terms
from .cell_free_terms import SCHEMES, WEIGHTINGS, Simulation, cell_free_terms, ergodic_nats
from .design import design_powers
from .fading import Fading, Scatter
from .random_drops import seed_key

PRECODERS = (*cellular_terms.PRECODERS, *(name for name in SCHEMES if name != "mr"))
NORMALIZATIONS = "each", "average"
_DESIGN = "powers are in watts, not dBm"


def correlated_coefficients(
    net: Network | CellFree,
    precoder: str,
    *,
    weighting: str | None = None,
    design_power_w: ArrayLike | Allocation | None = None,
    angular_spread_deg: ArrayLike = 10.0,
    spread_model: str = "gaussian",
    angles_rad: ArrayLike | None = None,
    elevations_rad: ArrayLike | None = None,
    elevation_spread_deg: ArrayLike | None = None,
    correlation: ArrayLike | None = None,
    rician_factor: ArrayLike = 0.0,
    realizations: int | str | None = "auto",
    normalization: str | None = None,
    seed: int | None = 0,
    progress: Progress = None,
) -> Any:
    """Return the network's SINR terms under correlated fading, with MMSE estimates.

    The result keeps the network's link, limits and labels. Without a closed form, its terms are
    Monte Carlo estimates. A solver's `OPTIMAL` then means optimal for them, and its `se_error` and
    `expected_objective` say how far to trust it.

    A `Network` gives `Coefficients`. A `CellFree` with a local scheme gives a `CellFree`, whose
    weights across the APs are still free. With a centralized scheme, or with fixed weights in the
    uplink, it gives `Coefficients` that are one cell of all its users.

    Args:
        net: a `Network`, whose own `precoder` is not used, or a `CellFree`.
        precoder: for a `Network`, "mr", "zf", "rzf", "s-mmse" or "m-mmse". For a `CellFree`, the
            centralized "mmse", "p-mmse" or "p-rzf", or the local "l-mmse", "lp-mmse" or "mr". In
            the uplink it is the combiner.
        weighting: in a local scheme's uplink, how the APs' signals are added: "optimal", "partial"
            or "equal". By default the network's.
        design_power_w: the uplink power of each user that the precoders and partial weights are
            made for. By default the pilot power. It may be a solver's result for the same drops and
            link. A downlink's powers then become the uplink's that give the same SINRs.
        angular_spread_deg: as in `local_scattering`: a scalar, or a value for each link, shaped as
            `net.beta`. The antennas are half a wavelength apart.
        spread_model: "gaussian", "laplace", "uniform" or "small_angle".
        angles_rad: for each link, from the station to the user. By default `net.angles_rad`.
        elevations_rad: likewise. By default a `CellFree`'s own, and otherwise 0.
        elevation_spread_deg: by default `angular_spread_deg` for a `CellFree`, and otherwise 0.
        correlation: matrices of trace M, in place of the five arguments above. They broadcast to
            the shape of `net.beta` and then [M, M]. The identity is uncorrelated fading.
        rician_factor: the power of a link's line of sight over that of its scattered paths: linear,
            and a scalar or shaped as `net.beta`, which is their sum. The wave comes from the link's
            angle, with a random phase that the station knows. It cannot go with `correlation`.
        realizations: how many to average. None asks for a closed form, with normalization
            "average". There is one for "mr", and for any local scheme with one antenna and no line
            of sight. By default "mr" has its closed form wherever it can, and all else 200.
        normalization: a precoder has unit norm in "each" realization, which is the default for a
            `Network`, or on "average", which is the default for a `CellFree`.
        seed: a drop's terms depend on this and on the drop alone.
        progress: None, True, False, or a function of (done, total) drops.

    >>> net = fastpc.random_network(users_per_cell=3, drops=2, antennas=16, seed=1)
    >>> fastpc.correlated_coefficients(net, "m-mmse")
    <Coefficients: 2 drops, 4 cells of 3 users>
    >>> fastpc.correlated_coefficients(fastpc.random_cell_free(9, 4, 2, seed=1), "lp-mmse")
    <CellFree: 2 drops, 9 APs, 4 users, 4 antennas, 10 pilots, correlated>
    """
    _require_gains(net, "correlated_coefficients")
    cellular = isinstance(net, Network)
    if isinstance(net, Network) and np.any(net.time_share < 1):
        raise ValueError(
            f"layers is {net.layers}, so some users take turns, which correlated fading has no "
            "model for. Raise layers to the busiest cell's load, or leave users out with active"
        )
    net = without_turns(net)
    precoder = _check_precoder(precoder, cellular)
    weighting = _check_weighting(net, precoder, weighting)
    if normalization is None:
        normalization = "each" if cellular else "average"
    unit_norm = checks.choice("normalization", normalization, NORMALIZATIONS) == "each"
    if isinstance(realizations, str):
        checks.choice("realizations", realizations, ["auto"])
        realizations = None if precoder == "mr" and not unit_norm else 200
    count = 0 if realizations is None else _check_realizations(realizations)
    design_w = None
    if isinstance(design_power_w, Allocation):
        design_w = design_powers(net, design_power_w)
    elif design_power_w is not None:
        design_w = net.amount_per_user("design_power_w", _as_users(net, design_power_w), _DESIGN)
    key = seed_key(seed)
    check_progress(progress)
    scatter = Scatter(
        angular_spread_deg,
        spread_model,
        angles_rad,
        elevations_rad,
        elevation_spread_deg,
        correlation,
        rician_factor,
    )
    fading = Fading(net, scatter, design_w)
    if isinstance(net, Network):
        return cellular_terms.cellular_terms(net, precoder, fading, count, unit_norm, key, progress)
    run = Simulation(net, fading, count, key, progress)
    return cell_free_terms(run, precoder, unit_norm, weighting)


def ergodic_se(
    net: CellFree,
    precoder: str,
    power: ArrayLike,
    *,
    angular_spread_deg: ArrayLike = 10.0,
    spread_model: str = "gaussian",
    angles_rad: ArrayLike | None = None,
    elevations_rad: ArrayLike | None = None,
    elevation_spread_deg: ArrayLike | None = None,
    correlation: ArrayLike | None = None,
    rician_factor: ArrayLike = 0.0,
    realizations: int = 200,
    seed: int | None = 0,
    progress: Progress = None,
) -> Array:
    """Return each user's SE in a centralized cell-free uplink, from the mean of log2(1 + SINR).

    The receiver knows the estimates, so this is above the bound that power control works with.

    Args:
        net: a `CellFree`. Its link and limits do not matter.
        precoder: "mmse", "p-mmse", "p-rzf" or "mr". The combiners are made for `power`.
        power: [..., user], in watts.

    The other arguments are those of `correlated_coefficients`.

    >>> net = fastpc.random_cell_free(9, 4, 2, seed=1, side_m=300)
    >>> fastpc.ergodic_se(net, "p-mmse", 0.1).shape
    (2, 4)
    """
    _require_gains(net, "ergodic_se")
    if isinstance(net, Network):
        raise TypeError("ergodic_se does not take a Network: it is for a CellFree's uplink")
    precoder = checks.choice("precoder", precoder, ("mmse", "p-mmse", "p-rzf", "mr"))
    watts, unknown = _uplink_power(net, power)
    count, key = _check_realizations(realizations), seed_key(seed)
    check_progress(progress)
    scatter = Scatter(
        angular_spread_deg,
        spread_model,
        angles_rad,
        elevations_rad,
        elevation_spread_deg,
        correlation,
        rician_factor,
    )
    run = Simulation(net.replace(link="uplink"), Fading(net, scatter, watts), count, key, progress)
    se = ergodic_nats(run, precoder) * (watts > 0) * (net.prelog / math.log(2))
    return np.where(unknown, np.nan, se)


def _uplink_power(net: CellFree, power: ArrayLike) -> tuple[Array, Any]:
    """Return checked powers, and the drops that are all NaN, as an infeasible one is."""
    given = per_user(net, "power", _as_users(net, power))
    unknown = np.isnan(given).all(-1, keepdims=True) if given.ndim else np.array(False)
    watts = np.where(unknown, 0.0, given)
    checks.non_negative("power", watts, _DESIGN)
    return watts, unknown


def _check_realizations(realizations: Any) -> int:
    return checks.integer("realizations", realizations, 1, checks.MOST_COUNT)


def _as_users(net: Model, power: Any) -> Any:
    """Take the powers of a centralized scheme's one cell as those of its cell-free network."""
    power = values_of("power", power)
    if not hasattr(power, "items") and np.shape(power) == (*net.shape, 1, *net.user_shape[-1:]):
        return np.reshape(power, net.user_shape) if isinstance(net, CellFree) else power
    return power


def _require_gains(net: Model, caller: str) -> None:
    require_model(net)
    if not has_gains(net):
        kind = type(net).__name__
        raise TypeError(f"{caller}: net must be a Network or a CellFree of gains, not {kind}")


def _check_precoder(precoder: str, cellular: bool) -> str:
    ours = cellular_terms.PRECODERS if cellular else SCHEMES
    if isinstance(precoder, str) and precoder.lower() in {*PRECODERS} - {*ours}:
        other, this = ("CellFree", "Network") if cellular else ("Network", "CellFree")
        raise ValueError(
            f"precoder is {precoder!r}, which is for a {other}. A {this} takes "
            f"{', '.join(map(repr, ours))}"
        )
    return checks.choice("precoder", precoder, ours)


def _check_weighting(net: Network | CellFree, precoder: str, weighting: str | None) -> str:
    local_uplink = isinstance(net, CellFree) and SCHEMES[precoder][0] and net.link == "uplink"
    if weighting is None:
        return stored(net, "weighting") if local_uplink else "optimal"
    weighting = checks.choice("weighting", weighting, WEIGHTINGS)
    if weighting != "optimal" and not local_uplink:
        raise ValueError(
            f"weighting is {weighting!r}, but only a local scheme in a CellFree's uplink has "
            "weights to choose"
        )
    return weighting
