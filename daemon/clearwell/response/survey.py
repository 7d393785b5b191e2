"""Starting points in different basins.

Closing a main is often safe only with the pumps set to match, and a detour pays only if hydrants are open
along it. No single move leads to such a plan, so each main is tried with each setting of the main pumps.
"""

import math
from itertools import product

import numpy as np

from clearwell.ports import Workers
from clearwell.response.effort import Effort, map_plans
from clearwell.response.problem import Problem
from clearwell.response.promise import promise
from clearwell.response.timetable import Actions, Grid

MAINS, PUMPS = 8, 2


def survey(problem: Problem, effort: Effort, workers: Workers) -> list[Grid]:
    """Safe plans with as many hydrants open as the cap allows, good and unlike each other first."""
    timetable = problem.timetable
    worth = promise(problem, timetable.committed).sum(axis=1)
    ranked = np.argsort(-worth, kind="stable")
    is_pump = timetable.state_counts > 1
    mains = ranked[(~timetable.is_hydrant & ~is_pump & (worth > 0))[ranked]][:MAINS].tolist()
    pumps = ranked[is_pump[ranked]][:PUMPS]
    base = timetable.blank()
    base[ranked[timetable.is_hydrant[ranked]][: problem.max_operations]] = 1

    ends = sorted({math.ceil(timetable.shape[1] * third / 3) for third in (1, 2, 3)})
    settings = [(0,) * len(pumps), *product((1, 2), repeat=len(pumps))]
    trials = list(product([None, *mains], dict.fromkeys(settings), ends))
    grids = [base.copy() for _ in trials]
    for grid, (main, setting, end) in zip(grids, trials, strict=True):
        grid[pumps, :end] = np.array(setting)[:, None]
        if main is not None:
            grid[main, :end] = 1
    costs = map_plans(_relaxed_cost, problem, [timetable.actions(grid) for grid in grids], effort, workers)
    safe = sorted((cost, i) for i, cost in enumerate(costs) if cost is not None and math.isfinite(cost))

    # A start waits its turn behind those whose main and pump setting have been taken less often.
    chosen: list[int] = []
    waiting = [i for _, i in safe]
    while waiting:
        likeness = [
            sum((trials[i][0] == trials[j][0]) + (trials[i][1] == trials[j][1]) for j in chosen)
            for i in waiting
        ]
        chosen.append(waiting.pop(int(np.argmin(likeness))))
    return [grids[i] for i in chosen]


def _relaxed_cost(problem: Problem, actions: Actions) -> float:
    return problem.relaxed().assess(actions).cost
