"""The study that wrote the folder `format_2`, on Python 3.11. Neither may change."""

import dataclasses
import enum
from functools import partial

import numpy as np
import pandas as pd

import fastpc


class Statistic(enum.Enum):
    MEAN = "mean"
    MOST = "max"


@dataclasses.dataclass(frozen=True)
class Config:
    target_se: float = 0.5
    statistic: Statistic = Statistic.MOST

    def summarise(self, values):
        return getattr(values, self.statistic.value)(axis=(1, 2))


CONFIG = Config()
WEIGHTS = {"edge": 2.0, "centre": 1.0}
SHARES = pd.Series([0.25, 0.75], ["edge", "centre"])
LOG = []
scale = partial(np.multiply, np.array([1e3]))


def study(net):
    LOG.append(len(net))
    power = fastpc.min_power(net, CONFIG.target_se).power[:, :, :2]
    weight = sum(SHARES[name] * weight for name, weight in WEIGHTS.items())
    try:
        return {f"{CONFIG.statistic.name.lower():>4}_mw": weight * scale(CONFIG.summarise(power))}
    except KeyError:
        return {}


def reduce(table):
    return table[[name for name in table if name != "drop"]]


CAMPAIGN = {"grid": {"antennas": [64, 128]}, "drops": 6, "seed": 1, "chunk_size": 3}
CAMPAIGN |= {"reduce": reduce, "scenario": {"cells": 2, "users_per_cell": 3}}
