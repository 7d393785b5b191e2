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
EVALUATIONS_A_CHAIN, MOST_CHAINS = 1400, 32

# Counts of node-steps move in larger jumps than mass does, and need more heat.
HEAT = {"mass": 0.03, "nodes": 0.08, "recovery": 0.05}
EXPLORE = Stage(1.0, 0.25, hydrant_share=0.0, level_tolerance_m=0.3, relaxed=True)
DEEPEN = Stage(0.5, 0.1, hydrant_share=0.15, level_tolerance_m=0.2, relaxed=True)
REFINE = Stage(0.15, 0.03, hydrant_share=0.5, level_tolerance_m=0.05)
POLISH = Stage(0.05, 0.005, hydrant_share=0.55, level_tolerance_m=0.02)


def search(problem: Problem, starts: list[Grid], effort: Effort, workers: Workers, seed: int) -> list[Grid]:
    """Plans that seem safe, best first."""
    random, heat = Random(seed), HEAT[problem.settings.objective]

    def advance(grids: list[Grid], count: int, stage: Stage, share: float) -> list[Found]:
        stage = stage._replace(hot=stage.hot * heat, cold=stage.cold * heat)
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
        pairs = round(min(max(affordable() / EVALUATIONS_A_CHAIN, 4), MOST_CHAINS) / 2)
        grids = survey(problem, effort.part(0.1), workers) or _grids(found)
        grids = _grids(advance(grids, 2 * pairs, EXPLORE, 0.34))
        grids = _grids(advance(grids, 2 * max(pairs // 3, 1), DEEPEN, 0.38))
        found += advance(grids, 2, REFINE, 0.55)
    if affordable() >= POLISH_FROM:
        found += advance(_grids(found)[:1], 2, POLISH, 1.0)
    return _grids(found)


def _grids(found: list[Found]) -> list[Grid]:
    """Each safe plan once, best first."""
    distinct = {plan.grid.tobytes(): plan for plan in found if math.isfinite(plan.cost)}
    return [plan.grid for plan in sorted(distinct.values(), key=lambda plan: plan.cost)]
