"""The search, part by part."""

import math
import time

import numpy as np
import pytest

from clearwell.ports import InProcess
from clearwell.response.evaluation.limits import Violation
from clearwell.response.search import genetic
from clearwell.response.search.adjoint import screen_devices
from clearwell.response.search.budget import BudgetTracker
from clearwell.response.search.iterated import search
from clearwell.response.search.local_search import Found, LocalSearch
from clearwell.response.search.moves import Move, Neighbourhood
from tests.response.cases import benchmark, live, plan, problem, remaining_kg, situation


def evaluations(count):
    return BudgetTracker(time.monotonic, math.inf, count)


def descended(case, budget):
    local = LocalSearch(case, Neighbourhood(case), budget, InProcess(), np.random.default_rng(0), 0)
    return local.run(Found(1.0, case.timetable.blank()))


def test_perturbation_finds_sets_of_valves_that_local_search_cannot_reach():
    case = problem(situation("120", now=14), benchmark(objective="nodes", hydrants=[]))
    first, budget = evaluations(1500), evaluations(1500)
    stuck = descended(case, first)[-1]
    best = search(case, [case.timetable.blank()], budget, InProcess(), 0)[0]
    assert first.affords() and budget.spent <= 1500
    assert case.evaluate(case.timetable.actions(best), fine=True).cost < 0.85 * stuck.cost


def test_a_move_that_is_safe_only_for_a_while_is_kept_for_that_long(monkeypatch):
    case = problem(
        situation("120", now=14), benchmark(hydrants=["257"], valves=[], pumps=[], periods_h=[1, 1, 1])
    )
    assert descended(case, evaluations(4))[-1].grid.tolist() == [[1, 1, 1]]
    second_ends_s = case.timetable.edges_s[2]
    monkeypatch.setattr(
        case, "check_margins", lambda plan, **_: Violation(any(a.end_s > second_ends_s for a in plan))
    )
    assert descended(case, evaluations(8))[-1].grid.tolist() == [[1, 1, 0]]


def test_one_unsafe_hydrant_does_not_keep_the_others_from_opening_together(monkeypatch):
    case = problem(situation("120", now=14), benchmark(valves=[], pumps=[]))
    together = descended(case, evaluations(1))[-1].grid.any(axis=1)
    faulty = case.timetable.switches[screen_devices(case, ()).sensitivity.sum(axis=1).argmax()].id
    monkeypatch.setattr(case, "check_margins", lambda plan, **_: Violation(faulty in [a.id for a in plan]))
    assert descended(case, evaluations(12))[-1].grid.any(axis=1).sum() >= together.sum() - 3 > 10


def test_hydrants_that_are_safe_only_for_a_while_open_together_for_that_long(monkeypatch):
    case = problem(situation("120", now=14), benchmark(valves=[], pumps=[]))
    together = descended(case, evaluations(1))[-1].grid[:, 0]
    first_ends_s = case.timetable.edges_s[1]
    monkeypatch.setattr(
        case, "check_margins", lambda plan, **_: Violation(any(a.end_s > first_ends_s for a in plan))
    )
    grid = descended(case, evaluations(3))[-1].grid
    assert grid[:, 0].tolist() == together.tolist() and together.sum() > 10 and not grid[:, 1:].any()


def test_hydrants_that_were_cut_short_are_prolonged_in_groups(monkeypatch):
    case = problem(situation("120", now=14), benchmark(valves=[], pumps=[]))
    first_ends_s = case.timetable.edges_s[1]
    monkeypatch.setattr(
        case, "check_margins", lambda plan, **_: Violation(sum(a.end_s > first_ends_s for a in plan) > 8)
    )
    assert 5 <= descended(case, evaluations(5))[-1].grid[:, 1:].any(axis=1).sum() <= 8


def test_the_search_goes_on_when_no_action_fails_its_margins(monkeypatch):
    case = problem(situation("120", now=14), benchmark())
    monkeypatch.setattr(case, "check_margins", lambda plan, **_: Violation(not plan))
    assert search(case, [case.timetable.blank()], evaluations(3), InProcess(), 0)[0].any()


def test_a_move_that_never_helps_loses_its_promise():
    case = problem(situation("120", now=14), benchmark())
    moves, blank = Neighbourhood(case), case.timetable.blank()
    moves.estimate(screen_devices(case, ()), 1.0)
    before = moves.promise(blank)
    idle, useful = (Move(row, 2, 1) for row in moves.useful_hydrants()[:2])
    for _ in range(10):
        moves.note(blank, idle, 0.0)
        moves.note(blank, useful, 0.01)
    after = moves.promise(blank)
    assert 0 < after[idle] < 0.1 * before[idle] and after[useful] > before[useful]
    assert not after[:, :, 0].any()


@pytest.mark.parametrize("lacking", [("hydrants",), ("valves",), ("pumps",), ("valves", "pumps")])
def test_a_site_need_not_have_every_kind_of_device(lacking):
    result = plan(situation("111"), live(**dict.fromkeys(lacking, ())), evaluations=300)
    assert not {f"{action.device}s" for action in result.actions} & set(lacking)
    assert remaining_kg(result.expected) <= remaining_kg(result.no_action)
    assert result.actions or "hydrants" in lacking


def test_the_screening_knows_when_each_pump_runs():
    case = problem(situation("101", now=14), benchmark())
    row = [switch[:2] for switch in case.timetable.switches].index(("pump", "10"))
    ahead = screen_devices(case, ())
    assert ahead.running[row] == pytest.approx([1 / 3, 0, 0])  # its timetable stops it at 15:00
    assert ahead.zone_share[row] == pytest.approx(1, abs=0.01)


def test_the_genetic_algorithm_starts_again_if_its_plans_fail_at_the_fine_step(monkeypatch):
    case, steps = problem(situation("120", now=14), benchmark()), []
    check = case.check

    def unsafe_at_first(actions, fine):
        steps.append(fine)
        violation, hydraulics = check(actions, fine)
        return (Violation(unmet_demand=1) if fine and sum(steps) == 1 else violation), hydraulics

    monkeypatch.setattr(case, "check", unsafe_at_first)
    monkeypatch.setattr(genetic, "CHECK_EVERY", 1)
    monkeypatch.setattr(genetic, "MOST_FAILURES", 1)
    assert genetic.evolve(case, [case.timetable.blank()], evaluations(100), InProcess(), 0)
    assert steps == sorted(steps) and 0 < steps.count(False) <= 50 < steps.count(True)
