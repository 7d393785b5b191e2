"""What one explorer has worked out about each plan, so that nothing is run twice."""

import math

import numpy as np

from clearwell.response.effort import Effort
from clearwell.response.methods.descent import Found
from clearwell.response.methods.drafting import Drafted, Drafter
from clearwell.response.methods.patterns import Choice, Patterns
from clearwell.response.problem import Problem
from clearwell.response.timetable import Actions

LAST_ASSESSMENTS = 2  # the first may fail
TRICKLE_M3S = 1e-5
FAINT = 0.05  # of the mean device's flow or concentration: less than this cannot change much


class Ledger:
    """Drafts leave out the demand margins until one is seen to bind."""

    def __init__(self, problem: Problem, patterns: Patterns, effort: Effort) -> None:
        self._problem, self._patterns, self._effort = problem, patterns, effort
        self._drafter = Drafter(problem)
        self._drafts: dict[bytes, Drafted] = {}
        self._scenes: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}
        self._assessed: dict[bytes, Found] = {}
        self._binding: set[float] = set()
        self._assess_s = 0.0
        period = np.searchsorted(problem.timetable.edges_s, self._drafter.samples_s, side="right") - 1
        self._in_third = np.r_[patterns.third_of, -1][period][:, None] == np.arange(patterns.thirds)

    @property
    def found(self) -> list[Found]:
        return list(self._assessed.values())

    def affords(self) -> bool:
        """Another draft, and the last assessments."""
        return self._effort.affords(LAST_ASSESSMENTS * self._assess_s)

    def actions(self, choice: Choice) -> Actions:
        return self._problem.timetable.actions(self._patterns.rows[choice])

    def draft(self, choice: Choice) -> Drafted:
        if (key := choice.tobytes()) not in self._drafts:
            self._drafts[key] = self._drafter(self.actions(choice))
            self._effort.spend()
        return self._drafts[key]

    def distrust_rough_runs(self) -> None:
        self._drafter, self._drafts = Drafter(self._problem, rough=False), {}

    def is_safe(self, choice: Choice) -> bool:
        """By a full assessment at the fine step, which also makes it a result."""
        if (key := choice.tobytes()) not in self._assessed:
            began = self._effort.elapsed
            cost = self._problem.assess(self.actions(choice), fine=True).cost
            self._assess_s = max(self._assess_s, self._effort.elapsed - began)
            self._assessed[key] = Found(cost, self._patterns.rows[choice])
        return math.isfinite(self._assessed[key].cost)

    def note_margins_broken(self, choice: Choice) -> bool:
        """Whether drafts show that it breaks any."""
        actions = self.actions(choice)
        broken = {d for d in self._problem.margin_demands if not self._drafter.holds_at(d, actions)}
        self._binding |= broken
        return bool(broken)

    def keeps_margins(self, choice: Choice) -> bool:
        return all(self._drafter.holds_at(demand, self.actions(choice)) for demand in self._binding)

    def idle(self, choice: Choice) -> np.ndarray:
        """Per device and cell: stopping water that stands still, or starting a pump that runs anyway."""
        return self._scene(choice)[1]

    def upheaval(self, choice: Choice, other: Choice) -> np.ndarray:
        """Per device, how far its surroundings differ between two plans, from 0 to 1."""
        before, after = self._scene(choice)[0], self._scene(other)[0]
        whole = (np.abs(before) + np.abs(after)).sum(axis=1)
        whole += FAINT * whole.mean(axis=1, keepdims=True) + 1e-30
        return (np.abs(after - before).sum(axis=1) / whole).max(axis=0)

    def _scene(self, choice: Choice) -> tuple[np.ndarray, np.ndarray]:
        if (key := choice.tobytes()) not in self._scenes:
            surroundings = self._drafter.surroundings(self.actions(choice))
            flowing = np.abs(surroundings[0].T) > TRICKLE_M3S
            idle = ~np.hstack([flowing @ self._in_third, ~flowing @ self._in_third])
            idle[self._problem.timetable.is_hydrant] = False
            self._scenes[key] = surroundings, idle
        return self._scenes[key]
