import io

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from fastpc import plots

pytestmark = pytest.mark.filterwarnings("error")
NET = fastpc.random_network(4, 3, 30, seed=2)
TARGETS = np.where(np.arange(30) == 0, 50, 0.5)[:, None, None]  # Drop 0 is infeasible.


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.add_subplot()
    figure.savefig(io.BytesIO(), dpi=20)


@pytest.fixture(scope="module")
def result():
    return fastpc.min_power_exchange(NET, TARGETS, history=True)


def test_the_map_shows_the_first_solved_drop(ax, result):
    assert plots.power_map(result, ax=ax) is ax
    _, sites, users = ax.collections
    assert_array_equal(sites.get_offsets(), NET.bs_positions_m[1])
    assert_array_equal(users.get_offsets(), NET.user_positions_m[1].reshape(-1, 2))
    assert_array_equal(users.get_array(), result.power[1].ravel())
    assert ax.get_title().startswith("Drop 1: optimal")


def test_the_map_without_positions_or_powers(ax):
    gain = [[1e-10, 1e-13], [1e-13, 1e-10], [1e-11, 1e-13]]
    net = fastpc.Network.from_users(gain, antennas=9, cell_labels=["$x^$", "b"])
    plots.power_map(fastpc.min_power(net, 50), ax=ax)
    assert ax.collections[0].get_offsets().tolist() == [[0, 0], [0, 1], [1, 0]]
    assert ax.get_title() == "Infeasible"


def test_cdfs_cover_the_solved_drops(ax, result):
    equal = fastpc.evaluate(NET, 1.0)
    assert plots.se_cdf({"least": result, "equal": equal}, ax=ax) is ax
    assert [line.get_label() for line in ax.lines] == [
        f"least ({result.ok.sum()} of 30 drops solved)",
        "equal",
    ]
    assert_array_equal(ax.lines[1].get_xdata()[1:], np.sort(equal.se, None))
    assert_allclose(ax.lines[1].get_ydata(), np.arange(361) / 360)


@pytest.mark.parametrize(("per", "axes"), [("user", ()), ("bs", -1), ("drop", (-2, -1))])
def test_power_cdfs(ax, result, per, axes):
    plots.power_cdf([result, result[1]], per=per, ax=ax)
    for line, power in zip(ax.lines, (result.power[result.ok], result.power[1]), strict=True):
        assert_array_equal(line.get_xdata()[1:], np.sort(power.sum(axes), None))


def test_convergence(ax, result):
    plots.convergence([result[1], result], ax=ax)
    one, median = ax.lines
    totals = result.history.total_power[1, : result.iterations[1]]
    assert_allclose(one.get_ydata(), abs(totals / fastpc.min_power(NET[1], 0.5).total_power - 1))
    assert median.get_ydata()[-1] < 1e-4 < median.get_ydata()[0]


@pytest.mark.parametrize("draw", [plots.se_cdf, plots.power_cdf, plots.convergence])
def test_results_with_nothing_to_draw(ax, result, draw):
    idle = fastpc.min_power_exchange(NET[0], 0, history=True)
    draw([result[0], result[:0], idle], ax=ax)
    assert len(ax.get_legend().get_texts()) == 3


def test_new_axes_and_bad_input(result):
    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    ax = plots.se_cdf(result)
    assert ax.get_xlabel() == "SE (bit/s/Hz)"
    plt.close(ax.figure)
    with pytest.raises(ValueError, match="history=True"):
        plots.convergence(fastpc.min_power(NET, 0.5))
    with pytest.raises(ValueError, match="one of the drops"):
        plots.power_map(result, slice(2))
    with pytest.raises(TypeError, match="not Network"):
        plots.power_cdf(NET)
    assert not plt.get_fignums()
