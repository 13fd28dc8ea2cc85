"""Made-up cities: three-sector sites on a rough grid, with shadowing and crowds."""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

import fastpc

SPACING_M = 400.0
RADIO = {"antennas": 64, "noise_dbm": -87, "layers": 16}


def draw(sectors, *, load=10, busiest=100, links=16, seed=0):
    """Return the gains [user, bs] of each user's strongest sectors, and where those stand."""
    rng, sites = np.random.default_rng(seed), -(-sectors // 3)
    side = int(sites**0.5) + 1
    y, x = np.divmod(np.arange(sites), side)
    masts = SPACING_M * (x + y % 2 / 2 + 0.87j * y + rng.uniform(-0.15, 0.15, (sites, 2)) @ [1, 1j])
    count = load * sectors
    squares = masts[rng.integers(sites, size=sites // 12 + 1)] + 100 * rng.normal(
        size=(sites // 12 + 1, 2)
    ) @ [1, 1j]
    appeal, in_crowd = rng.lognormal(0, 0.7, len(squares)), rng.random(count) < 0.3
    crowds = rng.choice(squares, count, p=appeal / appeal.sum()) + 50 * rng.normal(
        size=(count, 2)
    ) @ [1, 1j]
    anywhere = rng.choice(masts, count) + rng.uniform(-220, 220, (count, 2)) @ [1, 1j]
    users, tree = np.where(in_crowd, crowds, anywhere), KDTree(np.c_[masts.real, masts.imag])
    parts = [
        _strongest(part, masts, tree, sectors, links, rng)
        for part in np.array_split(users, count // 50_000 + 1)
    ]
    stations, gains = (np.concatenate(each) for each in zip(*parts, strict=True))
    home = stations[np.arange(count), gains.argmax(1)]
    order = np.argsort(home, kind="stable")
    kept = np.sort(order[np.arange(count) - np.searchsorted(home[order], home[order]) < busiest])
    starts = np.arange(len(kept) + 1) * gains.shape[1]
    matrix = csr_array((gains[kept].ravel(), stations[kept].ravel(), starts), (len(kept), sectors))
    matrix.sort_indices()
    return matrix, np.repeat(np.c_[masts.real, masts.imag], 3, 0)[:sectors]


def _strongest(users, masts, tree, sectors, links, rng):
    near = tree.query(
        np.c_[users.real, users.imag], [*range(1, 1 + min(len(masts), max(links, 12)))]
    )[1]
    ray = users[:, None] - masts[near]
    loss_db = (
        24.4 + 39 * np.log10(np.hypot(np.maximum(abs(ray), 35), 23)) + rng.normal(0, 5, ray.shape)
    )
    off_axis = np.degrees(
        np.angle(ray[..., None] * np.exp(-2j * np.pi * (np.arange(3) / 3 + 1 / 12)))
    )
    gain_db = 8 - np.minimum(12 * (off_axis / 65) ** 2, 30) - loss_db[..., None]
    stations = (3 * near[..., None] + np.arange(3)).reshape(len(users), -1).astype(np.int32)
    gain_db = np.where(stations < sectors, gain_db.reshape(stations.shape), -np.inf)
    best = np.argsort(-gain_db, 1)[:, : min(links, sectors)]
    return np.take_along_axis(stations, best, 1), 10 ** (np.take_along_axis(gain_db, best, 1) / 10)


def network(sectors, *, seed=0, dense=False, **options):
    """Return a city with a mix of targets, of which the busiest sectors cannot meet all."""
    gains, _ = draw(sectors, seed=seed)
    targets = np.random.default_rng(seed).choice([0.02, 0.05, 0.1, 0.25], gains.shape[0])
    limits = {} if options.get("link") == "uplink" else {"max_power_w": 200}
    given = RADIO | limits | {"target_se": targets} | options
    return fastpc.Network.from_users(gains.toarray() if dense else gains, **given)
