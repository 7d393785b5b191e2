"""Plans as a grid of devices by periods, and the actions that a grid stands for."""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from clearwell.network.actions import Action, Device, DeviceState
from clearwell.response.problem.situation import STEP_S
from clearwell.response.settings import DeviceEntry, ResponseSettings
from clearwell.times import HOUR, MINUTE

Grid = np.ndarray  # int8 (devices, periods): 0 is normal operation, n is the device's n-th state
Actions = tuple[Action, ...]

STATES: dict[Device, tuple[DeviceState, ...]] = {
    "hydrant": ("open",),
    "valve": ("closed",),
    "pump": ("off", "on"),
}


class Switch(NamedTuple):
    """A device that a plan may use."""

    device: Device
    id: str
    ready_s: int  # nothing about it can change sooner
    flow_lps: float


class Effort(NamedTuple):
    """What a plan asks for beyond what is committed."""

    operations: int
    visits: int = 0


def on_step(time_s: float) -> int:
    return -int(-round(time_s) // STEP_S) * STEP_S


class Timetable:
    """The periods and devices of one planning cycle. Every plan keeps what is `committed`."""

    def __init__(
        self,
        settings: ResponseSettings,
        now_s: int,
        in_force: Sequence[Action] = (),
        unavailable: Collection[tuple[str, str]] = (),
    ) -> None:
        hours = [sum(settings.periods_h)] if settings.static else settings.periods_h
        self.edges_s = [on_step(on_step(now_s) + h * HOUR) for h in np.cumsum([0, *hours])]
        self.switches = [s for s in _switches(settings, now_s) if (s.device, s.id) not in unavailable]
        self.is_hydrant = np.array([s.device == "hydrant" for s in self.switches], dtype=bool)
        self.state_counts = np.array([len(STATES[s.device]) for s in self.switches], dtype=int)
        self._row = {(s.device, s.id): row for row, s in enumerate(self.switches)}
        self._committed: list[list[Action]] = [[] for _ in self.switches]
        for action in sorted(in_force, key=lambda action: action.start_s):
            if (row := self._row.get((action.device, action.id))) is not None:
                ready_s = self.switches[row].ready_s
                if action.start_s < ready_s and action.end_s > now_s and ready_s > now_s:
                    self._committed[row].append(action._replace(end_s=min(action.end_s, ready_s)))
        self._committed_rows = {row for row, actions in enumerate(self._committed) if actions}
        self._decoded: dict[tuple[int, bytes], Actions] = {}
        self._last: tuple[bytes, Actions] = b"", ()

    @cached_property
    def committed(self) -> Actions:
        return self.actions(self.blank())

    @cached_property
    def is_under_way(self) -> np.ndarray:
        """By row: whether the device is away from normal whatever the plan says."""
        moved = {action[:2] for action in self.committed}
        return np.array([switch[:2] in moved for switch in self.switches], dtype=bool)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.switches), len(self.edges_s) - 1

    def blank(self) -> Grid:
        return np.zeros(self.shape, np.int8)

    def uses(self, action: Action) -> bool:
        return (action.device, action.id) in self._row

    def actions(self, grid: Grid) -> Actions:
        states, width = grid.tobytes(), grid.shape[1]
        if states != self._last[0]:
            actions: list[Action] = []
            for row in sorted(self._committed_rows.union(grid.nonzero()[0].tolist())):
                key = row, states[row * width : (row + 1) * width]
                if key not in self._decoded:
                    self._decoded[key] = self._decode(row, grid[row])
                actions += self._decoded[key]
            self._last = states, tuple(actions)
        return self._last[1]

    def grid(self, actions: Sequence[Action]) -> Grid:
        """The nearest grid: a device takes the state that it has for most of a period."""
        grid = self.blank()
        for action in filter(self.uses, actions):
            row = self._row[action.device, action.id]
            for period, start_s, end_s in self._slots(row):
                if 2 * (min(end_s, action.end_s) - max(start_s, action.start_s)) >= end_s - start_s:
                    grid[row, period] = STATES[action.device].index(action.state) + 1
        return grid

    def continued(self, in_force: Actions) -> Actions:
        """The plan in force, less any device that has since become unavailable."""
        return tuple(filter(self.uses, in_force))

    def effort(self, actions: Actions) -> Effort:
        prolonged = sum(part not in actions for part in self.committed)
        return Effort(len(actions) - len(self.committed) + prolonged)

    def if_late(self, actions: Actions) -> Iterator[Actions]:
        """What becomes of a plan if each crew in turn is a visit late. Without crews, nothing is."""
        return iter(())

    def rank(self, worth: np.ndarray) -> None:
        """Say, by row, which devices are worth moving first. Without crews, all move at once."""

    def without(self, actions: Actions, dropped: Collection[Action]) -> Actions:
        """Drop actions, all but the part of them that is committed."""
        kept: list[Action] = []
        for action in actions:
            if action not in dropped:
                kept.append(action)
            else:
                committed = self._committed[self._row[action.device, action.id]]
                kept += [part for part in committed if action.start_s <= part.start_s < action.end_s]
        return tuple(kept)

    def _slots(self, row: int) -> Iterator[tuple[int, int, int]]:
        for period, end_s in enumerate(self.edges_s[1:]):
            start_s = max(self.edges_s[period], self.switches[row].ready_s)
            if start_s < end_s:
                yield period, start_s, end_s

    def _decode(self, row: int, states: np.ndarray) -> Actions:
        switch = self.switches[row]
        actions = list(self._committed[row])
        running = bool(actions)  # an order to end an action can be taken back at any time
        for period, start_s, end_s in self._slots(row):
            if states[period]:
                state = STATES[switch.device][states[period] - 1]
                if running and actions[-1].state == state:
                    actions[-1] = actions[-1]._replace(end_s=end_s)
                else:
                    actions.append(Action(switch.device, switch.id, state, start_s, end_s, switch.flow_lps))
            running = bool(states[period])
        return tuple(actions)


def _switches(settings: ResponseSettings, now_s: int) -> Iterator[Switch]:
    def ready_s(entry: DeviceEntry, usual_min: float) -> int:
        return on_step(now_s + (usual_min if entry.lead_time_min is None else entry.lead_time_min) * MINUTE)

    for hydrant in settings.hydrants:
        if hydrant.in_service:
            flow_lps = hydrant.flow_lps or settings.hydrant_flow_lps
            yield Switch("hydrant", hydrant.id, ready_s(hydrant, settings.crew_lead_time_min), flow_lps)
    for valve in settings.valves:
        if valve.in_service:
            yield Switch("valve", valve.id, ready_s(valve, settings.crew_lead_time_min), 0.0)
    for pump in settings.pumps:
        if pump.in_service:
            yield Switch("pump", pump.id, ready_s(pump, settings.pump_lead_time_min), 0.0)
