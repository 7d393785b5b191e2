"""The default search: it descends to a good plan and, given time, breeds better ones and anneals them."""

import math
from itertools import cycle, islice, product
from random import Random

import numpy as np

from clearwell.ports import Workers
from clearwell.response.annealing import anneal
from clearwell.response.breeding import Era, Island, breed
from clearwell.response.chain import Stage
from clearwell.response.climbing import Experience
from clearwell.response.descent import Found, descend
from clearwell.response.effort import Effort, assess_all
from clearwell.response.problem import Problem
from clearwell.response.survey import survey
from clearwell.response.timetable import Grid

DESCENT, POLISH_FROM, RACE_FROM = 200, 60, 2000  # evaluations
AN_ISLAND, MOST_ISLANDS = 20_000, 32  # evaluations for each

# Each with its share of the effort that is left when it begins.
ERAS = (
    (Era(population=10, kin=3, founding=0.65, newcomers=0.2, level_tolerance_m=0.5), 0.32),
    (Era(population=10, kin=4, founding=0.0, newcomers=0.15, level_tolerance_m=0.4), 0.27),
    (Era(population=5, kin=4, founding=0.0, newcomers=0.0, level_tolerance_m=0.3), 0.3),
)
STAGES = (
    (Stage(hot=0.2, cold=0.04, level_tolerance_m=0.2, exact=True), 0.6),
    (Stage(hot=0.1, cold=0.01, level_tolerance_m=0.2, exact=True), 1.0),
)
POLISH = Stage(hot=0.1, cold=0.01, level_tolerance_m=0.05)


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
    count = 2 * round(min(max(evaluations / AN_ISLAND, 2), MOST_ISLANDS) / 2)
    seeds = survey(problem, effort.part(0.05), workers)
    islands = [Island(early, seeds[i::count], Experience()) for i in range(count)]
    within_cap: list[Found] = []
    for era, share in ERAS:
        allowance = effort.part(share).shared_by(count, workers)
        results = workers.map(
            breed, problem, [(each, era, random.getrandbits(64), allowance) for each in islands]
        )
        effort.spend(sum(spent for _, _, spent in results))
        members = [grid for island, _, _ in results for grid in island.members]
        islands = [island._replace(members=members) for island, _, _ in results]
        within_cap += [best for _, best, _ in results]

    grids = _grids(within_cap) or early
    found: list[Found] = []
    for stage, share in STAGES:
        starts = list(islice(cycle(grids[: 1 if share == 1 else count]), count))
        found = anneal(problem, starts, stage, effort.part(share), workers, random, grids[:4]) or found
        grids = _grids(found) or grids
    return found


def _assessed(problem: Problem, grids: list[Grid], effort: Effort, workers: Workers) -> list[Found]:
    results = assess_all(problem, [problem.timetable.actions(grid) for grid in grids], effort, workers)
    return [Found(result.cost, grid) for result, grid in zip(results, grids, strict=True)]


def _grids(found: list[Found]) -> list[Grid]:
    """Each safe plan once, best first."""
    distinct = {plan.grid.tobytes(): plan for plan in found if math.isfinite(plan.cost)}
    return [plan.grid for plan in sorted(distinct.values(), key=lambda plan: plan.cost)]
