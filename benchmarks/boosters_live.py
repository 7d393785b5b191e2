"""CPU seconds for one cycle of live re-dosing, fit included, beside EPANET's replay of one schedule.

The stations are the junctions that most water passes, and the sensors read 15 % under the model.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from clearwell.boosters.live import History, redose
from clearwell.boosters.present import chlorine_operator
from clearwell.boosters.settings import BoosterSettings
from clearwell.network.chemistry import Chemistry
from clearwell.times import DAY
from clearwell.transport import fresh_water, react
from clearwell_adapters.cli.output import print_table
from clearwell_adapters.epanet.model import EpanetModel
from tests.boosters.rig import Seen

NETWORKS = ("epyt:asce-tf-wdst/Net3.inp", "epyt:L-TOWN.inp", "wntr:Net6.inp")
DECAY = {"bulk_decay_per_day": 0.55, "wall_decay_m_per_day": 0.09}
CHEMISTRY = Chemistry(source_chlorine_mg_l=0.7, minimum_residual_mg_l=0.2, **DECAY)


def measure(name, count):
    model = EpanetModel.open(name)
    network = model.network
    sensors = network.consumers[:: -(-len(network.consumers) // 5)]
    state, water = model.initial_state(model.origin_s), fresh_water(network, CHEMISTRY)
    for _ in range(3):
        history = History(state, water, [], [])
        operator = chlorine_operator(model, state, water, state.time_s + DAY, [], CHEMISTRY)
        run = react(operator, CHEMISTRY, [[]], water, sensors, keep_water=True)
        state, water = operator.hydraulics.end, run.water.merged(0.002)
    evidence = [
        Seen(network.node_ids[node], time_s, 0.85 * value)
        for time_s, values in zip(operator.times_s, run.concentration[:, :, 0], strict=True)
        for node, value in zip(sensors, values, strict=True)
    ]
    busiest = np.argsort(-operator.through_m3[:, network.junctions].sum(axis=0))
    spaced = busiest[:: len(busiest) // (5 * count) or 1][:count]
    settings = BoosterSettings(stations=[network.node_ids[node] for node in network.junctions[spaced]])
    began = time.process_time()
    dosing = redose(model, state, water, [], CHEMISTRY, settings, None, evidence, [], False, history=history)
    cycle_s, began = time.process_time() - began, time.process_time()
    model.replay(state, state.time_s + 2 * DAY, injections=dosing.doses, **DECAY)
    replay_s = time.process_time() - began
    return name, network.node_count, f"{cycle_s:.2f}", f"{replay_s:.2f}", f"{dosing.safe_share:.1%}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", default=NETWORKS)
    parser.add_argument("--stations", type=int, default=6)
    options = parser.parse_args()
    measure(NETWORKS[0], 1)  # loads the compiled kernels
    rows = [measure(name, options.stations) for name in options.networks]
    header = ("network", "nodes", "a cycle, s", "one EPANET replay, s", "safe share forecast")
    print_table(f"Re-dosing {options.stations} stations over 48 h", header, rows)


if __name__ == "__main__":
    main()
