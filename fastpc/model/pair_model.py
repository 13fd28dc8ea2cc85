"""What the cell-free models share whose terms are kept by pair, as `pairs.py` describes."""

from collections.abc import Collection
from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from ..engine.sizes import Sizes
from ..inputs import checks
from ..inputs.cell_free import most_on_one_pilot
from .access_points import ApModel
from .fields import Field
from .halves import halves_field, require_finite
from .pairs import ByUser, PairTerms, most_pairs, number_pairs
from .records import stored
from .stations import require_the_same_stations

TERMS = "pairs pair_mean pair_variance pair_mean_halves pair_variance_halves mean variance"


def _pairs(net: "PairModel", name: str, value: Any) -> Array:
    mask = checks.as_array(name, value)
    if mask.shape[-2:] != (net.users, net.aps):
        raise ValueError(f"{name} has shape {mask.shape}, which does not fit the network")
    checks.require_broadcast(name, mask, (*net.user_shape, net.aps))
    return np.ascontiguousarray(checks.mask(name, mask))


def _mean(net: "PairModel", name: str, value: Any) -> Array:
    mean = checks.real_array(name, value)
    *drops, pairs, mates, parts = mean.shape
    fits = pairs >= most_pairs(stored(net, "pairs")) and mates >= most_on_one_pilot(net._pilots())
    if not (fits and tuple(drops) == net.shape and parts in net._parts):
        raise ValueError(f"{name} has shape {mean.shape}, which does not fit the network")
    require_finite(name, mean)
    return mean


def _variance(net: "PairModel", name: str, value: Any) -> Array:
    variance = checks.real_array(name, value)
    if variance.shape != (*net.pair_mean.shape[:-2], net.users):
        raise ValueError(f"{name} has shape {variance.shape}, which does not fit the network")
    checks.non_negative(name, variance)
    return variance


class PairModel(ApModel):
    """Local processing, given by the moments of each gain. The terms hold for either link.

    Attributes:
        mean: [..., k, t, ap, part], of user k's gain through user t's vector at one AP, per root
            watt and over the noise. Any second part is the imaginary one. It is built on request.
        variance: [..., k, t, ap], likewise.
        pairs: [..., user, ap], which pairs have terms.
        pair_mean: [..., pair, mate, part], the means as they are kept: for each of those pairs,
            user by user, and for each user on its pilot. All other means are zero.
        pair_variance: [..., pair, user], likewise.
    """

    _parts: Collection[int] = (1, 2)
    _twins = False  # Whether the weights across the APs are complex.
    _again: str  # How to get other terms.

    pairs = Field(_pairs, "user ap", required=True, version=4)
    pair_mean = Field(_mean, "pair mate part", required=True, sizes=True, version=4)
    pair_variance = Field(_variance, "pair user", required=True, sizes=True, version=4)
    pair_mean_halves = halves_field("pair mate part", signed=True)
    pair_variance_halves = halves_field("pair user")
    mean = Field(
        axes="user source_user ap part",
        default=lambda net: checks.frozen(net._kept_terms().dense_mean()),
    )
    variance = Field(
        axes="user source_user ap",
        default=lambda net: checks.frozen(net._kept_terms().dense_variance()),
    )

    def _fill_with_pairs(self, shape: checks.Shape, arguments: dict[str, Any]) -> None:
        """Check and store the arguments, for a shape [..., user, ap]."""
        kept = checks.shape_of("pair_mean", arguments.get("pair_mean"))
        if len(kept) < 3:
            raise ValueError(f"pair_mean has shape {kept}, which does not fit the network")
        self._fill_sized(shape, arguments, pair=kept[-3], mate=kept[-2])

    def _pilots(self) -> Array:
        """Return the pilots, outside which a mean is zero."""
        raise NotImplementedError

    def _kept_terms(self) -> PairTerms:
        pair = number_pairs(stored(self, "pairs"))
        return PairTerms(pair, self._pilots(), self.pair_mean, self.pair_variance)

    def _served_terms(self) -> PairTerms:
        terms, serving = self._kept_terms(), stored(self, "serving")
        return terms if serving is None else terms._replace(pair=np.where(serving, terms.pair, -1))

    def _by_user(self) -> ByUser:
        return self._served_terms().by_user(self._twins)

    def _kernel_terms(self, sizes: Sizes) -> tuple[Any, tuple[Any, ...], int]:
        """Return the served pairs and the terms for the kernel, and the numbers of a drop."""
        terms, copies = self._served_terms(), 1 + self._twins
        *_, pairs, mates, parts = terms.mean.shape
        served = sizes.input(np.tile(terms.pair >= 0, copies), ("K", copies * self.aps))
        inputs = (
            sizes.input(terms.pair, "KL"),
            sizes.input(terms.mean, (pairs, mates, parts)),
            sizes.input(terms.variance, (pairs, "K")),
        )
        numbers = pairs * (self.users + mates * parts) + self.users * self.aps
        return served, inputs, copies * numbers

    def _keep_to_the_terms(self, options: dict[str, Any], built_in: Collection[str]) -> None:
        """Refuse those options of `replace` that would outdate the terms."""
        if fixed := sorted(options.keys() & {*built_in, *TERMS.split()}):
            raise ValueError(
                f"{fixed[0]} cannot be changed once the terms are computed. {self._again}"
            )
        if "serving" in options:
            serving = self._changed({"serving": options["serving"]}).serving
            if (serving & ~self.serving).any():
                raise ValueError(f"serving has pairs for which there are no terms. {self._again}")
            options["serving"] = serving
        require_the_same_stations(self, options)
