"""`as_arrays`, and all else that takes JAX arrays and PyTorch tensors, against NumPy's answers."""

import functools
import pickle
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest
from scipy.sparse import csr_array, eye_array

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


@pytest.fixture(scope="module")
def torch():
    return pytest.importorskip("torch")


@pytest.fixture(scope="module", params=["jax", "torch"])
def library(request):
    if request.param == "jax":
        jax = request.getfixturevalue("jax")
        return Library(jax.numpy.asarray, lambda f, x: jax.jit(jax.grad(lambda p: f(p).sum()))(x))
    torch = request.getfixturevalue("torch")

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


def crowded(**options):
    """Too many users for dense terms, with pilots that differ by drop, and a gain of zero."""
    rng, net = np.random.default_rng(0), fastpc.random_network(4, 17, 2, seed=3, **options)
    pilots, active = rng.random((2, 4, 19)).argsort()[..., :17], rng.random((2, 4, 17)) < 0.8
    beta = net.beta * (rng.random(net.beta.shape) < 0.9)
    return net.replace(beta=beta, pilots=pilots, active=active)


def linked(**options):
    rng = np.random.default_rng(0)
    gains = 10 ** rng.uniform(-13, -9, (9, 3)) * (np.arange(27).reshape(9, 3) % 4 > 0)
    return fastpc.Network.from_users(csr_array(gains), antennas=16, **options)


def cell_free(**options):
    options = {"antennas": 2, "pilot_length": 2, "seed": 1} | options
    return fastpc.random_cell_free(aps=6, users=5, drops=2, **options)


def with_an_unheard_user(gain=0.0, **options):
    """No AP hears user 2, and only some hear the others on its pilot."""
    beta = cell_free().beta * (np.arange(30).reshape(5, 6) % 4 > 0)
    beta[:, 2] = gain
    return fastpc.CellFree(beta, antennas=[1, 2, 3, 4, 5, 6], pilots=[0, 1, 0, 0, 3], **options)


def local_terms(precoder, **options):
    return fastpc.correlated_coefficients(cell_free(**options), precoder, realizations=20)


def from_channels(K=3, L=4, **options):
    rng = np.random.default_rng(1)
    h = (rng.normal(size=(2, 30, K, L, 2, 2)) + rng.normal(size=(2, 1, K, L, 2, 2))) @ [1, 1j]
    serving = rng.random((2, K, L)) < 0.7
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
    "empty places": lambda: paper().replace(active=np.arange(24).reshape(2, 3, 4) % 5 > 0),
    "crowded": crowded,
    "crowded uplink": lambda: crowded(link="uplink"),
    "layers": lambda: paper(layers=2),
    "layers, uplink": lambda: paper(layers=3, link="uplink"),
    "links": linked,
    "links with layers": lambda: linked(layers=2, link="uplink"),
    "two drop axes": lambda: crowded()[np.array([[1], [0]])],
    "coefficients": lambda: uneven().coefficients(),
    "uplink coefficients": lambda: uneven(link="uplink").coefficients(),
    "cell-free": lambda: cell_free(serving="clusters"),
    "cell-free, unheard": with_an_unheard_user,
    "cell-free uplink": lambda: cell_free(link="uplink", serving="clusters"),
    "cell-free uplink, unheard": lambda: with_an_unheard_user(link="uplink"),
    "cell-free uplink, own pilots": lambda: cell_free(link="uplink", pilot_length=5),
    "equal weights": lambda: cell_free(link="uplink", weighting="equal", serving="clusters"),
    "equal weights, unheard": lambda: with_an_unheard_user(link="uplink", weighting="equal"),
    "moments": from_moments,
    "local terms": lambda: local_terms("lp-mmse", serving="clusters"),
    "local terms, uplink": lambda: local_terms("l-mmse", link="uplink"),
    "centralized": lambda: local_terms("mmse"),
    "channels": lambda: from_channels(max_power_w=1),
    "channels, uplink": lambda: from_channels(link="uplink", max_user_power_w=1),
    "channels, uplink, few APs": lambda: from_channels(5, 2, link="uplink", max_user_power_w=1),
}


@functools.cache
def case(name):
    net = MODELS[name]()
    return net, 10 ** np.random.default_rng(2).uniform(-3, 0, net.power_shape)


# JAX compiles for each model, so the quick run takes one for each formula.
QUICK = (
    "crowded",
    "mr uplink",
    "links with layers",
    "cell-free",
    "cell-free uplink, unheard",
    "moments",
    "channels",
)
EACH = [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in MODELS]


@pytest.mark.parametrize("name", EACH)
def test_values_and_gradients_are_those_of_the_kernels(name, library):
    net, power = case(name)
    some_idle = power * (np.random.default_rng(3).random(power.shape) < 0.6)
    history = np.stack([power, some_idle, 0 * power])
    given = library.array(history)
    found = net.sinr(given)
    assert type(found) is type(given) and found.dtype == given.dtype
    np.testing.assert_allclose(found, net.sinr(history), rtol=1e-12, atol=0)
    np.testing.assert_allclose(net.se(given), net.se(history), rtol=1e-12, atol=0)

    slopes = np.asarray(library.gradient(net.se, given))
    assert np.isfinite(slopes).all()
    steps = 1e-5 * power * np.eye(power.size).reshape(-1, *power.shape)
    change = (net.se(power + steps) - net.se(power - steps)).reshape(power.size, -1).sum(-1)
    np.testing.assert_allclose((slopes[0] * power).ravel(), change / 2e-5, rtol=1e-6, atol=1e-8)
    from_zero = net.se(1e-15 * steps).reshape(power.size, -1).sum(-1) / 1e-20
    np.testing.assert_allclose((slopes[2] * power).ravel(), from_zero, rtol=1e-6)


@pytest.mark.parametrize("name", ["cell-free", pytest.param("local terms", marks=pytest.mark.slow)])
def test_a_silent_user_has_its_true_slope_while_the_others_send(name, library):
    net, power = case(name)
    power = power * (np.arange(5) > 0)[:, None]
    steps = 1e-9 * np.eye(30)[:6].reshape(6, 1, 5, 6)
    change = (net.se(power + steps) - net.se(power)).sum(-1).T / 1e-9
    slopes = np.asarray(library.gradient(net.se, library.array(power)))
    np.testing.assert_allclose(slopes[:, 0], change, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("weighting", ["optimal", "equal"])
def test_a_faint_user_gives_the_gradient_of_an_unheard_one(weighting, library):
    nets = (with_an_unheard_user(gain, link="uplink", weighting=weighting) for gain in (1e-25, 0))
    power = library.array(np.full((2, 5), 0.1, np.float32))
    faint, unheard = (np.asarray(library.gradient(net.se, power)) for net in nets)
    assert np.isfinite(unheard).all()
    np.testing.assert_allclose(faint, unheard, rtol=1e-3, atol=1e-3)


def test_drops_are_selected_as_the_networks_are(library):
    net, power = case("uneven")
    model = pickle.loads(pickle.dumps(net.as_arrays(library.array(0.0 * power))))
    assert (len(model), model.power_shape) == (2, net.power_shape)
    mask = np.array([False, True])
    for drops in (
        1,
        slice(1, None),
        [1, 1, 0],
        mask,
        (None, ...),
        np.array([-1, 0]),
        mask[:0] + 0,
    ):
        given = library.array(drops) if type(drops) is np.ndarray else drops
        expected = net[drops].se(0.1)
        np.testing.assert_allclose(model[given].se(0.1), expected, rtol=1e-12, strict=True)
        np.testing.assert_array_equal(net[given].se(0.1), expected)
    for drops in 2, (0, 0), library.array(np.ones((2, 4), bool)):
        with pytest.raises(IndexError, match="only drops can be indexed"):
            model[drops]


def test_jax_compiles_once_for_all_minibatches(jax):
    (net, power), traces = case("crowded"), []
    model = net.as_arrays(given := jax.numpy.asarray(power))

    @jax.jit
    def score(model, drops):
        traces.append(drops)
        return model[drops].se(given[drops])

    for drops in np.array([[0, 1, 1], [1, 0, -2]]):
        np.testing.assert_allclose(score(model, drops), net.se(power)[drops], rtol=1e-12)
    np.testing.assert_allclose(score(model[::-1], drops), net[::-1].se(power)[drops], rtol=1e-12)
    assert len(traces) == 1
    assert np.isnan(score(model, np.array([0, 1, 2]))[2]).all()  # There is no drop 2.


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", QUICK)
def test_torch_compiles_once_and_whole(name, torch):
    net, graphs, power = MODELS[name](), [], torch.tensor(case(name)[1], requires_grad=True)

    def compiled(function):
        torch.compiler.reset()
        graphs.clear()
        return torch.compile(function, backend=lambda g, _: graphs.append(g) or g, fullgraph=True)

    found = compiled(lambda power: net.to_users(net.se(power), fill=0.0))(power)
    plain = net.to_users(net.se(power), fill=0.0)
    torch.testing.assert_close(found, plain)
    torch.testing.assert_close(*(torch.autograd.grad(x.sum(), power)[0] for x in (found, plain)))
    if net.shape:
        score = compiled(lambda model, drops: model[drops].se(power[drops]))
        for drops in torch.tensor([[0, 1, 1], [1, 0, -2]]):
            torch.testing.assert_close(score(net.as_arrays(power), drops), net.se(power)[drops])
    assert len(graphs) == 1


def test_the_terms_are_converted_once_even_under_a_trace(library):
    net, power = paper(), library.array(case("zf")[1])
    library.gradient(net.se, power)
    model = net.as_arrays(power)
    assert net.as_arrays(2 * power) is model
    np.testing.assert_allclose(model.se(power), net.se(case("zf")[1]), rtol=1e-12)
    assert net.replace(antennas=50).as_arrays(power) is not model
    assert len(pickle.dumps(net)) == len(pickle.dumps(paper()))


def test_torchs_modes_change_nothing(torch):
    for net in cell_free(antennas=256), cell_free(antennas=256, link="uplink"):
        power = torch.full(net.power_shape, 0.1, requires_grad=True)
        with torch.inference_mode():
            net.se(power)
        with torch.autocast("cpu", torch.bfloat16):
            found = net.se(power)
        np.testing.assert_allclose(found.detach(), net.se(0.1), rtol=1e-5)
        mapped = torch.func.vmap(torch.func.grad(lambda p, net=net: net.se(p).sum()))(power[None])
        torch.testing.assert_close(
            mapped[0], *torch.autograd.grad(found.sum(), power), rtol=1e-3, atol=1e-4
        )
        assert torch.autograd.gradgradcheck(net.se, power.double(), fast_mode=True)


@pytest.mark.slow
def test_powers_may_be_spread_over_devices(jax, child_env):
    code = """if True:
        import jax, numpy as np, fastpc
        from jax.sharding import Mesh, NamedSharding, PartitionSpec

        net = fastpc.random_cell_free(9, 5, 4, seed=1, pilot_length=2, link="uplink")
        by_drop = NamedSharding(Mesh(np.array(jax.devices()), ("drop",)), PartitionSpec("drop"))
        for place in by_drop, jax.devices()[1]:
            power = jax.device_put(np.full((4, 5), 0.1), place)
            for se in net.se, jax.jit(net.se), net.as_arrays(power)[np.arange(4)].se:
                np.testing.assert_allclose(se(power), net.se(0.1), rtol=1e-4)
                assert se(power).devices() == power.devices()
    """
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", code], env=child_env | flags, check=True)


@pytest.mark.parametrize("name", ["uneven", "links"])
def test_to_users_and_to_cells_keep_gradients(name, library):
    net, power = case(name)
    listed, price = net.to_users(power, fill=0.0), 1.0 + np.arange(net.user_count)
    np.testing.assert_array_equal(net.to_users(library.array(power)), net.to_users(power))
    np.testing.assert_array_equal(net.to_cells(library.array(price)), net.to_cells(price))
    marks = net.to_cells(library.array(listed > 0))
    np.testing.assert_array_equal(np.asarray(marks), net.active, strict=True)

    def paid(listed):
        return net.to_users(net.to_cells(listed) ** 2, fill=0.0) * library.array(price)

    np.testing.assert_allclose(library.gradient(paid, library.array(listed)), 2 * listed * price)
    with pytest.raises(ValueError, match="values has shape .*does not broadcast"):
        net.to_cells(library.array(price[1:]))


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
    with pytest.raises(TypeError, match="like must be a JAX array or a PyTorch tensor"):
        net.as_arrays(power)
    with pytest.raises(TypeError, match="power must be a .*, as the terms are, not dict"):
        net.as_arrays(library.array(power)).se({0: 0.1})


def test_a_traced_array_has_no_values_for_a_solver(jax):
    with pytest.raises(TypeError, match="power is an array whose values cannot be read"):
        jax.jit(lambda power: fastpc.evaluate(paper(), power).se)(0.1)


def test_terms_that_cannot_fit_are_refused(library):
    city = fastpc.Network.from_users(1e-9 * eye_array(10**6, format="csr"), antennas=8)
    with pytest.raises(ValueError, match="GB of memory"):
        city.as_arrays(library.array(0.1))


@pytest.fixture(params=["jax", "torch", "jax on a GPU", "torch on a GPU"])
def tensor(request):
    """Return a function that makes arrays which NumPy cannot always read as they are."""
    name, *on_gpu = request.param.split()
    library = request.getfixturevalue(name)
    if on_gpu and not (
        library.default_backend() == "gpu" if name == "jax" else library.cuda.is_available()
    ):
        pytest.skip("needs a GPU")

    def tensor(values):
        if name == "jax":
            return library.device_put(
                np.array(values), library.devices("gpu" if on_gpu else "cpu")[0]
            )
        made = library.tensor(np.array(values), device="cuda" if on_gpu else "cpu")
        return made.requires_grad_(made.is_floating_point() or made.is_complex())

    return tensor


def test_anywhere_else_a_tensor_is_its_values(tensor):
    (net, power), rng = case("zf"), np.random.default_rng(0)
    h = rng.normal(size=(30, 3, 4, 2, 2)) @ [1, 1j]

    def results(T):
        radio = {"antennas": T(64.0), "max_power_w": T(9.0), "cell_labels": T([7, 8, 9])}
        yield fastpc.Network(T(net.beta), active=T(power > 0.01), **radio).se(power)
        yield fastpc.Network([T(drop) for drop in net.beta], antennas=64).se(power)
        yield fastpc.Network.from_users(T(net.beta[0, 0]), T([0, 1, 2, 0]), **radio).beta
        yield fastpc.Network.from_positions(
            T([0j, 500]), T([80j, 390]), lambda d: T(60 + d / 9), antennas=8
        ).beta
        yield fastpc.CellFree.from_channels(
            T(h), T(h), noise_dbm=T(30.0), prelog=T(0.9), max_power_w=1
        ).signal
        yield fastpc.load(T(net.beta[0, 0]), axes="user bs", unit="linear", antennas=64).beta
        yield net.replace(pilot_power_w=T(power))[T([1])].se(power[1])
        yield fastpc.evaluate(net, T(power), T(power)).se

    for found, expected in zip(results(tensor), results(np.array), strict=True):
        assert type(found) is np.ndarray
        np.testing.assert_array_equal(found, expected)


def test_the_answers_are_on_the_device_of_the_powers(tensor):
    net, power = case("uneven")
    given = tensor(power)
    found = net.to_users(net.as_arrays(given)[tensor([0, 1])][np.arange(2)].se(given))
    assert found.device == given.device
    np.testing.assert_allclose(found.tolist(), net.to_users(net.se(power)), rtol=1e-12)


def test_a_tensor_stays_on_its_device(torch):
    for name in "uneven", "cell-free":
        net, power = case(name)
        assert net.se(torch.empty(power.shape, device="meta")).device.type == "meta"


def test_numpy_callers_import_neither_library(child_env):
    code = (
        "import sys, fastpc; fastpc.random_network(drops=2).se([[0.1]]);"
        "assert not {'jax', 'torch'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], env=child_env, check=True)
