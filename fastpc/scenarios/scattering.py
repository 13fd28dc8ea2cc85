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
from ..inputs.warning import warn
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
) -> Array:
    """Return the correlation matrices of a uniform linear array, [..., M, M], with trace M.

    Entry (a, b) is the mean of exp(2πi spacing (b - a) sin(angle + δ)) over the deviation δ.

    Args:
        antennas: M.
        angle_rad: [...], the nominal angle from the array's broadside.
        spread_deg: the standard deviation of δ, which broadcasts with the angles.
        model: δ is "gaussian", "laplace" or "uniform". "small_angle" is the textbook's
            approximation of the Gaussian model.
        spacing: between neighbouring antennas, in wavelengths.

    >>> abs(fastpc.local_scattering(4, np.pi / 6, 10.0)[0]).round(2)
    array([1.  , 0.9 , 0.64, 0.37])
    """
    M = checks.integer("antennas", antennas, 1)
    angle, spread = checks.real_array("angle_rad", angle_rad), spread_rad("spread_deg", spread_deg)
    checks.reject("angle_rad", angle, lambda a: ~np.isfinite(a), "an angle must be finite")
    if slip := sense.angles("angle_rad", angle):
        warn(slip)
    model = checks.choice("model", model, MODELS)
    if (spacing := checks.number("spacing", spacing, 0.0, 1e3)) == 0:
        raise ValueError("spacing is 0: it must be positive, and is in wavelengths")
    try:
        shape = np.broadcast_shapes(angle.shape, spread.shape)
    except ValueError:
        raise ValueError(
            f"angle_rad has shape {angle.shape} and spread_deg {spread.shape}: they must broadcast"
        ) from None
    count = math.prod(shape)
    require_memory("local_scattering", 16.0 * count * M * (M + 4))
    scattering, rows = describe_array(M, model, spacing), np.empty((count, 2, M))
    flat = (frozen(np.broadcast_to(x, shape).flatten()) for x in (angle, spread))
    work = 30.0 * M + scattering.bessel.size
    launch(kernels.scattering_rows, count, (scattering, *flat, rows), work, None)
    row = rows[:, 0] + 1j * rows[:, 1]
    lags = np.concatenate([row[:, :0:-1].conj(), row], 1)
    windows = np.lib.stride_tricks.sliding_window_view(lags, M, 1)
    return windows[:, ::-1].copy().reshape(*shape, M, M)


def spread_rad(name: str, degrees: Any) -> Array:
    """Check angular spreads in degrees, and return them in radians."""
    spread = checks.real_array(name, degrees)
    checks.non_negative(name, spread, "it is a standard deviation")
    return np.asarray(np.radians(np.minimum(spread, 1e100)))


@lru_cache(maxsize=8)
def describe_array(M: int, model: str, spacing: float) -> kernels.Scattering:
    """Return an array and its model for the kernels."""
    phase = 2 * math.pi * spacing
    if model == "small_angle":
        return kernels.Scattering(MODELS[model], phase, frozen(np.empty((0, M))))
    orders = int(phase * M + 12 * (phase * M) ** (1 / 3)) + 16  # Past it, J_n is below 1e-17.
    points = 2 << orders.bit_length()
    require_memory("a scattering model of so long an array", 48.0 * points * M)
    # J_n(w) is the n-th Fourier coefficient of exp(i w sin x), and so of cos + sin of w sin x.
    wave = np.outer(np.sin(np.arange(points) * (2 * math.pi / points)), phase * np.arange(M))
    series = np.fft.rfft(np.cos(wave) + np.sin(wave), axis=0)[:orders] / points
    bessel = np.ascontiguousarray(series.real - series.imag)
    return kernels.Scattering(MODELS[model], phase, frozen(bessel))
