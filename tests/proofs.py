"""Random batches of every model, and the promises that any solver's statuses make on them."""

import inspect

import numpy as np

import fastpc
from fastpc import Status
from fastpc.solvers.table import Targets

from . import cases
from .extended import Long
from .precise import Precise


def draw(model, limits, hostile, shape, rng):
    """Return a model. Hostile gains spread over up to 140 dB, and some of them are zero."""
    drops, L, K = shape
    decades = rng.uniform(0, 7, (drops, 1, 1, 1)) * hostile
    if model == "dense":
        F = rng.exponential(10 / (L * K), (*shape, L, K)) * (rng.random((*shape, L, K)) < 0.7)
        loud = 10 ** (decades[..., 0] * rng.uniform(-0.3, 1.7, shape))
        signal = rng.uniform(20, 200, shape) * loud * (rng.random(shape) >= 0.01 * hostile)
        F *= loud[..., None, None] * 10 ** (decades[..., None] * rng.uniform(-0.5, 0.1, F.shape))
        options = {"prelog": 0.9, "active": rng.random(shape) < 0.9, "max_power_w": 1}
        net = fastpc.Coefficients(signal, F, **options)
    else:
        net, _ = cases.irregular(rng.integers(2**31), L, K, drops, rng.choice(["mr", "zf"]))
        spread = 10 ** (
            decades * (rng.uniform(-0.3, 1.4, (*shape, 1)) + rng.uniform(-0.3, 0.3, (*shape, L)))
        )
        beta = 1e12 * net.beta * spread * (rng.random(spread.shape) >= 0.03 * hostile)
        antennas = rng.integers(32, 128, L)
        net = net.replace(beta=beta, normalized=True, antennas=antennas)
        if model == "correlated":  # With no spread, a precoder's nulls leave terms near zero.
            fading = {"angular_spread_deg": 0 if hostile else 20, "realizations": 8}
            net = net.replace(antennas=8, angles_rad=rng.uniform(-4, 4, beta.shape))
            net = fastpc.correlated_coefficients(net, "m-mmse", **fading)
        else:
            net = net.replace(link=model.removesuffix(" turns"))
        if model.endswith("turns"):
            net = net.replace(layers=2, pilots=rng.integers(2, size=shape))
    budgets, caps = rng.uniform(0.3, 3, (drops, L)), rng.uniform(0.05, 1, shape)
    budgets, caps = (x * (rng.random(x.shape) >= 0.01 * hostile) for x in (budgets, caps))
    unlimited = None if "uplink" in model else np.inf
    if limits == "shares":
        shares = rng.random((drops, L + 2, L, K)) * (rng.random((drops, L + 2, L, K)) < 0.6)
        shares[:, 0] += 0.01
        budgets = rng.uniform(0.3, 3, (drops, L + 2))
        return net.replace(budget_shares=shares, max_power_w=budgets, max_user_power_w=5 * caps)
    return net.replace(
        max_power_w=budgets if limits in ("budgets", "both") else unlimited,
        max_user_power_w={"budgets": None, "none": np.inf if "uplink" in model else None}.get(
            limits, caps
        ),
    )


def draw_targets(net, hostile, rng):
    """Return targets well off the edge, or else mostly within 1e-3 to 1e-17 of it."""
    drops = net.shape[0]
    target = rng.uniform(0.3, 1, net.user_shape) * (rng.random(net.user_shape) < 0.9)
    edge = fastpc.diagnose(net, target).scale
    load = rng.choice([0.3, 0.6, 0.9, 1.1, 1.5], drops)
    if hostile:
        near = 1 + rng.choice([-1, 1], drops) * 10 ** rng.uniform(-17, -3, drops)
        load = np.where(rng.random(drops) < 0.7, near, load)
    else:
        assert not np.isnan(edge).any()
    target *= (load * np.where((edge > 0) & (edge < 40), edge, 1))[:, None, None]
    return np.where(rng.random(target.shape) < 0.01 * hostile, 1e-320, target)


class Batch:
    def __init__(self, model, limits, hostile, shape, seed):
        self.rng, self.hostile = np.random.default_rng(seed), hostile
        self.limits = limits
        self.net = draw(model, limits, hostile, shape, self.rng)
        self.target = draw_targets(self.net, hostile, self.rng)
        self.precise = Precise(self.net)
        self.asked = self.precise.flat(self.target)
        self.optimum = self.precise.least_powers(self.asked)
        self.feasible = self.precise.keeps(self.optimum)

    def serves(self, power, asked):
        met = (self.precise.se(power) >= asked * (1 - 1e-9)).all(1)
        return met & self.precise.keeps(power, 1e-9)

    def powers(self, result):
        return Long(result.power.reshape(self.asked.shape))


def check_promises(batch, solver, /, **options):
    """Check one entry of the solver table, by what the table says of it."""
    if solver.targets is not Targets.NONE:
        options = {"target_se": batch.target} | options
    result = solver.function(batch.net, **dict(solver.variants[0]) | options)
    if not isinstance(result, fastpc.Allocation):
        return result
    power, asked = batch.powers(result), batch.asked * (result.target_se is not None)
    if result.served is not None:
        asked = asked * result.served.reshape(asked.shape)
    optimal, infeasible = result.status == Status.OPTIMAL, result.status == Status.INFEASIBLE
    assert batch.serves(power, asked)[result.ok].all()
    assert not (infeasible & (batch.feasible | (result.target_se is None))).any()
    assert np.isnan(result.power[infeasible]).all()
    default = inspect.signature(solver.function).parameters.get("tol")
    tol = options.get("tol", 1e-8 if default is None else default.default) or 0.0
    if solver.maximises:
        assert (result.bound <= result.objective * (1 + tol))[optimal].all()
    elif solver.objective == "Total power" and result.served is None:
        best = batch.optimum.sum(1)
        assert not (result.bound > best * (1 + 1e-12))[batch.feasible].any()
        assert (power.sum(1) <= result.bound * (1 + tol))[optimal].all()
        assert (power.sum(1) <= best * (1 + tol))[optimal].all()
    assert batch.hostile or (result.ok | infeasible).mean() >= (1 if tol < 1e-4 else 0.99)
    return result
