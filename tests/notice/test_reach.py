"""The ensemble forecast against plain EPANET, and the range of a strength that readings leave open."""

import numpy as np
import pytest

from clearwell.detection.evidence import Evidence
from clearwell.network.actions import Action, Injection
from clearwell.notice import tuning
from clearwell.notice.reach import Course, Ensemble, measured_plumes
from clearwell.notice.settings import NoticeSettings
from clearwell.times import HOUR, MINUTE
from tests.service.rig import START_S, Rig, model

NOW_S, THRESHOLD_MG_L = START_S + 2 * HOUR, 0.01


def leak(node):
    return Injection(model().network.node(node), START_S, START_S + 3 * HOUR, 2.0)


def reach(draws, futures=((),), probability=0.1, seen=()):
    start = model().initial_state(START_S)
    course = Course(start, (), model().simulate(start, NOW_S).end, futures)
    settings = NoticeSettings(probability=probability)
    ensemble = Ensemble(model().network, course, draws, settings, THRESHOLD_MG_L, demand_error=0, seen=seen)
    return ensemble.reach([member(model()) for member in ensemble.members]).consumers


def test_one_sure_source_arrives_when_it_does_in_epanet():
    network, forecast = model().network, reach([(leak("111"), 1.0)])
    replay = model().replay(model().initial_state(START_S), NOW_S + tuning.AHEAD_S, (), [leak("111")])
    ahead = replay.hydraulics.times_s >= NOW_S
    errors_s = []
    for node in network.consumers:
        mg_l, own = replay.quality[ahead, node], forecast.get(network.node_ids[node])
        if mg_l.max() > 5 * THRESHOLD_MG_L:
            errors_s.append(
                own.arrival_s - replay.hydraulics.times_s[ahead][(mg_l > THRESHOLD_MG_L).argmax()]
            )
        elif replay.quality[:, node].max() == 0:
            assert own is None
    assert len(errors_s) > 20 and max(errors_s) <= 10 * MINUTE and np.median(np.abs(errors_s)) <= 10 * MINUTE


@pytest.mark.parametrize(("probability", "named"), [(0.1, True), (0.3, False)])
def test_a_consumers_probability_is_the_weight_of_the_sources_that_reach_it(probability, named):
    forecast = reach([(leak("217"), 0.8), (leak("166"), 0.2)], probability=probability)
    assert (forecast["217"].past, forecast["166"].past, forecast["166"].ahead) == (0.8, 0.2, 0.2)
    assert (forecast["166"].arrival_s is not None) == named


def test_those_whom_only_the_new_plan_would_spare_stay_threatened():
    network = model().network
    branch = network.link_ids[np.flatnonzero(network.link_end == network.node("219"))[0]]
    shut = [Action("valve", branch, "closed", NOW_S, NOW_S + 2 * tuning.AHEAD_S)]
    late = [(leak("217")._replace(start_s=NOW_S + HOUR // 2), 0.5)] * 2
    assert "219" not in reach(late, [shut]) and reach(late, [shut, ()])["219"].ahead == 0.5


def test_water_that_a_station_saw_is_followed_though_no_source_explains_it():
    times_s = range(NOW_S - HOUR, NOW_S + 1, 5 * MINUTE)
    readings = [
        Evidence(name, t, mg_l, 1.0, 0.05) for name, mg_l in (("217", 0.1), ("143", 0.9)) for t in times_s
    ]
    seen = measured_plumes(model().network, readings, chlorine_demand=1.0, now_s=NOW_S)
    assert [(model().network.node_ids[each.node], each.rate) for each in seen] == [("217", 0.9)]
    for draws in ([], [(leak("166"), 1.0)]):
        assert reach(draws, seen=seen)["219"].ahead == 1


def test_a_real_incident_names_whom_it_reaches_and_gives_a_saturated_strength_as_a_range():
    rig = Rig().run_to_alarm(rate_g_s=20.0)
    rig.run(1)
    notice, plan, source = rig.last("notice"), rig.last("plan"), rig.last("incident")["sources"][0]
    network, leaked = rig.model.network, rig.leaks[0]._replace(rate=20.0)
    replay = rig.model.replay(rig.model.initial_state(START_S), rig.now_s + HOUR // 2, (), [leaked])
    reached = {network.node_ids[node] for node in network.consumers if replay.quality[-6:, node].max() > 1}
    assert len(reached) > 5 and len(reached & set(notice["nodes"])) >= 0.8 * len(reached)
    assert len(notice["nodes"]) < len(plan["explanation"]["warn"])

    low, high = plan["strength_range"]
    assert low < 1 < high and source["strength_low_g_s"] < source["strength_high_g_s"] / 3
    assert "strength is not known" in plan["explanation"]["summary"]
    assert f"{plan['no_action']['mass_kg']:.4g}" not in plan["explanation"]["summary"]
