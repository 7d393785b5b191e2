"""Local search over drafts, which always tries the move that it expects to gain most."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from clearwell.response.methods.beliefs import Beliefs, Prospects
from clearwell.response.methods.ledger import Ledger
from clearwell.response.methods.patterns import Choice
from clearwell.response.problem import Problem

WORTH_A_TRIAL = 0.0009  # in expected gain
OF_THE_GAP = 0.03  # and this share of what a detour has yet to win back
WHIM = 0.5  # noise on the expected gains, so that explorers part ways
LEAST_STEP = 1e-6


class Point(NamedTuple):
    cost: float  # of its draft
    choice: Choice
    row: int = -1  # the device that changed last


class Settler:
    def __init__(
        self, problem: Problem, ledger: Ledger, beliefs: Beliefs, start: Point, random: np.random.Generator
    ) -> None:
        self.here, self.beliefs = start, beliefs
        self._problem, self._ledger, self._random = problem, ledger, random
        self._suspects: set[int] = set()  # devices that drafts have wrongly called safe

    def prospects(self) -> Prospects:
        choice = self.here.choice
        return self.beliefs.prospects(choice, self._ledger.draft(choice).size, self._ledger.idle(choice))

    def settle(self, held: Collection[int] = (), bar: float = math.inf) -> list[Point]:
        """Each move taken, until none is worth a trial."""
        trail: list[Point] = []
        while self._ledger.affords():
            gain = self.prospects().gain
            gain[list(held)] = 0
            by_row = gain.max(axis=1) * self._random.lognormal(0, WHIM, len(gain))
            row = int(by_row.argmax())
            if by_row[row] < WORTH_A_TRIAL + OF_THE_GAP * max(self.here.cost - bar, 0):
                break
            there = self.attempt(row, int(gain[row].argmax()))
            if there.cost < self.here.cost - LEAST_STEP and self.admits(there):
                self.move(there)
                trail.append(there)
        return trail

    def attempt(self, row: int, pattern: int) -> Point:
        """Learn from a move. Past the cap, it displaces the hydrants that do least."""
        ledger, price, old = self._ledger, self._problem.action_price, self.here.choice[row]
        choice, displaced = self.here.choice.copy(), 0.0
        choice[row] = pattern
        while len(ledger.actions(choice)) > self._problem.max_operations:
            losses = self.beliefs.losses(choice)
            losses[row] = math.inf
            if math.isinf(losses.min()):
                self.beliefs.refuse(row, pattern, pattern)
                return Point(math.inf, choice, row)
            displaced += losses.min() + price
            choice[losses.argmin()] = 0
        cost, size, breach = ledger.draft(choice)
        if math.isinf(cost):  # a closure that leaves a consumer dry does so at any time
            self.beliefs.refuse(row, old, pattern, throughout=breach.low_pressure >= 1)
        else:
            priced = price * (size - ledger.draft(self.here.choice).size)
            self.beliefs.observe(row, old, pattern, cost - self.here.cost - priced - displaced)
        return Point(cost, choice, row)

    def admits(self, there: Point) -> bool:
        _, choice, row = there
        if self._ledger.keeps_margins(choice) and (row not in self._suspects or self._ledger.is_safe(choice)):
            return True
        self.beliefs.refuse(row, self.here.choice[row], choice[row])
        return False

    def move(self, there: Point) -> None:
        before, (_, after, row) = self.here.choice, there
        self.beliefs.moved(row, before[row], after[row], self._ledger.upheaval(before, after))
        self.here = there

    def confirm(self, trail: list[Point]) -> bool:
        """Assess a trail's end. If that is unsafe, go back to the move at fault and settle without it."""
        ledger = self._ledger
        while not ledger.is_safe(trail[-1].choice):
            if len(trail) == 1:
                return False
            drafts_show_it = ledger.note_margins_broken(trail[-1].choice)
            passes = ledger.keeps_margins if drafts_show_it else ledger.is_safe
            safe, unsafe = 0, len(trail) - 1
            while unsafe - safe > 1:
                middle = (safe + unsafe) // 2
                safe, unsafe = (middle, unsafe) if passes(trail[middle].choice) else (safe, middle)
            self.here, (_, choice, row) = trail[safe], trail[unsafe]
            self.beliefs.refuse(row, self.here.choice[row], choice[row])
            if not drafts_show_it:
                self._suspects.add(row)
            trail = trail[: safe + 1] + self.settle()
        return True
