"""What the solvers return."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels import status as codes
from fastpc_kernels.runtime import Array

from ..inputs import checks
from ..inputs.checks import Shape
from ..inputs.memory import require_memory
from . import frames, overview
from .halves import Measure, expected_value, is_sampled, rms_error, se_by_half, se_where_known
from .powers import by_pair, inner_axes, spent, user_totals
from .records import ANY_AXES
from .result_base import NetworkResult, Result, output, padded_on_request
from .stations import budget_used, sum_over_users
from .verdicts import CAUSE_NAMES, CEILING, STATUS_NAMES, Cause, Status, ceiling_se, count_statuses
from .words import describe

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class History(Result):
    """Each round of a distributed method: entry n is round n + 1, and NaN after a drop's last.

    Attributes:
        total_power: [..., N], watts. N is `max_iterations`.
        lower_bound: [..., N], the best proved bound on the optimum so far.
        shortfall: [..., N], the most that any user is below its target, in bit/s/Hz.
        exchanged: [..., N], all numbers sent so far.
        power: [..., N, L, K], with history="full".
    """

    total_power: Array = output("round")
    lower_bound: Array = output("round")
    shortfall: Array = output("round")
    exchanged: Array = output("round")
    power: Array | None = output("round cell user", None)

    @property
    def shape(self) -> Shape:
        return self.total_power.shape[:-1]

    def __repr__(self) -> str:
        kind = "History" if self.power is None else "History with powers"
        return f"<{kind}: drops {self.shape}, up to {self.total_power.shape[-1]} rounds>"


@dataclass(frozen=True, eq=False, repr=False)
class State(Result):
    """Where a distributed method stopped. Its arrays are for that method alone to read."""

    planned: Array = output("cell user")  # The last round's powers.
    memory: Array = output(ANY_AXES)
    notes: Array = output("note")
    messages: Array = output("message part", saved="mail")  # Those in flight.

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"messages" if name == "mail" else name: v for name, v in state.items()})

    @property
    def shape(self) -> Shape:
        return self.notes.shape[:-1]

    @property
    def slots(self) -> Array:
        """The rounds, or time slots, of all calls since the first one without `start`, [...]."""
        return self.notes[..., 0].astype(np.int64)[()]

    def __repr__(self) -> str:
        return f"<State: drops {self.shape}>"


@padded_on_request
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Allocation(NetworkResult):
    """Powers for a batch of drops, with a verdict on each. Index it to select drops.

    For a `CellFree`, read [..., user] for [..., L, K], but its downlink `power` is [..., user, ap].

    Attributes:
        network: what was solved.
        method: the name of the function that solved it.
        power: [..., L, K], watts; NaN where the drop is infeasible.
        status: [...], int8 values of `Status`.
        objective: [...], the value reached.
        bound: [...], the proved bound on the best value, or NaN.
        iterations: [...], rounds used; over a backhaul, time slots.
        exchanged: [...], all numbers sent over the backhaul, for the `min_power` family.
        overhead: [...], the part of them that Table I's protocol lacks.
        target_se: the targets, if there were any. They broadcast to [..., L, K].
        prices: [..., L, K, L], from `min_power_dual`: λ after the last update.
        served: [..., L, K], from `admit`: who is served.
        reason: [..., L, K], from `admit`: an int8 `Cause` for each user, NONE if it is served.
        interferer: [..., L, K], from `admit`: the cell that interferes most with a user who is
            kept out by interference, which may be its own; otherwise -1.
        reached: [...], from `first_within`: whether some round came close enough.
        history: the rounds, if they were asked for.
        state: from a distributed method: what `start=` carries on from.
    """

    _is_saved = True

    network: Any = output(None)
    method: str = output(None)
    power: Array = output("powers")
    status: Array = output()
    objective: Array = output()
    bound: Array = output()
    iterations: Array = output()
    exchanged: Array | None = output("", None)
    overhead: Array | None = output("", None)
    target_se: Array | None = output("users", None)
    prices: Array | None = output("users bs", None)
    served: Array | None = output("users", None)
    reached: Array | None = output("", None)
    history: History | None = output(None, None)
    state: State | None = output(None, None, version=2)
    reason: Array | None = output("users", None, version=2)
    interferer: Array | None = output("users", None, version=2)
    _expected: Array | None = output("", None, saved="expected_objective", version=4)

    @property
    def ok(self) -> Array:
        """Whether each drop is OPTIMAL or FEASIBLE, [...]."""
        return self.status <= codes.FEASIBLE

    @cached_property
    def total_power(self) -> Array:
        """The sum of each drop's powers in watts, [...]."""
        power = self._own.power
        return power.sum(inner_axes(self.network, power))

    @cached_property
    def se(self) -> Array:
        """What each user really gets at `power`, in bit/s/Hz, [..., L, K]."""
        if (own := self._own) is not self:
            return own.network.placed(own.se, 0.0 if np.isfinite(own.total_power) else np.nan)
        return se_where_known(self.network, self.power)

    @cached_property
    def se_error(self) -> Array:
        """The root mean square error of each drop's `se` in bit/s/Hz, [...]; 0 on exact terms.

        Terms that are means over samples give SEs that differ from those of the true channel.
        """
        if not is_sampled(self.network):
            return constant(0.0, self.shape)
        return rms_error(self.network, *self._se_by_half)

    @property
    def expected_objective(self) -> Array:
        """What `power` should give on the true channel, [...]; `objective` on exact terms.

        It is `objective` too where that is the total power, which no error of the terms changes.
        """
        return self.objective if self._expected is None else self._expected

    @cached_property
    def _se_by_half(self) -> tuple[Array, Array]:
        return se_by_half(self.network, self.power)

    @property
    def shortfall(self) -> Array:
        """How far each user is below its target, in bit/s/Hz, [..., L, K]; zero if it is met."""
        targets = 0.0 if self.target_se is None else self.target_se * self.network.active
        return np.maximum(targets - self.se, 0.0)

    @property
    def over_budget(self) -> Array:
        """How far each budget is passed, in watts, [..., L]; zero if it is held."""
        own, budgets = self._own, self.network.max_power_w
        return np.maximum(
            spent(own.network, own.power) - (np.inf if budgets is None else budgets), 0.0
        )

    @property
    def over_cap(self) -> Array:
        """How far each user is above its cap, in watts, [..., L, K]; zero if it is held."""
        caps = self.network._caps
        return np.maximum(
            user_totals(self.network, self.power) - (np.inf if caps is None else caps), 0.0
        )

    @property
    def user_power(self) -> Array:
        """`power` as [..., user], in the order of the list or table that the users came from."""
        own = self._own
        return own.network.to_users(user_totals(own.network, own.power))

    @property
    def user_se(self) -> Array:
        """`se` as [..., user], in that order too."""
        return self._own.network.to_users(self._own.se)

    def to_frame(self, per: str = "user") -> "pd.DataFrame":
        """Return a pandas table with a row for each user of each drop, in the caller's order.

        In a cell-free downlink, a column `power_w_<label>` for each AP splits `power_w`. On sampled
        terms, each row has its drop's `se_error` and `expected_objective`.

        With per="bs" (or "ap") there is a row for each station. It has its `users`, how many of
        them are `served` (at their target, or with none at any rate), and the sum of their `se`
        and `rate_mbps`. A user of several APs counts at each. `power_w` is what the station
        sends, or in the uplink what its users do, and `budget_used` is that over `max_power_w`.

        >>> result = fastpc.min_power(fastpc.random_network(drops=2), 0.5)
        >>> list(result.to_frame())
        ['drop', 'cell', 'user', 'power_w', 'se', 'target_se', 'status']
        >>> list(result.to_frame(per="bs"))
        ['drop', 'bs', 'users', 'served', 'power_w', 'max_power_w', 'budget_used', 'se', 'status']
        """
        return self._frame(per)

    def _user_frame(self) -> "pd.DataFrame":
        net, rows = self.network, frames.UserRows(self.network)
        columns: dict[str, Any] = {"power_w": rows.of(user_totals(net, self.power))}
        for name, rate in ("se", "rate_mbps"), ("target_se", "target_mbps"):
            if (values := getattr(self, name)) is not None:
                columns[name] = rows.of(values)
                if net.bandwidth_hz is not None:
                    columns[rate] = columns[name] * (net.bandwidth_hz / 1e6)
        if getattr(net, "layers", None) is not None:
            columns["time_share"] = rows.of(net.time_share)
        if self.served is not None:
            columns["served"] = rows.of(self.served)
        if self.reason is not None:  # Both are blank where they do not apply.
            columns["reason"] = frames.words(rows.of(reasons(self)) - 1, CAUSE_NAMES[1:])
            columns["interferer"] = frames.words(rows.of(self.interferer), net.cell_labels)
        columns |= {name: rows.of_drops(values) for name, values in estimates(self).items()}
        columns["status"] = frames.words(rows.of_drops(self.status), STATUS_NAMES)
        if by_pair(net):
            require_memory("the table", 16.0 * self.power.size)
            names = [f"power_w_{label}" for label in net.station_labels]
            columns.update(zip(names, self.power.reshape(-1, len(names)).T, strict=True))
        return rows.frame(columns)

    @property
    def _served(self) -> Array:
        """Who is at their target, or with none at any rate."""
        if self.served is not None:
            return self.served
        return self.se > 0 if self.target_se is None else self.shortfall <= 1e-9 * self.target_se

    def _outcome(self, users: "pd.DataFrame", stations: "pd.DataFrame") -> overview.Facts:
        return overview.outcome(self, users, stations)

    def _station_frame(self) -> "pd.DataFrame":
        net = self.network
        columns = {"served": sum_over_users(net, self._served), "power_w": net._sent(self.power)}
        if net.max_power_w is not None:
            columns |= {"max_power_w": net.max_power_w, "budget_used": budget_used(net, self.power)}
        columns["se"] = sum_over_users(net, self.se)
        if net.bandwidth_hz is not None:
            columns["rate_mbps"] = columns["se"] * (net.bandwidth_hz / 1e6)
        columns |= {name: np.expand_dims(values, -1) for name, values in estimates(self).items()}
        return frames.station_frame(net, columns, "status", self.status, STATUS_NAMES)

    def _for_other_programs(self) -> dict[str, Any]:
        return {"se": self.se, "total_power": self.total_power, "ok": self.ok} | estimates(self)

    def first_within(
        self, optimum: "Allocation | ArrayLike", tolerance: float = 0.05, *, two_sided: bool = True
    ) -> "Allocation":
        """Return each drop as it stood in the first round with a total power near the optimum.

        Args:
            optimum: a result for the same drops, or their optimal total powers.
            tolerance: relative to the optimum.
            two_sided: if false, any total of at least (1 - tolerance) times the optimum counts.

        In the result, `iterations` is that round, from 1, and `reached` is true. Being near the
        optimum proves nothing, so the status is ITERATION_LIMIT. A drop that never came near keeps
        its final powers, status and count of rounds. Needs history="full".

        >>> net = fastpc.random_network(drops=3, seed=1)
        >>> run = fastpc.min_power_exchange(net, 0.5, history="full")
        >>> run.first_within(fastpc.min_power(net, 0.5)).reached
        array([ True,  True,  True])
        """
        history = self.history
        if history is None or history.power is None:
            raise ValueError("first_within needs each round's powers: solve with history='full'")
        best = check_optimum(optimum, self.shape)
        allowed = checks.number("tolerance", tolerance, 0.0) * best[..., None]
        below = best[..., None] - history.total_power
        near = (np.abs(below) if checks.flag("two_sided", two_sided) else below) <= allowed
        reached: Any = near.any(-1)
        first = near.argmax(-1)
        at = (*np.indices(self.shape), first)

        def pick(rounds: Array, final: Any) -> Array:
            chosen = np.reshape(reached, self.shape + (1,) * (rounds.ndim - near.ndim))
            return np.where(chosen, rounds[at], final).astype(final.dtype)[()]

        return replace(
            self,
            power=pick(history.power, self.power),
            status=np.where(reached, np.int8(Status.ITERATION_LIMIT), self.status)[()],
            objective=pick(history.total_power, self.objective),
            bound=pick(history.lower_bound, self.bound),
            iterations=np.where(reached, first + 1, self.iterations)[()],
            exchanged=pick(history.exchanged, self.exchanged),
            overhead=None,
            prices=None,
            reached=reached,
            history=None,
            state=None,
        )

    def __repr__(self) -> str:
        text = f"<Allocation by {self.method}: {describe(self.network._own)}; "
        text += count_statuses(self.status)
        if np.any(self.ok):
            text += f"; {self._typical('total power', self.total_power)} W"
        if is_sampled(self.network):
            text += "; the terms are estimates"
            if np.any(self.ok):
                text += f": {self._typical('se_error', self.se_error)}, "
                text += self._typical("expected_objective", self.expected_objective)
        return text + ">"

    def _typical(self, name: str, values: Array) -> str:
        median = np.median(np.asarray(values)[self.ok])
        return f"{'median ' if self.shape else ''}{name} {median:.4g}"


def expecting(result: Allocation, measure: Measure) -> Allocation:
    """Return a solver's new result, with the `expected_objective` of one that goes by the SEs.

    `measure` takes SEs, [..., L, K], to each drop's objective at the result's powers. It is called
    only on sampled terms.
    """
    if is_sampled(result.network):
        value = expected_value(result.network, measure, result.power, result._se_by_half)
        vars(result)["_expected"] = value
    return result


def estimates(result: Allocation) -> dict[str, Array]:
    """Return what a result knows of its error, by name; nothing on exact terms."""
    if not is_sampled(result.network):
        return {}
    return {"se_error": result.se_error, "expected_objective": result.expected_objective}


def reasons(result: Allocation) -> Array:
    """Return why `admit` left each user out, as an index into `CAUSE_NAMES`."""
    assert result.reason is not None
    kept_out = result.reason == Cause.INTERFERENCE
    if result.target_se is None or not kept_out.any():
        return result.reason
    past = kept_out & (result.target_se >= ceiling_se(result.network))
    return np.where(past, CEILING, result.reason)


def counts_slots(result: Allocation) -> bool:
    """Tell whether a result was found over a backhaul, so that its `iterations` are time slots."""
    return result.state is not None and result.state.messages.shape[-2] > 0


def check_optimum(optimum: Allocation | ArrayLike, shape: Shape) -> Array:
    """Return the optimal total powers of drops of this shape, from a result or an array."""
    totals = optimum.total_power if isinstance(optimum, Allocation) else optimum
    best = checks.real_array("optimum", totals)
    checks.require_broadcast("optimum", best, shape)
    return np.broadcast_to(best, shape)


def constant(value: float, shape: Shape) -> Any:
    """Return a per-drop field that is the same for every drop. It takes no memory."""
    return np.broadcast_to(value, shape) if shape else np.array(value)[()]
