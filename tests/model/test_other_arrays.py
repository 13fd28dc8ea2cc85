"""`se` and `sinr` of JAX arrays and PyTorch tensors, against the kernels."""

import functools
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

import fastpc


class Library(NamedTuple):
    array: object
    gradient: object  # Of the sum of a function's values.


@pytest.fixture(scope="module")
def jax():
    jax = pytest.importorskip("jax")
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    yield jax
    jax.config.update("jax_enable_x64", before)


@pytest.fixture(scope="module", params=["jax", "torch"])
def library(request):
    if request.param == "jax":
        jax = request.getfixturevalue("jax")
        return Library(jax.numpy.asarray, lambda f, x: jax.jit(jax.grad(lambda p: f(p).sum()))(x))
    torch = pytest.importorskip("torch")

    def gradient(f, x):
        x = x.clone().requires_grad_()
        return torch.autograd.grad(f(x).sum(), x)[0]

    return Library(torch.tensor, gradient)


def paper(**options):
    return fastpc.random_network(3, 4, 2, seed=3, **options)


def uneven(**options):
    """Unequal loads and arrays, chosen pilots with some unused, and an empty cell."""
    rng = np.random.default_rng(0)
    gains = 10 ** rng.uniform(-14, -7, (2, 7, 4))
    return fastpc.Network.from_users(
        gains,
        [0, 0, 0, 1, 1, 3, 0],
        antennas=[16, 32, 8, 64],
        pilots=[4, 0, 2, 2, 1, 4, 6],
        pilot_power_w=rng.uniform(0.05, 0.3, (2, 7)),
        active=[[1] * 7, [1, 0, 1, 1, 1, 1, 1]],
        noise_ul_dbm=-99,
        **options,
    )


def cell_free(**options):
    options = {"antennas": 2, "pilot_length": 2, "seed": 1} | options
    return fastpc.random_cell_free(aps=6, users=5, drops=2, **options)


def with_an_unheard_user(**options):
    beta = cell_free().beta * (np.arange(5) != 2)[:, None]
    return fastpc.CellFree(beta, antennas=[1, 2, 3, 4, 5, 6], pilots=[0, 1, 0, 0, 3], **options)


def local_terms(precoder, **options):
    return fastpc.correlated_coefficients(cell_free(**options), precoder, realizations=20)


def from_channels(**options):
    rng = np.random.default_rng(1)
    h = (rng.normal(size=(2, 30, 3, 4, 2, 2)) + rng.normal(size=(2, 1, 3, 4, 2, 2))) @ [1, 1j]
    serving = rng.random((2, 3, 4)) < 0.7
    return fastpc.CellFree.from_channels(h, h, noise_dbm=30, prelog=0.9, serving=serving, **options)


def from_moments():
    rng = np.random.default_rng(1)
    roots = rng.normal(size=(2, 3, 3, 4, 4))
    return fastpc.CellFree.from_moments(
        rng.uniform(0, 9, (2, 3, 4)),
        roots @ roots.swapaxes(-1, -2),
        prelog=0.9,
        max_power_w=1,
        serving=rng.random((2, 3, 4)) < 0.7,
    )


MODELS = {
    "zf": paper,
    "mr uplink": lambda: paper(precoder="mr", link="uplink"),
    "uneven": uneven,
    "uneven uplink": lambda: uneven(link="uplink"),
    "one drop": lambda: uneven(precoder="mr")[1],
    "coefficients": lambda: uneven().coefficients(),
    "uplink coefficients": lambda: uneven(link="uplink").coefficients(),
    "cell-free": lambda: cell_free(serving="clusters"),
    "cell-free, unheard": with_an_unheard_user,
    "cell-free uplink": lambda: cell_free(link="uplink", serving="clusters"),
    "cell-free uplink, unheard": lambda: with_an_unheard_user(link="uplink"),
    "cell-free uplink, own pilots": lambda: cell_free(link="uplink", pilot_length=5),
    "equal weights": lambda: cell_free(link="uplink", weighting="equal", serving="clusters"),
    "moments": from_moments,
    "local terms": lambda: local_terms("lp-mmse", serving="clusters"),
    "local terms, uplink": lambda: local_terms("l-mmse", link="uplink"),
    "centralized": lambda: local_terms("mmse"),
    "channels": lambda: from_channels(max_power_w=1),
    "channels, uplink": lambda: from_channels(link="uplink", max_user_power_w=1),
}


@functools.cache
def case(name):
    net = MODELS[name]()
    return net, 10 ** np.random.default_rng(2).uniform(-3, 0, net.power_shape)


@pytest.mark.parametrize(  # JAX compiles for each model, so the quick run takes every third.
    "name", [pytest.param(x, marks=[pytest.mark.slow] * (n % 3 > 0)) for n, x in enumerate(MODELS)]
)
def test_values_and_gradients_are_those_of_the_kernels(name, library, request):
    net, power = case(name)
    se, sinr = net.se, net.sinr
    if "jax" in request.node.name:  # It compiles each operation anew, unless they come together.
        se, sinr = map(request.getfixturevalue("jax").jit, (se, sinr))
    some_idle = power * (np.random.default_rng(3).random(power.shape) < 0.6)
    history = np.stack([power, some_idle, 0 * power])
    given = library.array(history)
    found = sinr(given)
    assert type(found) is type(given) and found.dtype == given.dtype
    np.testing.assert_allclose(found, net.sinr(history), rtol=1e-12, atol=0)
    np.testing.assert_allclose(se(given), net.se(history), rtol=1e-12, atol=0)

    slopes = np.asarray(library.gradient(net.se, given))
    assert np.isfinite(slopes).all()
    steps = 1e-5 * power * np.eye(power.size).reshape(-1, *power.shape)
    change = (net.se(power + steps) - net.se(power - steps)).reshape(power.size, -1).sum(-1)
    np.testing.assert_allclose((slopes[0] * power).ravel(), change / 2e-5, rtol=1e-6, atol=1e-8)
    from_zero = net.se(1e-15 * steps).reshape(power.size, -1).sum(-1) / 1e-20
    np.testing.assert_allclose((slopes[2] * power).ravel(), from_zero, rtol=1e-6)


@pytest.mark.parametrize("name", ["uneven", "cell-free uplink"])
def test_single_precision_stays_single_and_close(name, library):
    net, power = case(name)
    given = library.array(power.astype(np.float32))
    found = net.se(given)
    assert found.dtype == given.dtype
    np.testing.assert_allclose(found, net.se(power), rtol=1e-4)


def test_powers_broadcast_as_numpys_do(library):
    net, power = case("zf")
    for given in 2, power[0], power[:, :1]:
        np.testing.assert_allclose(net.se(library.array(given)), net.se(given), rtol=1e-5)
    half = library.array(power.astype(np.float16))
    assert net.se(half).dtype == half.dtype
    np.testing.assert_allclose(net.se(half), net.se(power), rtol=1e-2)


def test_an_empty_place_and_a_bad_drop_spoil_nothing(library):
    net, power = case("uneven")
    marked = np.where(net.active, power, np.nan)
    marked[0] = np.nan
    found = np.asarray(net.se(library.array(marked)))
    assert np.isnan(found[0][net.active[0]]).all()
    np.testing.assert_allclose(found[1], net.se(power)[1], rtol=1e-12)


def test_a_wrong_shape_or_kind_is_refused(library):
    net, power = case("zf")
    with pytest.raises(ValueError, match=r"power has shape \(2, 3, 3\), which does not broadcast"):
        net.se(library.array(power[..., :3]))
    with pytest.raises(TypeError, match="power is complex"):
        net.sinr(library.array(power + 0j))


def test_a_tensor_stays_on_its_device():
    torch = pytest.importorskip("torch")
    for name in "uneven", "cell-free":
        net, power = case(name)
        assert net.se(torch.empty(power.shape, device="meta")).device.type == "meta"


def test_numpy_callers_import_neither_library(child_env):
    code = (
        "import sys, fastpc; fastpc.random_network(drops=2).se([[0.1]]);"
        "assert not {'jax', 'torch'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], env=child_env, check=True)
