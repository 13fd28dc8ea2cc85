"""The local scattering model of a uniform linear array."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.channels import scattering as kernels
from fastpc_kernels.runtime import Array

from ..engine.batching import launch
from ..inputs import checks
from ..inputs.checks import frozen
from ..inputs.memory import require_memory
from ..model import sense

MODELS = {
    "gaussian": kernels.GAUSSIAN,
    "laplace": kernels.LAPLACE,
    "uniform": kernels.UNIFORM,
    "small_angle": kernels.SMALL_ANGLE,
}


def local_scattering(
    antennas: int,
    angle_rad: ArrayLike,
    spread_deg: ArrayLike,
    *,
    model: str = "gaussian",
    spacing: float = 0.5,
    elevation_rad: ArrayLike = 0.0,
    elevation_spread_deg: ArrayLike = 0.0,
    check_units: bool = True,
) -> Array:
    """Return the correlation matrices of a uniform linear array, [..., M, M], with trace M.

    Entry (a, b) is the mean of exp(2πi spacing (b - a) sin(angle + δ) cos(elevation + ε)), over
    the independent deviations δ and ε.

    Args:
        antennas: M.
        angle_rad: [...], the nominal angle from the array's broadside.
        spread_deg: the standard deviation of δ, which broadcasts with the angles.
        model: δ is "gaussian", "laplace" or "uniform". "small_angle" is the textbook's
            approximation of the Gaussian model.
        spacing: between neighbouring antennas, in wavelengths.
        elevation_rad: the nominal elevation, which broadcasts with the angles.
        elevation_spread_deg: the standard deviation of ε, likewise. It has the same model.
        check_units: false takes angles of more than two turns.

    >>> abs(fastpc.local_scattering(4, np.pi / 6, 10.0)[0]).round(2)
    array([1.  , 0.9 , 0.64, 0.37])
    """
    M = checks.integer("antennas", antennas, 1)
    given = {
        "angle_rad": check_angle("angle_rad", angle_rad, checks.flag("check_units", check_units)),
        "spread_deg": spread_rad("spread_deg", spread_deg),
        "elevation_rad": check_angle(
            "elevation_rad", elevation_rad, checks.flag("check_units", check_units)
        ),
        "elevation_spread_deg": spread_rad("elevation_spread_deg", elevation_spread_deg),
    }
    model = checks.choice("model", model, MODELS)
    if (spacing := checks.number("spacing", spacing, 0.0, 1e3)) == 0:
        raise ValueError("spacing is 0: it must be positive, and is in wavelengths")
    try:
        shape = np.broadcast_shapes(*(each.shape for each in given.values()))
    except ValueError:
        shapes = [f"{name} has shape {each.shape}" for name, each in given.items() if each.ndim]
        raise ValueError(f"{' and '.join(shapes)}: they must broadcast") from None
    count = math.prod(shape)
    require_memory("local_scattering", 16.0 * count * M * (M + 4))
    elevated = bool(given["elevation_rad"].any() or given["elevation_spread_deg"].any())
    scattering, rows = describe_array(M, model, spacing, elevated), np.empty((count, 2, M))
    directions = frozen(np.stack(np.broadcast_arrays(*given.values()), -1).reshape(count, 4))
    work = 30.0 * M + scattering.bessel.size * (len(scattering.bessel) if elevated else 1)
    launch(kernels.scattering_rows, count, (scattering, directions, rows), work, None)
    row = rows[:, 0] + 1j * rows[:, 1]
    lags = np.concatenate([row[:, :0:-1].conj(), row], 1)
    windows = np.lib.stride_tricks.sliding_window_view(lags, M, 1)
    return windows[:, ::-1].copy().reshape(*shape, M, M)


def check_angle(name: str, radians: Any, check_units: bool) -> Array:
    """Return a copy of some angles."""
    angle = checks.real_array(name, radians)
    checks.reject(name, angle, lambda a: ~np.isfinite(a), "an angle must be finite")
    if check_units:
        sense.refuse(sense.angle_slip(name, angle))
    return angle


def spread_rad(name: str, degrees: Any) -> Array:
    """Check angular spreads in degrees, and return them in radians."""
    spread = checks.real_array(name, degrees)
    checks.non_negative(name, spread, "it is a standard deviation")
    return np.asarray(np.radians(np.minimum(spread, 1e100)))


@lru_cache(maxsize=8)
def describe_array(M: int, model: str, spacing: float, elevated: bool) -> kernels.Scattering:
    """Return an array and its model for the kernels."""
    phase, bessel, halves = 2 * math.pi * spacing, np.empty((0, M)), np.empty((0, M))
    w, longest = phase * np.arange(M), phase * M
    orders = int(longest + 12 * longest ** (1 / 3)) + 16  # Past them, J_n(w) is below 1e-17.
    if model != "small_angle":
        bessel = _bessel(w, orders)
    if model != "small_angle" and elevated:
        upward, signs = _bessel(w / 2, orders + 1), (-1.0) ** np.arange(orders, 0, -1)
        halves = np.concatenate([upward[:0:-1] * signs[:, None], upward])
    return kernels.Scattering(MODELS[model], phase, frozen(bessel), frozen(halves))


def _bessel(w: Array, orders: int) -> Array:
    """Return J_n(w), [n, w]: the n-th Fourier coefficient of cos + sin of w sin x."""
    points = 2 << int(orders).bit_length()
    require_memory("a scattering model of so long an array", 48.0 * points * len(w))
    wave = np.outer(np.sin(np.arange(points) * (2 * math.pi / points)), w)
    series = np.fft.rfft(np.cos(wave) + np.sin(wave), axis=0)[:orders] / points
    return np.ascontiguousarray(series.real - series.imag)
