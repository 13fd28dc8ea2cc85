"""Train a small max-min policy in JAX with no labels, and score it. Writes learning_policy.png."""

import jax
import jax.numpy as jnp
import numpy as np

import fastpc
from fastpc import plots

DROPS, STEPS, WIDTH = 256, 400, 16


def features(net):
    """Describe each user by five log gains, so that one small network serves them all."""
    own = np.einsum("dlkl->dlk", net.beta)
    leaked = net.beta.sum(-1) - own  # Between this user and the other BSs.
    on_pilot = net.beta.sum(1).swapaxes(1, 2) - own  # At its BS, from those who share its pilot.
    estimated = np.einsum("dlkl->dlk", net.gamma)
    confused = net.gamma.sum(-1) - estimated  # What the other BSs' estimates hold of it.
    gains = np.log10(np.stack([own, leaked, on_pilot, estimated, confused], -1))
    return jnp.asarray(gains + 12) / 2


def powers(layers, x, budget_w=40.0):
    """Return powers at which the busiest BS spends its budget."""
    for (alone, pilot, cell), bias in layers:
        y = x @ alone + x.mean(1, keepdims=True) @ pilot + x.mean(2, keepdims=True) @ cell + bias
        x = jax.nn.silu(y)
    shares = jnp.exp(3 * y[..., 0])
    return budget_w * shares / shares.sum(-1, keepdims=True).max(-2, keepdims=True)


def train(net):
    """Return the layers, after Adam has raised a soft minimum of the users' SEs."""
    rng, x = np.random.default_rng(0), features(net)
    sizes = (5, WIDTH), (WIDTH, WIDTH), (WIDTH, 1)
    layers = [(rng.normal(0, (9 * m) ** -0.5, (3, m, n)), np.zeros(n)) for m, n in sizes]

    def loss(layers):
        se = net.se(powers(layers, x))  # The model itself, in JAX.
        return jax.nn.logsumexp(-20 * jnp.log(se), (1, 2)).mean()

    @jax.jit
    def step(layers, mean, square, rate):
        slope = jax.grad(loss)(layers)
        mean = jax.tree.map(lambda m, g: 0.9 * m + 0.1 * g, mean, slope)
        square = jax.tree.map(lambda s, g: 0.99 * s + 0.01 * g**2, square, slope)
        moved = jax.tree.map(lambda w, m, s: w - rate * m / (s**0.5 + 1e-8), layers, mean, square)
        return moved, mean, square

    mean = square = jax.tree.map(jnp.zeros_like, layers)
    for n in range(STEPS):
        layers, mean, square = step(layers, mean, square, 0.02 * (1 - n / STEPS))
    return layers


if __name__ == "__main__":
    layers = train(fastpc.random_network(drops=DROPS, seed=1, antennas=100))
    unseen = fastpc.random_network(drops=1000, first_drop=DROPS, seed=1, antennas=100)
    results = {
        "proved optimum": fastpc.max_min_se(unseen),
        "policy": fastpc.evaluate(unseen, np.array(powers(layers, features(unseen))), tol=1e-6),
        "fractional power": fastpc.fractional_power(unseen),
        "equal power": fastpc.equal_power(unseen),
    }
    best = results["proved optimum"].objective
    scores = {name: np.mean(each.se.min((1, 2)) / best) for name, each in results.items()}
    for name, score in scores.items():
        print(f"{name}: the worst user gets {score:.1%} of the max-min SE")
    plots.se_cdf(results).figure.savefig("learning_policy.png")
