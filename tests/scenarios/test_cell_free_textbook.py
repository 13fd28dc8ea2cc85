"""Correlated cell-free networks against the outputs of the cell-free book's own code."""

import pytest
import scipy.io
from numpy.testing import assert_allclose

import fastpc

pytestmark = pytest.mark.filterwarnings("error")
NAMES = {"mmse": "mmse", "pmmse": "p-mmse", "przf": "p-rzf", "mr": "mr"}
LOCAL = {"lmmse": "l-mmse", "lpmmse": "lp-mmse", "mr": "mr"}


class Book:
    def __init__(self, path):
        self.values = values = scipy.io.loadmat(path, squeeze_me=True)
        self.down = fastpc.CellFree(
            values["gain"].T,
            normalized="mw",
            antennas=values["antennas"],
            pilots=values["pilot"],
            serving=values["serve"].T,
            coherence=values["coherence"],
            pilot_power_w=values["pilot_mw"] / 1000,
            max_power_w=values["ap_max_mw"] / 1000,
            angles_rad=values["azimuth_rad"].T,
            elevations_rad=values["elevation_rad"].T,
        )
        self.up, self.watts = self.down.replace(link="uplink"), values["user_max_mw"] / 1000
        self.fading = {"angular_spread_deg": values["azimuth_spread_deg"], "realizations": 4000}

    def terms(self, net, precoder, **options):
        exact = {"realizations": None} if precoder == "mr" else {}
        return fastpc.correlated_coefficients(net, precoder, **self.fading | exact | options)

    def assert_matches(self, name, se, row=...):
        error = self.values[f"own_{name}_stderr"][row]
        for source, share in ("book", 1.0), ("own", 0.6):  # The second has a quarter of the error.
            if (key := f"{source}_{name}_se") in self.values:
                assert (
                    abs(se.ravel() - self.values[key][row]) <= 5 * share * error + 1e-10
                ).all(), key


@pytest.fixture(params=["18x12", "30x8"])
def book(request, data):
    return Book(data / "cell_free_correlated" / f"correlated_{request.param}.mat")


def test_the_matrices(book, data):
    values, spread = book.values, book.values["azimuth_spread_deg"]
    tilt = {"elevation_rad": values["elevation_rad"], "elevation_spread_deg": spread}
    ours = fastpc.local_scattering(values["antennas"], values["azimuth_rad"], spread, **tilt)
    assert_allclose(ours.squeeze(), values["book_R"], atol=1e-10)
    cases = scipy.io.loadmat(
        data / "cell_free_correlated/scattering_elevation.mat", squeeze_me=True
    )
    for n, M in enumerate(cases["antennas"].astype(int)):
        tilt = {
            name: cases[name][n] for name in ("elevation_rad", "elevation_spread_deg", "spacing")
        }
        R = fastpc.local_scattering(
            M, cases["azimuth_rad"][n], cases["azimuth_spread_deg"][n], **tilt
        )
        assert_allclose(R[0], cases["book_first_row"][n, :M], atol=1e-10)


def test_the_angles_follow_from_the_positions(book):
    aps, users = book.values["ap_xy_m"], book.values["user_xy_m"]
    net = fastpc.CellFree.from_positions(
        aps, users, lambda d: 60 + d / 9, wrap_m=1000, height_m=10, antennas=1
    )
    assert_allclose(net.angles_rad, book.down.angles_rad, atol=1e-12)
    assert_allclose(net.elevations_rad, book.down.elevations_rad, atol=1e-12)


@pytest.mark.parametrize("name", ["mmse", "pmmse", "przf"])
def test_the_centralized_downlink(book, name):
    terms, serving = book.terms(book.down, NAMES[name]), book.down.serving
    most = terms.budget_shares[:, 0].max(0)
    h = ((book.down.beta * serving).sum(1) * most) ** -0.5
    power = book.down.max_power_w[0] * h / (serving * ((h * most) @ serving)).max(1)
    book.assert_matches(f"dl_{name}", terms.se(power[None]))
    if name == "pmmse":
        assert_allclose(terms.budget_shares[:, 0], book.values["book_dl_pmmse_share"], atol=0.05)


@pytest.mark.parametrize("name", LOCAL)
def test_the_local_schemes(book, name):
    exact = [{"realizations": None}] if book.values["antennas"] == 1 else []
    for options in [{}, *exact]:
        down = book.terms(book.down, LOCAL[name], **options)
        book.assert_matches(f"dl_{name}", down.se(book.values["dl_local_mw"].T / 1000))
        for weighting in "optimal" if name == "lmmse" else "partial", "equal":
            up = book.terms(book.up, LOCAL[name], weighting=weighting, **options)
            book.assert_matches(f"ul_{name}_{weighting}", up.se(book.watts))


@pytest.mark.parametrize("row", range(3))
def test_combiners_made_for_other_powers(book, row):
    watts = book.values["book_ul_rule_mw"][row] / 1000
    central = book.terms(book.up, "p-mmse", design_power_w=watts)
    book.assert_matches("ul_rule_pmmse", central.se(watts[None]), row)
    local = book.terms(book.up, "lp-mmse", design_power_w=watts, weighting="partial")
    book.assert_matches("ul_rule_lpmmse", local.se(watts[None]), row)


def test_the_ergodic_se(book):
    for name, precoder in NAMES.items():
        se = fastpc.ergodic_se(book.up, precoder, book.watts, **book.fading)
        book.assert_matches(f"ul_ergodic_{name}", se)
    small = book.up.replace(serving=book.values["serve_small"].T)
    se = fastpc.ergodic_se(small, "mmse", book.watts, **book.fading)
    book.assert_matches("ul_ergodic_small_cell", se)
