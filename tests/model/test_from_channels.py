"""Terms from the caller's own samples, against their definitions and our own Rayleigh model."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from benchmarks.peers import correlated_cell_free as plain
from fastpc import CellFree, Coefficients, Status, max_min_se

pytestmark = pytest.mark.filterwarnings("error")
NOISE = {"noise_dbm": -90, "prelog": 0.5}  # A gain of 1e-6 is the root of this noise.
LIMITS = {"downlink": {"max_power_w": 1.0}, "uplink": {"max_user_power_w": 1.0}}
SERVING = np.array([[1, 1, 0, 1], [0, 1, 1, 1], [1, 1, 1, 0]], bool)


def normal(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def cell_samples(*drops, n=21):
    h = 1e-6 * normal(0, *drops, n, 2, 3, 2, 4)
    return h, 5e6 * np.einsum("...lklm->...lkm", h) + normal(1, *drops, n, 2, 3, 4)


def ap_samples(*drops, n=41):
    """Channels with fixed parts, so that every mean is complex, and vectors of any phase."""
    h = normal(0, *drops, n, 3, 4, 2) + normal(1, *drops, 1, 3, 4, 2)
    return 1e-6 * h, (h + 0.5 * normal(2, *h.shape)) * normal(3, *drops, 1, 3, 4, 1)


def cell_free(h, v, link="downlink", **options):
    return CellFree.from_channels(h, v, link=link, **NOISE | LIMITS[link] | options)


def ap_gains(h, v):
    """Return one drop's gains [n, k, t, l] over the noise, for scaled and turned vectors."""
    gains = np.einsum(
        "nklm,ntlm->nktl", h, v.conj() / np.sqrt((abs(v) ** 2).sum(-1).mean(0))[..., None]
    )
    return 1e6 * gains / np.exp(1j * np.angle(np.einsum("nttl->tl", gains)))


@pytest.mark.parametrize("link", LIMITS)
def test_cellular_terms_follow_their_definition(link, monkeypatch):
    monkeypatch.setattr("fastpc.model.samples.BLOCK", 200)
    (h, w), options = cell_samples(2), NOISE | {"link": link, "max_user_power_w": 1.0}
    terms = Coefficients.from_channels(h, w, **options)
    unit = w / np.sqrt((abs(w) ** 2).sum(-1, keepdims=True).mean(1, keepdims=True))
    gains = np.einsum("dnlkim,dnitm->dnlkit", h, unit.conj()).reshape(2, -1, 6, 6) / 1e-6
    signal = abs(np.einsum("dnuu->dnu", gains).mean(1)) ** 2
    F = (abs(gains) ** 2).mean(1) - signal[..., None] * np.eye(6)
    assert_allclose(terms.signal.reshape(2, 6), signal, 1e-11)
    assert_allclose(terms.interference.reshape(2, 6, 6), F if link == "downlink" else F.mT, 1e-11)
    for half, n in enumerate([np.s_[:11], np.s_[11:]]):
        alone = Coefficients.from_channels(h[:, n], w[:, n], **options)
        assert_allclose(terms.signal_halves[:, half], alone.signal, 1e-11)
        assert_allclose(terms.interference_halves[:, half], alone.interference, 1e-11)

    h[1, 15, 0, 2, 1, 3] = np.nan
    with pytest.raises(ValueError, match=r"channels\[1, 15, 0, 2, 1, 3\] is nan"):
        Coefficients.from_channels(h, w, **options)
    holed = Coefficients.from_channels(h, w, active=[[1, 1, 0], [1, 1, 1]], **options)
    assert_allclose(holed.signal, terms.signal * holed.active)
    with pytest.raises(ValueError, match="precoders has shape"):
        Coefficients.from_channels(h, w[0], **options)
    with pytest.raises(ValueError, match="channels has shape"):
        Coefficients.from_channels(h[0, 0], w, **options)


def test_cell_free_terms_follow_their_definition(monkeypatch):
    monkeypatch.setattr("fastpc.model.samples.BLOCK", 200)
    h, v = ap_samples(2)
    unused = np.where(SERVING[..., None], v, np.nan)
    batch, full = (cell_free(h, unused, serving=SERVING, independent_aps=x) for x in (True, False))
    gains = ap_gains(h[1], v[1]) * SERVING
    signal = np.einsum("nttl->tl", gains).real / len(gains)
    assert_allclose(batch.mean[1] @ [1, 1j], gains.mean(0), atol=1e-12)
    assert_allclose(batch.variance[1], gains.var(0), 1e-11)
    moments = np.einsum("nktl,nktm->ktlm", gains, gains.conj()).real / len(gains)
    moments[range(3), range(3)] -= signal[..., None] * signal[:, None]
    assert_allclose(full.moments[1], moments, atol=1e-4)
    for net in batch, full:
        assert isinstance(net, CellFree)
        assert_allclose(net.signal[1], signal, 1e-12)
    alone = cell_free(h[1], v[1] * SERVING[..., None])  # Vectors of zeros serve nobody.
    assert_array_equal(alone.serving, SERVING)
    assert_array_equal(max_min_se(alone).power, max_min_se(batch).power[1])
    assert cell_free(h[:0], v[:0]).shape == (0,)


def test_the_uplink_has_the_best_complex_weights():
    (h, v), power = ap_samples(), np.array([0.3, 1.0, 0.5])
    gains, best = ap_gains(h, v), []
    for t, aps in enumerate(SERVING):
        mean, variance = gains[:, :, t, aps].mean(0), gains[:, :, t, aps].var(0)
        others = np.delete(mean * np.sqrt(power)[:, None], t, 0)
        heard = np.diag(1 + power @ variance) + others.T @ others.conj()
        best.append(power[t] * (mean[t].conj() @ np.linalg.solve(heard, mean[t])).real)
    assert_allclose(cell_free(h, v, "uplink", serving=SERVING).sinr(power), best, 1e-10)


@pytest.mark.parametrize("link", LIMITS)
def test_the_optima_are_those_of_the_reference(link):
    net = cell_free(*ap_samples(), link, serving=SERVING)
    fair = max_min_se(net)
    ours, theirs = (x.min_power(net, 0.9 * fair.objective) for x in (fastpc, fastpc.reference))
    assert fair.status == ours.status == theirs.status == Status.OPTIMAL
    assert_allclose(ours.total_power, theirs.total_power, 1e-5)
    assert fastpc.reference.min_power(net, 1.001 * fair.objective).status == Status.INFEASIBLE


@pytest.mark.parametrize("link", LIMITS)
def test_samples_of_our_own_model_give_its_terms_within_their_error(link):
    net = fastpc.random_cell_free(8, 5, 1, seed=2, side_m=250, pilot_length=2, link=link)[0]
    tilt = {"elevation_rad": net.elevations_rad, "elevation_spread_deg": 10}
    R = fastpc.local_scattering(4, net.angles_rad, 10, **tilt)
    drawn = plain.Channels(net, R, 4000, np.random.default_rng(0))
    h, v = (x.transpose(3, 1, 0, 2) for x in (drawn.h, drawn.estimates))
    limits = {"max_power_w": net.max_power_w, "max_user_power_w": net.max_user_power_w}
    sampled = cell_free(h, v, link, noise_dbm=30, prelog=net.prelog, **limits)
    exact = max_min_se(fastpc.correlated_coefficients(net, "mr"))
    scored = fastpc.evaluate(sampled, exact.power)
    assert np.sqrt(np.mean((scored.se - exact.se) ** 2)) < 3 * scored.se_error < 0.05
    assert_allclose(max_min_se(sampled).objective, exact.objective, atol=3 * scored.se_error)


@pytest.mark.parametrize("link", LIMITS)
@pytest.mark.parametrize("n", [1, 30])
def test_gains_that_never_vary_are_solved_with_a_proof(link, n):
    h = 1e-5 * normal(0, n, 3, 4, 4)
    zf = np.linalg.pinv(h.transpose(0, 2, 3, 1)).conj().transpose(0, 2, 1, 3)
    result = max_min_se(cell_free(h, zf, link))
    assert result.status == Status.OPTIMAL and result.objective > 3
    assert (result.se_error == 0) == (n == 1)


def test_dependent_aps_are_refused_or_taken_through_their_moments():
    def samples(seed, n):
        phases = np.exp(2j * np.pi * np.random.default_rng(seed).random((n, 6, 1, 1)))
        return 1e-6 * (normal(seed, n, 6, 8, 2) + 3 * phases * normal(9, 6, 8, 2))

    h, fresh = samples(0, 500), samples(1, 5000)
    with pytest.raises(ValueError, match="channels: .*depend on each.*independent_aps=False"):
        cell_free(h, h)
    for options in {}, {"independent_aps": False}:
        with pytest.raises(ValueError, match="Coefficients.from_channels one cell"):
            cell_free(h, h, "uplink", **options)
    result = max_min_se(cell_free(h, h, independent_aps=False))
    gains = np.einsum("nktl,tl->nkt", ap_gains(fresh, fresh), np.sqrt(result.power))
    signal = abs(np.einsum("ntt->t", gains) / len(gains)) ** 2
    se = 0.5 * np.log2(1 + signal / (1 + (abs(gains) ** 2).mean(0).sum(1) - signal))
    assert result.status == Status.OPTIMAL
    assert_allclose(se, result.se, atol=5 * result.se_error)


@pytest.mark.parametrize(("users", "aps", "n"), [(1, 8, 50), (2, 3, 5), (5, 6, 100)])
def test_independent_aps_are_not_refused(users, aps, n):
    h = 1e-6 * normal(0, 40, n, users, aps, 4)
    assert len(cell_free(h, h + h.sum(2, keepdims=True))) == 40


@pytest.mark.parametrize("kind", [Coefficients, CellFree])
def test_a_mean_signal_that_is_only_noise_is_refused(kind):
    h = 1e-6 * normal(0, 2, 60, 4, 1, 8)
    codebook = np.fft.fft(np.eye(8))
    beams = codebook[abs(h @ codebook.conj().T).argmax(-1)]

    def terms(h, w, **more):
        if kind is Coefficients:
            h, w = h[:, :, None], w[:, :, None, :, 0]
        return kind.from_channels(h, w, max_power_w=1, **NOISE | more)

    with pytest.raises(ValueError, match=r"precoders\[1\]: .*conjugate missing"):
        terms(h, np.stack([h[0], h[1].conj()]))
    with pytest.raises(ValueError, match=r"precoders\[0\]: .*phase of that gain vary"):
        terms(h, beams)
    aligned = beams * np.exp(1j * np.angle((beams.conj() * h).sum(-1, keepdims=True)))
    confirmed = terms(h, beams, check_units=False)
    assert (max_min_se(terms(h, aligned)).objective > 10 * max_min_se(confirmed).objective).all()
    with pytest.raises(ValueError, match="channels: .*lack the path loss"):
        terms(1e6 * h, h)
    fields = np.rec.fromarrays([h.real, h.imag], names="real,imag")  # As h5py reads MATLAB's.
    assert_array_equal(terms(fields, fields).se(0.1), terms(h, h).se(0.1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channels": np.ones((3, 4, 2))}, "channels has shape"),
        ({"precoders": np.ones((41, 3, 4))}, "precoders has shape"),
        ({"precoders": np.full((41, 3, 4, 2), np.inf)}, r"precoders\[0, 0, 0, 0\] is inf"),
        ({"max_power_w": None}, "max_power_w is missing"),
        ({"link": "uplink"}, "max_power_w is each AP's budget"),
        ({"link": "uplink", "max_power_w": None}, "max_user_power_w is missing"),
        ({"max_user_power_w": 1}, "only with link='uplink'"),
        ({"serving": "clusters"}, "pass a mask"),
        ({"independent_aps": "no"}, "independent_aps must be True or False"),
        ({"noise_dbm": -174}, "under the thermal floor"),
        ({"normalized": True}, "noise_dbm sets the scale"),
        ({"antennas": 2}, "no option 'antennas'"),
        ({"pairs": SERVING}, "no option 'pairs'"),
    ],
)
def test_bad_input_is_refused_by_name(options, message):
    h, v = ap_samples()
    given = {"channels": h, "precoders": v, "max_power_w": 1} | NOISE | options
    with pytest.raises((ValueError, TypeError), match=message):
        CellFree.from_channels(**given)


def test_the_terms_follow_another_link_and_fewer_pairs_but_no_more():
    h, v = ap_samples()
    down, up = cell_free(h, v), cell_free(h, v, "uplink", serving=SERVING)
    changed = down.replace(link="uplink", max_user_power_w=1, serving=SERVING)
    assert_allclose(changed.se(0.5), up.se(0.5), 1e-12)
    with pytest.raises(ValueError, match="no terms. Call from_channels again"):
        up.replace(serving="all")


@pytest.mark.parametrize("options", [{}, {"link": "uplink"}, {"independent_aps": False}], ids=str)
def test_every_solver_takes_the_terms_and_its_result_is_kept(options, tmp_path):
    names = {"user_labels": [*"xyz"], "ap_labels": [*"abcd"], "target_se": 0.1}
    net = cell_free(*ap_samples(2), serving=SERVING, **names, **options)
    for solver in fastpc.fractional_power, fastpc.max_sum_se, fastpc.min_power, max_min_se:
        result = solver(net)
        assert result.ok.all()
    assert result.to_frame("ap")["ap"].tolist() == [*"abcd"] * 2
    assert fastpc.plots.power_map(result, 0, ax=Figure().subplots()).has_data()
    copies = [pickle.loads(pickle.dumps(result))]
    for name in "r.npz", "r.mat":
        result.save(tmp_path / name)
        copies.append(fastpc.load(tmp_path / name))
    for copy in copies:
        again = max_min_se(copy.network[1])
        assert_array_equal(again.power, result.power[1])
        assert again.se_error == result.se_error[1] > 0
