"""From alarm to first verified plan on networks of up to 12,527 nodes, beside the published GA.

    python benchmarks/response_scale.py [--networks Net3,L-TOWN,Net6,BWSN_Network_2] [--ga-factor 10]

Each network gets a seeded incident, found by source location, and seeded devices: a tenth of the junctions as
hydrants and a tenth of the pipes as valves (at least 30 of each), and every pump. All live safeguards are on.
The search has what source location leaves of the deadline; the GA has `--ga-factor` times the whole of it.
In full this takes 50 minutes; with `--ga-factor 0`, five.
"""

import argparse
import resource
import sys
import time

import numpy as np
import source_location

from clearwell.network.model import LinkKind
from clearwell.response.planner import Budget, Situation, plan_response, warm_up
from clearwell.response.settings import ResponseSettings
from clearwell.source.locate import locate
from clearwell.source.settings import SourceSettings
from clearwell.times import DAY, HOUR
from clearwell_adapters.cli.output import print_table
from clearwell_adapters.epanet.model import EpanetModel
from clearwell_adapters.workers import open_workers

NETWORKS = {  # file, sensors, deadline in seconds
    "Net3": ("epyt:asce-tf-wdst/Net3.inp", "143,181,201,217,255", 2),
    "L-TOWN": ("epyt:L-TOWN.inp", "20", 20),
    "Net6": ("wntr:Net6.inp", "20", 120),
    "BWSN_Network_2": ("epyt:asce-tf-wdst/BWSN_Network_2.inp", "20", 120),
}
SLACK = 0.97  # of the deadline, given to the planner


def seeded_devices(network, seed):
    rng = np.random.default_rng(seed)

    def a_tenth(ids, indices):
        return [ids[i] for i in rng.permutation(indices)[: max(len(indices) // 10, 30)]]

    return ResponseSettings(
        hydrants=a_tenth(network.node_ids, network.junctions),
        valves=a_tenth(network.link_ids, np.flatnonzero(network.link_kind == LinkKind.PIPE)),
        pumps=[network.link_ids[i] for i in np.flatnonzero(network.link_kind == LinkKind.PUMP)],
    )


def seeded_incident(model, sensors, seed):
    """One that is still going on when the alarm is raised."""
    for attempt in range(100 * seed, 100 * seed + 100):
        arguments = ["--sensors", sensors, "--incidents", "1", "--after", "0", "--strengths", "3,6"]
        options = source_location.parser().parse_args([*arguments, "--seed", str(attempt)])
        (incident,), _ = source_location.detected_incidents(model, options)
        if incident.source.end_s > incident.alarm_s + HOUR:
            return incident
    raise SystemExit("no incident is detected while it lasts")


def saving(plan):
    return f"{1 - plan.expected.remaining_kg / max(plan.no_action.remaining_kg, 1e-9):.1%}"


def measure(name, options, workers):
    file, sensors, deadline_s = NETWORKS[name]
    deadline_s *= options.deadline_factor
    model = EpanetModel.open(file)
    settings, incident = (
        seeded_devices(model.network, options.seed),
        seeded_incident(model, sensors, options.seed),
    )
    now_s = incident.alarm_s
    start = model.simulate(model.initial_state(model.origin_s), now_s - DAY).end
    present = model.simulate(start, now_s).end  # a daemon's twin has both states before the alarm
    evidence = [item for item in incident.evidence if item.time_s <= now_s]
    asked = model, start, now_s, (), evidence, source_location.CHEMISTRY, SourceSettings()
    if name == options.networks[0]:  # a running daemon has its kernels loaded
        locate(*asked)
        warm_up(model)

    alarm = time.monotonic()
    situation = Situation(start, (), now_s, locate(*asked).hypotheses, present=present)
    located_s = time.monotonic() - alarm
    budget = Budget(SLACK * deadline_s - located_s, seed=options.seed)
    plan = plan_response(model, situation, settings, budget, time.monotonic, workers)
    planned_s = time.monotonic() - alarm
    row = [
        name,
        f"{located_s:.1f}",
        f"{planned_s:.1f}",
        f"{deadline_s:g}",
        plan.explanation.evaluations,
        saving(plan),
    ]
    print(*row, plan.explanation.summary, file=sys.stderr)
    if not options.ga_factor:
        return [*row, "", ""]
    budget = Budget(options.ga_factor * deadline_s, seed=options.seed)
    genetic = settings.model_copy(update={"method": "ga"})
    peer = plan_response(model, situation, genetic, budget, time.monotonic, workers)
    return [*row, peer.explanation.evaluations, saving(peer)]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--networks", type=lambda text: text.split(","), default=list(NETWORKS))
    parser.add_argument("--ga-factor", type=float, default=10, help="0 leaves the GA out")
    parser.add_argument("--deadline-factor", type=float, default=1)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with open_workers() as workers:
        rows = [measure(name, options, workers) for name in options.networks]
    header = ["network", "located s", "plan s", "target s", "tried", "saved", "GA tried", "GA saved"]
    print_table("Saved: of the contaminant consumed or left with no action", header, rows)
    own, worker = (
        resource.getrusage(who).ru_maxrss / 2**20 for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    print(f"Peak memory: {own:.2f} GB, and {worker:.2f} GB in the largest worker")


if __name__ == "__main__":
    main()
