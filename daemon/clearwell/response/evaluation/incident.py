"""An incident brought up to the present: the state and the plume from which every plan is simulated."""

from collections.abc import Sequence
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from clearwell.errors import SolverError
from clearwell.network.actions import Action, Injection
from clearwell.network.hydraulics import Hydraulics, Replay
from clearwell.ports import ReducedModel, Simulator
from clearwell.response.evaluation.plume import Plume, PlumeTransport, QualitySeries
from clearwell.response.evaluation.reduction import trusted_reduction
from clearwell.response.problem.situation import STEP_S, Situation
from clearwell.response.problem.timetable import on_step
from clearwell.response.settings import ResponseSettings
from clearwell.times import HOUR


def _normalised(sources: Sequence[tuple[Injection, float]]) -> list[tuple[Injection, float]]:
    sources = [(source, weight) for source, weight in sources if weight > 0 and source.rate > 0]
    total = sum(weight for _, weight in sources)
    return [(source, weight / total) for source, weight in sources]


class Incident:
    """The plume as it lies now, and the runs that start from it."""

    def __init__(self, simulator: Simulator, situation: Situation, settings: ResponseSettings) -> None:
        self.simulator, self.settings, self.now_s = simulator, settings, situation.now_s
        self.network, self.situation = simulator.network, situation
        self.end_s = on_step(on_step(self.now_s) + settings.horizon_h * HOUR)
        self.stuck, self.strength_range = tuple(situation.stuck), situation.strength_range
        begun = [action for action in situation.past_actions if action.start_s < self.now_s]
        self.past = tuple(action._replace(end_s=min(action.end_s, self.now_s)) for action in begun)
        sources = _normalised(situation.sources)
        self.weights = np.array([weight for _, weight in sources] or [1.0])
        # Transport is linear, so the sources' weighted sum is the expected plume.
        self.blend: list[Injection] = [
            source._replace(rate=source.rate * share)
            for source, share in _normalised(situation.more_sources) or sources
        ]
        self.injected_g = sum(s.rate * max(min(s.end_s, self.end_s) - s.start_s, 0) for s in self.blend)
        self.transport = PlumeTransport(self.network)
        groups = [self.blend, *([source] for source, _ in sources if len(sources) > 1)]
        count = len(groups)
        groups += [[suspect] for suspect in situation.suspects]
        plumes = [self.transport.release(group) for group in groups]
        self.follows_history = situation.present is None
        self.history_start = self.start = situation.history_start
        if not self.follows_history:  # the past only places the plume, so it begins with the first source
            first_s = min([self.now_s, *(source.start_s for group in groups for source in group)])
            if (whole_steps_s := (first_s - self.start.time_s) // STEP_S * STEP_S) > 0:
                clean = simulator.simulate(self.start, self.start.time_s + whole_steps_s, self.past)
                self.history_start = self.start = clean.end
        if self.now_s > self.start.time_s:
            step_s = STEP_S if self.follows_history else None
            history = simulator.simulate(self.start, self.now_s, self.past, step_s=step_s)
            plumes = [self.transport.advect(plume, history)[1] for plume in plumes]
            self.start = history.end
        self.start = situation.present or self.start
        self.expected_plume, self.plumes = plumes[0], plumes[1:count] or plumes[:1]
        self.suspect_plumes = plumes[count:]
        self._fine_runs: dict[frozenset[Action], Hydraulics] = {}

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in self.__dict__.items() if name != "_series"} | {
            "_fine_runs": {}
        }

    @cached_property
    def _series(self) -> WeakKeyDictionary[Hydraulics, QualitySeries]:
        return WeakKeyDictionary()

    @cached_property
    def reduced(self) -> ReducedModel | None:
        """The skeleton that stands in for a large network, if it is true to it."""
        return trusted_reduction(self.simulator, self.start, self.stuck, self.run((), fine=True))

    def run(self, actions: Sequence[Action], fine: bool = False, demand: float = 1.0) -> Hydraulics:
        """Hydraulics from now to the horizon, at the model's own step or (`fine`) every five minutes.

        A run that is not `fine` may be solved on the skeleton, and so verifies nothing.
        """
        if not fine or demand != 1:
            return self._simulate(actions, fine, demand, None if fine else self.reduced)
        key = frozenset(actions)
        if key not in self._fine_runs:  # a plan is checked, weighed and verified in turn
            latest = list(self._fine_runs)[-1:]
            self._fine_runs = {
                plan: run for plan, run in self._fine_runs.items() if not plan or plan in latest
            }
            self._fine_runs[key] = self._simulate(actions, fine, demand)
        return self._fine_runs[key]

    def _simulate(
        self, actions: Sequence[Action], fine: bool, demand: float, reduced: ReducedModel | None = None
    ) -> Hydraulics:
        """A plan that cannot be solved is unsafe. If no action cannot be, there is nothing to plan."""
        held, step_s = (*self.stuck, *actions), STEP_S if fine else None
        factors = None if demand == 1 else np.full(self.network.node_count, demand)
        try:
            if reduced:
                return reduced(self.start, self.end_s, held, demand)
            return self.simulator.simulate(
                self.start, self.end_s, held, step_s=step_s, demand_factors=factors
            )
        except SolverError:
            if not actions:
                raise
            return Hydraulics.of_failure(self.start, self.end_s, self.network.node_count)

    def replay(self, actions: Sequence[Action]) -> Replay:
        """The whole incident as it is exported, from before the first source."""
        ahead = (a._replace(start_s=max(a.start_s, self.now_s)) for a in (*self.stuck, *actions))
        return self.simulator.replay_export(self.history_start, self.end_s, (*self.past, *ahead), self.blend)

    def replay_from_present(self, actions: Sequence[Action]) -> Hydraulics:
        """The export's hydraulics. It starts on a whole step, as the plan's times fall on those."""
        start, ahead = self.start, (*self.stuck, *actions)
        if on_step(self.now_s) > self.now_s:
            start = self.simulator.simulate(start, on_step(self.now_s), ahead).end
        return self.simulator.replay_export(start, self.end_s, ahead).hydraulics

    def series(self, hydraulics: Hydraulics, plume: Plume | None = None) -> QualitySeries:
        """By default of the expected plume, which is kept for as long as the run is."""
        if plume is not None and plume is not self.expected_plume:
            return self.transport.advect(plume, hydraulics)[0]
        if hydraulics not in self._series:
            self._series[hydraulics] = self.transport.advect(self.expected_plume, hydraulics)[0]
        return self._series[hydraulics]
