"""The published method (Izadi and Rakhshandehroo, 2013): a genetic algorithm, by pymoo."""

from random import Random
from typing import Any

import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA

from clearwell.design.evolution import evolve
from clearwell.design.pipes.effort import Effort

_POPULATION = 100


def search(effort: Effort, random: Random) -> None:
    problem = effort.problem

    def score(designs: np.ndarray) -> tuple[Any, Any]:
        shortfalls = [effort.judge(sizes).shortfall if effort.progress < 1 else np.inf for sizes in designs]
        return [problem.cost(sizes) for sizes in designs], shortfalls

    choices = np.full(len(problem.pipes), len(problem.prices.diameter_m))
    effort.judge(choices - 1)
    evolve(GA, _POPULATION, choices, 1, score, lambda: effort.progress >= 1, random.getrandbits(31))
