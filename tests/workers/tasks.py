"""Functions that worker processes can import."""

import os
import time

import numpy as np


def level_after(shared, hours):
    model, factor = shared
    factors = np.full(model.network.node_count, factor)
    return model.simulate(
        model.initial_state(0), hours * 3600, demand_factors=factors
    ).end.tank_level_m.tolist()


def own_process(_shared, _task):
    time.sleep(0.05)
    return os.getpid()


def refuse_three(_shared, number):
    if number == 3:
        raise ValueError("three")
    return number


def sign_in(folder, _):
    (folder / str(os.getpid())).touch()
