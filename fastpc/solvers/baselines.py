"""The rules of thumb that optimal powers are compared with. The `objective` is the sum SE."""

from fastpc_kernels.runtime import Array

from ..engine.problem import Form
from ..inputs import checks
from ..model.base import Model
from ..model.linked import on_links
from ..model.measures import sum_se
from ..model.powers import equal_powers, fractional_powers
from ..model.results import Allocation, expecting
from .table import Option, Solver, register


@on_links()
def equal_power(net: Model) -> Allocation:
    """Share each budget equally between its users, up to their caps. With no budget, use the caps.

    >>> fastpc.equal_power(fastpc.random_network(2, 4, 1, max_power_w=10)[0]).power
    array([[2.5, 2.5, 2.5, 2.5],
           [2.5, 2.5, 2.5, 2.5]])
    """
    EQUAL.check(net)
    return _scored(EQUAL, net, equal_powers(net))


@on_links()
def fractional_power(
    net: Model, compensation: float = 0.5, *, spread_db: float = 0.0
) -> Allocation:
    """Make up for a share α of each user's path loss: the baseline of most papers.

    With β a user's home gain, the downlink splits each budget in proportion to β^-α and then
    applies the caps. The uplink gives cap * min(1, (Δ β_weakest_in_cell / β)^α), and for α < 0 the
    strongest user takes the place of the weakest. A user with no gain gets no power, unless α is 0.

    In a cell-free downlink, each AP splits its budget in proportion to β^(1 - α). So there α = 1
    gives equal shares, and α = 0 follows the gains. The cell-free uplink has the rule above for the
    whole network, with a user's gains summed over its APs for β.

    Args:
        net: any model. On `Coefficients` the signal stands for β, and those without budgets follow
            the uplink's rule. On moments, the signal's square stands for β.
        compensation: α, any finite number. In cells, 0 is `equal_power`, and 1 evens out the
            received powers.
        spread_db: Δ, how much stronger than the weakest a user may be and still use its whole cap.

    >>> net = fastpc.Network([[[1e-10], [4e-10]]], antennas=8, link="uplink", max_user_power_w=0.2)
    >>> fastpc.fractional_power(net).power
    array([[0.2, 0.1]])
    """
    FRACTIONAL.check(net)
    exponent = checks.number("compensation", compensation)
    spread = 10 ** (checks.number("spread_db", spread_db, 0.0, 1000.0) / 10)
    if net.max_power_w is not None and spread != 1:
        raise ValueError(f"spread_db is {spread_db:g}, but it applies only to the uplink")
    return _scored(FRACTIONAL, net, fractional_powers(net, exponent, spread))


def _scored(solver: Solver, net: Model, power: Array) -> Allocation:
    result = solver.result(net, power=power, objective=sum_se(net, 1.0, net.se(power)))
    return expecting(result, lambda se: sum_se(net, 1.0, se))


EQUAL = register(
    Solver(
        equal_power,
        command="equal",
        kernels=dict.fromkeys(Form),
        objective="Sum SE",
        unit="bit/s/Hz",
        maximises=True,
        spends_limits=True,
    )
)
FRACTIONAL = register(
    EQUAL._replace(
        function=fractional_power,
        command="fractional",
        options={
            "compensation": Option("the share of the path loss that is made up"),
            "spread_db": Option("uplink: gains this near the weakest use the whole cap"),
        },
    )
)
