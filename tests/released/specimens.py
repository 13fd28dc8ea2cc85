"""What the fixtures in this folder were made from, and how a release is read for them."""

import numpy as np

import fastpc

TARGET_SE = 0.5
CAMPAIGN = {"grid": {"antennas": [64, 128]}, "drops": 6, "seed": 1, "chunk_size": 3}


def study(net):
    result = fastpc.min_power(net, TARGET_SE)
    return {"power_w": result.total_power, "worst_se": result.se.min(axis=(1, 2))}


def objects_of_711df0a():
    """Return the objects that this commit pickled, by the name of their file."""
    gain = np.array([[1e-13, 2e-10], [4e-11, 3e-13], [2e-13, 5e-11]]) * [[[1.0]], [[0.5]]]
    net = fastpc.Network.from_users(
        gain,
        antennas=64,
        noise_ul_dbm=-99.0,
        max_power_w=[[2.0, 3.0]],
        pilots=[1, 0, 2],
        pilot_power_w=[0.1, 0.2, 0.3],
        target_se=[0.5, 1.0, 1.5],
        user_labels=["zoe", "al", "bo"],
        cell_labels=["North", "South"],
    )
    return {
        "network": net,
        "drawn": fastpc.random_network(2, 2, 2, seed=1),
        "coefficients": net.coefficients(),
        "allocation": fastpc.min_power_dual(net, net.target_se, max_iterations=6, history="full"),
        "diagnosis": fastpc.diagnose(net, 1.0),
        "subproblems": fastpc.solve_subproblems(net, 1.0, 1e-5),
    }


def objects_of_219b0db():
    """Return the objects that this commit pickled and saved, by the name of their file."""
    uplink = fastpc.random_network(2, 2, 2, seed=1, antennas=[8, 16], link="uplink")
    uplink = uplink.replace(max_user_power_w=[[0.1, 0.3]], bandwidth_hz=2e7, target_se=0.5)
    names = {"user_labels": ["zoe", "al", "bo"], "ap_labels": [*"NESW"]}
    cell_free = fastpc.random_cell_free(
        4, 3, 2, seed=1, side_m=200, pilot_length=2, serving="clusters", **names
    )
    moments = fastpc.CellFree.from_moments(
        [[3.0, 4.0], [1.0, 2.0]],
        np.arange(1.0, 5.0).reshape(2, 2, 1, 1) * [[2.0, 1.0], [1.0, 2.0]],
        prelog=0.9,
        max_power_w=[1.0, 2.0],
    )
    return {
        "uplink": uplink,
        "cell_free": cell_free,
        "cell_free_uplink": cell_free.replace(link="uplink", weighting="equal"),
        "cell_free_result": fastpc.max_min_se(cell_free),
        "moments": moments,
        "correlated": fastpc.correlated_coefficients(uplink, "m-mmse", realizations=4),
        "diagnosis": fastpc.diagnose(uplink, 9.0),
        "admitted": fastpc.admit(uplink, 3.0),
        **{name: over_a_backhaul(name, max_iterations=7) for name in ("dual", "exchange")},
    }


def objects_of_format_3():
    """Return the objects that were pickled and saved in this format, by the name of their file."""
    names = {"user_labels": ["zoe", "al", "bo"], "ap_labels": [*"NESW"]}
    drawn = fastpc.random_cell_free(
        4, 3, 2, seed=1, antennas=2, side_m=200, pilot_length=2, serving="clusters", **names
    )
    uplink = drawn.replace(link="uplink")
    local = fastpc.correlated_coefficients(drawn, "lp-mmse", realizations=8)
    rates = fastpc.Network.from_users(
        [[20.0, 0.1], [0.3, 9.0], [0.2, 50.0]],
        antennas=16,
        normalized="mw",
        bandwidth_hz=1e7,
        target_mbps=[5.0, 10.0, 90.0],
        cell_labels=["North", "South"],
    )
    return {
        "drawn_cell_free": drawn,
        "local_terms": local,
        "local_result": fastpc.max_min_se(local),
        "local_uplink": fastpc.correlated_coefficients(uplink, "l-mmse", realizations=8),
        "centralized": fastpc.correlated_coefficients(drawn, "p-mmse", realizations=8),
        "centralized_uplink": fastpc.correlated_coefficients(uplink, "mmse", realizations=8),
        "rates": rates,
        "diagnosis": fastpc.diagnose(rates, rates.target_se),
        "exchange": over_a_backhaul("exchange", wait=False, max_iterations=7),
    }


def objects_of_e981d50():
    """Return the objects that this commit pickled and saved, by the name of their file."""
    rng = np.random.default_rng(1)
    listed = fastpc.Network.from_users(
        10 ** rng.uniform(-12, -9, (2, 5, 2)),
        [[0, 0, 0, 0, 1], [0, 1, 0, 1, 1]],
        antennas=32,
        bandwidth_hz=1e8,
        target_mbps=50.0,
        user_labels=[*"abcde"],
        cell_labels=["North", "South"],
    )
    reused = fastpc.random_network(4, 2, 2, seed=1, antennas=16, pilot_reuse=2)
    moments = fastpc.CellFree.from_moments([[3.0, 4.0]], [[np.eye(2)]], prelog=0.9, max_power_w=1)
    return {
        "unequal_loads": listed,
        "reused_pilots": reused,
        "odd_units": fastpc.Network(
            1e9 * reused.beta[0], antennas=16, noise_dbm=-200, pilots=[[1, 2]]
        ),
        "moments": moments,
        "dual": fastpc.min_power_dual(reused, 0.5, max_iterations=3, history="full"),
        "admitted": fastpc.admit(listed, 3.0),
        "floored": fastpc.max_sum_se(listed, target_se=0.1, tol=1e-3),
        "scored": fastpc.evaluate(listed, 0.1),
    }


def pickles_of_e981d50():
    """Return the objects that no file can hold."""
    net = fastpc.random_network(2, 2, 2, seed=1)
    return {
        "subproblems": fastpc.solve_subproblems(net, 1.0, 1e-5),
        "backhaul": fastpc.Backhaul(0.2, 2, 1),
    }


def summary(table):
    return {"mean_w": table["power_w"].mean()}


def over_a_backhaul(method, **options):
    solve, net = getattr(fastpc, f"min_power_{method}"), fastpc.random_network(3, 2, 2, seed=1)
    return solve(net, 2.0, backhaul=fastpc.Backhaul(0.2, 2, 1), **options)


def readings(item):
    """Return every public attribute that is data, as plain lists."""
    found = {}
    for name in dir(item):
        if name[0] != "_" and not callable(value := getattr(item, name, None)):
            plain = value is None or isinstance(value, np.ndarray | np.generic | tuple | str)
            if plain or isinstance(value, int | float):
                found[name] = np.asarray(value).tolist()
            else:
                found |= {f"{name}.{key}": each for key, each in readings(value).items()}
    return found
