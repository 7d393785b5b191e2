"""The default search: descend, anneal at the model's own step, then polish at the step of verification."""

import math
from random import Random

from clearwell.ports import Workers
from clearwell.response.annealing import COLD, HOT, anneal
from clearwell.response.descent import Found, descend
from clearwell.response.effort import Effort, assess_all
from clearwell.response.problem import Problem
from clearwell.response.timetable import Grid

AMPLE = 4000  # evaluations: enough for several chains, and for a polish
FINALISTS = 12


def search(problem: Problem, starts: list[Grid], effort: Effort, workers: Workers, seed: int) -> list[Grid]:
    """Plans that seem safe, best first."""
    random = Random(seed)
    found = _assessed(problem, starts, effort, workers)
    if not found:
        return []
    found += descend(problem, found[0], effort.part(0.6), workers)
    best = _best_first(found)[0]

    affordable = effort.evaluations
    if math.isfinite(effort.seconds):
        affordable = min(affordable, effort.seconds * effort.spent / max(effort.elapsed, 1e-9))
    if affordable < AMPLE:
        heat = max(HOT * affordable / AMPLE / 2, COLD)
        found += anneal(problem, [best], [2, 2], (heat, COLD), effort, workers, random)
        return [plan.grid for plan in _best_first(found)]

    found += anneal(problem, [best, *found[:1]], ROUNDS, (HOT, COLD), effort.part(0.88), workers, random)
    rough = [plan.grid for plan in _best_first(found)]
    finalists = _assessed(problem, rough[:FINALISTS], effort, workers, fine=True)
    if finalists:
        finalists += anneal(
            problem, finalists[:1], [2, 2], (COLD, COLD / 5), effort, workers, random, fine=True
        )
    return [plan.grid for plan in _best_first(finalists)] + rough[FINALISTS:] if finalists else rough


ROUNDS = [6, 6, 4, 4, 2, 2]


def _assessed(
    problem: Problem, grids: list[Grid], effort: Effort, workers: Workers, fine: bool = False
) -> list[Found]:
    results = assess_all(problem, [problem.timetable.actions(grid) for grid in grids], effort, workers, fine)
    return _best_first([Found(result.cost, grid) for result, grid in zip(results, grids, strict=True)])


def _best_first(found: list[Found]) -> list[Found]:
    distinct = {plan.grid.tobytes(): plan for plan in found if math.isfinite(plan.cost)}
    return sorted(distinct.values(), key=lambda plan: plan.cost)
