"""The default search: find good trees, size each exactly, mend it in EPANET, then anneal the best."""

import math
from random import Random

import numpy as np

from clearwell.design.pipes.effort import Effort
from clearwell.design.pipes.mending import enlarge_until_feasible, trim
from clearwell.design.pipes.problem import Sizes
from clearwell.design.pipes.trees import Tree, Trees, peak_period

_TREES_SHARE = 0.5
_FLOW_UPDATES = 4
_TREE_MOVES_PER_LOOP = 40
_MOVES_PER_PIPE = 600  # in one annealing


def search(effort: Effort, random: Random) -> None:
    problem = effort.problem
    largest = np.full(len(problem.pipes), len(problem.prices.diameter_m) - 1)
    effort.judge(largest)
    run = problem.model.last_run()
    trees = Trees(problem, run)
    busiest_first = 1 / (np.abs(run.flow_m3s[peak_period(run)]).astype(float) + 1e-9)
    start = trees.spanning(busiest_first)
    tried: dict[bytes, float] = {}
    starts: list[Sizes] = [_realise(effort, trees, start)]
    stale = 0
    while effort.progress < _TREES_SHARE and stale < 3:
        known = len(tried)
        for tree in _anneal_trees(effort, trees, start, random, tried):
            if effort.progress < 1:
                starts.append(_realise(effort, trees, tree))
        stale = stale + 1 if len(tried) == known else 0
    starts.sort(key=problem.cost)
    while effort.progress < 1:
        from_best = effort.best is not None and random.random() < 0.4
        sizes = effort.best if from_best else starts[min(int(random.expovariate(0.25)), len(starts) - 1)]
        assert sizes is not None
        _anneal(effort, sizes.copy(), random)


def _anneal_trees(
    effort: Effort, trees: Trees, tree: Tree, random: Random, ranks: dict[bytes, float]
) -> list[Tree]:
    """Swap chords for links of their loops. Gives the best few trees that `ranks` did not hold yet."""
    moves = _TREE_MOVES_PER_LOOP * len(trees.chords(tree))
    rank = trees.size(tree)[1]
    found: list[tuple[float, int, Tree]] = []
    for move in range(moves):
        if effort.progress >= _TREES_SHARE:
            break
        chord = int(random.choice(trees.chords(tree)))
        effort.spent += 1
        if not (loop := trees.loop(tree, chord)):
            continue
        length = np.full(trees.network.link_count, 3.0)
        length[tree.feed[tree.order]] = 1
        length[chord] = 2
        length[loop[int(len(loop) * random.random() ** 3)]] = 4
        other = trees.spanning(length)
        if (key := trees.chords(other).tobytes()) not in ranks:
            ranks[key] = trees.size(other)[1]
            found.append((ranks[key], len(found), other))
        temperature = rank * 0.01 * 0.02 ** (move / moves)
        if ranks[key] < rank + temperature * random.expovariate(1):
            tree, rank = other, ranks[key]
    return [each for *_, each in sorted(found)[:4]]


def _realise(effort: Effort, trees: Trees, tree: Tree) -> Sizes:
    """Chords do carry water: size the tree again for the flows that EPANET finds in them."""
    problem, flows = effort.problem, None
    designs: dict[bytes, Sizes] = {}
    for _ in range(_FLOW_UPDATES):
        sizes = trees.size(tree, flows)[0]
        if sizes.tobytes() in designs or (designs and effort.progress >= 1):
            break
        effort.judge(sizes)
        run = problem.model.last_run()
        solved = run.flow_m3s[peak_period(run)]
        flows = solved if flows is None else (flows + solved) / 2
        designs[sizes.tobytes()] = enlarge_until_feasible(effort, sizes)
    best = min(designs.values(), key=problem.cost)
    return trim(effort, best) if problem.cost(best) < 1.02 * effort.best_cost else best


def _anneal(effort: Effort, sizes: Sizes, random: Random) -> None:
    """Shortfalls are allowed at a price, so that the walk can cross between designs that just hold."""
    problem = effort.problem
    costs, count, largest = problem.pipe_costs.tolist(), len(sizes), len(problem.prices.diameter_m) - 1
    cost = problem.cost(sizes)
    price_of_a_metre = cost * 0.01 * 10 ** random.uniform(-0.5, 0.3)
    hot = cost / count * 10 ** random.uniform(-1.3, -0.1) * min(1, 30 / count)
    energy, moves = cost + price_of_a_metre * effort.judge(sizes).shortfall, _MOVES_PER_PIPE * min(count, 40)
    seen: dict[bytes, float] = {}
    for move in range(moves):
        if effort.progress >= 1:
            return
        trial, trial_cost = sizes.copy(), cost
        for _ in range(random.choice((1, 2, 2, 3))):
            pipe = random.randrange(count)
            step = random.choice((-1, 1, -1, 1, -1, 1, -2, 2)) if trial[pipe] else 1
            size = min(max(int(trial[pipe]) + step, 0), largest)
            trial_cost += costs[pipe][size] - costs[pipe][trial[pipe]]
            trial[pipe] = size
        cooled = move / moves
        bar = energy + hot * 0.05**cooled * random.expovariate(1)
        if trial_cost >= bar or (key := trial.tobytes()) in seen:
            effort.spent += 0.01  # so that a budget of evaluations ends on a problem with few designs
            if trial_cost >= bar:
                continue
        else:
            seen[key] = effort.judge(trial, trial_cost).shortfall
        if (trial_energy := trial_cost + price_of_a_metre * seen[key]) < bar and math.isfinite(trial_energy):
            sizes, cost, energy = trial, trial_cost, trial_energy
    if effort.progress < 1:
        trim(effort, enlarge_until_feasible(effort, sizes))
