"""One walk over sketches of plans: annealing, or a quench."""

import math
from collections import defaultdict, deque
from collections.abc import Sequence
from random import Random
from statistics import median
from typing import NamedTuple

import numpy as np

from clearwell.response.descent import Found
from clearwell.response.effort import Allowance, Effort
from clearwell.response.moves import Mover, with_span, within_cap
from clearwell.response.problem import Problem
from clearwell.response.promise import promise
from clearwell.response.sketch import Sketcher
from clearwell.response.timetable import Grid

RANK_EVERY, CONFIRM_EVERY = 200, 120  # evaluations
MAX_REPEATS = 500  # moves in a row to plans already seen: there are no others near
SWEPT_DEVICES = 24
KICK = 0.3  # the share of valves that a quench first tries to close, whatever that costs


class Stage(NamedTuple):
    """Heat is in units of what a typical bad move costs, which differs tenfold between incidents."""

    hot: float  # zero for a quench
    cold: float
    hydrant_share: float  # of the moves
    level_tolerance_m: float
    step_s: int | None = None  # of the hydraulics; by default the model's own
    relaxed: bool = False
    rebuilds: bool = False  # in place of annealing; `hot` is then the share of the harm it may give up
    replayed: bool = False  # near the end, a percent between the plume here and in EPANET decides


class Leg(NamedTuple):
    start: Grid
    stage: Stage
    seed: int
    allowance: Allowance
    donors: Sequence[Grid]


class Chain:
    """Sketches steer the walk. Its best plan is assessed in full now and then, and only that counts."""

    def __init__(self, problem: Problem, leg: Leg, effort: Effort) -> None:
        self.problem, self.stage, self.random, self.effort = problem, leg.stage, Random(leg.seed), effort
        self.sketcher = Sketcher(problem, leg.stage.level_tolerance_m, leg.stage.step_s)
        self._seen: dict[bytes, tuple[float, float]] = {}
        self._refusals: dict[int, float] = defaultdict(float)
        self._confirm_s = 0.0
        start = self._fitted(leg.start)
        self.here = self.best = self._last_safe = Found(self._cost(start, math.inf), start)
        self.confirmed = Found(math.inf, start)
        self._unconfirmed = True

    def cool(self, donors: Sequence[Grid]) -> None:
        effort, stage = self.effort, self.stage
        self._confirm()
        self._borrow(donors)
        losses: deque[float] = deque(maxlen=60)
        rank_at, confirm_at, repeats = 0, CONFIRM_EVERY, 0
        while effort.affords(1.5 * self._confirm_s) and repeats < MAX_REPEATS:
            if effort.spent >= rank_at:
                mover, rank_at = self._mover(), rank_at + RANK_EVERY
            if effort.spent >= confirm_at:
                self._confirm()
                confirm_at += CONFIRM_EVERY
            heat = stage.hot * (stage.cold / stage.hot) ** effort.progress
            heat *= median(losses) if len(losses) > 8 else 0.0
            spent, grid = effort.spent, mover(self.here.grid)
            # Heat alone would fill the cap with idle actions, so it is charged to each one.
            added = self._size(grid) - self._size(self.here.grid)
            loss = self._try_unless_doomed(grid, heat * (self.random.expovariate(1.0) - 0.5 * added))
            repeats = repeats + 1 if effort.spent == spent else 0
            if not repeats and 2 * self.problem.action_price < loss < math.inf:
                losses.append(loss)
        self._confirm()

    def quench(self) -> None:
        """Close some valves at random, then sweep over valves and pumps until none of them helps."""
        rows, states = self._mover().some_links(SWEPT_DEVICES), self.problem.timetable.state_counts
        last = self.here.grid.shape[1] - 1
        for row in rows:
            if states[row] == 1 and self.random.random() < KICK and not self.here.grid[row].any():
                self._try_span(row, 0, last, 1, math.inf)
        before = None
        while before is not self.here:
            before = self.here
            for row in self.random.sample(rows, len(rows)):
                for state in range(states[row] + 1):
                    loss = self._try_span(row, 0, last, state)
                    if last and state and (math.isinf(loss) or states[row] > 1):
                        self._try_span(row, 0, last // 3, state)
                    if last and state and states[row] > 1:
                        self._try_span(row, last // 3 + 1, last, state)
        self._confirm()

    def _is_doomed(self, row: int) -> bool:
        return self.random.random() * (1 + self._refusals[row] ** 2) > 1

    def _borrow(self, donors: Sequence[Grid]) -> None:
        """Take over from other chains' plans each device's pattern that helps here too."""
        for donor in donors:
            for row in np.flatnonzero((donor != self.here.grid).any(axis=1)).tolist():
                if self.effort.progress < 0.15:
                    grid = self.here.grid.copy()
                    grid[row] = donor[row]
                    if self._size(grid) <= self.problem.max_operations:
                        self._try(grid, 0.0)

    def _try_unless_doomed(self, grid: Grid, slack: float) -> float:
        """A valve that was unsafe to close, time after time, is tried ever more rarely."""
        is_valve = ~self.problem.timetable.is_hydrant & (self.problem.timetable.state_counts == 1)
        closed = np.flatnonzero((grid > self.here.grid).any(axis=1) & is_valve).tolist()
        if any(map(self._is_doomed, closed)):
            return math.inf
        loss = self._try(grid, slack)
        for row in closed:
            self._refusals[row] = self._refusals[row] + 1 / len(closed) if math.isinf(loss) else 0
        return loss

    def _size(self, grid: Grid) -> int:
        return len(self.problem.timetable.actions(grid))

    def _mover(self) -> Mover:
        promises = promise(self.problem, self.problem.timetable.actions(self.here.grid))
        return Mover(self.problem, promises, self.random, self.stage.hydrant_share)

    def _try_span(self, row: int, first: int, last: int, state: int, slack: float = 0.0) -> float:
        if self.effort.progress > 0.95 or not self.effort.affords():
            return math.inf
        return self._try(with_span(self.here.grid, row, first, last, state), slack)

    def _try(self, grid: Grid, slack: float) -> float:
        """Move to the plan if it loses less than `slack`; returns what it loses."""
        before = self.here.cost
        if (cost := self._cost(grid, before + slack)) < before + slack:
            self.here = Found(cost, grid)
            if cost < self.best.cost:
                self.best, self._unconfirmed = self.here, True
        return cost - before

    def _cost(self, grid: Grid, bar: float) -> float:
        cost, checked_below = self._seen.get(grid.tobytes(), (-math.inf, -math.inf))
        if checked_below <= cost < bar:  # new, or never yet tried at other demands
            cost = self.sketcher.cost(grid, bar)
            self._seen[grid.tobytes()] = cost, bar
            self.effort.spend()
        return cost

    def _confirm(self) -> None:
        if not self._unconfirmed:
            return
        self._unconfirmed, grid, began = False, self.best.grid, self.effort.elapsed
        actions = self.problem.timetable.actions(grid)
        assessment = self.problem.assess(actions, fine=True)
        cost = self.problem.reported_cost(actions, assessment) if self.stage.replayed else assessment.cost
        self._confirm_s = self.effort.elapsed - began
        self.effort.spend()
        if cost < self.confirmed.cost:
            self.confirmed = Found(cost, grid)
        if math.isfinite(cost):
            self._last_safe = self.best
        elif math.isfinite(self.confirmed.cost):  # safe only at the coarse step: go back
            self._seen[grid.tobytes()] = math.inf, math.inf
            self.here = self.best = self._last_safe
        else:
            self.best = Found(math.inf, grid)

    def _fitted(self, grid: Grid) -> Grid:
        """A plan from a relaxed stage, less the devices that it misses least."""
        if self._size(grid) <= self.problem.max_operations:
            return grid
        sketcher = Sketcher(self.problem.relaxed(), self.stage.level_tolerance_m)
        worth = np.full(len(grid), math.inf)
        for row in np.flatnonzero(grid.any(axis=1)):
            if self.effort.progress < 0.5:
                fewer = grid.copy()
                fewer[row] = 0
                worth[row] = sketcher.cost(fewer, -math.inf)
                self.effort.spend()
        return within_cap(self.problem, grid.copy(), worth, hydrants_first=False)
