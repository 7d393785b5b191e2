"""One planning cycle: search, prune, verify, and decide whether the plan in force should change."""

import math
from collections.abc import Callable, Iterator

from clearwell.network.actions import Action, Injection
from clearwell.ports import InProcess, Simulator, Stopwatch, Workers
from clearwell.response import tuning
from clearwell.response.evaluation.evaluator import Problem
from clearwell.response.evaluation.incident import Incident
from clearwell.response.evaluation.limits import Violation
from clearwell.response.evaluation.verify import Verdict, verify, verify_no_action
from clearwell.response.problem.situation import STEP_S, Budget, Situation
from clearwell.response.problem.timetable import Actions, Grid
from clearwell.response.result.explain import explained_plan
from clearwell.response.result.forecast import Forecast, forecast_plume
from clearwell.response.result.plan import Contribution, ResponsePlan
from clearwell.response.search.adjoint import screen_devices
from clearwell.response.search.budget import BudgetTracker
from clearwell.response.search.iterated import search
from clearwell.response.search.prune import contributions, prune, same_in
from clearwell.response.search.revision import (
    is_worth_undoing,
    most_valuable_first,
    undoes_in_doubt,
    without_doubtful_undoing,
)
from clearwell.response.settings import Hydrant, Method, ResponseSettings


def plan_response(
    simulator: Simulator,
    situation: Situation,
    settings: ResponseSettings,
    budget: Budget,
    stopwatch: Stopwatch,
    workers: Workers | None = None,
) -> ResponsePlan:
    """The best verified plan within the budget, whose seconds include the verification.

    `stopwatch` goes to the workers, so it must be picklable unless they are in this process.
    """
    return Cycle(simulator, situation, settings, budget, stopwatch, workers or InProcess()).plan()


def warm_up(simulator: Simulator) -> None:
    """Compile or load every kernel that planning uses, so that a deadline is not spent on it."""
    start = simulator.initial_state(simulator.origin_s)
    source = Injection(0, start.time_s, start.time_s + STEP_S, 1.0)
    hydrant = Hydrant(id=simulator.network.node_ids[0])  # EPANET numbers junctions first
    briefly = ResponseSettings(hydrants=(hydrant,), periods_h=(0.1,), horizon_h=0.1)
    situation = Situation(start, (), start.time_s, [(source, 1.0)])
    problem = Problem(Incident(simulator, situation, briefly), (), set())
    screen_devices(problem, ())


class Cycle:
    """The problem at hand, and the budget left for it."""

    def __init__(
        self,
        simulator: Simulator,
        situation: Situation,
        settings: ResponseSettings,
        budget: Budget,
        stopwatch: Stopwatch,
        workers: Workers,
    ) -> None:
        limits = (math.inf if limit is None else limit for limit in (budget.seconds, budget.evaluations))
        seconds, evaluations = limits
        self.budget = BudgetTracker(stopwatch, seconds, evaluations)
        self.workers, self.seed = workers, budget.seed
        self.in_force: Actions = tuple(a for a in situation.current_actions if a.end_s > situation.now_s)
        unavailable = {*situation.unavailable, *((a.device, a.id) for a in situation.stuck)}
        incident = Incident(simulator, situation, settings)
        began = stopwatch()
        incident.run((), fine=True)
        self.fine_s = stopwatch() - began
        self.problem = Problem(incident, self.in_force, unavailable)

        began = stopwatch()
        self.no_action = verify_no_action(self.problem, workers)
        verified = stopwatch()
        self.problem.evaluate(self.no_action.actions, cutoff=-math.inf)
        self.evaluate_s = stopwatch() - verified
        self.verify_s = verified - began + self.fine_s + 2 * self.evaluate_s
        if not incident.follows_history:  # the export is also run from the present
            self.verify_s += self.fine_s

    def plan(self) -> ResponsePlan:
        current = self.current()
        incumbent = current if isinstance(current, Verdict) and self.stands(current) else None
        best, gains = self.best_new_plan(incumbent) or (incumbent or self.no_action, None)
        if gains is None:
            gains = contributions(self.problem, best.actions, self.finishing(), self.workers, fine=False)
        return explained_plan(
            self.problem,
            best,
            self.no_action,
            gains,
            revised=set(best.actions) != set(self.in_force),
            broken=current.names() if isinstance(current, Violation) else [],
            evaluations=self.budget.spent,
        )

    def forecast(self, actions: Actions) -> Forecast:
        return forecast_plume(self.problem.incident, actions, no_action=self.no_action.hydraulics)

    def current(self) -> Verdict | Violation | None:
        """The verdict on the plan in force, less any device that has since become unavailable."""
        usable = self.problem.timetable.continued(self.in_force)
        return verify(self.problem, usable, self.no_action, self.workers) if usable else None

    def stands(self, current: Verdict) -> bool:
        """Whether the plan in force is still to be preferred to no action."""
        if not self.problem.settings.crews:
            return current.cost <= self.no_action.cost
        if not self.can_help():
            return current.cost + self.problem.revision_price <= self.no_action.cost
        is_worse = current.cost > self.no_action.cost
        return not (is_worse and is_worth_undoing(self.problem, self.no_action.actions, current.actions))

    def can_help(self, incumbent: Verdict | None = None) -> bool:
        """Whether a search could pay, were it to remove all the harm that is left."""
        harm, problem = self.no_action.harm, self.problem
        threatened = harm.node_steps > 0 or harm.peak_mg_l > problem.settings.threshold_mg_l
        at_stake = (incumbent or self.no_action).cost
        worthwhile = threatened and at_stake > problem.revision_price
        return self.no_action.converged and worthwhile and problem.has_devices

    def best_new_plan(self, incumbent: Verdict | None) -> tuple[Verdict, dict[Action, Contribution]] | None:
        """The best plan found that passes verification, if it is a real gain on what stands."""
        if not self.can_help(incumbent):
            return None
        problem, timetable = self.problem, self.problem.timetable
        margin = problem.visit_price if problem.settings.crews else problem.revision_price
        cutoff = incumbent.cost - margin if incumbent else self.no_action.cost
        starts = [timetable.blank(), *([timetable.grid(self.in_force)] if self.in_force else [])]
        grids = _method(problem.settings.method)(problem, starts, self.searching(), self.workers, self.seed)

        fine = self.budget.spent >= tuning.FINE_PRUNING_FROM
        for actions in map(timetable.actions, _fallbacks(grids, self.is_late)):
            # A plan is likeliest to fail at the fine step, but in a city that run is too dear to repeat.
            cost = problem.evaluate(actions, fine=not problem.incident.reduced, cutoff=-math.inf).cost
            if math.isinf(cost):
                continue
            if cost >= cutoff + problem.effort_price(actions) / 2:  # more than pruning will win back
                break
            pruned, gains = prune(problem, actions, self.finishing(), self.workers, fine)
            pruned = without_doubtful_undoing(problem, pruned)
            for plan in dict.fromkeys((most_valuable_first(problem, pruned, gains), pruned, actions)):
                if isinstance(verdict := verify(problem, plan, self.no_action, self.workers), Verdict):
                    measured = {action: gains.get(same_in(tuple(gains), action)) for action in plan}
                    gains = {action: gain for action, gain in measured.items() if gain}
                    is_doubtful = incumbent and undoes_in_doubt(problem, plan, incumbent.actions)
                    return (verdict, gains) if verdict.cost < cutoff and not is_doubtful else None
        return None

    def is_late(self) -> bool:
        return self.budget.seconds + tuning.GRACE * self.budget.elapsed < self.verify_s

    def searching(self) -> BudgetTracker:
        """The budget less what pruning and verifying will take, but always enough for a first few plans."""
        actions = min(self.problem.max_operations, len(self.problem.timetable.switches))
        pruning_s = 2 * actions / self.workers.count * self.evaluate_s
        if self.budget.seconds > tuning.FINE_PRUNING_FROM * self.evaluate_s / self.workers.count:
            pruning_s *= 1 + self.fine_s / max(self.evaluate_s, 1e-9)
        seconds = self.budget.seconds
        if math.isfinite(seconds):
            seconds = max(seconds - tuning.SEARCH_RESERVE * self.verify_s - self.fine_s, 0.0)
            seconds -= min(pruning_s, tuning.PRUNING_TIME * seconds)
            if self.problem.incident.reduced:  # on a busy host, verifying a city's plan would take it all
                seconds = max(seconds, tuning.LEAST_CITY_SEARCH * self.verify_s)
        budget = BudgetTracker(self.budget.stopwatch, seconds, self.budget.evaluations, self.budget)
        budget.allow_at_least(tuning.LEAST_EVALUATIONS * self.evaluate_s)
        return budget

    def finishing(self) -> BudgetTracker:
        """Pruning has evaluations of its own: enough, however small the budget, to weigh every action."""
        evaluations = self.budget.spent * tuning.PRUNING_EVALUATIONS
        evaluations = max(evaluations, 1.5 * self.problem.max_operations + 1)
        seconds = self.budget.seconds - tuning.PRUNING_RESERVE * self.verify_s
        return BudgetTracker(self.budget.stopwatch, seconds, evaluations)


def _method(name: Method) -> Callable[[Problem, list[Grid], BudgetTracker, Workers, int], list[Grid]]:
    if name == "search":
        return search
    from clearwell.response.search.genetic import evolve  # pymoo is slow to import

    return evolve


def _fallbacks(best_first: list[Grid], is_late: Callable[[], bool]) -> Iterator[Grid]:
    """Plans near the best tend to share its fault, so step back ever further, as far as the last.

    The last is where the search began. The one before it is the simplest new plan, and is never left out.
    """
    count = len(best_first)
    simplest = max(count - 2, 0)
    places = {min(2**step, count) - 1 for step in range(count.bit_length() + 1)} | {simplest}
    for attempt, place in enumerate(sorted(places & set(range(count)))):
        if attempt < tuning.SURE_ATTEMPTS or place == simplest or not is_late():
            yield best_first[place]
