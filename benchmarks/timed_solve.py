"""One checkout's side of `response_scale.py --peer`. It runs in that one's Python, and prints JSON lines.

    timed_solve.py CHECKOUT NETWORK INCIDENTS.json

The checkout's own `response_scale.py` puts the question to its daemon's solver; this only holds the watches.
"""

import json
import os
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

from clearwell.detection.evidence import Evidence
from clearwell.response import planner

checkout, name, incidents = sys.argv[1:]
sys.path[0] = str(Path(checkout, "benchmarks"))

import response_scale  # noqa: E402

if not Path(planner.__file__).resolve().is_relative_to(Path(checkout).resolve()):
    sys.exit(f"{sys.executable} does not run the code in {checkout}")


def cpu_s():
    stats = [Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in workers.process_ids]
    return time.process_time() + sum(int(s[11]) + int(s[12]) for s in stats) / os.sysconf("SC_CLK_TCK")


def peak_gb():
    """Each process's peak, added up."""
    texts = (Path(f"/proc/{pid}/status").read_text() for pid in (os.getpid(), *workers.process_ids))
    return sum(int(text.partition("VmHWM:")[2].split()[0]) for text in texts) / 2**20


@contextmanager
def watched(part):
    began = time.monotonic(), cpu_s()
    yield
    figures[f"{part}_s"] += time.monotonic() - began[0]
    figures[f"{part}_cpu_s"] += cpu_s() - began[1]


def timed_search(problem, starts, budget, *rest, search=planner.search):
    with watched("search"):
        found = search(problem, starts, budget, *rest)
    figures["plans"] += budget.spent
    return found


def timed_solve(*question, solve=response_scale.solve_incident):
    figures.update(dict.fromkeys(("solve_s", "solve_cpu_s", "search_s", "search_cpu_s", "plans"), 0))
    with watched("solve"):
        answer = solve(*question)
    found = {"forecast": response_scale.outcome(answer)[1], "actions": answer.actions, "gb": peak_gb()}
    print(json.dumps(figures | found), flush=True)
    return answer


def given_incident(model, sensors, seed):
    alarm_s, evidence = (given[str(seed)][key] for key in ("alarm_s", "evidence"))
    return SimpleNamespace(alarm_s=alarm_s, evidence=[Evidence(*each) for each in evidence])


figures = dict.fromkeys(("search_s", "search_cpu_s", "plans"), 0)
given = json.loads(Path(incidents).read_text())
planner.search, response_scale.solve_incident = timed_search, timed_solve
response_scale.seeded_incident = given_incident
model = response_scale.EpanetModel.open(response_scale.NETWORKS[name][0])
with response_scale.open_workers(warm_for=model) as workers:
    for seed in given:
        response_scale.measure(name, model, int(seed), SimpleNamespace(ga_factor=0), workers)
        response_scale.warm_up = response_scale.warm_up_solver = lambda *_: None  # once is enough
