"""Local search: try the most promising moves, keep those that help, and stop when none is worth a trial."""

import math
from collections.abc import Collection, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from clearwell.ports import Workers
from clearwell.response.evaluation.evaluator import NOT_EVALUATED, Problem
from clearwell.response.problem.timetable import Actions, Grid
from clearwell.response.search.adjoint import Screening, screen_devices
from clearwell.response.search.budget import BudgetTracker, evaluate_all
from clearwell.response.search.moves import Move, Neighbourhood
from clearwell.response.tuning import SEARCH


class Found(NamedTuple):
    cost: float
    grid: Grid


def by_cost(plan: Found) -> float:
    return plan.cost


class LocalSearch:
    """Plans are compared at the model's own step. Only one that is to be kept is tried at the margins."""

    def __init__(
        self,
        problem: Problem,
        moves: Neighbourhood,
        budget: BudgetTracker,
        workers: Workers,
        random: np.random.Generator,
        noise: float,
    ) -> None:
        self._problem, self._moves, self._budget = problem, moves, budget
        self._workers, self._random, self._noise = workers, random, noise
        self._costs: dict[bytes, float] = {}
        self._safe: dict[tuple[bytes, bool], bool] = {}
        self.strict = False  # a plan must also be safe at the fine step to be kept

    @property
    def plans_tried(self) -> int:
        return len(self._costs)

    def best_start(self, grids: Sequence[Grid]) -> Found | None:
        """A plan that has become unsafe is ended sooner, rather than given up.

        No action is always a start, though a crew that is late to put a device back would break a limit.
        """
        every_row, safe = np.ones(len(grids[0]), bool), []
        for grid in grids:
            for each in self._moves.ended_sooner(grid, every_row):
                if math.isfinite(cost := self.costs([each])[0]) and (not each.any() or self.is_safe(each)):
                    safe.append(Found(cost, each))
                    break
        return min(safe, key=by_cost, default=None)

    def run(
        self,
        start: Found,
        held: Collection[int] = (),
        rival: float = math.inf,
        screening: Screening | None = None,
    ) -> list[Found]:
        """The start, and each better plan in turn. The `held` rows are left alone.

        The further a plan is behind the cost of its `rival`, the more a move must promise to be tried.
        """
        trail, moves = [start], self._moves
        tried_at = np.full(moves.shape, math.inf)  # the cost of the plan from which each move was last tried
        weights = self._random.lognormal(0, self._noise, moves.shape)
        weights[list(held)] = 0
        screened_at, grouped = math.inf, set[int]()
        while self._budget.affords():
            here = trail[-1]
            if screened_at - here.cost > SEARCH.rescreening_gain:
                moves.estimate(
                    screening or screen_devices(self._problem, self._actions(here.grid)), here.cost
                )
                screening, screened_at = None, here.cost
                self._open_hydrants(trail, grouped)
                continue
            # A move is worth trying again as far as the plan has changed since.
            staleness = np.minimum((tried_at - here.cost) / SEARCH.stale_gain, 1)
            promise = moves.promise(here.grid) * weights * np.sqrt(staleness)
            best = promise.reshape(len(promise), -1).max(axis=1)
            rows = np.argsort(-best, kind="stable")[: SEARCH.batch]
            least = SEARCH.least_promise + SEARCH.promise_per_gap * min(
                max(here.cost - rival, 0), SEARCH.widest_gap
            )
            rows = rows[best[rows] > max(least, SEARCH.batch_range * best.max())].tolist()
            if not rows:
                break
            batch = [Move(row, *divmod(int(promise[row].argmax()), promise.shape[2])) for row in rows]
            for move in batch:
                tried_at[move] = here.cost
            self._take_all_that_help(trail, batch)
        return trail

    def costs(self, grids: Sequence[Grid]) -> list[float]:
        """Infinite for a plan that is unsafe, or beyond the budget."""
        new = {key: grid for grid in grids if (key := grid.tobytes()) not in self._costs}
        plans = list(map(self._actions, new.values()))
        results = evaluate_all(self._problem, plans, self._budget, self._workers, cutoff=-math.inf)
        self._costs |= {key: r.cost for key, r in zip(new, results, strict=True) if r != NOT_EVALUATED}
        return [self._costs.get(grid.tobytes(), math.inf) for grid in grids]

    def is_safe(self, grid: Grid, fine: bool = False) -> bool:
        """At the margins, and at the `fine` step too."""
        if (key := (grid.tobytes(), fine)) not in self._safe:
            problem, actions = self._problem, self._actions(grid)
            if fine:
                self._safe[key] = (
                    self.is_safe(grid) and problem.evaluate(actions, fine, -math.inf).cost < math.inf
                )
            else:
                self._safe[key] = not any(problem.check_margins(actions, workers=self._workers))
        return self._safe[key]

    def _open_hydrants(self, trail: list[Found], grouped: set[int]) -> None:
        """Hydrants hardly interact, so they are tried all afresh, for as long as is safe.

        Those left shut or cut short are then tried in groups that halve or double, unless already `grouped`.
        """
        moves, useful = self._moves, self._moves.useful_hydrants()
        is_hydrant = self._problem.timetable.is_hydrant
        afresh = moves.flushing(trail[-1].grid * ~is_hydrant[:, None], useful)
        self._take_first_safe(trail, moves.ended_sooner(afresh, is_hydrant))
        rest = [row for row in useful if row not in grouped and (afresh[row] > trail[-1].grid[row]).any()]
        grouped.update(rest)
        size, failures = len(rest) // 2, 0
        while rest and size and failures < SEARCH.most_failed_hydrants:
            size = min(size, len(rest))
            helped = self._take_first_safe(trail, [moves.flushing(trail[-1].grid, rest[:size])])
            if helped or size == 1:
                rest, size, failures = rest[size:], 2 * size, failures + (not helped)
            else:
                size //= 2

    def _take_all_that_help(self, trail: list[Found], batch: list[Move]) -> None:
        here, made = trail[-1], self._moves.made
        costs = self.costs([made(here.grid, move) for move in batch])
        for cost, move in sorted(zip(costs, batch, strict=True)):
            self._moves.note(here.grid, move, here.cost - cost)
            if cost < here.cost:
                self._take_first_safe(trail, map(partial(made, trail[-1].grid), self._moves.shortened(move)))

    def _take_first_safe(self, trail: list[Found], grids: Iterable[Grid]) -> bool:
        """Each does less than the one before, so once one does not help the rest are not tried."""
        for grid in grids:
            (cost,) = self.costs([grid])
            if trail[-1].cost <= cost < math.inf:
                break
            if math.isfinite(cost) and self.is_safe(grid, self.strict):
                trail.append(Found(cost, grid))
                self._budget.end_overtime()
                return True
        return False

    def _actions(self, grid: Grid) -> Actions:
        return self._problem.timetable.actions(grid)
