import itertools
import time
from dataclasses import replace
from functools import cache
from unittest.mock import Mock

import pytest

from clearwell.response.front import plan_front
from clearwell.response.planner import Budget, plan_response
from clearwell.response.result.plan import ResponsePlan
from clearwell.response.search.adjoint import screen_devices
from clearwell.response.search.budget import TaskBudget
from clearwell_adapters.workers import open_workers
from clearwell_adapters.workers.settings import WorkerSettings
from tests.networks import shipped
from tests.response.cases import (
    SentOnce,
    at,
    benchmark,
    closed,
    flushing,
    later,
    live,
    plan,
    problem,
    pump,
    remaining_kg,
    situation,
)


@cache
def first_plan():
    return plan(situation("111"), live(), evaluations=60)


def test_a_first_plan_helps_waits_for_crews_and_ends():
    result = first_plan()
    assert result.revised and remaining_kg(result.expected) < 0.85 * remaining_kg(result.no_action)
    assert 0 < len(result.actions) <= 30
    for action in result.actions:
        assert at(11) + (300 if action.device == "pump" else 1800) <= action.start_s < action.end_s <= at(20)
    assert ResponsePlan.model_validate(result.model_dump(mode="json")) == result


def test_a_plan_explains_itself():
    result = first_plan()
    why = result.explanation
    assert len(why.contributions) == len(result.actions) > 0 and why.flushed_m3 > 0
    assert all(c.needed_for or c.gain_share >= 0.001 for c in why.contributions)
    assert 0.5 < why.lowest_pressure.bar < 6
    warned = {notice.node: notice for notice in why.warn}
    assert warned["111"].start_s == at(11) and warned["111"].end_s >= at(16)
    assert "123" not in warned


def test_a_plan_counts_the_water_that_it_flushes():
    result = plan(situation("111"), live(hydrants=["204", "206"], valves=[], pumps=[]), evaluations=5)
    hydrant_m3 = sum(action.flow_lps * (action.end_s - action.start_s) / 1000 for action in result.actions)
    assert result.actions and result.explanation.flushed_m3 == pytest.approx(hydrant_m3, rel=0.001)


def test_a_plan_in_force_is_revised_only_for_a_real_gain():
    soon = later(situation("111"), first_plan().actions, 11.25)
    kept = plan(soon, live(min_revision_gain_share=0.5))
    assert not kept.revised and set(kept.actions) == set(first_plan().actions)
    feeble = later(situation("111"), (flushing("204", 10.5, 19),), 11)
    revised = plan(feeble, live())
    assert revised.revised and revised.expected.mass_kg < 0.9 * revised.no_action.mass_kg
    assert any(action[:4] == feeble.current_actions[0][:4] for action in revised.actions)


def test_a_plan_that_no_longer_helps_is_wound_down():
    result = plan(later(situation(), (flushing("204", 10, 19), flushing("206", 15, 19)), 11), live())
    assert result.revised and result.actions == (flushing("204", 10, 11.5),)
    assert remaining_kg(result.no_action) == 0 and result.no_action.recovery_min == 0


def test_crews_are_not_sent_out_for_the_last_traces():
    result = plan(situation("120", now=34, hours=(9, 14)), live(min_revision_gain_share=0.05))
    assert 0 < remaining_kg(result.no_action) < 0.05 * 108 and result.no_action.node_steps
    assert result.actions == () and result.explanation.evaluations == 0
    assert result.explanation.summary.startswith("Too little")


def test_a_device_that_did_not_move_is_planned_around():
    failed = {action[:2] for action in first_plan().actions[::2]}
    result = plan(replace(later(situation("111"), first_plan().actions, 12), unavailable=failed), live())
    assert result.revised and result.actions
    assert not failed & {action[:2] for action in result.actions}


def test_a_stuck_device_is_in_the_forecast_but_not_in_the_plan():
    stuck = flushing("204", 10, 30, 40)
    result = plan(situation("111", stuck=[stuck]), live())
    assert result.no_action.mass_kg < 0.95 * first_plan().no_action.mass_kg
    assert stuck[:2] in {action[:2] for action in first_plan().actions}
    assert result.actions and stuck[:2] not in {action[:2] for action in result.actions}


def test_reported_tank_levels_overrule_the_history():
    case = situation("111")
    present = shipped().simulate(case.history_start, case.now_s).end
    low = replace(present, tank_level_m=shipped().network.tanks.min_level_m + 1)
    same, other = (plan(replace(case, present=state), live(), 1).no_action for state in (present, low))
    assert same.mass_kg == pytest.approx(first_plan().no_action.mass_kg, rel=0.02)
    assert abs(other.left_kg - same.left_kg) > 1


def test_without_devices_it_says_so_and_whom_to_warn():
    result = plan(situation("111"), live(hydrants=[], valves=[], pumps=[]))
    assert result.actions == () and result.expected == result.no_action
    assert "No device" in result.explanation.summary and result.explanation.warn


@pytest.mark.parametrize("method", ["search", "ga"])
@pytest.mark.parametrize("devices", [{"hydrants": ["257"]}, {"valves": ["111"]}, {"pumps": ["10"]}])
def test_a_single_device_of_any_kind_is_put_to_use(devices, method):
    settings = live(
        **{"hydrants": [], "valves": [], "pumps": []} | devices, method=method, periods_h=[4], left_charge=0
    )
    result = plan(situation("120", now=14), settings, evaluations=10**6)
    assert [{f"{action.device}s": [action.id]} for action in result.actions] == [devices]
    assert result.expected.mass_kg < result.no_action.mass_kg
    assert result.explanation.evaluations < 100  # it ends once there is nothing new to try


def test_the_worst_tail_guards_against_the_unlikely_but_grave_source():
    case = situation("183", "120", weights=[0.95, 0.05])
    (likely, _), (unlikely, _) = case.sources
    case = replace(case, sources=[(likely, 0.95), (unlikely._replace(rate=12.0), 0.05)])
    one = {"valves": [], "pumps": [], "hydrants": ["184", "257"], "limits": {"max_operations": 1}}
    one["limits"]["allow_more_mass"] = True  # the likely source may do a little worse for it
    assert plan(case, live(**one)).actions[0].id == "184"
    assert plan(case, live(**one, worst_share=0.05)).actions[0].id == "257"


def test_hydrants_too_strong_to_open_together_are_opened_singly():
    result = plan(situation("111"), live(valves=[], pumps=[], hydrant_flow_lps=150), evaluations=20)
    assert result.actions and result.expected.mass_kg < 0.8 * result.no_action.mass_kg


def test_a_critical_consumer_counts_for_more():
    case, guard = situation("120", now=9), (closed("155", 9, 18),)
    usual, weighted = (problem(case, benchmark(critical_consumers=w)) for w in ({}, {"145": 10_000}))
    assert usual.evaluate(guard).cost > 0.95 and weighted.evaluate(guard).cost < 0.5


def test_recovery_ranks_plans_whether_or_not_the_network_clears():
    never = problem(situation("120", now=14), benchmark(objective="recovery"))
    nearer = never.evaluate((pump("10", "on", 14, 23),))
    assert nearer.harm.dirty_at_end and nearer.cost < never.evaluate(()).cost
    settings = benchmark(objective="recovery", hydrants=["219"], valves=[], pumps=[], hydrant_flow_lps=20)
    result = plan(
        situation("217", now=10, hours=(9, 10)),
        benchmark(**settings.model_dump() | {"hydrants": ["219", "225"], "horizon_h": 24}),
    )
    assert result.expected.recovery_min < result.no_action.recovery_min - 120


def test_a_static_plan_has_one_span_and_periods_may_be_uneven():
    case = situation("120", now=14)
    assert {action[3:5] for action in plan(case, benchmark(static=True)).actions} == {(at(14), at(23))}
    uneven = plan(case, benchmark(periods_h=[0.5, 1, 1, 2.25, 4]))
    assert {t for action in uneven.actions for t in action[3:5]} <= set(
        map(at, (14, 14.5, 15.5, 16.5, 18.75, 22.75))
    )


def test_devices_that_the_plume_misses_have_no_sensitivity():
    case = problem(situation("169", now=14), benchmark())
    worth = dict(
        zip(
            (switch[:2] for switch in case.timetable.switches),
            screen_devices(case, ()).sensitivity.sum(axis=1),
            strict=True,
        )
    )
    assert worth["hydrant", "257"] == worth["valve", "123"] == 0
    saved = 1 - case.evaluate((flushing("173", 14, 23),)).cost
    assert worth["hydrant", "173"] == pytest.approx(saved, rel=0.3)


@pytest.mark.parametrize("crews", [None, {"count": 2}])
def test_the_search_is_reproducible_wherever_it_runs(crews):
    few = {"hydrants": ["257", "259", "261", "263"], "valves": ["111", "116", "123", "215"], "crews": crews}
    case, settings = situation("120", now=14), benchmark(objective="nodes", **few)
    alone = plan(case, settings, 150, seed=5)
    with open_workers(WorkerSettings(processes=2)) as workers:
        assert plan(case, settings, 150, seed=5, workers=workers) == alone
    assert alone.expected.node_steps < 0.8 * alone.no_action.node_steps


def test_workers_that_helped_before_the_search_route_crews_as_it_does(monkeypatch):
    monkeypatch.setattr("clearwell.ports.SIDE_BY_SIDE_NODES", 0)  # as in a city
    case, settings = situation("111"), live(crews={"count": 2})
    assert plan(case, settings, 300, workers=SentOnce()).actions == plan(case, settings, 300).actions


def test_the_genetic_algorithm_improves_on_no_action_reproducibly():
    results = [plan(situation("120", now=14), benchmark(method="ga", static=True), 150) for _ in range(2)]
    assert results[0] == results[1]
    assert results[0].expected.mass_kg < 0.97 * results[0].no_action.mass_kg


def test_the_front_trades_actions_for_mass():
    settings = benchmark(limits=benchmark().limits.model_dump() | {"max_operations": 6})
    front = plan_front(shipped(), situation("120", now=14), settings, Budget(evaluations=250), time.monotonic)
    assert len(front) >= 5 and front[0].actions == ()
    for fewer, more in itertools.pairwise(front):
        assert len(fewer.actions) < len(more.actions) and fewer.expected.mass_kg > more.expected.mass_kg


class Metered:
    """A simulator on whose clock each hydraulic solution takes a millisecond."""

    def __init__(self, model):
        self._model, self.network, self.seconds = model, model.network, 0.0

    def __getattr__(self, name):
        return self._metered(getattr(self._model, name))

    def reduced_model(self, like):
        return None

    def _metered(self, function):
        def run(*arguments, **options):
            result = function(*arguments, **options)
            self.seconds += len(getattr(result, "hydraulics", result).times_s) / 1000
            return result

        return run


@pytest.mark.parametrize(("method", "seconds"), [("search", 3), ("search", 8), ("ga", 4)])
def test_the_deadline_holds_with_verification_included(method, seconds):
    model = Metered(shipped())
    result = plan_response(
        model, situation("111"), live(method=method), Budget(seconds), lambda: model.seconds
    )
    assert result.actions and 0.5 * seconds < model.seconds <= seconds


def test_a_late_search_stops_at_its_first_plan():
    model = Metered(shipped())
    result = plan_response(model, situation("111"), live(), Budget(1e-9), lambda: model.seconds)
    assert result.expected.mass_kg < 0.95 * result.no_action.mass_kg
    assert result.explanation.evaluations <= 4


def test_with_no_time_at_all_the_answer_is_still_verified(monkeypatch):
    model = Metered(shipped())
    monkeypatch.setattr(shipped(), "replay_export", exported := Mock(wraps=shipped().replay_export))
    result = plan_response(model, situation("111"), live(), Budget(seconds=1e-9), lambda: model.seconds)
    assert result.actions and set(exported.call_args.args[2]) == set(result.actions)
    assert result.verified and result.no_action == first_plan().no_action


def test_the_simplest_plan_is_tried_when_all_later_ones_fail_however_late_it_is(monkeypatch):
    def found(case, starts, *_):
        names = [switch.id for switch in case.timetable.switches]
        blank, simplest = starts[0], starts[0].copy()
        simplest[names.index("193")] = 1
        unsafe = simplest.copy()
        unsafe[names.index("60")] = 1  # the river's only main
        return [*[unsafe] * 9, simplest, blank]

    monkeypatch.setattr("clearwell.response.planner.search", found)
    settings = live(hydrants=["193"], valves=["60"], pumps=[], crews=None)
    result = plan_response(shipped(), situation("111"), settings, Budget(1e-9), time.monotonic)
    assert [action.id for action in result.actions] == ["193"]


@pytest.mark.parametrize(("now_s", "left_s"), [(100, 5), (108, 2), (111, -1), (3, 5), (1e6, 5)])
def test_a_late_task_heeds_the_common_deadline_unless_its_clock_is_another(now_s, left_s):
    assert TaskBudget(lambda: now_s, 100, 110, 5, 1).begin().seconds == left_s
