"""Iterated local search (Lourenço, Martin and Stützle, 2003), for every budget and both kinds of plan.

One local search, which all workers share, gives a good plan soon. If any budget is left, each worker then
follows a chain of its own: perturb the plan, search locally again, and go on from there if it is better.
"""

import math
from collections.abc import Iterator
from copy import copy
from typing import NamedTuple

import numpy as np

from clearwell.ports import InProcess, Workers
from clearwell.response.evaluation.evaluator import Problem
from clearwell.response.problem.timetable import Grid
from clearwell.response.search.adjoint import screen_devices
from clearwell.response.search.budget import BudgetTracker, TaskBudget
from clearwell.response.search.local_search import Found, LocalSearch, by_cost
from clearwell.response.search.moves import OFF, ON, Move, Neighbourhood
from clearwell.response.tuning import SEARCH


def search(
    problem: Problem, starts: list[Grid], budget: BudgetTracker, workers: Workers, seed: int
) -> list[Grid]:
    """Plans that seem safe, best first."""
    timetable, moves, seed = problem.timetable, Neighbourhood(problem), seed % 2**64
    random = np.random.default_rng(seed)
    if (start := LocalSearch(problem, moves, budget, InProcess(), random, 0).best_start(starts)) is None:
        return []
    screening = screen_devices(problem, timetable.actions(start.grid))
    timetable.rank(screening.sensitivity.sum(axis=1))
    problem = copy(problem)  # workers keep an object that they have been sent, and would miss the ranking
    local = LocalSearch(problem, moves, budget, workers, random, SEARCH.first_noise)
    found = local.run(start, screening=screening)

    # Without a deadline the number of chains does not depend on the workers, and so neither does the plan.
    count = workers.count if math.isfinite(budget.seconds) else SEARCH.chains
    experience = [moves.experience] * count
    for number, (share, restarts) in enumerate(((SEARCH.restarting_share, True), (1.0, False))):
        if not budget.affords():
            break
        task_budget = budget.part(share).shared_by(count, workers)
        tasks = [Task(found, experience[i], restarts, (seed, number, i), task_budget) for i in range(count)]
        chains = workers.map(_follow_chain, problem, tasks)
        budget.spend(sum(spent for _, _, spent in chains))
        found = [plan for plans, _, _ in chains for plan in plans] or found
        experience = [learnt for _, learnt, _ in chains]
    distinct = {plan.grid.tobytes(): plan for plan in found}
    return [plan.grid for plan in sorted(distinct.values(), key=by_cost)]


class Task(NamedTuple):
    found: list[Found]
    experience: np.ndarray
    restarts: bool
    seed: tuple[int, int, int]
    budget: TaskBudget


def _follow_chain(problem: Problem, task: Task) -> tuple[list[Found], np.ndarray, int]:
    budget, moves = task.budget.begin(), Neighbourhood(problem, task.experience)
    chain = Chain(problem, moves, budget, np.random.default_rng(task.seed))
    return chain.run(task.found, task.restarts) if budget.affords() else [], moves.experience, budget.spent


class Chain:
    def __init__(
        self, problem: Problem, moves: Neighbourhood, budget: BudgetTracker, random: np.random.Generator
    ) -> None:
        self._problem, self._moves, self._budget, self._random = problem, moves, budget, random
        self._local = LocalSearch(problem, moves, budget, InProcess(), random, SEARCH.noise)
        is_pump = problem.timetable.state_counts > 1
        self._pumps = np.flatnonzero(is_pump)
        self._valves = np.flatnonzero(~is_pump & ~problem.timetable.is_hydrant)

    def run(self, known: list[Found], restarts: bool) -> list[Found]:
        """The known plans, less any seen to be unsafe at the fine step, and each better one."""
        found = sorted(known, key=by_cost, reverse=True)
        while len(found) > 1 and not self._holds(found[-1]):
            found.pop()
        here, failures, repeats = found[-1], 0, 0
        self._moves.estimate(
            screen_devices(self._problem, self._problem.timetable.actions(here.grid)), here.cost
        )
        while self._budget.affords() and repeats < SEARCH.most_repeats:
            tried, afresh = self._local.plans_tried, restarts and failures >= SEARCH.patience
            rival = found[-1].cost + SEARCH.restart_gap if afresh else here.cost
            perturbed = self._perturbed(here, afresh)
            there = self._descended(*perturbed, rival)
            if there.cost < here.cost and not self._local.strict and not self._holds(there):
                there = self._descended(*perturbed, rival)
            failures = 0 if afresh or there.cost < here.cost - SEARCH.notable_gain else failures + 1
            if (afresh or there.cost < here.cost) and self._holds(there):
                here = there
                found += [there] if there.cost < found[-1].cost else []
            repeats = repeats + 1 if self._local.plans_tried == tried else 0
        return found

    def _holds(self, plan: Found) -> bool:
        """The fine step is dear, so moves are checked at it only once it has been seen to matter."""
        holds = self._local.is_safe(plan.grid, fine=True)
        self._local.strict |= not holds
        return holds

    def _descended(self, start: Found, held: list[int], rival: float) -> Found:
        """The rows that were perturbed are held at first, or the search would only undo that."""
        there = self._local.run(start, held, rival)[-1]
        return (
            self._local.run(there, (), rival)[-1]
            if held and there.cost < rival + SEARCH.hopeful_gap
            else there
        )

    def _perturbed(self, plan: Found, afresh: bool) -> tuple[Found, list[int]]:
        """Valves work in sets, which adding one at a time never finds and opening one at a time never loses.

        So some valves are opened and too many closed, after the pumps, which decide what is safe to close.
        """
        random, moves, grid = self._random, self._moves, plan.grid.copy()
        used = np.flatnonzero(grid.any(axis=1) & ~self._problem.timetable.is_hydrant)
        grid[
            slice(None) if afresh else used[random.random(len(used)) < random.uniform(0, SEARCH.most_freed)]
        ] = 0
        here = self._if_safe(plan, grid)
        pumps = random.permutation(self._pumps)[: SEARCH.most_pumps]
        pumps = pumps if afresh else pumps[random.random(len(pumps)) < SEARCH.pump_chance]
        count = (
            random.integers(SEARCH.most_valves + 1)
            if not afresh
            else round(random.uniform(*SEARCH.restart_valves))
        )
        valves = random.permutation(self._valves)[:count]
        early = np.flatnonzero(moves.spans[:, 0]).tolist()
        for row in [*pumps.tolist(), *valves.tolist()]:
            state = int(random.integers(self._problem.timetable.state_counts[row])) + 1
            for each in self._ways(here.grid, Move(row, int(random.choice(early)), state)):
                before, here = here, self._if_safe(here, each)
                if here is not before:
                    break
        return here, [] if afresh else np.flatnonzero((here.grid != plan.grid).any(axis=1)).tolist()

    def _ways(self, grid: Grid, move: Move) -> Iterator[Grid]:
        """A move that is unsafe may be safe for less long, or with the pumps set to match."""
        moves, random = self._moves, self._random
        shorter = moves.shortened(move)
        yield from (moves.made(grid, each) for each in shorter)
        for _ in range(SEARCH.pump_matches if len(self._pumps) and move.row in self._valves else 0):
            changed, span = grid, shorter[random.integers(len(shorter))].span
            for pump in random.permutation(self._pumps)[: SEARCH.most_pumps].tolist():
                changed = moves.made(changed, Move(pump, span, int(random.choice((OFF, ON)))))
            yield moves.made(changed, move._replace(span=span))

    def _if_safe(self, otherwise: Found, grid: Grid) -> Found:
        (cost,) = self._local.costs([grid])
        return (
            Found(cost, grid)
            if math.isfinite(cost) and self._local.is_safe(grid, self._local.strict)
            else otherwise
        )
