"""One planning cycle's question: what does a plan cost, and is it safe?"""

import math
from collections.abc import Iterable
from functools import cached_property
from itertools import chain
from operator import methodcaller
from typing import NamedTuple

import numpy as np

from clearwell.network.hydraulics import Hydraulics, ReducedHydraulics
from clearwell.ports import Workers, side_by_side
from clearwell.response import tuning
from clearwell.response.evaluation import regret
from clearwell.response.evaluation.commitments import timetables
from clearwell.response.evaluation.harm import Harm, ObjectiveFunction, expectation, tail_weights
from clearwell.response.evaluation.incident import Incident
from clearwell.response.evaluation.limits import Constraints, Violation
from clearwell.response.evaluation.plume import Plume, QualitySeries
from clearwell.response.problem.timetable import Actions, Timetable


class Evaluation(NamedTuple):
    cost: float  # the objective plus the price of the operations; infinite when the plan is unsafe
    violation: Violation
    harm: Harm | None = None


NOT_EVALUATED = Evaluation(math.inf, Violation())


class Replayed(NamedTuple):
    """What a run of the exported plan showed."""

    harm: Harm  # of the expected plume, by EPANET's own quality solver, which does not say what is left
    converged: bool
    hydraulics: Hydraulics | None  # from now on, if the run passed through the present


class Problem:
    """Everything a worker needs to evaluate plans. "No action" means none beyond what is committed."""

    def __init__(self, incident: Incident, in_force: Actions, unavailable: set[tuple[str, str]]) -> None:
        self.incident, self.settings = incident, incident.settings
        settings, limits = self.settings, self.settings.limits
        self.objective = ObjectiveFunction(incident.network, settings, incident.now_s, incident.end_s)
        self._is_linear = settings.objective == "mass" and settings.worst_share == 1

        # Commitments are judged beside normal operation, and every plan then beside the commitments.
        normal = incident.run((), fine=True)
        self._constraints = {(True, 1.0): self.constraints_from(normal)}
        self.timetable, fine_run = self._timetable(in_force, unavailable, normal)
        committed = self.timetable.committed
        self.max_operations = max(limits.max_operations, len(committed))
        margin = limits.demand_margin_share
        self.margin_demands = (1 + margin, 1 - margin) if margin else ()
        runs = {demand: incident.run(committed, False, demand) for demand in (1.0, *self.margin_demands)}
        self.usual_run = runs[1.0]
        self._constraints |= {
            (False, demand): each for demand, each in self._coarse_constraints(runs).items()
        }
        self.no_action = {False: self.harms(runs[1.0])[2], True: self.harms(fine_run)[2]}
        self._most_g = self._tolerated_g(in_force)

        # Costs are shares of the harm still ahead, but crews are not sent out for a share of next to nothing.
        whole = max(incident.injected_g / max(self.objective.charged_g(self.no_action[True]), 1e-6), 1.0)
        self.action_price = max(settings.min_action_gain_share * whole, tuning.LEAST_GAIN)
        self.visit_price = settings.crews.min_visit_gain_share * whole if settings.crews else 0.0
        self.revision_price = settings.min_revision_gain_share * whole

    def __getstate__(self) -> dict[str, object]:
        """Workers are spared the runs that only verification needs."""
        state = self.__dict__.copy()
        if replayed := state.get("_replayed_no_action"):
            state["_replayed_no_action"] = replayed._replace(hydraulics=None)
        return state

    @property
    def has_devices(self) -> bool:
        return bool(self.timetable.switches) and self.max_operations > 0

    def evaluate(self, actions: Actions, fine: bool = False, cutoff: float = math.inf) -> Evaluation:
        """The cheapest tests come first. A plan that costs `cutoff` or more is not tried at other demands."""
        violation, hydraulics = self.check(actions, fine)
        if any(violation):
            return Evaluation(math.inf, violation)
        evaluation = self.evaluate_run(actions, hydraulics, fine)
        violation = evaluation.violation
        if evaluation.cost < cutoff and not any(violation):
            violation = self.check_margins(actions)
        return Evaluation(math.inf, violation, evaluation.harm) if any(violation) else evaluation

    def check(self, actions: Actions, fine: bool) -> tuple[Violation, Hydraulics]:
        hydraulics = self.incident.run(actions, fine)
        return self.violation(actions, hydraulics, fine), hydraulics

    def constraints(self, fine: bool, demand: float = 1.0) -> Constraints:
        if (fine, demand) not in self._constraints:  # fine ones at other demands are only for verification
            no_action = self.incident.run(self.timetable.committed, fine, demand)
            self._constraints[fine, demand] = self.constraints_from(no_action, self.constraints(True))
        return self._constraints[fine, demand]

    def constraints_from(self, no_action: Hydraulics, nominal: Constraints | None = None) -> Constraints:
        return Constraints(self.incident.network, self.settings.limits, no_action, nominal)

    def violation(self, actions: Actions, hydraulics: Hydraulics, fine: bool) -> Violation:
        violation = self.constraints(fine).violation(hydraulics)
        if fine and not hydraulics.converged:  # even where no action does not either: it would verify nothing
            violation = violation._replace(no_solution=1.0)
        if (extra := len(actions) - self.max_operations) > 0:
            violation = violation._replace(operations=extra / max(self.max_operations, 1))
        return violation

    def check_margins(
        self, actions: Actions, whole: bool = False, workers: Workers | None = None
    ) -> Violation:
        """The limits also hold at other demands, and with any one crew a visit late. Regret is bounded.

        With `whole`, the fine runs of the whole network replace those of a skeleton.
        """
        whole = whole and self.incident.reduced is not None
        others = ((actions, demand) for demand in self.margin_demands)
        cases = chain(others, ((late, 1.0) for late in self.timetable.if_late(actions)))
        checks = [methodcaller("_margin_violation", plan, demand, whole) for plan, demand in cases]
        checks += [] if whole else [methodcaller("_regret", actions)]
        found: Iterable[Violation] = (check(self) for check in checks)
        if workers and self.incident.reduced:
            found = side_by_side(workers, self.incident.network, self, *reversed(checks))  # the slowest first
        return next(filter(any, found), Violation())

    def evaluate_run(self, actions: Actions, hydraulics: Hydraulics, fine: bool) -> Evaluation:
        """The cost, safe or not."""
        harms, weights, _ = self.harms(hydraulics)
        return self.price(actions, harms, weights, self.no_action[fine])

    def price(self, actions: Actions, harms: list[Harm], weights: np.ndarray, usual: Harm) -> Evaluation:
        expected = expectation(harms, weights)
        cost = self.objective.score(harms, weights, usual) + self.effort_price(actions)
        return Evaluation(cost, Violation(more_mass=self.more_mass(expected, usual)), expected)

    def effort_price(self, actions: Actions) -> float:
        operations, visits = self.timetable.effort(actions)
        return self.action_price * operations + self.visit_price * visits

    def plumes(self, each: bool = False) -> tuple[list[Plume], np.ndarray]:
        """The plumes to follow, and their weights. Expected mass needs only one."""
        incident = self.incident
        if self._is_linear and not each:
            return [incident.expected_plume], np.ones(1)
        return incident.plumes, incident.weights

    def harms(self, hydraulics: Hydraulics, each: bool = False) -> tuple[list[Harm], np.ndarray, Harm]:
        """Each plume's harm, their weights, and the expectation."""
        plumes, weights = self.plumes(each)
        harms = self._harms_of(plumes, hydraulics)
        return harms, weights, expectation(harms, weights)

    def tail_series(self, hydraulics: Hydraulics) -> QualitySeries:
        """The expected plume, of the worst sources alone where only they count."""
        incident, share = self.incident, self.settings.worst_share
        if share == 1:
            return incident.series(hydraulics)
        harms = self.harms(hydraulics, each=True)[0]
        scores = [self.objective.score([harm], np.ones(1), self.no_action[False]) for harm in harms]
        weights = tail_weights(np.array(scores), incident.weights, share).tolist()
        weighted = zip(weights, incident.plumes, strict=True)
        worst = [(weight, incident.transport.advect(p, hydraulics)[0]) for weight, p in weighted if weight]
        mg_l = np.sum([weight * series.mg_l for weight, series in worst], axis=0)
        return worst[0][1]._replace(mg_l=mg_l, left_g=sum(weight * series.left_g for weight, series in worst))

    def replayed(self, actions: Actions) -> Replayed:
        """Raises `SolverError` if the export cannot be run."""
        return self._replayed_no_action if actions == self.timetable.committed else self._replay(actions)

    def exported_violation(self, actions: Actions, replayed: Replayed) -> Violation:
        """What the exported plan breaks. A violation must also show beside the export of normal operation."""
        run = replayed.hydraulics or self.incident.replay_from_present(actions)
        if not run.converged:
            return Violation(no_solution=1.0)
        violation = self.constraints(True).violation(run)
        return self._exported_constraints.violation(run) if any(violation) else Violation()

    def more_mass(self, harm: Harm, usual: Harm) -> float:
        if self.settings.limits.allow_more_mass:
            return 0.0
        return max(harm.mass_g - usual.mass_g * (1 + tuning.MASS_TOLERANCE), 0.0) / max(usual.mass_g, 1e-3)

    def _harms_of(self, plumes: list[Plume], hydraulics: Hydraulics) -> list[Harm]:
        # Long steps blur a front, but keep its mass.
        if isinstance(hydraulics, ReducedHydraulics) and self.settings.objective == "mass":
            step_s = math.ceil((hydraulics.end_s - hydraulics.start_s) / tuning.SKELETON_STEPS)
            hydraulics = hydraulics.averaged(min(step_s, tuning.SKELETON_STEP_S))
            by_plume = (self.incident.transport.advect_by_period(plume, hydraulics) for plume in plumes)
        else:
            by_plume = (self.incident.series(hydraulics, plume) for plume in plumes)
        return [self.objective.measure(series, hydraulics) for series in by_plume]

    def _tolerated_g(self, in_force: Actions) -> list[float]:
        if not (plumes := self.incident.suspect_plumes) or self.settings.limits.allow_more_mass:
            return []
        usual = standing = self._harms_of(plumes, self.usual_run)
        if in_force:
            standing = self._harms_of(plumes, self.incident.run(self.timetable.continued(in_force)))
        return regret.tolerated_g(usual, standing)

    def _regret(self, actions: Actions) -> Violation:
        if not self._most_g or all(a.device == "hydrant" or a in self.timetable.committed for a in actions):
            return Violation()
        harms = self._harms_of(self.incident.suspect_plumes, self.incident.run(actions))
        return Violation(more_mass=regret.excess(harms, self._most_g))

    def _coarse_constraints(self, runs: dict[float, Hydraulics]) -> dict[float, Constraints]:
        """By demand. A skeleton catches or misses brief peaks by chance, so verification has the say."""
        on_skeleton = self.incident.reduced is not None
        nominal = self.constraints_from(runs[1.0], self.constraints(True) if on_skeleton else None)
        found = {1.0: nominal} | {d: self.constraints_from(runs[d], nominal) for d in self.margin_demands}
        for constraints in found.values() if on_skeleton else ():
            constraints.allow_higher_peaks(tuning.PEAK_SLACK_M)
        return found

    def _margin_violation(self, actions: Actions, demand: float, fine: bool) -> Violation:
        return self.constraints(fine, demand).violation(self.incident.run(actions, fine, demand))

    @cached_property
    def _replayed_no_action(self) -> Replayed:
        return self._replay(self.timetable.committed)

    @cached_property
    def _exported_constraints(self) -> Constraints:
        normal = self.replayed(()).hydraulics if self.incident.follows_history else None
        return self.constraints_from(normal or self.incident.replay_from_present(()))

    def _replay(self, actions: Actions) -> Replayed:
        incident = self.incident
        replay = incident.replay(actions)
        run = replay.hydraulics
        times_s = run.times_s.astype(np.int64)
        mg_l = np.require(replay.quality, np.float32, ["C", "W"])
        harm = self.objective.measure(QualitySeries(times_s, np.arange(len(times_s) - 1), mg_l, 0.0), run)
        return Replayed(harm, run.converged, run.since(incident.now_s) if incident.follows_history else None)

    def _timetable(
        self, in_force: Actions, unavailable: set[tuple[str, str]], normal: Hydraulics
    ) -> tuple[Timetable, Hydraulics]:
        """The first whose commitments are safe. What crews cannot undo in time, plans may not worsen."""
        for timetable in timetables(self.incident, in_force, unavailable):
            if not timetable.committed:
                return timetable, normal
            run = self.incident.run(timetable.committed, fine=True)
            if not any(self._constraints[True, 1.0].violation(run)):
                return timetable, run
        self._constraints[True, 1.0] = self.constraints_from(run)
        return timetable, run
