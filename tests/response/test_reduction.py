"""On a large network a search solves the skeleton, and verification the whole."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

from clearwell import ports
from clearwell.network.hydraulics import METRES_PER_BAR
from clearwell.network.model import LinkKind
from clearwell.response.evaluation.verify import Verdict, verify, verify_no_action
from clearwell.response.settings import ResponseSettings
from clearwell_adapters.epanet.model import EpanetModel
from tests.networks import shipped
from tests.response.cases import at, closed, flushing, problem, situation

TOWN = "epyt:L-TOWN.inp"
SETTINGS = ResponseSettings(periods_h=(3,), horizon_h=3, limits={"max_pressure_bar": 9})


class Altered:
    """The town, with its reduced runs changed."""

    def __init__(self, change):
        self._change = change

    def __getattr__(self, name):
        return getattr(shipped(TOWN), name)

    def reduced_model(self, like):
        reduced = shipped(TOWN).reduced_model(like)
        return self._change and (lambda *run: self._change(reduced, *run))


def town_problem(model=None):
    town = shipped(TOWN)
    case = situation("n303", now=7, hours=(6, 9), model=town, history_start=town.initial_state(at(6)))
    return problem(case, SETTINGS, model or town)


def test_plans_cost_what_they_do_on_the_whole_network():
    reduced, whole, rng = town_problem(), town_problem(Altered(None)), np.random.default_rng(0)
    assert reduced.incident.reduced and not whole.incident.reduced
    network = whole.incident.network
    dirty = whole.incident.series(whole.usual_run).mg_l.max(axis=0) > 1
    pipes = np.flatnonzero(dirty[network.link_start] & (network.link_kind == LinkKind.PIPE))
    plans = [
        tuple(flushing(network.node_ids[n], 7.5, 10) for n in rng.choice(np.flatnonzero(dirty), 4, False))
        + tuple(closed(network.link_ids[pipe], 7.5, 9) for pipe in rng.choice(pipes, 2, False))
        for _ in range(20)
    ]
    ours, theirs = (
        [each.evaluate(plan, cutoff=-math.inf).cost for plan in plans] for each in (reduced, whole)
    )
    assert ours == pytest.approx(theirs, abs=0.01)
    safe = [cost for cost in theirs if cost < math.inf]
    assert 5 < len(safe) < len(plans) and max(safe) - min(safe) > 0.05


@pytest.mark.parametrize("error", [{"flow_m3s": 1.1}, {"pressure_m": 1.05}])
def test_a_skeleton_that_strays_is_not_used(error):
    def strayed(reduced, *run):
        true = reduced(*run)
        return replace(true, **{name: getattr(true, name) * factor for name, factor in error.items()})

    assert town_problem(Altered(strayed)).incident.reduced is None


def test_verification_does_not_rest_on_the_skeleton():
    runs = []
    task = town_problem(Altered(lambda reduced, *run: runs.append(run) or reduced(*run)))
    assert runs
    runs.clear()
    assert isinstance(verify(task, (flushing("n303", 7.5, 10),), verify_no_action(task)), Verdict)
    assert not runs


class Elsewhere:
    count, tasks = 2, 0

    def map(self, function, shared, tasks):
        self.tasks += len(tasks)
        work = (pickle.loads(pickle.dumps((function, shared, task))) for task in tasks)
        return [pickle.loads(pickle.dumps(function(shared, task))) for function, shared, task in work]


def test_workers_come_to_the_same_verdict(monkeypatch):
    monkeypatch.setattr(ports, "SIDE_BY_SIDE_NODES", 0)
    task, plan, workers = town_problem(EpanetModel.open(TOWN)), (flushing("n303", 7.5, 10),), Elsewhere()
    here, there = (verify(task, plan, verify_no_action(task, each), each) for each in (None, workers))
    assert workers.tasks == 6
    assert (here.cost, here.harm, here.replayed) == (there.cost, there.harm, there.replayed)


def peaking(by_m):
    """A skeleton whose every plan has a brief peak, so far above the limit at one consumer."""

    def change(reduced, start, end_s, actions, demand):
        run = reduced(start, end_s, actions, demand)
        if actions:
            run.pressure_m[0, shipped(TOWN).network.consumers[0]] = 9 * METRES_PER_BAR + by_m(demand)
        return run

    return town_problem(Altered(change))


@pytest.mark.parametrize(
    ("low_m", "nominal_m", "high_m", "is_safe"),
    [(0.05, 0.05, 0.05, True), (0.3, 0, 0, False), (0, 0.3, 0, False), (0, 0, 0.3, False)],
)
def test_a_peak_within_the_skeletons_error_is_left_to_verification(low_m, nominal_m, high_m, is_safe):
    task = peaking(lambda demand: low_m if demand < 1 else high_m if demand > 1 else nominal_m)
    violation = task.evaluate((flushing("n303", 7.5, 10),)).violation
    assert violation.names() == ([] if is_safe else ["high pressure"])


def test_the_whole_network_has_no_slack_on_a_peak():
    task = town_problem()
    run = task.incident.run((flushing("n303", 7.5, 10),), fine=True)
    assert not any(task.constraints(True).violation(run))
    run.pressure_m[0, task.incident.network.consumers[0]] = 9 * METRES_PER_BAR + 0.05
    assert task.constraints(True).violation(run).names() == ["high pressure"]
