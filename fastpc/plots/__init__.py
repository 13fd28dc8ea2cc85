"""Pictures of results. Each function draws on the matplotlib axes `ax`, or on new ones, and
returns them."""

from ..signatures import shorten
from .cdfs import power_cdf, rate_cdf, se_cdf
from .maps import budget_use, map_inches, power_map, shows_sites  # noqa: F401
from .rounds import convergence

__all__ = ["budget_use", "convergence", "power_cdf", "power_map", "rate_cdf", "se_cdf"]
shorten(globals())
