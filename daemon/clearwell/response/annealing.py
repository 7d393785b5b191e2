"""Simulated annealing in rounds: several chains at first, of which the better ones go on."""

import math
from random import Random
from typing import NamedTuple

from clearwell.ports import Stopwatch, Workers
from clearwell.response.descent import Found
from clearwell.response.effort import Effort
from clearwell.response.moves import Mover
from clearwell.response.problem import Problem
from clearwell.response.promise import promise

HOT, COLD = 0.02, 0.0005  # a move that costs this share more is taken one time in e
RANK_EVERY = 80  # evaluations
MAX_REPEATS = 300  # moves in a row to plans already seen: there are no others near


class Leg(NamedTuple):
    """One chain's share of a round."""

    start: Found
    seed: int
    heat: tuple[float, float]
    fine: bool
    stopwatch: Stopwatch
    seconds: float
    evaluations: float


class LegResult(NamedTuple):
    end: Found
    best: Found
    evaluations: int


def anneal(
    problem: Problem,
    starts: list[Found],
    rounds: list[int],
    heat: tuple[float, float],
    effort: Effort,
    workers: Workers,
    random: Random,
    fine: bool = False,
) -> list[Found]:
    """`rounds` holds the number of chains in each. Returns the best plan of every leg."""
    chains = [starts[i % len(starts)] for i in range(rounds[0])]
    found: list[Found] = []
    for done, count in enumerate(rounds):
        part = effort.part(1 / (len(rounds) - done))
        if not part.affords():
            continue
        heats = [heat[0] * (heat[1] / heat[0]) ** (i / len(rounds)) for i in (done, done + 1)]
        seconds = part.seconds / math.ceil(count / workers.count)
        limits = effort.stopwatch, seconds, part.evaluations / count
        legs = [
            Leg(start, random.getrandbits(64), (heats[0], heats[1]), fine, *limits)
            for start in chains[:count]
        ]
        results = sorted(workers.map(walk, problem, legs), key=lambda result: result.best.cost)
        effort.spend(sum(result.evaluations for result in results))
        chains = [result.best for result in results]
        found += chains
    return found


def walk(problem: Problem, leg: Leg) -> LegResult:
    effort, random = Effort(leg.stopwatch, leg.seconds, leg.evaluations), Random(leg.seed)
    here = best = leg.start
    seen: dict[bytes, tuple[float, float]] = {here.grid.tobytes(): (here.cost, math.inf)}
    rank_at = repeats = 0
    while effort.affords(2 * effort.elapsed / max(effort.spent, 1)) and repeats < MAX_REPEATS:
        if effort.spent >= rank_at:
            mover = Mover(problem, promise(problem, problem.timetable.actions(here.grid)), random)
            rank_at = effort.spent + RANK_EVERY
            effort.spend()
            continue
        grid = mover(here.grid)
        heat = leg.heat[0] * (leg.heat[1] / leg.heat[0]) ** effort.progress
        bar = here.cost + heat * (abs(here.cost) + 0.01) * random.expovariate(1.0)
        cost, checked_below = seen.get(grid.tobytes(), (-math.inf, -math.inf))
        repeats += 1
        if checked_below <= cost < bar:  # new, or never yet tried at other demands
            cost = problem.assess(problem.timetable.actions(grid), leg.fine, bar).cost
            seen[grid.tobytes()] = cost, bar
            effort.spend()
            repeats = 0
        if cost < bar:
            here = Found(cost, grid)
            best = here if cost < best.cost else best
    return LegResult(here, best, effort.spent)
