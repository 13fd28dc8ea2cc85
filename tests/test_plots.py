import io

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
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


def test_cdfs_of_scored_powers_leave_no_drop_out(ax):
    scored = fastpc.evaluate(NET, np.arange(1.0, 31)[:, None, None], 0.5)
    assert 0 < scored.ok.sum() < 30
    plots.se_cdf(scored, ax=ax)
    plots.power_cdf(scored, per="drop", ax=ax)
    assert_array_equal(ax.lines[0].get_xdata()[1:], np.sort(scored.se, None))
    assert_array_equal(ax.lines[1].get_xdata()[1:], scored.total_power)


def test_the_uplink_and_its_caps(ax):
    result = fastpc.fractional_power(NET.replace(link="uplink", max_user_power_w=0.1))
    plots.power_map(result, ax=ax)
    rings = ax.collections[-1]
    assert (rings.get_label(), len(rings.get_offsets())) == (
        "At its cap",
        4,
    )  # Each cell's weakest.
    other = plots.power_cdf(result, ax=Figure().add_subplot())
    assert other.collections[0].get_segments()[0][0, 0] == 0.1
    assert plots.power_cdf(result, per="bs", ax=other).get_xlabel() == "Power per cell (W)"


def test_the_map_gives_reasons_and_names_that_do_not_overlap():
    names = [f"Sector {n}" for n in range(57)]
    gain = np.where(np.eye(57), 1e-10, 1e-16)
    net = fastpc.Network.from_users(
        gain, antennas=9, cell_labels=names, max_user_power_w=[1e-9] + [1] * 56
    )
    result = fastpc.admit(net, 0.5)
    for inches, least in (plots.map_inches(net), 57), (5, 15):
        figure = Figure((inches, 4), layout="constrained")
        ax = plots.power_map(result, ax=figure.add_subplot())
        figure.draw_without_rendering()
        boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
        assert len(boxes) >= least and not any(map(Bbox.overlaps, boxes, boxes[1:]))
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["Not served: cap"]
    assert ax.get_title().endswith("56 of 57 users served")


def test_convergence(ax, result):
    plots.convergence([result[1], result], ax=ax)
    one, median = ax.lines
    totals = result.history.total_power[1, : result.iterations[1]]
    assert_allclose(one.get_ydata(), abs(totals / fastpc.min_power(NET[1], 0.5).total_power - 1))
    assert median.get_ydata()[-1] < 1e-4 < median.get_ydata()[0]


def test_convergence_takes_a_history_of_ones_own(ax, result):
    best = fastpc.min_power(NET[1], 0.5).total_power
    own = [0.5 * best, 0.9 * best, 1.01 * best]
    plots.convergence({"theirs": result[1], "mine": own, "same": result[1].history}, ax=ax)
    plots.convergence(own, best, ax=ax)
    theirs, mine, same, alone = (line.get_ydata() for line in ax.lines)
    assert_allclose([mine, alone], [[0.5, 0.1, 0.01]] * 2)
    assert_allclose(same, theirs)
    with pytest.raises(ValueError, match="optimum is needed"):
        plots.convergence(np.array(own), ax=ax)
    with pytest.raises(ValueError, match="optimum has shape"):
        plots.convergence([result, np.ones((2, 3))], ax=ax)


def test_convergence_of_the_worst_shortfall_in_slots(ax, result):
    lossy = fastpc.min_power_exchange(NET[1], 0.5, backhaul=fastpc.Backhaul(0.2, 1), history="full")
    plots.convergence({"theirs": lossy, "mine": [0.5, 0.0]}, show="shortfall", ax=ax)
    worst = (0.5 - NET[1].se(lossy.history.power[: lossy.iterations])).max((1, 2))
    assert_allclose(ax.lines[0].get_ydata(), np.maximum(worst, 1e-6), atol=1e-12)
    assert ax.lines[1].get_ydata().tolist() == [0.5, 1e-6]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Time slot", "Worst shortfall (bit/s/Hz)")
    assert plots.convergence([0.5, 0.1], show="shortfall", ax=ax).get_xlabel() == "Round"
    assert plots.convergence(result, ax=ax).get_xlabel() == "Round"
    with pytest.raises(ValueError, match="show"):
        plots.convergence(result, show="se", ax=ax)


def test_rates_need_a_bandwidth(ax):
    result = fastpc.equal_power(NET.replace(bandwidth_hz=20e6))
    plots.rate_cdf(result, ax=ax)
    assert_allclose(ax.lines[0].get_xdata()[1:], 20 * np.sort(result.se, None))
    with pytest.raises(ValueError, match="bandwidth_hz"):
        plots.rate_cdf([result, fastpc.equal_power(NET)], ax=ax)


def test_a_bar_for_each_budget(ax):
    net = NET.replace(max_power_w=[[6, 12, 0, np.inf]])
    plots.budget_use(fastpc.evaluate(net, [[1], [1], [0], [1]]), 2, ax=ax)
    assert [bar.get_height() for bar in ax.patches] == [0.5, 0.25, 0, 0]
    assert [(text.get_position()[0], text.get_text()) for text in ax.texts] == [(2, " off")]
    with pytest.raises(ValueError, match="no budgets"):
        plots.budget_use(fastpc.equal_power(NET.replace(link="uplink")), ax=ax)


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


def test_the_cell_free_map_joins_each_user_to_the_aps_that_serve_it(ax):
    net = fastpc.random_cell_free(6, 3, 2, seed=1, pilot_length=1, serving="clusters")
    result = fastpc.equal_power(net)
    lines, sites, users = plots.power_map(result, 1, ax=ax).collections
    user, ap = np.nonzero(net.serving[1])
    ends = np.stack([net.user_positions_m[1, user], net.ap_positions_m[1, ap]], 1)
    assert_array_equal(lines.get_segments(), ends)
    assert_array_equal(sites.get_offsets(), net.ap_positions_m[1])
    assert_array_equal(users.get_array(), result.power[1].sum(-1))


def test_the_cell_free_map_without_positions_is_a_grid(ax):
    beta, labels = [[4e-10, 1e-10, 1e-9], [1e-10, 2e-10, 1e-9]], ["$a^$", "b", "c"]
    net = fastpc.CellFree(beta, antennas=2, link="uplink", serving=[[1, 1, 0]], ap_labels=labels)
    plots.power_map(fastpc.max_min_se(net), ax=ax)
    assert_allclose(ax.images[0].get_array(), [[1, 0.25, 0], [0.5, 1, 0]])
    plots.power_map(fastpc.min_power(net.replace(link="downlink"), 50), ax=ax)
    assert ax.get_title() == "Infeasible" and not ax.images[1].get_array().any()
    with pytest.raises(ValueError, match="the APs send nothing"):
        plots.power_cdf(fastpc.equal_power(net), per="ap", ax=ax)


def test_cell_free_cdfs_cover_the_solved_drops(ax):
    result = fastpc.min_power(fastpc.random_cell_free(6, 3, 2, seed=1, side_m=200), [[0.5], [50]])
    plots.se_cdf(result, ax=ax)
    plots.power_cdf(result, ax=ax)
    assert plots.power_cdf(result, per="ap", ax=ax).get_xlabel() == "Power per AP (W)"
    expected = result.se[0], result.power[0].sum(1), result.power[0].sum(0)
    for line, values in zip(ax.lines, expected, strict=True):
        assert_array_equal(line.get_xdata()[1:], np.sort(values))


def test_budgets_that_span_users_are_drawn_by_what_they_spend(ax):
    net = fastpc.random_cell_free(5, 4, 2, seed=1, pilot_length=2, side_m=200)
    result = fastpc.max_min_se(fastpc.correlated_coefficients(net, "p-mmse", realizations=16))
    (line,) = plots.power_cdf(result, per="ap", ax=ax).lines
    assert_allclose(line.get_xdata()[1:], np.sort(result.to_frame(per="ap")["power_w"]))
    assert ax.get_xlabel() == "Power per budget (W)"


def test_a_cap_holds_while_its_user_has_its_turn(ax):
    net = fastpc.Network(np.full((1, 3, 1), 1e-10), antennas=8, link="uplink", layers=2)
    result = fastpc.equal_power(net)
    assert sorted(result.power[0]) == [0.1, 0.1, 0.2]
    rings = plots.power_map(result, ax=ax).collections[-1]
    assert (rings.get_label(), len(rings.get_offsets())) == ("At its cap", 3)
    assert not plots.power_cdf(result, ax=Figure().add_subplot()).collections


def sectors(count, **options):
    """Return a plan in which each sector spends more than the one before, and the first fails."""
    gain = np.diag(np.geomspace(1e-9, 1e-11, count))[:, None]
    caps, names = (
        [[1e-12]] + [[1]] * (count - 1),
        [f"S{n // 3}{'ABC'[n % 3]}" for n in range(count)],
    )
    net = fastpc.Network(gain, antennas=9, cell_labels=names, max_user_power_w=caps, **options)
    return fastpc.admit(net, 1.0)


def test_of_many_cells_the_worst_are_drawn():
    plan = sectors(90)
    for draw in plots.power_map, plots.budget_use:
        ax = draw(plan, ax=Figure((plots.map_inches(plan.network), 4)).add_subplot())
        names = [label.get_text() for label in ax.get_xticklabels()]
        assert names == ["S0A", *plan.network.cell_labels[:30:-1]]
    assert [(text.get_position()[0], text.get_text()) for text in ax.texts] == [(0, "1")]


@pytest.mark.parametrize("count", [6, 90])
def test_sectors_with_positions_are_a_map_of_sites(ax, count):
    points = np.repeat([[500 * n, 100 * n] for n in range(count // 3)], 3, 0)
    plan = sectors(count, bs_positions_m=points)
    dots, rings = plots.power_map(plan, ax=ax).collections
    order = np.argsort(dots.get_offsets()[:, 0])
    assert_allclose(dots.get_offsets()[order], points[::3] / 1000)
    assert_allclose(dots.get_array()[order], plan.power[2::3, 0] / 40)
    assert rings.get_offsets().tolist() == [[0, 0]]
    names = ["S0A/B/C", "S1A/B/C"] if count == 6 else ["S0A", "S29C"]
    assert [text.get_text() for text in ax.texts][:2] == names
    for other in plan.network, plan.network.replace(link="uplink"):
        lost = plots.power_map(fastpc.min_power(other, 50), ax=Figure().add_subplot())
        assert len(lost.collections) == 1 and lost.get_title() == "Infeasible"
