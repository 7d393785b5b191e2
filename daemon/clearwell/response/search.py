"""The default search. It descends to a good plan first; given time, it races chains from many starts."""

import math
from itertools import cycle, islice
from random import Random

from clearwell.ports import Workers
from clearwell.response.annealing import Stage, anneal
from clearwell.response.descent import Found, descend
from clearwell.response.effort import Effort, assess_all
from clearwell.response.problem import Problem
from clearwell.response.survey import survey
from clearwell.response.timetable import Grid

DESCENT, POLISH_FROM, RACE_FROM = 200, 60, 2000  # evaluations
A_QUENCH, A_CHAIN = 130, 450  # evaluations
MOST_QUENCHES, MOST_CHAINS = 200, 32

QUENCH = Stage(0.0, 0.0, hydrant_share=0.0, level_tolerance_m=0.5, relaxed=True)
EXPLORE = Stage(0.8, 0.15, hydrant_share=0.0, level_tolerance_m=0.3, relaxed=True)
DEEPEN = Stage(0.4, 0.1, hydrant_share=0.25, level_tolerance_m=0.2, relaxed=True)
REFINE = Stage(0.3, 0.05, hydrant_share=0.5, level_tolerance_m=0.05)
POLISH = Stage(0.1, 0.01, hydrant_share=0.55, level_tolerance_m=0.02)


def search(problem: Problem, starts: list[Grid], effort: Effort, workers: Workers, seed: int) -> list[Grid]:
    """Plans that seem safe, best first."""
    random = Random(seed)

    def advance(grids: list[Grid], count: int, stage: Stage, share: float) -> list[Found]:
        return anneal(problem, list(islice(cycle(grids), count)), stage, effort.part(share), workers, random)

    def affordable() -> float:
        if math.isinf(effort.seconds):
            return effort.evaluations
        return min(effort.evaluations, effort.seconds * effort.spent / max(effort.elapsed, 1e-9))

    results = assess_all(problem, [problem.timetable.actions(grid) for grid in starts], effort, workers)
    start = min((Found(r.cost, grid) for r, grid in zip(results, starts, strict=True)), key=lambda f: f.cost)
    found = descend(
        problem, start, effort, workers, lambda: effort.spent > DESCENT and affordable() >= RACE_FROM
    )

    if affordable() >= RACE_FROM:
        grids = survey(problem, effort.part(0.1), workers) or _grids(found)
        quenches, chains = (
            2 * round(min(max(affordable() / 4 / each, 2), most) / 2)
            for each, most in ((A_QUENCH, MOST_QUENCHES), (A_CHAIN, MOST_CHAINS))
        )
        grids = _unlike(advance(grids, quenches, QUENCH, 0.28)) or grids
        grids = _unlike(advance(grids, chains, EXPLORE, 0.33)) or grids
        grids = _unlike(advance(grids, 2 * max(chains // 6, 1), DEEPEN, 0.35)) or grids
        found += advance(grids, 2, REFINE, 0.6)
    if affordable() >= POLISH_FROM:
        found += advance(_grids(found)[:1], 2, POLISH, 1.0)
    return _grids(found)


def _grids(found: list[Found]) -> list[Grid]:
    """Each safe plan once, best first."""
    distinct = {plan.grid.tobytes(): plan for plan in found if math.isfinite(plan.cost)}
    return [plan.grid for plan in sorted(distinct.values(), key=lambda plan: plan.cost)]


def _unlike(found: list[Found]) -> list[Grid]:
    """Best first, less each plan that differs from a better one at only a device or two."""
    grids: list[Grid] = []
    for grid in _grids(found):
        if all((grid != better).any(axis=1).sum() > 2 for better in grids):
            grids.append(grid)
    return grids
