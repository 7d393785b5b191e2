"""From alarm to first verified plan on networks of up to 12,527 nodes, beside the published GA.

    python benchmarks/response_scale.py [--networks Net3,L-TOWN,Net6,BWSN_Network_2] [--ga-factor 10]
    python benchmarks/response_scale.py --peer CHECKOUT

Each seed gives an incident, and devices: a tenth of the junctions as hydrants and a tenth of
the pipes as valves (at least 30 of each), and every pump. All live safeguards are on. What is timed is the
daemon's whole solve: source location, search, verification and forecast, with the search time that
`clearwell init` proposes. The GA has `--ga-factor` times the deadline. In full this takes 55 minutes; with
`--ga-factor 0`, six.

With `--peer`, this checkout and one of commit c93041b solve the same incidents on Net6 and BWSN_Network_2, in
20 minutes. The targets, by wall and by CPU time, are four times its plans in a second of search, and a
verified plan in half its time with no less saving. Each one forecasts for sources of its own choice, so the
saving that counts is against the true source.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from functools import lru_cache
from itertools import chain
from pathlib import Path

import numpy as np
import source_location
from targets import exit_if_missed, require

from clearwell.network.actions import Action, Injection
from clearwell.network.chemistry import decay_rates
from clearwell.network.model import LinkKind
from clearwell.packing import pack_state
from clearwell.response.evaluation.harm import ObjectiveFunction
from clearwell.response.evaluation.incident import Incident
from clearwell.response.problem.situation import Situation
from clearwell.response.settings import ResponseSettings
from clearwell.service.jobs.requests import Finding, IncidentRequest, Present
from clearwell.service.jobs.solve_incident import solve_incident
from clearwell.service.packing import pack_evidence
from clearwell.service.warm_up import warm_up_solver
from clearwell.site import Site
from clearwell.survey.proposal import first_plan_s
from clearwell.times import DAY, HOUR
from clearwell.transport import build_operator, forward
from clearwell.twin.calibration import RATES
from clearwell.twin.corrected import Correction
from clearwell.twin.quality import new_water, run_quality
from clearwell_adapters.cli.output import print_table
from clearwell_adapters.epanet.model import EpanetModel
from clearwell_adapters.workers import open_workers

NETWORKS = {  # file, sensors, deadline in seconds, seeds
    "Net3": ("epyt:asce-tf-wdst/Net3.inp", "143,181,201,217,255", 2, range(54, 70)),  # tuned on lower seeds
    "L-TOWN": ("epyt:L-TOWN.inp", "20", 20, range(1)),
    "Net6": ("wntr:Net6.inp", "20", 120, range(1)),
    "BWSN_Network_2": ("epyt:asce-tf-wdst/BWSN_Network_2.inp", "20", 120, range(1)),
}
CITIES, PEER_SEEDS, MOST_GB = ("Net6", "BWSN_Network_2"), (71, 72, 73, 74), 4
SCREENING_STEP_S = 900
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1"}  # for both: on a busy machine, waiting threads would count as work
HERE = Path(__file__).resolve().parent
WORKERS_START_S = 5  # a daemon has been running when its alarm comes


def seeded_devices(network, seed):
    rng = np.random.default_rng(seed)

    def a_tenth(ids, indices):
        return [ids[i] for i in rng.permutation(indices)[: max(len(indices) // 10, 30)]]

    return ResponseSettings(
        hydrants=a_tenth(network.node_ids, network.junctions),
        valves=a_tenth(network.link_ids, np.flatnonzero(network.link_kind == LinkKind.PIPE)),
        pumps=[network.link_ids[i] for i in np.flatnonzero(network.link_kind == LinkKind.PUMP)],
    )


@lru_cache(1)
def ordinary_flows(model, sensors):
    """The sensors' nodes, and an operator over the hours in which a source may run."""
    options = source_location.parser().parse_args(
        ["--sensors", sensors, "--after", "0", "--strengths", "3,6"]
    )
    start = model.simulate(model.initial_state(model.origin_s), model.origin_s + DAY).end
    operator = build_operator(
        model.network, model.simulate(start, start.time_s + 32 * HOUR), SCREENING_STEP_S
    )
    return options, source_location.sensor_nodes(model, options), operator


def seeded_incident(model, sensors, seed):
    """One that is still going on when the alarm is raised. Few are, so the operator screens the sources."""
    (options, nodes, operator), rng = ordinary_flows(model, sensors), np.random.default_rng(seed)
    alarm_mg_l = source_location.ALARM_MG_L / source_location.CHEMISTRY.contaminant.chlorine_demand
    for _ in range(100):
        sources = [source_location.random_source(model, rng, options) for _ in range(16)]
        seen = forward(operator, [[source] for source in sources], record=nodes).concentration.max(axis=1)
        for source, mg_l in zip(sources, seen.T, strict=True):
            if (mg_l[operator.times_s < source.end_s - HOUR] > alarm_mg_l).any():
                incident = source_location.simulate_incident(model, nodes, source, rng, options)
                if incident and source.end_s > incident.alarm_s + HOUR:
                    return incident
    raise SystemExit("no incident is detected while it lasts")


def question_at_alarm(model, site, incident, seed):
    """What the daemon asks its solver. Its twin has followed the day before."""
    now_s = incident.alarm_s
    start = model.simulate(model.initial_state(model.origin_s), now_s - DAY).end
    decay, water = decay_rates(model.network, site.chemistry), new_water(model.network, site.chemistry)
    day = run_quality(model, site.chemistry, decay, start, water, now_s, (), ())
    state, water = pack_state(day.hydraulics.end), day.water.to_dict()
    return IncidentRequest(
        present=Present(
            state=state,
            water=water,
            decay_corrections=[0.0] * RATES,
            flow_corrections=[Correction(None, {}).pack()],
            inlets_mg_l={},
            doses=[],
        ),
        finding=Finding(history_start=pack_state(start)),
        locate_from=pack_state(start),
        checkpoints=[],
        evidence=pack_evidence({}, [item for item in incident.evidence if item.time_s <= now_s]),
        pinned=None,
        past_actions=[],
        current_actions=[],
        unavailable=[],
        stuck=[],
        takes_effect_s=now_s,
        seconds=first_plan_s(model.network),
        evaluations=None,
        seed=seed,
    )


def outcome(answer):
    """Plans tried, and the percentage saved."""
    plan, usual = (
        answer.details[case]["mass_kg"] + answer.details[case]["left_kg"]
        for case in ("expected", "no_action")
    )
    return answer.details["explanation"]["evaluations"], round(100 * (1 - plan / max(usual, 1e-9)), 1)


def measure(name, model, seed, options, workers):
    _, sensors, deadline_s, _ = NETWORKS[name]
    site = Site(site="city", response=seeded_devices(model.network, seed))
    question = question_at_alarm(model, site, seeded_incident(model, sensors, seed), seed)
    warm_up_solver(site, model)

    alarm = time.monotonic()
    answer = solve_incident(question, question.takes_effect_s, site, model, time.monotonic, workers)
    row = [name, seed, f"{time.monotonic() - alarm:.1f}", deadline_s, *outcome(answer)]
    print(*row, answer.details["explanation"]["summary"], file=sys.stderr)
    if not options.ga_factor:
        return [*row, "", ""]
    site = site.model_copy(update={"response": site.response.model_copy(update={"method": "ga"})})
    question = question.model_copy(update={"seconds": options.ga_factor * deadline_s})
    peer = solve_incident(question, question.takes_effect_s, site, model, time.monotonic, workers)
    print(name, seed, "GA", *outcome(peer), file=sys.stderr)
    return [*row, *outcome(peer)]


def summary(rows):
    name, _, took_s, _, _, saved, _, peer_saved = zip(*rows, strict=True)
    text = f"{name[0]}: at most {max(map(float, took_s))} s, and a mean saving of {np.mean(saved):.1f} %"
    if "" in peer_saved:
        return text
    lead = np.subtract(saved, peer_saved)
    return (
        f"{text} against the GA's {np.mean(peer_saved):.1f} %: ahead on {sum(lead > 0)}, level on "
        f"{sum(lead == 0)}, behind on {sum(lead < 0)}; from {lead.min():+.1f} to {lead.max():+.1f} points"
    )


def shortfalls(rows):
    name, _, took_s, deadline_s, _, saved, _, peer_saved = zip(*rows, strict=True)
    if max(map(float, took_s)) > deadline_s[0]:
        yield f"{name[0]} missed its deadline"
    if "" not in peer_saved and np.mean(saved) < np.mean(peer_saved):
        yield f"{name[0]} saved less than the GA"


def incidents_file(name, seeds, folder):
    path = folder / f"{name}-{'-'.join(map(str, seeds))}.json"
    if not path.exists():
        model, sensors = EpanetModel.open(NETWORKS[name][0]), NETWORKS[name][1]
        incidents = {seed: seeded_incident(model, sensors, seed) for seed in seeds}
        path.write_text(json.dumps({seed: vars(each) for seed, each in incidents.items()}))
    return path


def true_saving(model, incident, actions):
    """The percentage of what is consumed or left, by the true source."""
    source, now_s = Injection(*incident["source"]), incident["alarm_s"]
    start = model.simulate(model.initial_state(model.origin_s), now_s - DAY).end
    truth = Incident(model, Situation(start, (), now_s, [(source, 1.0)]), ResponseSettings())
    objective = ObjectiveFunction(model.network, truth.settings, now_s, truth.end_s)
    runs = (truth.run([Action(*each) for each in plan], fine=True) for plan in (actions, ()))
    planned_g, usual_g = (objective.charged_g(objective.measure(truth.series(run), run)) for run in runs)
    return 100 * (1 - planned_g / usual_g)


def timed_solves(checkout, name, incidents):
    """Each figure of `timed_solve.py`, by incident."""
    python = sys.executable if checkout == HERE.parent else checkout / ".venv/bin/python"
    command = [python, HERE / "timed_solve.py", checkout, name, incidents]
    printed = subprocess.run(
        command, env=os.environ | ONE_THREAD, stdout=subprocess.PIPE, text=True, check=True
    ).stdout
    solves, model = [json.loads(line) for line in printed.splitlines()], EpanetModel.open(NETWORKS[name][0])
    for solve, incident in zip(solves, json.loads(incidents.read_text()).values(), strict=True):
        solve["saved"] = true_saving(model, incident, solve.pop("actions"))
    return {key: np.array([solve[key] for solve in solves]) for key in solves[0]}


def beside_peer(name, seeds, peer, folder):
    incidents = incidents_file(name, seeds, folder)
    ours, theirs = (timed_solves(checkout, name, incidents) for checkout in (HERE.parent, peer))
    columns = {"solve_s": "plan s", "solve_cpu_s": "CPU s", "plans": "tried", "search_s": "search s"}
    columns |= {"search_cpu_s": "its CPU s", "forecast": "forecast %", "saved": "saved %", "gb": "GB"}
    rows = [
        [seed, who, *(f"{figures[key][at]:.{0 if key == 'plans' else 1}f}" for key in columns)]
        for at, seed in enumerate(seeds)
        for who, figures in (("this", ours), ("peer", theirs))
    ]
    print_table(
        f"{name}, at a load of {os.getloadavg()[0]:.1f}", ["seed", "checkout", *columns.values()], rows
    )
    for clock, unit in (("wall", "s"), ("CPU", "cpu_s")):
        share = ours[f"solve_{unit}"].sum() / theirs[f"solve_{unit}"].sum()
        rate, peer_rate = (each["plans"].sum() / each[f"search_{unit}"].sum() for each in (ours, theirs))
        print(f"By {clock} time: {share:.2f} of the peer's; {rate:.1f} plans a second to its {peer_rate:.1f}")
        require(share <= 0.5, f"{name}: a plan in half of the peer's {clock} time")
        require(rate >= 4 * peer_rate, f"{name}: four times the peer's plans in a second of {clock} time")
    print(
        f"Mean saving: {ours['saved'].mean():.1f} % to the peer's {theirs['saved'].mean():.1f} %", flush=True
    )
    require(ours["saved"].mean() >= theirs["saved"].mean(), f"{name}: no less saving than the peer's")
    require(ours["gb"].max() <= MOST_GB, f"{name}: within {MOST_GB} GB")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--networks", type=lambda text: text.split(","))
    parser.add_argument("--peer", type=Path, help="a checkout with its own .venv, in place of the GA")
    parser.add_argument(
        "--keep", type=Path, help="with --peer: a folder that keeps the incidents for next time"
    )
    parser.add_argument("--ga-factor", type=float, default=10, help="0 leaves the GA out")
    parser.add_argument("--seeds", type=int, nargs="+", help="an incident and devices for each")
    options, rows = parser.parse_args(), {}
    if options.peer:
        with tempfile.TemporaryDirectory() as scratch:
            for name in options.networks or CITIES:
                beside_peer(name, options.seeds or PEER_SEEDS, options.peer, options.keep or Path(scratch))
        return exit_if_missed()
    for name in options.networks or NETWORKS:
        model = EpanetModel.open(NETWORKS[name][0])
        with open_workers(warm_for=model) as workers:
            time.sleep(WORKERS_START_S)
            seeds = options.seeds or NETWORKS[name][3]
            rows[name] = [measure(name, model, seed, options, workers) for seed in seeds]
    header = ["network", "seed", "plan s", "target s", "tried", "saved %", "GA tried", "GA saved %"]
    print_table(
        "Saved: of the contaminant consumed or left with no action", header, list(chain(*rows.values()))
    )
    print(*map(summary, rows.values()), sep="\n")
    own, worker = (
        resource.getrusage(who).ru_maxrss / 2**20 for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    print(f"Peak memory: {own:.2f} GB, and {worker:.2f} GB in the largest worker")
    sys.exit("; ".join(chain(*map(shortfalls, rows.values()))) or 0)


if __name__ == "__main__":
    main()
