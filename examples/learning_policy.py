"""Train a small max-min policy in JAX with no labels, and score it. Writes learning_policy.png."""

import jax
import jax.numpy as jnp
import numpy as np

import fastpc
from fastpc import plots

DROPS, BATCH, STEPS, WIDTH = 4096, 64, 1000, 16


def draw(drops, first_drop=0):
    """Return the paper's drops with unequal loads: a place holds a user four times in five."""
    net = fastpc.random_network(drops=drops, first_drop=first_drop, seed=1, antennas=100)
    return net.replace(active=np.random.default_rng(first_drop).random(net.user_shape) < 0.8)


def features(net):
    """Describe each user by five log gains, so that one small network serves them all."""
    beta = net.beta * net.active[..., None]
    own, estimated = np.einsum("dlkl->dlk", beta), np.einsum("dlkl->dlk", net.gamma)
    leaked = beta.sum(-1) - own  # Between this user and the other BSs.
    on_pilot = beta.sum(1).swapaxes(1, 2) - own  # At its BS, from those who share its pilot.
    confused = net.gamma.sum(-1) - estimated  # What the other BSs' estimates hold of it.
    gains = np.log10(np.stack([own, leaked, on_pilot, estimated, confused], -1) + 1e-18)
    return jnp.asarray(gains + 12) / 2, jnp.asarray(net.active)


def powers(layers, x, active, budget_w=40.0):
    """Return powers at which the busiest BS spends its budget. Empty places get none."""
    for (alone, pilot, cell), bias in layers:
        x = x * active[..., None]
        y = x @ alone + x.mean(1, keepdims=True) @ pilot + x.mean(2, keepdims=True) @ cell + bias
        x = jax.nn.silu(y)
    shares = jnp.exp(3 * y[..., 0]) * active
    return budget_w * shares / shares.sum(-1, keepdims=True).max(-2, keepdims=True)


def loss(layers, model, x, active):
    """Return a soft maximum of -log SE. An empty place has an SE of 0, so it is left out twice."""
    se = jnp.where(active, model.se(powers(layers, x, active)), 1.0)
    return jax.nn.logsumexp(-20 * jnp.log(se), (1, 2), where=active).mean()


@jax.jit
def step(layers, mean, square, rate, model, x, active, drops):
    """Take a step of Adam on these drops. Other drops need no new compilation."""
    slope = jax.grad(loss)(layers, model[drops], x[drops], active[drops])
    mean = jax.tree.map(lambda m, g: 0.9 * m + 0.1 * g, mean, slope)
    square = jax.tree.map(lambda s, g: 0.99 * s + 0.01 * g**2, square, slope)
    moved = jax.tree.map(lambda w, m, s: w - rate * m / (s**0.5 + 1e-8), layers, mean, square)
    return moved, mean, square


def train(net):
    rng, (x, active) = np.random.default_rng(0), features(net)
    model = net.as_arrays(x)  # The terms of all the drops, on the device of x.
    sizes = (5, WIDTH), (WIDTH, WIDTH), (WIDTH, 1)
    layers = [(rng.normal(0, (9 * m) ** -0.5, (3, m, n)), np.zeros(n)) for m, n in sizes]
    mean = square = jax.tree.map(jnp.zeros_like, layers)
    for n in range(STEPS):
        rate, drops = 0.02 * (1 - n / STEPS), rng.integers(len(net), size=BATCH)
        layers, mean, square = step(layers, mean, square, rate, model, x, active, drops)
    return layers


if __name__ == "__main__":
    layers, unseen = train(draw(DROPS)), draw(1000, first_drop=DROPS)
    results = {
        "proved optimum": fastpc.max_min_se(unseen),
        "policy": fastpc.evaluate(unseen, powers(layers, *features(unseen)), tol=1e-6),
        "fractional power": fastpc.fractional_power(unseen),
        "equal power": fastpc.equal_power(unseen),
    }
    best = results["proved optimum"].objective
    for name, each in results.items():
        worst = each.se.min((1, 2), where=unseen.active, initial=np.inf)
        print(f"{name}: the worst user gets {np.mean(worst / best):.1%} of the max-min SE")
    plots.se_cdf(results).figure.savefig("learning_policy.png")
