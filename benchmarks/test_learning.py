"""A training step on minibatches through `as_arrays`, against the formula by hand.

Each library uses its GPU if it has one. The policy is the cheapest that there is, with one weight
for each power, so that the model is most of a step.
"""

import functools
import math

import numpy as np
import pytest

import fastpc

from .peers import learning as hand

STEPS = 10


def unequal(cells, users, drops, **options):
    """Return the paper's drops with a fifth of the places empty."""
    active = np.random.default_rng(0).random((drops, cells, users)) < 0.8
    return fastpc.random_network(cells, users, drops, seed=1).replace(active=active, **options)


def assigned(cells, users, drops, layers=None):
    pilots = np.random.default_rng(1).random((drops, cells, users)).argsort() % (layers or users)
    return unequal(cells, users, drops, pilots=pilots, layers=layers)


def cell_free(aps, users, drops, **options):
    return fastpc.random_cell_free(aps, users, drops, seed=1, pilot_length=users // 4, **options)


def sampled(aps, users, drops, **options):
    """Return terms from samples of MR. A few drops are repeated, since samples take long."""
    h = np.random.default_rng(0).normal(size=(4, 100, users, aps, 2, 2)) @ [1, 1j]
    net = fastpc.CellFree.from_channels(h, h, noise_dbm=30, prelog=0.9, **options)
    return net[np.arange(drops) % 4]


def correlated(aps, users, drops):
    net = cell_free(aps, users, 4, serving="clusters")
    return fastpc.correlated_coefficients(net, "lp-mmse", realizations=20)[np.arange(drops) % 4]


paper = functools.partial(fastpc.random_network, seed=1)
BY_CELL = hand.dense, hand.lemma_1, hand.lemma_1_by_einsum
CASES = [  # The work, its size, the drops of a minibatch, the model, and the formulas for it.
    ("Network", (4, 10), 256, paper, BY_CELL),
    ("Network", (16, 10), 256, paper, BY_CELL),
    ("uplink", (4, 10), 256, lambda *size: paper(*size, link="uplink"), BY_CELL[:2]),
    ("unequal loads", (4, 10), 256, unequal, BY_CELL),
    ("assigned pilots", (4, 10), 256, assigned, BY_CELL[:2]),
    ("assigned pilots", (7, 13), 256, assigned, BY_CELL[:2]),
    ("layers", (4, 16), 256, lambda *size: assigned(*size, layers=8), [hand.dense]),
    ("Coefficients", (4, 10), 256, lambda *size: paper(*size).coefficients(), [hand.dense]),
    ("cell-free", (16, 8), 256, cell_free, [hand.cell_free_downlink]),
    ("cell-free", (100, 40), 64, cell_free, [hand.cell_free_downlink]),
    (
        "clusters",
        (100, 40),
        64,
        lambda *size: cell_free(*size, serving="clusters"),
        [hand.cell_free_downlink],
    ),
    (
        "cell-free uplink",
        (100, 40),
        64,
        lambda *size: cell_free(*size, link="uplink"),
        [hand.optimal_weights],
    ),
    (
        "equal weights",
        (100, 40),
        256,
        lambda *size: cell_free(*size, link="uplink", weighting="equal"),
        [hand.equal_weights],
    ),
    (
        "moments",
        (16, 8),
        64,
        lambda *size: sampled(*size, max_power_w=1, independent_aps=False),
        [hand.moments],
    ),
    ("correlated", (32, 16), 64, correlated, [hand.local_downlink]),
    ("channels", (32, 16), 64, lambda *size: sampled(*size, max_power_w=1), [hand.local_downlink]),
    (
        "channels, uplink",
        (32, 16),
        64,
        lambda *size: sampled(*size, link="uplink", max_user_power_w=1),
        [hand.local_uplink],
    ),
]


def single(array):
    return np.array(array, {"f": "f4", "c": "c8"}.get(array.dtype.kind), order="C")


class Jax:
    name = "JAX"

    def __init__(self):
        self.jax = pytest.importorskip("jax")
        self.xp, self.on_gpu = self.jax.numpy, self.jax.default_backend() == "gpu"

    def array(self, array):
        return self.xp.asarray(single(array))

    def softmax(self, logits):
        return self.jax.nn.softmax(logits)

    def step(self, loss):
        return self.jax.jit(lambda weights, *args: weights - self.jax.grad(loss)(weights, *args))

    def values(self, array):
        return np.asarray(array)


class Torch:
    name = "PyTorch"

    def __init__(self):
        self.xp = pytest.importorskip("torch")
        self.on_gpu = self.xp.cuda.is_available()

    def array(self, array):
        return self.xp.asarray(single(array), device="cuda" if self.on_gpu else "cpu")

    def softmax(self, logits):
        return logits.softmax(-1)

    def step(self, loss):
        def step(weights, *args):
            weights = weights.detach().requires_grad_()
            return weights.detach() - self.xp.autograd.grad(loss(weights, *args), weights)[0]

        return step

    def values(self, array):
        return array.cpu().numpy()


@pytest.mark.parametrize("library", [Jax, Torch], ids=["jax", "torch"])
@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case[0]} {case[1]}")
def test_training_step(case, library, compare, clock, short):
    (work, size, batch, build, formulas), lib, rng = case, library(), np.random.default_rng(0)
    if short and (work, size) not in (("Network", (4, 10)), ("cell-free", (16, 8))):
        pytest.skip("JAX compiles for each model, which takes too long for a short run")
    net = build(*size, drops := 4 * (batch := 4 if short else batch))
    features = lib.array(rng.normal(size=net.power_shape))
    start = lib.array(np.zeros(net.power_shape[1:]))
    batches = [lib.array(rng.permutation(drops)[:batch]) for _ in range(STEPS)]

    def training(se, terms):
        def loss(weights, terms, features, drops):
            return -se(terms, drops, lib.softmax(weights * features[drops])).mean()

        step = lib.step(loss)

        def train():
            weights = start
            for drops in batches:
                weights = step(weights, terms, features, drops)
            return lib.values(weights)

        return train

    def by_hand(sinr, terms):
        def se(terms, drops, power):
            *terms, per_nat = (x if type(x) is float else x[drops] for x in terms)
            return lib.xp.log1p(sinr(lib.xp, power, *terms)) * per_nat

        per_nat = net.prelog / math.log(2)
        if np.ndim(per_nat):
            return training(se, [*map(lib.array, terms), lib.array(per_nat)])
        return training(lambda x, *args: se([*x, per_nat], *args), [*map(lib.array, terms)])

    ours = training(lambda model, drops, power: model[drops].se(power), net.as_arrays(start))
    peers = {f"by hand, {each.__name__}": by_hand(*each(net)) for each in formulas}
    found = ours()
    for train in peers.values():  # On a GPU, JAX gives their products three digits.
        np.testing.assert_allclose(train(), found, atol=0.02 * abs(found).max())
    peers = {name: clock(train, STEPS) for name, train in peers.items()}
    work = f"{lib.name} step{' on a GPU' * lib.on_gpu}, {work}"
    compare(work, size, ours, STEPS, peers, 1 / 1.5, rounds=15, table="costs")
