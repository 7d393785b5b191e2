"""Ruin and rebuild: the walk that gets from one set of valves to another."""

import math
from collections.abc import Sequence

import numpy as np

from clearwell.response.chain import SWEPT_DEVICES, Chain, Leg
from clearwell.response.effort import Effort
from clearwell.response.moves import with_span
from clearwell.response.problem import Problem
from clearwell.response.timetable import Grid

SWEPT_HYDRANTS = 40
RUIN = 0.5  # the share of closed valves that is opened again
HOPEFUL = 0.12  # how near the last plan a rebuilt one must come for its hydrants to be swept too


class Rebuilder(Chain):
    def __init__(self, problem: Problem, leg: Leg, effort: Effort) -> None:
        super().__init__(problem, leg, effort)
        self._polished: set[bytes] = set()

    def rebuild(self, donors: Sequence[Grid]) -> None:
        """Valves work in sets, which no single move gets from one to another: tear some out, and descend."""
        self._confirm()
        self._borrow(donors)
        is_hydrant, last = self.problem.timetable.is_hydrant, self.here.grid.shape[1] - 1
        while self._goes_on():
            base, spent, mover = self.here, self.effort.spent, self._mover()
            scale = min(base.cost, abs(1 - base.cost) / 2)  # the harm that is left, or else the gain
            links = mover.some_links(SWEPT_DEVICES)
            valves = [row for row in links if self.problem.timetable.state_counts[row] == 1]
            grid = base.grid.copy()
            held = [row for row in valves if grid[row].any() and self.random.random() < RUIN]
            grid[held] = 0
            self._try(grid, math.inf)
            for row in self.random.sample(valves, min(len(valves), 3)):
                if not base.grid[row].any():
                    self._try_span(row, 0, self.random.choice((0, last)), 1, math.inf)
                    held.append(row)
            self._sweep([row for row in links if row not in held])
            hydrants = self.random.sample(
                np.flatnonzero(is_hydrant).tolist(), min(is_hydrant.sum(), SWEPT_HYDRANTS)
            )
            self._sweep(links)
            while self.here.cost < base.cost + HOPEFUL * scale and self._is_new():
                if not (self._sweep(hydrants) | self._sweep(links)):
                    break
            if self.here.cost > base.cost + self.stage.hot * scale * self.random.expovariate(1.0):
                self.here = base
            self._confirm()
            if self.effort.spent == spent:
                self.effort.spend()

    def _is_new(self) -> bool:
        key = self.here.grid.tobytes()
        new = key not in self._polished
        self._polished.add(key)
        return new

    def _goes_on(self) -> bool:
        return self.effort.progress < 0.98 and self.effort.affords()

    def _sweep(self, rows: list[int]) -> bool:
        """Try each device for all periods and for the first; one in use, for each other period too."""
        before, timetable = self.here, self.problem.timetable
        periods = timetable.shape[1]
        for row in self.random.sample(rows, len(rows)):
            states, used = range(timetable.state_counts[row] + 1), self.here.grid[row].any()
            spans = [(0, periods - 1), (0, 0)] + [(p, p) for p in range(1, periods) if used]
            for first, last in spans:
                for state in states:
                    if self._goes_on() and not (state and len(states) == 2 and self._is_doomed(row)):
                        loss = self._try(with_span(self.here.grid, row, first, last, state), 0.0)
                        if state:
                            self._refusals[row] = self._refusals[row] + 0.5 if math.isinf(loss) else 0
        return self.here is not before
