"""Plans as routes for crews."""

import math
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from clearwell.response.evaluation.verify import Verdict, verify, verify_no_action
from clearwell.response.problem.crews import Crew, Visit
from clearwell.response.problem.routes import Routes
from clearwell.response.problem.segments import segments
from clearwell.response.problem.travel import Travel
from clearwell.response.result.plan import ResponsePlan
from clearwell.response.search.revision import is_worth_undoing, without_doubtful_undoing
from clearwell.response.settings import Crews, IsolationValve, ResponseSettings
from clearwell.times import MINUTE
from clearwell_adapters.epanet.model import EpanetModel
from tests.networks import shipped
from tests.response.cases import (
    at,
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

# A main of three pipes, and a thin way round it.
BYPASS = """[JUNCTIONS]
top 0 0
a 0 {demand}
b 0 0
town 0 20
[RESERVOIRS]
R 50
[PIPES]
feed R top 100 400 120
upper top a 1000 300 120
middle a b 1000 300 120
lower b town 1000 300 120
round top town 3000 200 120
[COORDINATES]
R -1 0
top 0 0
a 10 0
b 20 0
town 30 0
[OPTIONS]
Units LPS
[END]
"""
LAYER = [{"link": "upper", "node": "top", "name": "V1"}, {"link": "lower", "node": "town"}]


def crewed(count=3, **changes):
    return live(**{"hydrant_flow_lps": 25, "crews": {"count": count}} | changes)


def routes_for(case, settings):
    return Routes(shipped().network, settings, case, case.unavailable)


def routed(routes, *actions):
    return routes.actions(routes.grid(actions))


def revisited(result, now, case=None, **changes):
    return replace(
        later(case or situation("111"), result.actions, now), current_visits=result.visits, **changes
    )


@cache
def first_plan():
    return plan(situation("111"), crewed(2), evaluations=60)


def test_a_plan_is_a_route_for_each_crew_and_every_device_is_put_back():
    result = first_plan()
    assert remaining_kg(result.expected) < 0.7 * remaining_kg(result.no_action)
    by_hand = [action for action in result.actions if action.device != "pump"]
    asked = {(*a[:3], a.start_s) for a in by_hand} | {(*a[:2], None, a.end_s) for a in by_hand}
    assert {(v.device, v.id, v.state, v.done_s) for v in result.visits} == asked and len(by_hand) > 2
    for crew in (1, 2):
        route = [visit for visit in result.visits if visit.crew == crew]
        assert (route[0].leave_s, route[0].done_s) == (at(11), at(11.5))
        assert all(one.done_s <= two.leave_s == two.done_s - 20 * MINUTE for one, two in pairwise(route))
    assert ResponsePlan.model_validate(result.model_dump(mode="json")) == result
    assert [action["crew"] for action in result.payload()["actions"] if action["device"] != "pump"][:2] in (
        [1, 2],
        [2, 1],
    )


def test_every_visit_pays_its_price_and_a_higher_price_buys_fewer():
    result = first_plan()
    for action, why in zip(result.actions, result.explanation.contributions, strict=True):
        assert (
            action.device == "pump"
            or why.needed_for
            or why.gain_share >= 2 * Crews(count=1).min_visit_gain_share
        )
    dear = plan(situation("111"), crewed(crews={"count": 2, "min_visit_gain_share": 0.025}), evaluations=60)
    assert 0 < len(dear.visits) < len(result.visits)


def test_the_most_valuable_visit_comes_first():
    hydrants = [{"id": "259", "flow_lps": 10}, {"id": "257", "flow_lps": 25}, {"id": "261", "flow_lps": 10}]
    result = plan(situation("120"), crewed(1, hydrants=hydrants, valves=[], pumps=[], static=True))
    gains = [why.gain_share for why in result.explanation.contributions]
    assert result.actions[0].id == "257" and len(gains) > 1 and gains == sorted(gains, reverse=True)


def test_one_more_crew_buys_what_the_same_visits_made_sooner_do():
    case, settings = situation("120"), {"hydrants": ["257", "259"], "valves": [], "pumps": [], "static": True}
    one, two = (plan(case, crewed(count, **settings)) for count in (1, 2))
    extra = one.explanation.extra_crew
    assert extra.sooner_min == 20 and two.explanation.extra_crew.gain_share == 0
    assert extra.mass_kg == pytest.approx(one.expected.mass_kg - two.expected.mass_kg, rel=0.1)


def test_a_revision_with_no_news_changes_nothing():
    searched = plan(situation("111"), crewed(2), evaluations=300)  # or the revision would finish its search
    again = plan(revisited(searched, 11.25), crewed(2), evaluations=60)
    assert not again.revised and again.visits == searched.visits


def test_crews_on_their_way_are_kept_even_when_the_threat_has_gone():
    result = plan(revisited(first_plan(), 11.25, situation()), crewed(2))
    assert result.visits[:2] == first_plan().visits[:2]
    assert [(visit.state, visit.leave_s) for visit in result.visits[2:]] == [(None, at(11.5))] * 2


def test_a_plan_that_would_drain_the_tanks_is_ended_sooner_and_not_given_up():
    hydrants = ["169", "173", "183", "187", "204", "265", "269", "271", "273", "275"]
    in_force = [flushing(node, 14, 24, 25) for node in hydrants]
    case = later(situation("161", hours=(13, 21)), in_force, 15)
    revised = plan(case, crewed(hydrants=hydrants, valves=[], pumps=[]), evaluations=4)
    assert "no longer safe" in revised.explanation.summary
    assert sum(action.end_s >= at(18) for action in revised.actions) >= 8


def three_hydrants(count):
    settings = crewed(count)
    made = routed(
        routes_for(situation("111"), settings), *(flushing(n, 11, 20) for n in ("204", "206", "208"))
    )
    return made, replace(later(situation("111"), made, 11.25), current_visits=made.visits), settings


def test_another_crew_takes_over_from_one_that_is_late():
    made, case, settings = three_hydrants(2)
    first, second, third = made.visits[:3]
    crews = [Crew(1, None, first._replace(done_s=at(12.5))), Crew(2, None, second)]
    after = routes_for(replace(case, crews=crews), settings).continued(made)
    assert third.crew == 1 and third._replace(crew=2) in after.visits
    assert first._replace(done_s=at(12.5)) in after.visits


def test_a_crew_that_is_added_takes_the_next_visit_and_with_none_nothing_moves():
    made, case, settings = three_hydrants(1)
    crews = [Crew(1, None, made.visits[0]), Crew(3)]
    after = routes_for(replace(case, crews=crews), settings).continued(made)
    assert [(v.crew, v.done_s) for v in after.visits[:3]] == [
        (1, at(11.5)),
        (3, at(11.75)),
        (1, at(11.5) + 1200),
    ]
    alone = routes_for(replace(case, now_s=at(11.6), crews=[]), settings).continued(made)
    assert [(a.id, a.end_s > at(23)) for a in alone] == [(made.visits[0].id, True)] and not alone.visits


def test_remote_valves_and_pumps_need_no_crew_and_a_pump_rests_between_orders():
    settings = crewed(valves=[{"id": "111", "remote": True}], periods_h=[0.25] * 4)
    routes = routes_for(situation("111", switched_s={"10": at(10.5)}), settings)
    made = routed(routes, closed("111", 11, 12), pump("335", "on", 11, 11.25), pump("10", "off", 11, 12))
    soon = 11 + 1 / 12
    assert set(made) == {
        closed("111", soon, 12),
        pump("335", "on", soon, soon + 1),
        pump("10", "off", 11.5, 12.5),
    }
    assert not made.visits


@pytest.mark.parametrize("seed", range(4))
def test_whatever_is_wanted_cycle_after_cycle_the_routes_can_be_driven(seed):
    random, case = np.random.default_rng(seed), situation("111")
    settings = crewed(crews={"count": 1 + seed, "speed_km_h": 15 if seed % 2 else None}, periods_h=[1, 2, 3])
    travel, done, orders = Travel(shipped().network, settings.crews, 30), [], {"10": [], "335": []}
    for _ in range(12):
        routes = routes_for(case, settings)
        grid = routes.continued(()).grid
        for row in [*random.integers(len(grid), size=3), -1]:
            grid[row] = random.integers(routes.state_counts[row] + 1, size=3)
        made, now_s = routes.actions(grid), case.now_s + 300 * int(random.integers(1, 12))
        assert all(
            visit in made.visits for visit in case.current_visits if visit.leave_s < case.now_s < visit.done_s
        )
        done += [visit for visit in made.visits if visit.done_s <= now_s]
        for name, times in orders.items():
            times += sorted(
                {t for a in made if a[:2] == ("pump", name) for t in a[3:5] if case.now_s < t <= now_s}
            )
        visits = [*done, *(visit for visit in made.visits if visit.done_s > now_s)]
        switched_s = {name: times[-1] for name, times in orders.items() if times}
        case = replace(case, now_s=now_s, current_actions=made, current_visits=visits, switched_s=switched_s)
    for crew in range(1, 2 + seed):
        for one, two in pairwise(visit for visit in visits if visit.crew == crew):
            assert two.done_s - one.done_s >= travel.visit_s(one[1:3], two[1:3])
    for key in {visit[1:3] for visit in visits}:
        states = [visit.state is None for visit in visits if visit[1:3] == key]
        assert states == [False, True] * (len(states) // 2)
    assert orders["335"] and all(two - one >= 3600 for one, two in pairwise(orders["335"]))


def test_a_drive_is_timed_by_the_map_whose_scale_the_pipes_give():
    network, crews = EpanetModel(BYPASS.format(demand=0)).network, Crews(count=1, speed_km_h=6)
    top, town = ("hydrant", "top"), ("hydrant", "town")
    travel = Travel(network, crews, 15)
    assert [travel.visit_s(each, town) / MINUTE for each in (top, ("valve", "middle"), None)] == [40, 25, 15]
    unmapped = replace(network, coordinates=np.full_like(network.coordinates, math.nan))
    assert Travel(unmapped, crews, 15).visit_s(top, town) == 20 * MINUTE


def bypassed(demand=0, count=1, **changes):
    model = EpanetModel(BYPASS.format(demand=demand))
    settings = ResponseSettings(
        **{"valves": ["middle"], "isolation_valves": LAYER, "crews": {"count": count}} | changes
    )
    return situation("b", model=model), settings, model


def test_a_closure_is_the_valves_to_turn_and_the_segment_that_goes_dry():
    case, settings, model = bypassed(left_charge=0)
    result = plan(case, settings, model=model)
    assert sorted(action.id for action in result.actions) == ["lower", "upper"] and len(result.visits) == 4
    (closure,) = result.payload()["closures"]
    assert (closure["pipe"], closure["dry_nodes"]) == ("middle", ["a", "b"])
    assert closure["dry_links"] == ["upper", "middle", "lower"] and closure["valves"][0]["name"] == "V1"


def test_a_pipe_stays_open_if_its_segment_has_a_consumer_or_a_valve_of_it_is_lost():
    case, settings, model = bypassed(demand=1, left_charge=0)
    assert plan(case, settings, model=model).actions == ()
    assert plan(case, bypassed(1, left_charge=0, isolation_valves=[])[1], model=model).actions
    case, settings, model = bypassed(left_charge=0)
    assert plan(replace(case, unavailable={("valve", "lower")}), settings, model=model).actions == ()


def test_segments_are_those_of_wntr(tmp_path):
    import wntr

    (tmp_path / "net.inp").write_text(shipped().text)
    theirs = wntr.network.WaterNetworkModel(str(tmp_path / "net.inp"))
    rows = wntr.network.generate_valve_layer(theirs, "random", 70, seed=3)
    nodes, links, _ = wntr.metrics.valve_segments(theirs.to_graph(), rows)
    layer = [IsolationValve(link=link, node=node) for link, node in zip(rows.link, rows.node, strict=True)]
    found = segments(shipped().network, layer, set(theirs.pipe_name_list) - set(rows.link))
    assert len(found) > 20
    for pipe, segment in found.items():
        assert set(segment.links) == set(links.index[links == links[pipe]])
        assert set(segment.nodes) == set(nodes.index[nodes == links[pipe]])


@pytest.mark.parametrize(("back_at", "safe"), [(12, False), (11.5, True)])
def test_a_plan_must_be_safe_with_a_crew_one_visit_late(back_at, safe):
    """One crew opens the main again, and only then may the other close the way round."""
    limits = {"allow_more_mass": True}
    case, settings, model = bypassed(count=2, valves=["upper", "round"], isolation_valves=[], limits=limits)
    actions = closed("upper", 10, back_at), closed("round", 12.25, 15)
    visits = [
        Visit(1, "valve", "upper", None, at(back_at) - 1200, at(back_at)),
        Visit(2, "valve", "round", "closed", at(12.25) - 1200, at(12.25)),
    ]
    crews = [Crew(1, ("valve", "upper")), Crew(2, ("valve", "round"))]
    task = problem(
        replace(case, current_actions=actions, current_visits=visits, crews=crews), settings, model
    )
    made = task.timetable.continued(actions)
    assert set(made) == set(actions) and not any(task.check(made, fine=True)[0])
    verdict = verify(task, made, verify_no_action(task))
    assert isinstance(verdict, Verdict) if safe else "cut off" in verdict.names()


def test_work_is_undone_only_for_a_gain_that_the_sources_agree_on():
    def undone(*nodes):
        case = replace(
            later(situation(*nodes), [flushing("184", 10, 20, 25)], 11), crews=[Crew(1, ("hydrant", "184"))]
        )
        task = problem(case, crewed(1, hydrants=["184", "257"], limits={"allow_more_mass": True}))
        moved, kept = routed(task.timetable, flushing("257", 11, 20)), task.timetable.continued(())
        assert task.evaluate(moved).cost < task.evaluate(kept).cost and moved.undone
        assert task.timetable.restored(moved).undone == without_doubtful_undoing(task, moved).undone == 0
        return is_worth_undoing(task, moved, kept)

    assert undone("120", "257", "259") and not undone("120", "257", "184")
