"""The moves from a plan, and the order in which to try them."""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from clearwell.response.evaluation.evaluator import Problem
from clearwell.response.problem.timetable import Grid
from clearwell.response.search.adjoint import Screening
from clearwell.response.tuning import LEAST_GAIN, SEARCH

NORMAL, OFF, ON = 0, 1, 2  # a pump's states in a grid


class Move(NamedTuple):
    """One device takes one state over a span of periods."""

    row: int
    span: int
    state: int


class Neighbourhood:
    """A move's promise is its adjoint sensitivity, times the rate at which it has helped so far."""

    def __init__(self, problem: Problem, experience: np.ndarray | None = None) -> None:
        self._problem, timetable = problem, problem.timetable
        devices, periods = timetable.shape
        thirds = sorted({math.ceil(periods * third / 3) for third in range(4)})
        bounds = sorted({*combinations(thirds, 2), *((p, p + 1) for p in range(periods))})
        self.spans = np.array([[first <= p < end for p in range(periods)] for first, end in bounds])
        whole, early = self.spans.all(axis=1), self.spans[:, 0]
        self._span_weights = np.select([whole, early], [1.0, SEARCH.early_span], SEARCH.late_span)
        self.shape = devices, len(bounds), ON + 1
        self._exists = np.arange(ON + 1) <= timetable.state_counts[:, None, None]
        # Each move's wins and trials: with its device not in use, and in use.
        self.experience = np.zeros((2, 2, *self.shape)) if experience is None else experience.copy()
        self._wins, self._trials = self.experience[0], self.experience[1]
        self._rows = np.arange(devices)
        self._sensitivity, self._prices = np.zeros(timetable.shape), np.zeros(devices)
        self._estimates = np.zeros((2, *self.shape))

    def made(self, grid: Grid, move: Move) -> Grid:
        changed = grid.copy()
        changed[move.row, self.spans[move.span]] = move.state
        return self._within_cap(changed, move.row)

    def shortened(self, move: Move) -> list[Move]:
        """The move, then the same ended ever sooner: it may be safe only for a while."""
        firsts = self.spans.argmax(axis=1)
        return [
            move._replace(span=span) for span in range(move.span, -1, -1) if firsts[span] == firsts[move.span]
        ]

    def ended_sooner(self, grid: Grid, rows: np.ndarray) -> Iterator[Grid]:
        """The plan, then the same with these rows ended ever sooner: tanks run low only in time."""
        for span in self.spans[self.spans[:, 0]][::-1]:
            yield grid * (span | ~rows[:, None])

    def useful_hydrants(self) -> list[int]:
        """The best first, and no more than a plan may have."""
        gains = (self._sensitivity.sum(axis=1) - self._prices) * self._problem.timetable.is_hydrant
        count = min(self._problem.max_operations, int(np.count_nonzero(gains > 0)))
        return np.argsort(-gains, kind="stable")[:count].tolist()

    def flushing(self, grid: Grid, hydrants: list[int]) -> Grid:
        """With these open too, while the plume is there."""
        changed = grid.copy()
        for row in hydrants:
            periods = np.flatnonzero(
                self._sensitivity[row] > SEARCH.faint_share * self._sensitivity[row].max()
            )
            changed[row, periods[0] : periods[-1] + 1] = 1
        return self._within_cap(changed)

    def estimate(self, screening: Screening, cost: float) -> None:
        """Take the sensitivities about another plan, which has this cost."""
        problem, timetable, self._sensitivity = self._problem, self._problem.timetable, screening.sensitivity
        price = 2 * problem.visit_price if problem.settings.crews else problem.action_price
        # Of each hydrant, in the sensitivities' units. One that is open already needs no more visits.
        self._prices = price / min(max(cost, price, LEAST_GAIN), 1.0) * ~timetable.is_under_way
        gain = screening.sensitivity @ self.spans.T
        hydrant_gain = np.maximum(gain - self._prices[:, None], SEARCH.least_hydrant_sensitivity)
        gain = np.where(timetable.is_hydrant[:, None], hydrant_gain, gain + SEARCH.least_sensitivity)
        # A pump turns the flows around it, whether or not the plume passes through it.
        zone_share = screening.zone_share * (timetable.state_counts > 1)
        gain += SEARCH.pump_sensitivity * (zone_share / max(zone_share.sum() / 2, 1.0))[:, None]
        unused = np.zeros(self.shape)
        unused[:, :, OFF] = (screening.running > 0) @ self.spans.T
        unused[:, :, ON] = (screening.running < 1) @ self.spans.T
        unused *= (np.sqrt(gain) * self._span_weights)[:, :, None]
        in_use = np.where(timetable.is_hydrant, SEARCH.hydrant_in_use, SEARCH.link_in_use)[:, None]
        in_use = (in_use * np.sqrt(self._span_weights))[:, :, None]
        self._estimates = np.stack([unused, np.broadcast_to(in_use, self.shape)]) * self._exists

    def promise(self, grid: Grid) -> np.ndarray:
        """By move; zero for one that changes nothing."""
        place = grid.any(axis=1).astype(int), self._rows
        wins, trials = self._wins[place], self._trials[place]
        # A move starts from the rate of its device's moves together.
        of_device = (wins.sum(axis=(1, 2)) + 1) / (trials.sum(axis=(1, 2)) + 2)
        rate = (wins + of_device[:, None, None]) / (trials + 1)
        changes = self.spans @ (grid[:, :, None] != np.arange(ON + 1))
        return self._estimates[place] * rate * changes

    def note(self, grid: Grid, move: Move, gain: float) -> None:
        """A closure that is unsafe is likely to stay so."""
        place = int(grid[move.row].any()), *move
        is_refused = math.isinf(gain) and not self._problem.timetable.is_hydrant[move.row]
        self._trials[place] += SEARCH.refusal_trials if is_refused else 1
        self._wins[place] += gain > 0

    def _within_cap(self, grid: Grid, keep: int | None = None) -> Grid:
        """Past the cap on operations, the devices of least worth give way, hydrants first."""
        timetable = self._problem.timetable
        while len(timetable.actions(grid)) > self._problem.max_operations and grid.any():
            worth = (self._sensitivity * (grid > 0)).sum(axis=1)
            rows = np.flatnonzero(grid.any(axis=1)).tolist()
            grid[min(rows, key=lambda row: (row == keep, not timetable.is_hydrant[row], worth[row]))] = 0
        return grid
