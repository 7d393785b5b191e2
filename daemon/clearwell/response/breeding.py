"""A population of locally best plans, from which new starts are bred.

Valves work in sets: each one alone may do harm. Adding one at a time never finds such a set, but opening one
at a time never loses it. So a start closes too many, and the climb opens those that are not needed.
"""

import math
from collections.abc import Hashable, Sequence
from copy import deepcopy
from random import Random
from typing import NamedTuple

import numpy as np

from clearwell.ports import Workers
from clearwell.response.climbing import WORTHWHILE, Climber, Experience
from clearwell.response.descent import Found
from clearwell.response.effort import Allowance, Effort
from clearwell.response.moves import Mover, with_span
from clearwell.response.problem import Problem
from clearwell.response.promise import promise
from clearwell.response.timetable import Grid

SWEPT_LINKS, SWEPT_HYDRANTS = 24, 40
CLOSED_AT_RANDOM, CLOSED_BESIDE_A_SEED = (0.3, 0.6), (0.0, 0.3)  # ranges of the share of the valves
SWAP, MUTATION = 0.25, 0.35  # shares of the offspring
RUIN, NEW_VALVES = 0.5, 4  # in a mutation: the share of closed valves opened, and how many others are tried
MOST_BARREN = 50  # offspring in a row with nothing new in them: there is no more to find
ALIKE = 4  # plans that differ in so few states of valves and pumps compete for one place
GOOD, HOPEFUL = 0.4, 0.2  # `_margin`s from the best: to keep a place, and for hydrants to be swept too


class Era(NamedTuple):
    population: int
    kin: int  # places for plans that begin with the same pumps, while there are good plans of other kinds
    founding: float  # the share of the effort, at the start, that goes to new starts alone
    newcomers: float  # the share of later starts that are new
    level_tolerance_m: float


class Island(NamedTuple):
    members: Sequence[Grid]
    seeds: Sequence[Grid]  # starts not yet climbed from
    experience: Experience


def breed(
    problem: Problem, islands: list[Island], era: Era, effort: Effort, workers: Workers, random: Random
) -> tuple[list[Island], list[Found]]:
    """The islands after an era, each with the members of all; and each one's best sketch within the cap."""
    allowance = effort.shared_by(len(islands), workers)
    results = workers.map(
        _live, problem, [(each, era, random.getrandbits(64), allowance) for each in islands]
    )
    effort.spend(sum(spent for _, _, spent in results))
    members = [grid for island, _, _ in results for grid in island.members]
    return [island._replace(members=members) for island, _, _ in results], [best for _, best, _ in results]


def _live(problem: Problem, task: tuple[Island, Era, int, Allowance]) -> tuple[Island, Found, int]:
    island, era, seed, allowance = task
    effort = allowance.begin()
    if not effort.affords():
        return island, Found(math.inf, problem.timetable.blank()), 0
    population = Population(
        problem, island._replace(experience=deepcopy(island.experience)), era, effort, Random(seed)
    )
    barren = 0
    while effort.affords() and barren < MOST_BARREN:
        spent = effort.spent
        population.add_one()
        barren = 0 if effort.spent > spent else barren + 1
    members = [member.grid for member in population.members]
    after = Island(members, population.seeds, population.climber.experience)
    return after, population.climber.best_within_cap, effort.spent


class Population:
    def __init__(self, problem: Problem, island: Island, era: Era, effort: Effort, random: Random) -> None:
        self._timetable, self._era, self._effort, self._random = problem.timetable, era, effort, random
        self.climber = Climber(problem, era.level_tolerance_m, island.experience, effort, random)
        self.seeds = list(island.seeds)
        self._choose_devices(problem, [*island.members, *island.seeds])
        self.members: list[Found] = []
        for grid in island.members:
            self._admit(self.climber.weigh(grid))

    def add_one(self) -> None:
        random, members = self._random, self.members
        founding = self._effort.progress < self._era.founding or not members
        held: list[int] = []
        if founding or random.random() < self._era.newcomers:
            start = self._newcomer()
        else:
            self._adjust_fine()
            mother, father = (members[min(random.choices(range(len(members)), k=2))].grid for _ in range(2))
            if (draw := random.random()) < SWAP:
                start, held = self._swapped(mother)
            elif mother is father or draw < SWAP + MUTATION:
                start, held = self._mutant(mother)
            else:
                start = self._child(mother, father)
        self._admit(self._grown(start, held, founding))

    def _grown(self, plan: Found, held: list[int], founding: bool) -> Found:
        climber, members = self.climber, self.members
        bar = members[len(members) // 2].cost if members else math.inf
        passed: set[Hashable] = set()
        if held:  # or the climb would first undo the mutation
            plan = climber.sweep(plan, [row for row in self._links if row not in held], passed)
        plan = climber.climb(plan, self._links, bar, passed)
        if founding:
            return plan
        best = members[0]
        hope = HOPEFUL * _margin(best.cost)
        if plan.cost < bar + hope:
            plan = min(
                plan, climber.weigh(self._with_hydrants_of(best.grid, plan.grid), plan.cost), key=_cost
            )
        while plan.cost < min(bar + hope / 3, best.cost + hope):
            before, plan = plan, climber.sweep(plan, self._hydrants, passed)
            if before.cost - plan.cost < WORTHWHILE:
                break
            before, plan = plan, climber.sweep(plan, self._links, passed)
            if before.cost - plan.cost < WORTHWHILE or plan.cost > best.cost:
                break
        return plan

    def _newcomer(self) -> Found:
        random, last = self._random, self._timetable.shape[1] - 1
        if self.seeds and random.random() < 0.45:
            plan, share = self.climber.weigh(self.seeds.pop(0)), random.uniform(*CLOSED_BESIDE_A_SEED)
        else:
            plan, share = self._random_pumps(), random.uniform(*CLOSED_AT_RANDOM)
        for row in random.sample(self._valves, len(self._valves)):
            if random.random() < share and not plan.grid[row].any():
                plan = self._closed(plan, row, random.choice((last // 3, last)))
        return plan

    def _random_pumps(self) -> Found:
        random, periods = self._random, self._timetable.shape[1]
        for _ in range(5):
            grid = self._base.copy()
            for row in random.sample(self._pumps, min(len(self._pumps), 3)):
                grid[row] = random.randrange(3)
                grid[row, random.randint(1, periods) :] = random.randrange(3)
            if math.isfinite((plan := self.climber.weigh(grid)).cost):
                return plan
        return min(self.climber.weigh(self._base), self.climber.weigh(self._timetable.blank()), key=_cost)

    def _swapped(self, parent: Grid) -> tuple[Found, list[int]]:
        """A valve's job handed to whichever other does it best. The two may never be safe together."""
        closed = [row for row in self._valves if parent[row].any()]
        if not closed:
            return self._mutant(parent)
        torn, last = self._random.choice(closed), parent.shape[1] - 1
        grid = with_span(parent, torn, 0, last, 0)
        trials = [
            self.climber.as_far_as_safe(grid, with_span(grid, row, 0, end, 1))
            for row in self._valves
            for end in (last // 3, last)
            if row not in closed
        ]
        return min([self.climber.weigh(grid), *trials], key=_cost), [torn]

    def _mutant(self, parent: Grid) -> tuple[Found, list[int]]:
        """Some valves torn out and others closed; and the devices so changed."""
        random, last = self._random, parent.shape[1] - 1
        held = [row for row in self._valves if parent[row].any() and random.random() < RUIN]
        grid = parent.copy()
        grid[held] = 0
        plan = self.climber.weigh(grid)
        if self._pumps and random.random() < 0.3:
            row, first = random.choice(self._pumps), random.randint(0, last)
            plan = self._if_safe(
                plan, with_span(grid, row, first, random.randint(first, last), random.randrange(3))
            )
            held.append(row)
        for row in random.sample(self._valves, min(len(self._valves), NEW_VALVES)):
            if not parent[row].any():
                plan = self._closed(plan, row, random.choice((last // 3, last, last)))
                held.append(row)
        return plan, held

    def _child(self, mother: Grid, father: Grid) -> Found:
        """The father's later periods, or some of his devices: a closure more readily than its absence."""
        random, plan = self._random, self.climber.weigh(mother)
        if mother.shape[1] > 1 and random.random() < 0.3:
            cut = random.randrange(1, mother.shape[1])
            return self._if_safe(plan, np.hstack([mother[:, :cut], father[:, cut:]]))
        for row in random.sample(self._links, len(self._links)):
            odds = 0.5 if row in self._pumps else 0.3 if mother[row].any() else 0.8
            if (mother[row] != father[row]).any() and random.random() < odds:
                grid = plan.grid.copy()
                grid[row] = father[row]
                plan = self._if_safe(plan, grid)
        return plan

    def _closed(self, plan: Found, row: int, last: int) -> Found:
        experience = self.climber.experience
        if not experience.favours(row, self._random):
            return plan
        closed = self._if_safe(plan, with_span(plan.grid, row, 0, last, 1))
        experience.note(row, closed is not plan)
        return closed

    def _if_safe(self, plan: Found, grid: Grid) -> Found:
        changed = self.climber.as_far_as_safe(plan.grid, grid)
        return changed if math.isfinite(changed.cost) else plan

    def _with_hydrants_of(self, donor: Grid, grid: Grid) -> Grid:
        return np.where(self._timetable.is_hydrant[:, None], donor, grid)

    def _admit(self, plan: Found) -> None:
        if math.isinf(plan.cost):
            return
        links = ~self._timetable.is_hydrant
        alike = [np.count_nonzero((plan.grid != other.grid)[links]) <= ALIKE for other in self.members]
        if all(plan.cost < other.cost for other, rival in zip(self.members, alike, strict=True) if rival):
            others = [other for other, rival in zip(self.members, alike, strict=True) if not rival]
            self.members[:] = self._survivors(sorted([*others, plan], key=_cost))

    def _survivors(self, ranked: list[Found]) -> list[Found]:
        """The kind of plan that is easiest to find must not crowd out one that ends better."""
        good = ranked[0].cost + GOOD * _margin(ranked[0].cost)
        kinds = [plan.grid[self._pumps, 0].tobytes() for plan in ranked]
        places = sorted(
            range(len(ranked)),
            key=lambda i: ranked[i].cost > good or kinds[:i].count(kinds[i]) >= self._era.kin,
        )
        return [ranked[i] for i in sorted(places[: self._era.population])]

    def _adjust_fine(self) -> None:
        """Towards the fine at which the best plan just keeps the cap."""
        over = len(self._timetable.actions(self.members[0].grid)) > self.climber.cap
        experience = self.climber.experience
        experience.fine = min(max(experience.fine * (1.15 if over else 0.95), 1e-4), 1.0)
        self.members[:] = sorted((self.climber.weigh(m.grid, m.cost) for m in self.members), key=_cost)

    def _choose_devices(self, problem: Problem, known: list[Grid]) -> None:
        """On a large network, those in use and the most promising."""
        timetable = self._timetable
        promises = promise(problem, timetable.committed)
        worth, hydrants = promises.sum(axis=1), np.flatnonzero(timetable.is_hydrant)
        ranked = hydrants[np.argsort(-worth[hydrants], kind="stable")].tolist()
        chosen = {
            *ranked[:SWEPT_HYDRANTS],
            *Mover(problem, promises, self._random, 0).some_links(SWEPT_LINKS),
        }
        rows = sorted(chosen.union(*(grid.nonzero()[0].tolist() for grid in known)))
        self._hydrants = [row for row in rows if timetable.is_hydrant[row]]
        self._links = [row for row in rows if not timetable.is_hydrant[row]]
        self._valves = [row for row in self._links if timetable.state_counts[row] == 1]
        self._pumps = [row for row in self._links if timetable.state_counts[row] > 1]
        self._base = timetable.blank()
        self._base[[row for row in ranked[: problem.max_operations] if worth[row] > 0]] = 1


def _cost(plan: Found) -> float:
    return plan.cost


def _margin(cost: float) -> float:
    """The harm that is left, or else half the gain: what differences between good plans are measured in."""
    return min(cost, abs(1 - cost) / 2)
