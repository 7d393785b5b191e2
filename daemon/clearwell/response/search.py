"""The default search. It descends to a good plan first; given time, it races chains from many starts."""

import math
from itertools import cycle, islice, product
from random import Random

import numpy as np

from clearwell.ports import Workers
from clearwell.response.annealing import anneal
from clearwell.response.chain import Stage
from clearwell.response.descent import Found, descend
from clearwell.response.effort import Effort, assess_all
from clearwell.response.problem import Problem
from clearwell.response.situation import STEP_S
from clearwell.response.survey import survey
from clearwell.response.timetable import Grid

DESCENT, POLISH_FROM, RACE_FROM = 200, 60, 2000  # evaluations
A_QUENCH, A_CHAIN = 130, 700  # evaluations
MOST_QUENCHES, MOST_CHAINS = 200, 32

QUENCH = Stage(0.0, 0.0, hydrant_share=0.0, level_tolerance_m=0.5, relaxed=True)
REBUILD = Stage(0.02, 0.0, hydrant_share=0.0, level_tolerance_m=0.3, relaxed=True, rebuilds=True)
DEEPEN = Stage(0.2, 0.05, hydrant_share=0.45, level_tolerance_m=0.2)
REFINE = Stage(0.15, 0.03, hydrant_share=0.5, level_tolerance_m=0.1, step_s=900, replayed=True)
POLISH = Stage(0.1, 0.01, hydrant_share=0.5, level_tolerance_m=0.05)
FINISH = POLISH._replace(step_s=STEP_S, replayed=True)


def search(problem: Problem, starts: list[Grid], effort: Effort, workers: Workers, seed: int) -> list[Grid]:
    """Plans that seem safe, best first."""
    random = Random(seed)

    def affordable() -> float:
        if math.isinf(effort.seconds):
            return effort.evaluations
        return min(effort.evaluations, effort.seconds * effort.spent / max(effort.elapsed, 1e-9))

    start = min(_assessed(problem, starts, effort, workers), key=lambda plan: plan.cost)
    found = descend(
        problem, start, effort, workers, lambda: effort.spent > DESCENT and affordable() >= RACE_FROM
    )
    choices = np.repeat(problem.timetable.state_counts + 1, problem.timetable.shape[1]).tolist()
    if math.prod(choices) <= min(affordable(), RACE_FROM):  # so few plans that each can be tried
        every = [
            np.array(states, np.int8).reshape(start.grid.shape) for states in product(*map(range, choices))
        ]
        found += _assessed(problem, every, effort, workers)
    elif affordable() >= RACE_FROM:
        found += _race(problem, _grids(found)[:1], affordable(), effort, workers, random)
    elif affordable() >= POLISH_FROM:
        found += anneal(problem, 2 * _grids(found)[:1], POLISH, effort, workers, random)
    return _grids(found)


def _race(
    problem: Problem, early: list[Grid], evaluations: float, effort: Effort, workers: Workers, random: Random
) -> list[Found]:
    """Ever fewer and longer chains, from the best plans of the stage before."""

    def advance(grids: list[Grid], count: int, stage: Stage, share: float, donors: list[Grid]) -> list[Found]:
        return anneal(
            problem, list(islice(cycle(grids), count)), stage, effort.part(share), workers, random, donors
        )

    quenches = 2 * round(min(max(evaluations / 7 / A_QUENCH, 2), MOST_QUENCHES) / 2)
    chains = 2 * round(min(max(evaluations / 3 / A_CHAIN, 2), MOST_CHAINS) / 2)
    grids = survey(problem, effort.part(0.08), workers) + early
    grids = _contenders(advance(grids, quenches, QUENCH, 0.15, []), 0.2) or grids
    grids = _contenders(advance(grids, chains, REBUILD, 0.33, []), 0.08) or grids
    grids = _contenders(advance(grids, 2, REBUILD, 0.5, grids[:4]), 0.04) or grids
    grids = _grids(advance(grids, 2, DEEPEN, 0.3, grids[:4])) or grids
    found = advance(grids, 2, REFINE, 0.55, grids[:4])
    return found + advance(_grids(found)[:1] or early, 2, FINISH, 1.0, _grids(found))


def _assessed(problem: Problem, grids: list[Grid], effort: Effort, workers: Workers) -> list[Found]:
    results = assess_all(problem, [problem.timetable.actions(grid) for grid in grids], effort, workers)
    return [Found(result.cost, grid) for result, grid in zip(results, grids, strict=True)]


def _grids(found: list[Found]) -> list[Grid]:
    """Each safe plan once, best first."""
    distinct = {plan.grid.tobytes(): plan for plan in found if math.isfinite(plan.cost)}
    return [plan.grid for plan in sorted(distinct.values(), key=lambda plan: plan.cost)]


def _contenders(found: list[Found], within: float) -> list[Grid]:
    """Plans that gain nearly as much as the best, less each that is a device or two from a better one."""
    bar = min((plan.cost + within * abs(1 - plan.cost) for plan in found), default=0.0)
    grids: list[Grid] = []
    for grid in _grids([plan for plan in found if plan.cost <= bar]):
        if all((grid != better).any(axis=1).sum() > 2 for better in grids):
            grids.append(grid)
    return grids
