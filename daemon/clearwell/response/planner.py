"""One planning cycle: search, prune, verify, and decide whether the plan in force should change."""

import math
from collections.abc import Callable, Iterator

from clearwell.network.actions import Action, Injection
from clearwell.ports import InProcess, Simulator, Stopwatch, Workers
from clearwell.response.effort import Effort
from clearwell.response.explain import explained_plan
from clearwell.response.limits import Breach
from clearwell.response.plan import Contribution, ResponsePlan
from clearwell.response.problem import Incident, Problem
from clearwell.response.promise import promise
from clearwell.response.prune import contributions, prune
from clearwell.response.search import search
from clearwell.response.settings import Method, ResponseSettings
from clearwell.response.situation import STEP_S, Budget, Situation
from clearwell.response.timetable import Actions, Grid
from clearwell.response.verify import Verdict, verify, verify_no_action

__all__ = ["Budget", "ResponsePlan", "Situation", "plan_response", "warm_up"]

FINE_PRUNING_FROM = 4000  # evaluations of search; after fewer, pruning at the fine step would cost too much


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
    cycle = Cycle(simulator, situation, settings, budget, stopwatch, workers or InProcess())
    problem, no_action = cycle.problem, cycle.no_action
    current = cycle.current()
    standing = current if isinstance(current, Verdict) else None

    best, gains = cycle.best_new_plan(standing)
    remark = (
        f"The plan in force is no longer safe ({', '.join(current.names())})."
        if isinstance(current, Breach)
        else ""
    )
    if standing and _is_worth_keeping(problem, standing, best, no_action):
        best, gains = (
            standing,
            contributions(problem, standing.actions, cycle.finishing(), cycle.workers, False),
        )
    revised = set(best.actions) != set(cycle.in_force)
    return explained_plan(
        problem, best, no_action, gains, revised=revised, remark=remark, evaluations=cycle.effort.spent
    )


def warm_up(simulator: Simulator) -> None:
    """Compile or load every kernel that planning uses, so that a deadline is not spent on it."""
    start = simulator.initial_state(simulator.origin_s)
    source = Injection(0, start.time_s, start.time_s + STEP_S, 1.0)
    briefly = ResponseSettings(periods_h=(0.1,), horizon_h=0.1)
    problem = Problem(
        Incident(simulator, Situation(start, (), start.time_s, [(source, 1.0)]), briefly), (), set()
    )
    promise(problem, ())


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
        self.effort, self.workers, self.seed = Effort(stopwatch, *limits), workers, budget.seed
        self.in_force: Actions = tuple(a for a in situation.current_actions if a.end_s > situation.now_s)
        unavailable = {*situation.unavailable, *((a.device, a.id) for a in situation.stuck)}
        self.problem = Problem(Incident(simulator, situation, settings), self.in_force, unavailable)

        began = stopwatch()
        self.no_action = verify_no_action(self.problem)
        verified = stopwatch()
        self.problem.assess(self.no_action.actions, bar=-math.inf)
        self.assess_s = stopwatch() - verified
        self.verify_s = verified - began + 2 * self.assess_s
        self.fine_s = (verified - began) / 2

    def current(self) -> Verdict | Breach | None:
        """The verdict on the plan in force, less any device that has since become unavailable."""
        usable = tuple(filter(self.problem.timetable.uses, self.in_force))
        return verify(self.problem, usable, self.no_action) if usable else None

    def can_help(self) -> bool:
        harm, problem = self.no_action.harm, self.problem
        threatened = harm.node_steps > 0 or harm.peak_mg_l > problem.settings.threshold_mg_l
        return threatened and bool(problem.timetable.switches) and problem.max_operations > 0

    def best_new_plan(self, standing: Verdict | None) -> tuple[Verdict, dict[Action, Contribution]]:
        """The best plan found that passes verification; failing that, no action."""
        if not self.can_help():
            return self.no_action, {}
        problem, timetable = self.problem, self.problem.timetable
        starts = [timetable.blank(), *([timetable.grid(self.in_force)] if self.in_force else [])]
        method = _method(problem.settings.method)
        grids = method(problem, starts, self.searching(bool(standing)), self.workers, self.seed)

        fine = self.effort.spent >= FINE_PRUNING_FROM
        for attempt, actions in enumerate(_fallbacks([timetable.actions(grid) for grid in grids])):
            if attempt > 2 and self.effort.seconds < self.verify_s:
                break
            # The limits first: they are cheap, and where a plan from the coarse step is likeliest to fail.
            if any(problem.check(actions, fine=True)[0]):
                continue
            pruned, gains = prune(problem, actions, self.finishing(), self.workers, fine)
            for plan in dict.fromkeys((pruned, actions)):
                verdict = verify(problem, plan, self.no_action)
                if isinstance(verdict, Verdict) and verdict.cost <= self.no_action.cost:
                    return verdict, gains
        return self.no_action, {}

    def searching(self, has_plan: bool = False) -> Effort:
        """The budget less what pruning and verifying will take."""
        actions = min(self.problem.max_operations, len(self.problem.timetable.switches))
        pruning_s = (2 + has_plan) * actions / self.workers.count * self.assess_s
        if self.effort.seconds > FINE_PRUNING_FROM * self.assess_s / self.workers.count:
            pruning_s *= max(self.fine_s / max(self.assess_s, 1e-9), 1.0)
        return self.effort.part(1.0, 2.5 * self.verify_s + min(pruning_s, 0.2 * self.effort.seconds))

    def finishing(self) -> Effort:
        """Pruning is limited by time alone, so that every budget of evaluations gets its explanation."""
        return Effort(self.effort.stopwatch, self.effort.seconds - 1.5 * self.verify_s, math.inf)


def _method(name: Method) -> Callable[[Problem, list[Grid], Effort, Workers, int], list[Grid]]:
    if name == "search":
        return search
    from clearwell.response.genetic import evolve  # pymoo is slow to import

    return evolve


def _fallbacks(best_first: list[Actions]) -> Iterator[Actions]:
    """Plans near the best tend to share its fault, so step back ever further."""
    place = 0
    while place < len(best_first):
        yield best_first[place]
        place = 2 * place + 1


def _is_worth_keeping(problem: Problem, standing: Verdict, best: Verdict, no_action: Verdict) -> bool:
    """A plan that still helps is changed only for a real gain."""
    its_price = problem.action_price * len(standing.actions)
    helps = standing.cost - its_price < no_action.cost
    return helps and best.cost > standing.cost - problem.settings.min_revision_gain_share
