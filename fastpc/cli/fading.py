"""The flags of `fastpc solve` that ask for correlated fading."""

import argparse
from typing import Any

from ..model.radio import has_gains
from ..scenarios.correlated import correlated_coefficients
from . import flags


def requested(args: argparse.Namespace) -> dict[str, Any]:
    """Return the options of `correlated_coefficients`; none if the fading is uncorrelated."""
    options = flags.given(args, flags.FADING_FLAGS)
    if options or args.precoder not in (None, "mr", "zf"):
        options.pop("correlated", None)
        options |= {"precoder": args.precoder, "progress": args.progress}
    return options


def correlate(net: Any, options: dict[str, Any]) -> Any:
    """Return the model to solve. Without --precoder, it has the network's."""
    if not options:
        return net
    if not has_gains(net):
        raise ValueError(f"correlated fading needs a Network, not {type(net).__name__}")
    precoder = options["precoder"] or getattr(net, "precoder", "mr")
    return correlated_coefficients(net, **options | {"precoder": precoder})
