"""The flags of `fastpc solve` that ask for correlated fading."""

import argparse
from typing import Any

from ..model.network import Network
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
    if not isinstance(net, Network):
        raise ValueError(f"correlated fading needs a Network, not {type(net).__name__}")
    precoder = options["precoder"] or net.precoder
    terms = correlated_coefficients(net, **options | {"precoder": precoder})
    vars(terms)["pilots"] = net.pilots  # A note, for the table that follows --assign-pilots.
    return terms
