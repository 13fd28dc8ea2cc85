"""The flags of `fastpc solve` that ask for correlated fading."""

import argparse
from typing import Any

from ..model.base import Model
from ..model.radio import has_gains
from ..scenarios.correlated import correlated_coefficients
from . import flags


def requested(args: argparse.Namespace, settings: dict[str, Any]) -> dict[str, Any]:
    """Return the options of `correlated_coefficients`; none if the fading is uncorrelated.

    Those of `load`, the `settings`, lose what only correlated fading has.
    """
    options = flags.given(args, flags.FADING_FLAGS)
    if options or args.precoder not in (None, "mr", "zf") or args.weighting == "partial":
        options.pop("correlated", None)
        options |= {"precoder": args.precoder, "progress": args.progress}
        options["weighting"] = settings.pop("weighting", None)
        if args.precoder is not None:
            settings["precoder"] = "mr"  # It suits any antennas.
    return options


def correlate(net: Any, options: dict[str, Any]) -> Any:
    """Return the model to solve. Without --precoder, it has the network's."""
    if not options:
        return net
    if not has_gains(net):
        kind = type(net).__name__
        raise ValueError(f"correlated fading needs a Network or a CellFree of gains, not {kind}")
    precoder = options["precoder"] or getattr(net, "precoder", "mr")
    return correlated_coefficients(net, **options | {"precoder": precoder})


def for_users_of(model: Model, net: Model, options: dict[str, Any]) -> dict[str, Any]:
    """Return a solver's options for the network, as those for the terms that it may become."""
    if model is net:
        return options
    given = [name for name in ("target_se", "weights") if name in options]
    each = {name: net.amount_per_user(name, options[name], "") for name in given}
    if model.user_axes != net.user_axes:  # They have one cell.
        each = {name: v[..., None, :] if v.ndim else v for name, v in each.items()}
    return options | each
