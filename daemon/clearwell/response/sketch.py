"""Assessment of many similar plans, reusing the hydraulics of every period that a move leaves alone.

A period's flows depend on its devices and on the tank levels at its start. A period solved before from
nearly the same levels is used again, so a sketch is an estimate: a search's results are assessed in full.
"""

import math
from typing import NamedTuple

import numpy as np

from clearwell.network.hydraulics import Hydraulics, HydraulicState
from clearwell.response.problem import Problem
from clearwell.response.timetable import Actions, Grid

MEMORY_BYTES = 100e6
_ARRAYS = ("flow_m3s", "outflow_m3s", "consumed_m3s", "unmet_m3s", "flushed_m3s", "pressure_m")


class Piece(NamedTuple):
    start_level_m: np.ndarray
    hydraulics: Hydraulics | None  # None when it breaks a limit by itself


class Sketcher:
    def __init__(self, problem: Problem, level_tolerance_m: float, step_s: int | None = None) -> None:
        self._step_s, self._fine = step_s, step_s is not None
        self._problem, self._tolerance_m = problem, level_tolerance_m
        self._ends_s = [*problem.timetable.edges_s[1:], problem.incident.end_s]
        self._pieces: dict[tuple[int, bytes, bytes], list[Piece]] = {}
        self._bytes = 0
        self.solved = 0

    def cost(self, grid: Grid, bar: float) -> float:
        """As `Problem.assess`: infinite when unsafe, and tried at other demands only below `bar`."""
        problem = self._problem
        actions = problem.timetable.actions(grid)
        hydraulics = self._run(grid, actions)
        if hydraulics is None or any(problem.breach(actions, hydraulics, self._fine)):
            return math.inf
        cost, breach, _ = problem.weigh(actions, hydraulics, self._fine)
        return math.inf if any(breach) or (cost < bar and any(problem.check_margins(actions))) else cost

    def _run(self, grid: Grid, actions: Actions) -> Hydraulics | None:
        state, runs = self._problem.incident.start, []
        for period, end_s in enumerate(self._ends_s):
            if end_s <= state.time_s:
                continue
            start_level_m, run = self._piece(period, grid[:, period : period + 1].tobytes(), state, actions)
            if run is None:
                return None
            runs.append(run)
            level_m = run.end.tank_level_m + state.tank_level_m - start_level_m
            state = HydraulicState(end_s, level_m, run.end.link_setting)
        return Hydraulics(
            times_s=np.concatenate([*(run.times_s[:-1] for run in runs), runs[-1].times_s[-1:]]),
            **{name: np.concatenate([getattr(run, name) for run in runs]) for name in _ARRAYS},
            start_tank_volume_m3=runs[0].start_tank_volume_m3,
            end=state,
            converged=all(run.converged for run in runs),
        )

    def _piece(self, period: int, states: bytes, start: HydraulicState, actions: Actions) -> Piece:
        if self._bytes > MEMORY_BYTES:
            self._pieces, self._bytes = {}, 0
        known = self._pieces.setdefault((period, states, start.link_setting.tobytes()), [])
        for piece in known[:-9:-1]:
            if piece.hydraulics is None or self._is_near(piece.start_level_m, start.tank_level_m):
                return piece
        incident, end_s = self._problem.incident, self._ends_s[period]
        active = [a for a in (*incident.stuck, *actions) if a.start_s < end_s and a.end_s > start.time_s]
        run = incident.simulator.simulate(start, end_s, active, step_s=self._step_s)
        known.append(Piece(start.tank_level_m, None if self._problem.rules_out(run, self._fine) else run))
        self._bytes += 6 * run.flow_m3s.nbytes + start.link_setting.nbytes + 2000
        self.solved += 1
        return known[-1]

    def _is_near(self, level_m: np.ndarray, other_m: np.ndarray) -> bool:
        return bool(np.abs(level_m - other_m).max(initial=0.0) <= self._tolerance_m)
