"""Plans that crews carry out. A grid says what is wanted in each period, and the routes when it happens."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from clearwell.network.actions import Action, DeviceState
from clearwell.network.model import Network
from clearwell.response.problem.crews import DeviceKey, Visit
from clearwell.response.problem.devices import FieldDevices
from clearwell.response.problem.duty import Change, Duty
from clearwell.response.problem.scheduling import Free, Job, list_schedule
from clearwell.response.problem.segments import Segment
from clearwell.response.problem.situation import STEP_S, Situation
from clearwell.response.problem.timetable import STATES, Actions, Effort, Grid, Timetable, on_step
from clearwell.response.problem.travel import Travel
from clearwell.response.settings import ResponseSettings
from clearwell.times import HOUR, MINUTE

REOPENING, KEPT, NEW, CLOSING_HYDRANT = range(4)  # kinds of job, in order of priority
RECENT_PLANS = 16


class Routed(tuple[Action, ...]):
    """A plan's actions, which also tell how they come about."""

    visits: tuple[Visit, ...]
    grid: Grid
    worth: Mapping[DeviceKey, float] | None
    undone: int  # devices that crews have set, and that it puts back early


class Routes(Timetable):
    """The blank grid puts every device back as soon as crews can. A device left as in force keeps its times.

    A row of the grid is a hydrant, a pump, or a pipe with all the valves that shut it.
    """

    def __init__(
        self,
        network: Network,
        settings: ResponseSettings,
        situation: Situation,
        unavailable: Collection[tuple[str, str]],
        hold_pumps_s: int | None = None,
        turn_back: bool = False,
    ) -> None:
        """For safety, forced pumps may be held for another time than their interval, and crews recalled."""
        assert settings.crews
        now_s = self._now_s = situation.now_s
        self._end_s = on_step(on_step(now_s) + settings.horizon_h * HOUR)
        self._travel = Travel(network, settings.crews, settings.crew_lead_time_min)
        self._interval_s = on_step(settings.crews.pump_interval_min * MINUTE)
        devices = FieldDevices(network, settings, now_s, unavailable)
        super().__init__(settings, now_s, (), devices.unusable)
        self._parts = [devices.turned.get(switch[:2], [switch[:2]]) for switch in self.switches]
        self._flow_lps = {switch[:2]: switch.flow_lps for switch in self.switches}
        self._ready_s, self._by_hand, self._segments = devices.ready_s, devices.by_hand, devices.segments
        self.duty = Duty(situation, settings.crews.count, self._by_hand, turn_back)
        self.worth: dict[DeviceKey, float] = {}  # new visits are made in this order, the greatest first
        self._recent: dict[bytes, Routed] = {}

        for key in (key for key in self._ready_s if key[0] == "pump"):
            forced, never_s = self.duty.moved.get(key), now_s - self._interval_s
            last_s = max(situation.switched_s.get(key[1], never_s), forced.start_s if forced else never_s)
            hold_s = hold_pumps_s if forced and hold_pumps_s is not None else last_s + self._interval_s
            self._ready_s[key] = max(self._ready_s[key], on_step(hold_s))
        self._in_force: dict[DeviceKey, list[Action]] = {}
        for action in filter(self.uses, self.duty.in_force()):
            self._in_force.setdefault(action[:2], []).append(action)
        self._standing = {key: self._states(actions) for key, actions in self._in_force.items()}
        self._away = [key for key in self._ready_s if key in self.duty.moved or key in self.duty.heading]

    def uses(self, action: Action) -> bool:
        return action[:2] in self._ready_s

    def actions(
        self, grid: Grid, worth: Mapping[DeviceKey, float] | None = None, extra_crew: bool = False
    ) -> Routed:
        """Given their `worth`, all the visits that set a device are put in that order afresh."""
        if worth is not None or extra_crew:
            return self._routed(grid, worth, extra_crew)
        if (key := grid.tobytes()) not in self._recent:  # a move is made, then weighed, then checked
            self._recent = dict(list(self._recent.items())[-RECENT_PLANS:]) | {key: self._routed(grid)}
        return self._recent[key]

    def _routed(
        self, grid: Grid, worth: Mapping[DeviceKey, float] | None = None, extra_crew: bool = False
    ) -> Routed:
        wanted = dict.fromkeys(self._away, (0,) * grid.shape[1])
        for row in np.flatnonzero(grid.any(axis=1)).tolist():
            states = tuple(grid[row].tolist())
            for key in self._parts[row]:
                wanted[key] = tuple(map(max, states, wanted.get(key, states)))
        free = dict(self.duty.free)
        if extra_crew:
            free[max(free, default=0) + 1] = Free(on_step(self._now_s), None)
        # The last visits are made in time to be verified.
        takes_s = sum(self._travel.visit_s(None, key) for key in wanted if key in self._by_hand)
        last_s = max(self._end_s - on_step(takes_s / max(len(free), 1)), (self.edges_s[0] + self._end_s) // 2)
        changes = {key: self._changes(key, states, on_step(last_s)) for key, states in wanted.items()}
        chains = [self._jobs(key, each, worth) for key, each in changes.items() if key in self._by_hand]
        visits = [*self.duty.heading.values(), *list_schedule(chains, free, self._travel)]
        remote = (
            action
            for key, each in changes.items()
            if key not in self._by_hand
            for action in self._spans(key, self._spaced(key, each))
        )
        plan = Routed((*self._by_visits(visits), *remote))
        plan.visits, plan.grid, plan.worth = (
            tuple(sorted(visits, key=lambda v: (v.done_s, v.crew))),
            grid.copy(),
            worth,
        )
        plan.undone = sum(not wanted[key][0] for key in self._set_by_crews())
        return plan

    def grid(self, actions: Sequence[Action]) -> Grid:
        grid = self.blank()
        for row, parts in enumerate(self._parts):
            grid[row] = np.min([self._states([a for a in actions if a[:2] == key]) for key in parts], axis=0)
        return grid

    def continued(self, in_force: Actions) -> Routed:
        """The plan in force, with the times and crews that are now to be expected."""
        return self.actions(self.grid([action for each in self._in_force.values() for action in each]))

    def without(self, actions: Actions, dropped: Collection[Action]) -> Routed:
        assert isinstance(actions, Routed)
        grid = actions.grid.copy()
        for action in dropped:
            is_only = sum(other[:2] == action[:2] for other in actions) == 1
            grid[self._rows_of(action[:2])] *= np.equal(self._states([action]), 0) & (not is_only)
        return self.actions(grid, actions.worth)

    def restored(self, plan: Routed) -> Routed:
        """The plan, but with no work undone."""
        grid, standing = plan.grid.copy(), self.continued(()).grid
        for key in self._set_by_crews():
            rows = [row for row in self._rows_of(key) if not grid[row, 0]]
            grid[rows] = standing[rows]
        return self.actions(grid, plan.worth)

    def effort(self, actions: Actions) -> Effort:
        """Putting back what has been moved is owed anyway. Doing so early counts, as it may be regretted."""
        assert isinstance(actions, Routed) and isinstance(self.committed, Routed)
        orders = sum(a[:2] not in self._by_hand and a.start_s > self._now_s for a in actions)
        return Effort(orders, len(actions.visits) - len(self.committed.visits) + actions.undone)

    def if_late(self, actions: Actions) -> Iterator[Actions]:
        assert isinstance(actions, Routed)
        remote = [action for action in actions if action[:2] not in self._by_hand]
        for crew in sorted({visit.crew for visit in actions.visits}):
            late_s = on_step(max(self._takes_s(visit) for visit in actions.visits if visit.crew == crew))
            visits = [v._replace(done_s=v.done_s + late_s * (v.crew == crew)) for v in actions.visits]
            yield (*self._by_visits(visits), *remote)

    def closures(self, plan: Routed) -> dict[str, Segment]:
        used = (self.switches[row] for row in np.flatnonzero(plan.grid.any(axis=1)))
        return {s.id: self._segments[s.id] for s in used if s.device == "valve" and s.id in self._segments}

    def rank(self, worth: np.ndarray) -> None:
        self._recent = {}
        self.worth = {
            key: value for parts, value in zip(self._parts, worth.tolist(), strict=True) for key in parts
        }

    def _takes_s(self, visit: Visit) -> int:
        key = visit.device, visit.id
        return self._travel.visit_s(key, key) if visit.leave_s < self._now_s else visit.done_s - visit.leave_s

    def _rows_of(self, key: DeviceKey) -> list[int]:
        return [row for row, parts in enumerate(self._parts) if key in parts]

    def _set_by_crews(self) -> Iterator[DeviceKey]:
        """Or about to be, and meant to stay so."""
        kept = (key for key in self._away if key in self._by_hand and key in self._standing)
        return (key for key in kept if self.duty.state(key) and self._standing[key][0])

    def _states(self, actions: Sequence[Action]) -> tuple[int, ...]:
        """One device's row. An action has the periods that it mostly fills, and one at least."""
        edges_s, states = np.array(self.edges_s), np.zeros(len(self.edges_s) - 1, int)
        for action in actions:
            overlap_s = np.minimum(edges_s[1:], action.end_s) - np.maximum(edges_s[:-1], action.start_s)
            filled = 2 * overlap_s >= np.minimum(np.diff(edges_s), 2 * overlap_s.max())
            filled[0] |= action.start_s <= self._now_s or self.duty.is_queued(action[:2], action.start_s)
            states[filled] = STATES[action.device].index(action.state) + 1
        return tuple(states.tolist())

    def _changes(self, key: DeviceKey, states: tuple[int, ...], last_s: int) -> list[Change]:
        """When the device is to move, were there no waiting for a crew."""
        if states == self._standing.get(key):
            by_time: dict[int, DeviceState | None] = {}
            for action in self._in_force[key]:
                by_time |= {action.start_s: action.state, action.end_s: None}
        else:
            names, ready_s = (None, *STATES[key[0]]), self._ready_s[key]
            edges_s = [min(s, last_s) for s in self.edges_s] if key in self._by_hand else self.edges_s
            by_time = {max(s, ready_s): names[state] for s, state in zip(edges_s, (*states, 0), strict=True)}
        changes = [Change(self._now_s, self.duty.state(key)), *map(Change._make, by_time.items())]
        return [change for before, change in pairwise(changes) if change.state != before.state]

    def _jobs(
        self, key: DeviceKey, changes: list[Change], worth: Mapping[DeviceKey, float] | None
    ) -> list[Job]:
        jobs, heading = [], self.duty.heading.get(key)
        for time_s, state in changes:
            planned = self.duty.planned.get((*key, time_s))
            priority: tuple[int, float]
            if state is None:
                priority = REOPENING if key[0] == "valve" else CLOSING_HYDRANT, 0
            elif planned and worth is None:
                priority = KEPT, planned.leave_s
            else:
                priority = NEW, -(self.worth if worth is None else worth).get(key, 0.0)
            release_s = self._now_s if self.duty.is_queued(key, time_s) else time_s
            release_s = max(release_s, heading.done_s + STEP_S if heading else 0)
            jobs.append(Job(priority, key, state, release_s, planned.crew if planned else None))
        return jobs

    def _spaced(self, key: DeviceKey, changes: list[Change]) -> Iterator[Change]:
        soonest_s = on_step(self._now_s)
        for time_s, state in changes:
            yield Change(time_s := max(time_s, soonest_s), state)
            soonest_s = time_s + self._interval_s * (key[0] == "pump")

    def _by_visits(self, visits: Sequence[Visit]) -> Iterator[Action]:
        changes: dict[DeviceKey, list[Change]] = {key: [] for key in self._away if key in self._by_hand}
        for visit in visits:
            changes.setdefault((visit.device, visit.id), []).append(Change(visit.done_s, visit.state))
        return (action for key, each in changes.items() for action in self._spans(key, iter(each)))

    def _spans(self, key: DeviceKey, changes: Iterator[Change]) -> Iterator[Action]:
        """With no crew to put it back, a device stays as it is to the horizon."""
        moved = self.duty.moved.get(key)
        begun = [Change(moved.start_s, moved.state)] if moved else []
        for (start_s, state), (end_s, _) in pairwise([*begun, *changes, Change(self._end_s, None)]):
            if state and start_s < end_s:
                yield Action(*key, state, start_s, end_s, self._flow_lps.get(key, 0.0))
