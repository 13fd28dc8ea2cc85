"""The made-up cities as a planning tool exports them."""

import numpy as np
import pandas as pd

from tests import city

RADIO = {"bandwidth_hz": 100e6, "noise_dbm": -87}


def export(sectors, **options):
    """Return the table of links, with each user's strongest first, and that of the sectors."""
    gains, points = city.draw(sectors, **options)
    users, each = gains.shape[0], gains.indptr[1]
    gain_db = 10 * np.log10(gains.data).reshape(users, each)
    order = np.argsort(-gain_db, 1)
    stations = np.take_along_axis(gains.indices.reshape(users, each), order, 1)
    names = np.array([f"S{n // 3:05d}{'ABC'[n % 3]}" for n in range(sectors)], object)
    links = {
        "User": np.repeat(np.array([f"UE{n}" for n in range(users)], object), each),
        "Serving cell": np.repeat(names[stations[:, 0]], each),
        "BS": names[stations.ravel()],
        "Gain (dB)": np.take_along_axis(gain_db, order, 1).ravel().round(1),
        "Target (Mbit/s)": np.repeat(np.random.default_rng(0).choice([2, 5, 10, 25], users), each),
    }
    x, y = points.T.round()
    sites = {"Sector": names, "Antennas": 64, "Power (W)": 200, "X (m)": x, "Y (m)": y}
    return pd.DataFrame(links), pd.DataFrame(sites)


def with_every_pair(links):
    """Return the same table, with a blank row for each pair that it lacks, so that it is dense."""
    users = links.drop_duplicates("User").drop(columns=["BS", "Gain (dB)"])
    pairs = users.merge(links[["BS"]].drop_duplicates(), "cross")
    return pd.concat([links, pairs]).drop_duplicates(["User", "BS"], ignore_index=True)
