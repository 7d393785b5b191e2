"""Incidents to plan for."""

import pickle
import time
from dataclasses import replace
from functools import cache

from clearwell.network.actions import Action, Injection
from clearwell.response.evaluation.evaluator import Problem
from clearwell.response.evaluation.incident import Incident
from clearwell.response.planner import Budget, Situation, plan_response
from clearwell.response.settings import ResponseSettings
from clearwell.times import HOUR
from clearwell_adapters.config.load import open_site, shipped_config
from tests.networks import shipped

MONDAY_S = 1_767_571_200


def at(hour):
    return MONDAY_S + round(hour * HOUR)


@cache
def _listed(config):
    return open_site(shipped_config(config)).config.response.model_dump()


def live(**changes):
    return ResponseSettings(**_listed("net3.yaml") | changes)


def benchmark(**changes):
    return ResponseSettings(**_listed("net3-response.yaml") | changes)


def situation(*nodes, now=11, hours=(9, 16), model=None, weights=None, **changes):
    model = model or shipped()
    sources = [Injection(model.network.node(node), at(hours[0]), at(hours[1]), 6.0) for node in nodes]
    weighted = list(zip(sources, weights or [1.0] * len(nodes), strict=True))
    return replace(Situation(model.initial_state(MONDAY_S), (), at(now), weighted), **changes)


def later(earlier, actions, now):
    """The same incident, with these actions in force since."""
    return replace(earlier, now_s=at(now), past_actions=actions, current_actions=actions)


def plan(case, settings, evaluations=40, seed=0, model=None, workers=None):
    budget = Budget(evaluations=evaluations, seed=seed)
    return plan_response(model or shipped(), case, settings, budget, time.monotonic, workers)


def problem(case, settings, model=None):
    return Problem(Incident(model or shipped(), case, settings), tuple(case.current_actions), set())


def closed(pipe, start, end):
    return Action("valve", pipe, "closed", at(start), at(end))


def flushing(node, start, end, flow_lps=3.473):
    return Action("hydrant", node, "open", at(start), at(end), flow_lps)


def pump(name, state, start, end):
    return Action("pump", name, state, at(start), at(end))


def remaining_kg(outcome):
    return outcome.mass_kg + outcome.left_kg


class SentOnce:
    """Workers that keep what they were sent for as long as the same object is passed."""

    count, original, kept = 2, None, None

    def map(self, function, shared, tasks):
        if shared is not self.original:
            self.original, self.kept = shared, pickle.loads(pickle.dumps(shared))
        return [function(self.kept, task) for task in tasks]
