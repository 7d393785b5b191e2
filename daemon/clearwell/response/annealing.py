"""Simulated annealing over sketches, in legs that run side by side."""

import math
from random import Random
from typing import NamedTuple

import numpy as np

from clearwell.ports import Workers
from clearwell.response.descent import Found
from clearwell.response.effort import Allowance, Effort
from clearwell.response.moves import Mover, within_cap
from clearwell.response.problem import Problem
from clearwell.response.promise import promise
from clearwell.response.sketch import Sketcher
from clearwell.response.timetable import Grid

RANK_EVERY = 200  # evaluations
CONFIRM_EVERY = 80
MAX_REPEATS = 500  # moves in a row to plans already seen: there are no others near


class Stage(NamedTuple):
    hot: float  # a move that costs this share more is taken one time in e
    cold: float
    hydrant_share: float  # of the moves
    level_tolerance_m: float
    relaxed: bool = False


class Leg(NamedTuple):
    start: Grid
    stage: Stage
    seed: int
    allowance: Allowance


def anneal(
    problem: Problem, starts: list[Grid], stage: Stage, effort: Effort, workers: Workers, random: Random
) -> list[Found]:
    """The best plan reached from each start, with its cost at the fine step; best first."""
    if not (starts and effort.affords()):
        return []
    allowance = effort.shared_by(len(starts), workers)
    results = workers.map(
        walk, problem, [Leg(grid, stage, random.getrandbits(64), allowance) for grid in starts]
    )
    effort.spend(sum(spent for _, spent in results))
    return sorted((best for best, _ in results if math.isfinite(best.cost)), key=lambda best: best.cost)


def walk(problem: Problem, leg: Leg) -> tuple[Found, int]:
    effort = leg.allowance.begin()
    if not effort.affords():
        return Found(math.inf, leg.start), 0
    chain = Chain(problem.relaxed() if leg.stage.relaxed else problem, leg, effort)
    chain.run()
    return chain.confirmed, effort.spent


class Chain:
    """Sketches steer the walk. Its best plan is assessed in full now and then, and only that counts."""

    def __init__(self, problem: Problem, leg: Leg, effort: Effort) -> None:
        self.problem, self.stage, self.random = problem, leg.stage, Random(leg.seed)
        self.effort = effort
        self.sketcher = Sketcher(problem, leg.stage.level_tolerance_m)
        self._seen: dict[bytes, tuple[float, float]] = {}
        self._confirm_s = 0.0
        start = self._fitted(leg.start)
        self.here = self.best = self._last_safe = Found(self._cost(start, math.inf), start)
        self.confirmed = Found(math.inf, start)
        self._unconfirmed = True

    def run(self) -> None:
        effort, stage = self.effort, self.stage
        self._confirm()
        rank_at, confirm_at, repeats = 0, CONFIRM_EVERY, 0
        while effort.affords(1.5 * self._confirm_s) and repeats < MAX_REPEATS:
            if effort.spent >= rank_at:
                promises = promise(self.problem, self.problem.timetable.actions(self.here.grid))
                mover, rank_at = (
                    Mover(self.problem, promises, self.random, stage.hydrant_share),
                    rank_at + RANK_EVERY,
                )
            if effort.spent >= confirm_at:
                self._confirm()
                confirm_at += CONFIRM_EVERY
            spent = effort.spent
            self._try(mover(self.here.grid), stage.hot * (stage.cold / stage.hot) ** effort.progress)
            repeats = repeats + 1 if effort.spent == spent else 0
        self._confirm()

    def _try(self, grid: Grid, heat: float) -> None:
        bar = self.here.cost + heat * (abs(self.here.cost) + 0.01) * self.random.expovariate(1.0)
        if (cost := self._cost(grid, bar)) < bar:
            self.here = Found(cost, grid)
            if cost < self.best.cost:
                self.best, self._unconfirmed = self.here, True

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
        cost = self.problem.assess(
            self.problem.timetable.actions(grid), fine=True, bar=self.confirmed.cost
        ).cost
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
        if len(self.problem.timetable.actions(grid)) <= self.problem.max_operations:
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
