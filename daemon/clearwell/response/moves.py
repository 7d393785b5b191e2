"""Ways to change a plan."""

from random import Random

import numpy as np

from clearwell.response.problem import Problem
from clearwell.response.timetable import Grid

UNREACHED_DEVICES = 12  # all devices that the plume misses are tried, together, as often as this many others


def with_span(grid: Grid, row: int, first: int, last: int, state: int) -> Grid:
    changed = grid.copy()
    changed[row, first : last + 1] = state
    return changed


def refilled(problem: Problem, grid: Grid, promise: np.ndarray, share: float = 1.0) -> Grid:
    """The same valves and pumps, with this share of the spare operations spent on the best hydrants."""
    hydrants = np.flatnonzero(problem.timetable.is_hydrant)
    changed = grid.copy()
    changed[hydrants] = 0
    spare = problem.max_operations - len(problem.timetable.actions(changed))
    totals = promise[hydrants].sum(axis=1)
    useful = hydrants[np.argsort(-totals, kind="stable")][: np.count_nonzero(totals > problem.action_price)]
    for row in useful[: max(round(share * min(spare, len(useful))), 0)]:
        periods = np.flatnonzero(promise[row] > 0.02 * promise[row].max())
        changed[row, periods[0] : periods[-1] + 1] = 1
    return changed


def within_cap(problem: Problem, grid: Grid, worth: np.ndarray, keep: int = -1) -> Grid:
    """Free the devices of least worth, hydrants first, until the operations are few enough."""
    timetable = problem.timetable
    while len(timetable.actions(grid)) > problem.max_operations:
        rows = [row for row in np.flatnonzero(grid.any(axis=1)).tolist() if row != keep] or [keep]
        grid[min(rows, key=lambda row: (not timetable.is_hydrant[row], worth[row]))] = 0
    return grid


class Mover:
    """Random moves, likelier at promising devices."""

    def __init__(self, problem: Problem, promise: np.ndarray, random: Random) -> None:
        self._problem, self._random = problem, random
        timetable = problem.timetable
        self._periods = timetable.shape[1]
        self._worth = promise.sum(axis=1)
        self._noise = np.random.default_rng(random.getrandbits(64))
        self._groups: list[tuple[list[int], list[float]]] = []
        for members in (timetable.is_hydrant, ~timetable.is_hydrant):
            if len(rows := np.flatnonzero(members)):
                worth = self._worth[rows]
                reached = (worth > 0) | (timetable.state_counts[rows] > 1)  # a pump acts from afar
                missed = min(UNREACHED_DEVICES / max(np.count_nonzero(~reached), 1), 1.0)
                odds = np.where(reached, 1.0, 0.4 * missed) + 2 * np.sqrt(worth / max(worth.max(), 1e-30))
                self._groups.append((rows.tolist(), np.cumsum(odds).tolist()))

    def __call__(self, grid: Grid) -> Grid:
        changed = grid.copy()
        random = self._random
        rows, odds = self._groups[0 if random.random() < HYDRANT_MOVES else -1]
        in_use = [row for row in dict.fromkeys(grid.nonzero()[0].tolist()) if rows[0] <= row <= rows[-1]]
        row = random.choices(rows, cum_weights=odds)[0]
        kind = random.random()
        if in_use and kind < 0.2:  # hand one device's job to another
            other = random.choice(in_use)
            changed[row], changed[other] = self._as_row(grid[other], row), self._as_row(grid[row], other)
        elif in_use and kind < 0.3:
            changed[random.choice(in_use)] = 0
        else:
            row = random.choice(in_use) if in_use and kind < 0.5 else row
            first, last = self._set_span(changed, row)
            while random.random() < 0.25:  # valves often work only in pairs
                other = random.choices(rows, cum_weights=odds)[0]
                changed[other, first : last + 1] = self._other_state(other, changed[other, first])
        worth = (self._worth + 1e-3 * self._worth.max() + 1e-30) * self._noise.lognormal(0, 1, len(grid))
        return within_cap(self._problem, changed, worth, keep=row)

    def _set_span(self, grid: Grid, row: int) -> tuple[int, int]:
        first, last = sorted(self._random.randrange(self._periods) for _ in range(2))
        if self._random.random() < 0.2:
            first = 0
        grid[row, first : last + 1] = self._other_state(row, grid[row, self._random.randint(first, last)])
        return first, last

    def _other_state(self, row: int, state: int) -> int:
        count = int(self._problem.timetable.state_counts[row])
        return (int(state) + self._random.randint(1, count)) % (count + 1)

    def _as_row(self, states: np.ndarray, row: int) -> np.ndarray:
        return np.minimum(states, self._problem.timetable.state_counts[row])


HYDRANT_MOVES = 0.35
