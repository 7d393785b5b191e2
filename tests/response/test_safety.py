"""The rules of a safe plan, each on a plan that breaks it."""

import math
from dataclasses import replace

import numpy as np
import pytest

from clearwell.errors import SolverError
from clearwell.network.hydraulics import METRES_PER_BAR
from clearwell.response import planner
from clearwell.response.evaluation.limits import Constraints, Violation
from clearwell.response.evaluation.verify import Verdict, verify, verify_no_action
from clearwell.response.settings import Limits, ResponseSettings
from clearwell_adapters.epanet.model import EpanetModel
from tests.networks import shipped, with_section
from tests.response.cases import (
    at,
    benchmark,
    closed,
    flushing,
    later,
    live,
    plan,
    problem,
    pump,
    situation,
)

# A main past a town, with a hamlet on a spur that has a thin second feed.
HAMLET = """[JUNCTIONS]
top 0 0
town 0 100
hamlet {elevation} 0.05
[RESERVOIRS]
R 40
[PIPES]
main R top 500 500 120
street top town 500 400 120
spur top hamlet 500 100 120
{thin}
[OPTIONS]
Units LPS
[END]
"""


def hamlet(elevation=0, thin="", **limits):
    model = EpanetModel(HAMLET.format(elevation=elevation, thin=thin))
    settings = ResponseSettings(valves=["spur"], hydrants=["top"], limits=limits)
    return problem(situation("top", model=model), settings, model)


def judged(case, *actions):
    verdict = verify(case, actions, verify_no_action(case))
    return "safe" if isinstance(verdict, Verdict) else verdict.names()


def test_one_small_consumer_may_not_be_cut_off_though_the_town_is_served():
    broken = judged(hamlet(allow_more_mass=True), closed("spur", 12, 13))
    assert "cut off" in broken and "unmet demand" not in broken


def test_unmet_demand_is_limited_over_the_whole_town():
    case = hamlet(allow_more_mass=True, max_unmet_share=0.0001)
    assert "unmet demand" in judged(case, closed("spur", 12, 20))
    assert "unmet demand" not in judged(case, closed("spur", 12, 13))


def test_a_plan_may_not_keep_the_hydraulics_from_converging():
    case = hamlet()
    unbalanced = replace(case.usual_run, converged=False)
    assert case.constraints(fine=False).violation(unbalanced).names() == ["no solution"]


def test_a_place_already_out_of_limits_may_stay_so_but_get_no_worse():
    case = hamlet(elevation=36)
    assert judged(case, flushing("top", 12, 15, 0.5)) == "safe"
    assert "low pressure" in judged(case, flushing("top", 12, 15, 100))


def test_pumps_that_run_a_little_longer_do_not_veto_a_hydrant_but_a_new_peak_does():
    model = shipped()
    usual = model.simulate(model.initial_state(at(0)), at(12))
    highest = usual.pressure_m[:, model.network.consumers].max(axis=0)
    constraints = Constraints(model.network, Limits(max_pressure_bar=3), usual)

    def raised(by_m, up_to_m):
        pressure_m = usual.pressure_m.copy()
        pressure_m[:, model.network.consumers] = np.minimum(
            pressure_m[:, model.network.consumers] + by_m, up_to_m
        )
        return constraints.violation(replace(usual, pressure_m=pressure_m)).names()

    assert raised(0.25, highest) == []
    assert raised(0.25, highest + 0.25) == raised(2, highest) == ["high pressure"]


def test_limits_must_also_hold_with_more_demand_than_the_model_has():
    thin, action = "thin town hamlet 900 12 120", closed("spur", 12, 15)
    options = {"thin": thin, "elevation": -12, "allow_more_mass": True, "min_supply_share": 1}
    assert judged(hamlet(demand_margin_share=0, **options), action) == "safe"
    assert "cut off" in judged(hamlet(demand_margin_share=0.15, **options), action)


@pytest.mark.parametrize("faulty", [(True, 1.0), (False, 1.15), (False, 0.85)])
def test_a_violation_in_any_one_run_is_enough(monkeypatch, faulty):
    case, action = hamlet(allow_more_mass=True), flushing("top", 12, 15)
    assert judged(case, action) == "safe"
    run = case.incident.run

    def surging(actions, fine=False, demand=1.0, whole=False):
        hydraulics = run(actions, fine, demand)
        surge_m = 100 if actions and (fine, demand) == faulty else 0
        return replace(hydraulics, pressure_m=hydraulics.pressure_m + surge_m)

    monkeypatch.setattr(case.incident, "run", surging)
    monkeypatch.setattr(case, "exported_violation", lambda *_: Violation())
    assert judged(case, action) == ["high pressure"]


def test_tanks_keep_their_reserve():
    unfed = pump("335", "off", 11.5, 20), pump("10", "off", 11.5, 20)
    assert "tank reserve" in judged(problem(situation("120"), live()), *unfed)


def test_high_pressure_counts_at_consumers_only():
    case = problem(situation("120", now=14), benchmark())
    assert case.incident.run(()).pressure_m.max() / METRES_PER_BAR > 6
    assert not any(case.evaluate(()).violation)
    assert judged(case, closed("123", 14, 23), pump("10", "on", 14, 23)) == ["high pressure"]


def test_fewer_dirty_nodes_are_not_bought_with_more_mass_unless_allowed():
    faster = pump("10", "on", 14, 23)
    guarded = benchmark(
        objective="nodes", limits=benchmark().limits.model_dump() | {"allow_more_mass": False}
    )
    assert judged(problem(situation("120", now=14), benchmark(objective="nodes")), faster) == "safe"
    assert judged(problem(situation("120", now=14), guarded), faster) == ["more mass"]


@pytest.mark.parametrize(
    ("action", "replayed_share"), [(pump("10", "on", 14, 23), 0.5), (flushing("257", 14, 23), 2.0)]
)
def test_more_mass_by_either_the_forecast_or_the_replay_is_refused(monkeypatch, action, replayed_share):
    known = situation("120", now=14)
    known = replace(known, present=shipped().simulate(known.history_start, at(14)).end)
    case = problem(known, benchmark(limits=benchmark().limits.model_dump() | {"allow_more_mass": False}))
    usual = case.replayed(())
    other = usual._replace(harm=usual.harm._replace(mass_g=replayed_share * usual.harm.mass_g))
    monkeypatch.setattr(case, "replayed", lambda actions: other if actions else usual)
    assert judged(case, action) == ["more mass"]


def test_an_export_that_does_not_converge_verifies_nothing(monkeypatch):
    case = hamlet(allow_more_mass=True)
    replayed = case.replayed
    monkeypatch.setattr(case, "replayed", lambda actions: replayed(actions)._replace(converged=not actions))
    assert judged(case, flushing("top", 12, 15)) == ["no solution"]


def test_a_plan_whose_export_cannot_be_run_is_never_returned(monkeypatch):
    replay_export, refused = shipped().replay_export, []

    def failing(start, end_s, actions, *sources):
        if actions:
            refused.append(actions)
            raise SolverError("no solution")
        return replay_export(start, end_s, actions, *sources)

    monkeypatch.setattr(shipped(), "replay_export", failing)
    case = problem(situation("111"), live())
    assert judged(case, flushing("204", 12, 15)) == ["no solution"]
    assert plan(situation("111"), live(), evaluations=4).actions == () and len(refused) > 1


def test_delay_is_not_taken_for_saving():
    parking = (pump("10", "off", 14, 23),)
    free, charged = (
        problem(situation("120", now=14), benchmark(left_charge=c)).evaluate(parking) for c in (0, 1)
    )
    assert free.cost < 0.97
    assert charged.cost == pytest.approx(1, abs=0.01)


def test_more_operations_than_the_cap_are_unsafe():
    case = problem(situation("120"), live(limits={"max_operations": 1}))
    result = case.evaluate((flushing("257", 12, 14), flushing("259", 12, 14)))
    assert (result.cost, result.violation) == (math.inf, Violation(operations=1))


def test_an_unsafe_plan_from_the_search_is_never_returned(monkeypatch):
    def reckless(case, *_):
        return [np.ones(case.timetable.shape, np.int8) * ~case.timetable.is_hydrant[:, None]]

    monkeypatch.setattr(planner, "search", reckless)
    result = plan(situation("120"), live())
    assert result.actions == ()
    assert result.explanation.summary.startswith("No safe plan was found that helps")


def test_hydraulics_that_do_not_converge_verify_nothing():
    model = EpanetModel(
        with_section(shipped().text, "OPTIONS", "Trials 1\nAccuracy 0.00001\nUnbalanced Continue 0")
    )
    result = plan(situation("111", model=model), live(), evaluations=8, model=model)
    assert result.actions == () and "converge" in result.explanation.summary


def test_a_plan_in_force_that_has_become_unsafe_is_replaced_whatever_the_gain():
    cutting_off = (closed("229", 10, 20), closed("237", 10, 20), closed("231", 10, 20))
    result = plan(later(situation("120"), cutting_off, 11), live(min_revision_gain_share=1))
    assert result.revised and "no longer safe" in result.explanation.summary
    assert not set(cutting_off) <= set(result.actions)


def test_a_live_plan_holds_in_a_town_whose_demands_differ():
    model, case = shipped(), situation("111")
    result = plan(case, live(), evaluations=80)
    factors = np.random.default_rng(1).normal(1, 0.1, model.network.node_count)
    source = [case.sources[0][0]]
    runs = [
        model.replay(case.history_start, at(40), a, source, demand_factors=factors)
        for a in (result.actions, ())
    ]
    with_plan, without = (
        r.hydraulics.durations_s @ (r.quality[1:] * r.hydraulics.consumed_m3s).sum(1) for r in runs
    )
    assert with_plan < 0.8 * without
    assert runs[0].hydraulics.unmet_m3s.max() < 1e-6


def test_the_river_is_not_stopped_if_an_unlikely_source_would_then_reach_the_town():
    """Junction 127 fills tank 3, from which the town drinks while pump 335 is off."""
    case = situation("129", now=26, hours=(21, 30))
    beside_it = situation("127", hours=(20, 28)).sources[0][0]
    settings, stopped = live(valves=[], hydrants=["129"], hydrant_flow_lps=25), pump("335", "off", 26.5, 29)
    guarded = replace(case, suspects=[beside_it])
    assert not any(problem(case, settings).check_margins((stopped,)))
    assert problem(guarded, settings).check_margins((stopped,)).names() == ["more mass"]
    assert not any(problem(guarded, settings).check_margins((flushing("129", 26.5, 29, 25),)))
    assert not any(problem(replace(guarded, current_actions=[stopped]), settings).check_margins((stopped,)))
