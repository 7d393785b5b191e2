"""A good layout at once: add the best site again and again, then swap while that helps."""

from collections.abc import Sequence

import numpy as np

from clearwell.placement.problem import Problem


def greedy_with_swaps(problem: Problem) -> list[int]:
    # Under a budget, either the best site or the best for its money can be the wrong one to take.
    rankings = (False, True) if np.isfinite(problem.limits.budget) else (False,)
    return min((improve(problem, _fill(problem, [], per_cost)) for per_cost in rankings), key=problem.loss)


def improve(problem: Problem, chosen: Sequence[int]) -> list[int]:
    """Replace one sensor at a time by the best that its place and its money allow."""
    best = _fill(problem, chosen)
    loss, unchanged = problem.loss(best), 0
    while unchanged < len(best):
        trials = [_fill(problem, best[1:])]
        if np.isfinite(problem.limits.budget):
            trials.append(_fill(problem, best[1:], per_cost=True))
        trial = min(trials, key=problem.loss)
        if (trial_loss := problem.loss(trial)) < loss - 1e-12 * problem.worst:
            best, loss, unchanged = trial, trial_loss, 0
        else:
            best, unchanged = best[1:] + best[:1], unchanged + 1
    return best


def _fill(problem: Problem, start: Sequence[int], per_cost: bool = False) -> list[int]:
    chosen, limits = list(start), problem.limits
    while (possible := limits.open_to(chosen)).any():
        gains = problem.gains(problem.best_by_event(chosen))
        merit = gains / np.maximum(limits.cost, 1e-12) if per_cost else gains
        site = int(np.argmax(np.where(possible, merit, -1)))
        if gains[site] <= 0 and limits.most is None:  # money is not spent for nothing
            break
        chosen.append(site)
    return chosen
