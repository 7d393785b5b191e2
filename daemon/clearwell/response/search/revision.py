"""When crews' work is worth undoing, and in what order they do the rest."""

import math
from collections.abc import Mapping

import numpy as np

from clearwell.network.actions import Action
from clearwell.response.evaluation.evaluator import Problem
from clearwell.response.problem.routes import Routed, Routes
from clearwell.response.problem.timetable import Actions
from clearwell.response.result.plan import Contribution
from clearwell.response.tuning import STANDARD_ERRORS


def is_worth_undoing(problem: Problem, plan: Actions, rival: Actions) -> bool:
    """A paired test over the sources: the plan must beat its rival by more than chance in their draw."""
    weights, usual = problem.incident.weights, problem.harms(problem.usual_run, each=True)[2]

    def costs(actions: Actions) -> np.ndarray:
        harms = problem.harms(problem.incident.run(actions), each=True)[0]
        return np.array([problem.price(actions, [harm], np.ones(1), usual).cost for harm in harms])

    gains = costs(rival) - costs(plan)
    mean = float(weights @ gains)
    return mean > STANDARD_ERRORS * math.sqrt(weights**2 @ (gains - mean) ** 2)


def undoes_in_doubt(problem: Problem, plan: Actions, rival: Actions) -> bool:
    return isinstance(plan, Routed) and plan.undone > 0 and not is_worth_undoing(problem, plan, rival)


def without_doubtful_undoing(problem: Problem, plan: Actions) -> Actions:
    routes = problem.timetable
    if not (isinstance(routes, Routes) and isinstance(plan, Routed) and plan.undone):
        return plan
    kept = routes.restored(plan)
    return plan if math.isinf(problem.evaluate(kept).cost) or is_worth_undoing(problem, plan, kept) else kept


def most_valuable_first(problem: Problem, plan: Actions, gains: Mapping[Action, Contribution]) -> Actions:
    """The search orders visits by an estimate. Their measured order is taken, unless it does worse."""
    routes = problem.timetable
    if not (isinstance(routes, Routes) and isinstance(plan, Routed)):
        return plan
    worth = {a[:2]: math.inf if why.needed_for else why.gain_share or 0.0 for a, why in gains.items()}
    ordered = routes.actions(plan.grid, worth)
    if ordered == plan:
        return plan
    cost = problem.evaluate(plan, cutoff=-math.inf).cost
    return ordered if problem.evaluate(ordered).cost <= cost else plan
