"""The last word on a plan: its export, run in plain EPANET every five minutes with its own quality solver."""

from functools import partial
from operator import methodcaller
from typing import NamedTuple

from clearwell.errors import SolverError
from clearwell.network.hydraulics import Hydraulics
from clearwell.ports import Workers, side_by_side
from clearwell.response.evaluation.evaluator import Problem, Replayed
from clearwell.response.evaluation.harm import Harm
from clearwell.response.evaluation.limits import Violation
from clearwell.response.evaluation.plume import QualitySeries
from clearwell.response.problem.timetable import Actions


class Verdict(NamedTuple):
    actions: Actions
    cost: float
    violation: Violation
    harm: Harm  # expected over the sources
    replayed: Harm  # of the expected plume, by EPANET's quality solver
    hydraulics: Hydraulics
    series: QualitySeries
    converged: bool  # otherwise it verifies nothing, and its figures are not to be given


class _Forecast(NamedTuple):
    """What the fine run and our own transport say."""

    cost: float
    violation: Violation
    harm: Harm
    hydraulics: Hydraulics
    series: QualitySeries


def verify_no_action(problem: Problem, workers: Workers | None = None) -> Verdict:
    actions = problem.timetable.committed
    parts = partial(_forecast_and_margins, actions=actions), methodcaller("replayed", actions)
    forecast, replayed = side_by_side(workers, problem.incident.network, problem, *parts)
    return _verdict(problem, actions, forecast, replayed)._replace(violation=Violation())


def verify(
    problem: Problem, actions: Actions, no_action: Verdict, workers: Workers | None = None
) -> Verdict | Violation:
    """The verdict on a safe plan, or what an unsafe one breaks. None of it rests on a skeleton."""
    if set(actions) == set(no_action.actions):
        return no_action
    violation, _ = problem.check(actions, fine=True)
    if any(violation) or any(violation := problem.check_margins(actions, True, workers)):
        return violation
    try:
        parts = partial(_forecast_and_export, actions=actions), methodcaller("replayed", actions)
        (forecast, ahead), replayed = side_by_side(workers, problem.incident.network, problem, *parts)
        replayed = replayed._replace(hydraulics=replayed.hydraulics or ahead)
        if any(violation := problem.exported_violation(actions, replayed)):
            return violation
    except SolverError:
        return Violation(no_solution=1.0)
    verdict = _verdict(problem, actions, forecast, replayed)
    if not verdict.converged:
        return Violation(no_solution=1.0)
    more = problem.more_mass(verdict.harm, no_action.harm)
    more = max(more, problem.more_mass(verdict.replayed, no_action.replayed))
    return Violation(more_mass=more) if more else verdict


def _forecast(problem: Problem, actions: Actions) -> _Forecast:
    hydraulics = problem.incident.run(actions, fine=True)
    cost, violation, _ = problem.evaluate_run(actions, hydraulics, fine=True)
    series = problem.incident.series(hydraulics)
    mean = problem.objective.measure(series, hydraulics)
    linear = {name: getattr(mean, name) for name in ("mass_g", "weighted_g", "left_g")}
    harm = problem.harms(hydraulics, each=True)[2]._replace(peak_mg_l=mean.peak_mg_l, **linear)
    return _Forecast(cost, violation, harm, hydraulics, series)


def _forecast_and_margins(problem: Problem, actions: Actions) -> _Forecast:
    """The replay beside it takes longer, so there is time to prepare the margins of a later verification."""
    for demand in problem.margin_demands if problem.incident.reduced else ():
        problem.constraints(True, demand)
    return _forecast(problem, actions)


def _forecast_and_export(problem: Problem, actions: Actions) -> tuple[_Forecast, Hydraulics | None]:
    """The export is run from the present too, where the whole incident's does not pass through it."""
    incident = problem.incident
    ahead = None if incident.follows_history else incident.replay_from_present(actions)
    return _forecast(problem, actions), ahead


def _verdict(problem: Problem, actions: Actions, forecast: _Forecast, export: Replayed) -> Verdict:
    incident, (cost, violation, harm, hydraulics, series) = problem.incident, forecast
    replayed = export.harm._replace(left_g=export.harm.left_g + series.left_g)
    if incident.follows_history:  # otherwise the replay knows less about the present than the forecast does
        mass = {"mass_g": replayed.mass_g, "weighted_g": replayed.weighted_g}
        alone = len(incident.plumes) == 1
        harm = replayed._replace(peak_mg_l=harm.peak_mg_l) if alone else harm._replace(**mass)
    # A step of the past that did not converge spoils only figures that come from the replay.
    converged = hydraulics.converged and (export.converged or not incident.follows_history)
    return Verdict(actions, cost, violation, harm, replayed, hydraulics, series, converged)
