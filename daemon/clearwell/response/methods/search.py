"""The default search: it descends to a good plan and, given time, breeds better ones and anneals them."""

import math
from itertools import cycle, islice, product
from random import Random

import numpy as np

from clearwell.ports import Workers
from clearwell.response.effort import Effort, assess_all
from clearwell.response.methods.annealing import anneal
from clearwell.response.methods.breeding import Era, Island, breed
from clearwell.response.methods.chain import Stage
from clearwell.response.methods.climbing import Experience
from clearwell.response.methods.descent import Found, by_cost, descend
from clearwell.response.methods.survey import survey
from clearwell.response.problem import Problem
from clearwell.response.timetable import Grid

DESCENT, BREED_FROM, RACE_FROM = 200, 150, 2000  # evaluations
DESCENT_SHARE = 0.4  # of a budget that is large enough to breed with, but not to race
SKETCH_PACE = 2.0  # sketches in the time that the descent takes for one plan
AN_ISLAND, MOST_ISLANDS = 20_000, 32  # evaluations for each

# Each with its share of the effort that is left when it begins.
ERAS = (
    (Era(population=10, kin=3, founding=0.65, newcomers=0.2, level_tolerance_m=0.5), 0.32),
    (Era(population=10, kin=4, founding=0.0, newcomers=0.15, level_tolerance_m=0.4), 0.3),
    (Era(population=5, kin=4, founding=0.0, newcomers=0.0, level_tolerance_m=0.3), 0.36),
)
STAGES = (
    (Stage(hot=0.12, cold=0.02, level_tolerance_m=0.2), 0.6),
    (Stage(hot=0.06, cold=0.01, level_tolerance_m=0.2), 1.0),
)
BRIEF_ERA = Era(population=4, kin=4, founding=0.0, newcomers=0.0, level_tolerance_m=0.5)


def search(problem: Problem, starts: list[Grid], effort: Effort, workers: Workers, seed: int) -> list[Grid]:
    """Plans that seem safe, best first."""
    random = Random(seed)

    def affordable(pace: float = 1.0) -> float:
        if math.isinf(effort.seconds):
            return effort.evaluations
        return min(effort.evaluations, pace * effort.seconds * effort.spent / max(effort.elapsed, 1e-9))

    def descended_enough() -> bool:
        if affordable() >= RACE_FROM:
            return effort.spent > DESCENT
        return effort.progress > DESCENT_SHARE and affordable(SKETCH_PACE) >= BREED_FROM

    start = min(_assessed(problem, starts, effort, workers), key=by_cost)
    found = descend(problem, start, effort, workers, descended_enough)
    early = _grids(found)[:1]
    choices = np.repeat(problem.timetable.state_counts + 1, problem.timetable.shape[1]).tolist()
    if math.prod(choices) <= min(affordable(), RACE_FROM):  # so few plans that each can be tried
        every = [
            np.array(states, np.int8).reshape(start.grid.shape) for states in product(*map(range, choices))
        ]
        found += _assessed(problem, every, effort, workers)
    elif affordable() >= RACE_FROM:
        found += _race(problem, early, affordable(), effort, workers, random)
    elif affordable(SKETCH_PACE) >= BREED_FROM / 2:
        islands = [Island(early, (), Experience()) for _ in range(2)]
        _, bred = breed(problem, islands, BRIEF_ERA, effort.part(0.96), workers, random)
        found += _assessed(problem, _grids(bred), effort, workers)
    return _grids(found)


def _race(
    problem: Problem, early: list[Grid], evaluations: float, effort: Effort, workers: Workers, random: Random
) -> list[Found]:
    """Populations side by side find the sets of valves; annealing then settles the detail."""
    count = 2 * round(min(max(evaluations / AN_ISLAND, 2), MOST_ISLANDS) / 2)
    seeds = survey(problem, effort.part(0.05), workers)
    islands = [Island(early, seeds[i::count], Experience()) for i in range(count)]
    within_cap: list[Found] = []
    for era, share in ERAS:
        islands, bred = breed(problem, islands, era, effort.part(share), workers, random)
        within_cap += bred

    found = _assessed(problem, _grids(within_cap), effort, workers, fine=True)
    grids = _grids(found) or _grids(within_cap) or early
    for stage, share in STAGES:
        starts = list(islice(cycle(grids[: 1 if share == 1 else count]), count))
        found = anneal(problem, starts, stage, effort.part(share), workers, random, grids[:4]) or found
        grids = _grids(found) or grids
    return found


def _assessed(
    problem: Problem, grids: list[Grid], effort: Effort, workers: Workers, fine: bool = False
) -> list[Found]:
    results = assess_all(problem, [problem.timetable.actions(grid) for grid in grids], effort, workers, fine)
    return [Found(result.cost, grid) for result, grid in zip(results, grids, strict=True)]


def _grids(found: list[Found]) -> list[Grid]:
    """Each safe plan once, best first."""
    distinct = {plan.grid.tobytes(): plan for plan in found if math.isfinite(plan.cost)}
    return [plan.grid for plan in sorted(distinct.values(), key=by_cost)]
