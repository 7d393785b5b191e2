"""The live loop with crews. Plans are scripted, so that each test says what the crews were told."""

import random
from itertools import pairwise

import pytest

from clearwell.network.actions import Action
from clearwell.response.problem.crews import Crew, Visit
from clearwell.service.api.events import Reconcile, Tick
from clearwell.service.control.routes import actions_of, fit_routes
from clearwell.times import MINUTE, rfc3339
from tests.service.rig import NET3, Rig, net3, seconds

V116, V123, V173, H169 = ("valve", "116"), ("valve", "123"), ("valve", "173"), ("hydrant", "169")
# Crew, device, state, and the minutes at which it leaves and is done.
ROUTES = [
    (1, V116, "closed", 0, 30),
    (2, H169, "open", 0, 30),
    (1, V123, "closed", 30, 50),
    (2, V173, "closed", 30, 50),
    (1, V116, None, 280, 300),
    (2, H169, None, 280, 300),
    (1, V123, None, 300, 320),
    (2, V173, None, 300, 320),
]


def crewed(mode="automatic", count=2, **loop):
    response = NET3["response"] | {"crews": {"count": count}}
    return net3(control_mode=mode, response=response, loop=NET3["loop"] | loop)


class Field(Rig):
    """An incident, and its first plan at minute 0."""

    def __init__(self, site=None, *others):
        super().__init__(site or crewed(), warm_up_days=1)
        self.blame()
        self.zero_s = self.now_s
        visits = [
            Visit(c, *key, state, self.at(leave), self.at(done)) for c, key, state, leave, done in ROUTES
        ]
        self.script(*actions_of(visits, [], lambda key: 3.473 * (key == H169)), *others, visits=visits)

    def at(self, minute):
        return self.zero_s + minute * MINUTE

    def until(self, minute, keep=True):
        """With `keep`, each solve is answered with the routes that it was told of."""
        while self.now_s < self.at(minute):
            self.wait(1 / 12)
            if keep:
                self.keep()

    def keep(self):
        for _ in range(4):
            if self.machine.job:
                asked = self.question
                actions = [a for a in asked.current_actions if a[:2] not in asked.unavailable]
                self.script(
                    *actions, visits=[v for v in asked.fieldwork.visits if v[1:3] not in asked.unavailable]
                )
        assert self.machine.job is None

    def minute(self, text):
        return (seconds(text) - self.zero_s) // MINUTE

    def sheet(self, crew):
        (visits,) = (each["visits"] for each in self.last("crews")["crews"] if each["crew"] == crew)
        return [(v["id"], v["state"], self.minute(v["done"]), v["status"]) for v in visits]

    def spans(self):
        return {a["id"]: (self.minute(a["start"]), self.minute(a["end"])) for a in self.orders()}

    def device(self, key):
        (found,) = (d for d in self.machine.view.summary()["devices"] if (d["device"], d["id"]) == key)
        return found["state"], found["available"]

    def visit(self, key, **fields):
        return self.command("visit", device=key[0], id=key[1], **fields)


def test_a_plan_names_its_crews_and_the_next_solve_knows_where_they_are():
    field = Field(None, ("pump", "335", "off", 0.25, 2))
    plan = field.last("plan")
    assert [(a["id"], a["crew"]) for a in plan["actions"]] == [
        ("116", 1), ("169", 2), ("123", 1), ("173", 2), ("335", None),
    ]  # fmt: skip
    assert [[v["id"] for v in route["visits"]] for route in plan["routes"]] == [
        ["116", "123"] * 2,
        ["169", "173"] * 2,
    ]
    assert sorted(map(str, field.orders())) == sorted(map(str, plan["actions"]))
    assert field.minute(plan["valid_until"]) > 320 + 30

    field.until(35)
    field.command("pin", node="120")
    work = field.question.fieldwork
    assert work.crews[0] == Crew(1, V116, Visit(1, *V123, "closed", field.at(30), field.at(50)))
    assert {a.id: a.start_s for a in work.moved} == {
        "116": field.at(30),
        "169": field.at(30),
        "335": field.at(15),
    }
    assert work.switched_s == {"335": field.at(15)} and len(work.visits) == 6


@pytest.mark.parametrize("told_by", ["device", "operator", "silence"])
def test_a_late_crew_is_planned_around_and_its_device_stays_in_service(told_by):
    field = Field(crewed(confirm_visits=told_by == "silence"))
    field.until(45) if told_by != "silence" else field.until(40)
    if told_by == "device":
        field.report("116", 1)
    elif told_by == "operator":
        assert field.visit(V116, outcome="late")["accepted"]
    else:
        field.visit(H169)
        field.until(45, keep=False)
    assert field.sheet(1)[:2] == [("116", "closed", 60, "late"), ("123", "closed", 80, "planned")]
    assert field.device(V116) == ("normal", True)
    field.until(50, keep=False)
    asked = field.question
    assert (
        asked.fieldwork.crews[0].heading.done_s == field.at(60) and not asked.unavailable and not asked.stuck
    )
    assert "116" not in [a.id for a in asked.fieldwork.moved]
    assert [a.start_s for a in asked.past_actions if a.id == "116"] == []

    field.keep()
    field.until(65)  # with still no word, it is not presumed made
    assert field.sheet(1)[0] == ("116", "closed", 90, "late") and field.device(V116) == ("normal", True)
    field.report("116", 0) if told_by == "device" else field.visit(V116)
    assert field.sheet(1)[0] == ("116", "closed", 65, "done") and field.device(V116) == ("closed", True)
    assert [a.data["visit"]["status"] for a in field.audits("visit") if a.data["crew"] == 1] == [
        "late",
        "done",
    ]


def test_a_visit_that_its_device_has_just_reported_can_still_be_ticked_off():
    field = Field()
    field.until(35)
    field.report("116", 0)
    sheet, reply = field.sheet(1), field.visit(V116, state="closed")
    assert reply["accepted"] and reply["reason"] == "crew 1 has closed valve 116, as the device has said"
    assert field.sheet(1) == sheet
    assert not field.visit(V116, state="closed", outcome="failed")["accepted"]


def test_a_crew_that_was_ticked_off_too_soon_is_late_and_still_reopens_its_valve():
    field = Field()
    field.until(20)
    field.visit(V116)
    field.until(35)
    field.report("116", 1)
    assert field.sheet(1)[0] == ("116", "closed", 50, "late") and field.device(V116) == ("normal", True)
    field.until(40)
    field.report("116", 0)
    field.keep()
    assert field.device(V116) == ("closed", True) and field.last("crews")["left"] == []
    assert ("116", "normal", 300, "planned") in field.sheet(1)


def test_a_valve_that_bore_out_its_tick_and_then_reopens_is_stuck():
    field = Field()
    field.until(30)
    field.visit(V116)
    field.report("116", 0)
    field.until(60)
    field.report("116", 1)
    assert field.device(V116) == ("normal", False)


def test_a_report_that_is_on_time_changes_nothing_and_a_confirmed_valve_that_reopens_is_stuck():
    field = Field()
    field.until(30)
    field.report("116", 1)  # within the grace
    field.until(35)
    field.report("116", 0)
    assert field.sheet(1)[0] == ("116", "closed", 30, "done") and field.machine.job is None
    field.until(60)
    field.report("116", 1)
    assert field.device(V116) == ("normal", False)


def test_a_valve_that_will_not_move_frees_its_crew_and_is_listed_until_it_is_put_back():
    field = Field()
    field.until(25)
    field.visit(V116, outcome="failed")
    assert field.question.unavailable == [V116] and field.question.fieldwork.crews[0] == Crew(1, V116, None)
    assert field.device(V116) == ("normal", False)
    field.keep()
    field.until(60)
    field.command("close")
    assert field.visit(V123, state="normal", outcome="failed")["accepted"]
    assert field.last("crews")["left"] == [{"device": "valve", "id": "123", "state": "closed"}]
    assert field.visit(V123)["accepted"] and field.last("crews")["left"] == []
    assert field.device(V123) == ("normal", True)
    assert "no crew has such a visit" in field.visit(V123)["reason"]


@pytest.mark.parametrize("verb", ["close", "reject"])
def test_devices_are_put_back_one_visit_at_a_time(verb):
    field = Field(None, ("pump", "335", "off", 0.25, 5), ("pump", "10", "on", 1, 5))
    field.until(40)
    plan = field.last("plan")
    field.command(verb, plan_id=plan["plan_id"], revision=plan["revision"])
    # The crews finish the valves that they are at. Pumps keep their orders until all are open.
    ends = {name: end for name, (_, end) in field.spans().items()}
    assert sorted(ends[name] for name in ("116", "123", "173")) == [70, 70, 90]
    assert (ends["169"], ends["335"]) == (90, 90) and "10" not in ends
    last = field.last("plan")
    assert (last["status"], last["winding_up"]) == ("in_force", True)
    assert (
        "only puts" in field.command("reject", plan_id=last["plan_id"], revision=last["revision"])["reason"]
    )

    field.restart()
    field.tamper = lambda reading: reading
    field.until(110, keep=False)
    assert field.last("plan")["status"] == {"close": "closed", "reject": "expired"}[verb]
    assert field.orders() == [] and field.device(V116) == ("normal", True)


def test_a_schedule_outlasts_a_late_crew_after_the_incident():
    field = Field()
    field.until(60)
    field.tamper = lambda reading: reading
    field.command("close")
    field.until(65, keep=False)
    late = next(v for v in field.last("plan")["routes"][0]["visits"])
    key = late["device"], late["id"]
    assert field.visit(key, outcome="late", incident_id=field.last("incident")["incident_id"])["accepted"]
    assert not field.visit(key, incident_id="another")["accepted"]
    field.until(300, keep=False)
    assert field.minute(field.controls[f"control/valve/{key[1]}"]["valid_until"]) > 300
    assert field.device(key) == ("closed", True) and field.last("plan")["status"] == "in_force"
    assert {state for state, _ in map(field.device, {V116, V123, V173, H169} - {key})} == {"normal"}
    field.visit(key)
    field.until(320, keep=False)
    assert field.last("plan")["status"] == "closed" and field.last("crews")["crews"][0]["visits"] == []


@pytest.mark.parametrize("waits_for", ["approval", "stage"])
def test_a_plan_that_has_waited_goes_out_with_fresh_times(waits_for):
    site = crewed("approval") if waits_for == "approval" else crewed(act_at="confirmed", revise_every_min=60)
    field = Field(site, ("pump", "335", "off", 1 / 12, 2))
    field.until(10, keep=False)
    plan = field.last("plan")
    assert field.orders() == []
    if waits_for == "approval":
        assert field.command("approve", plan_id=plan["plan_id"], revision=plan["revision"])["accepted"]
    else:
        field.command("stage", stage="confirmed")
    assert field.spans() == {
        "116": (40, 310),
        "169": (40, 310),
        "123": (60, 330),
        "173": (60, 330),
        "335": (15, 130),
    }
    assert field.last("plan")["delayed_min"] == 10
    assert field.question.fieldwork.visits[0].leave_s == field.now_s  # it is verified again


def test_a_slow_solve_keeps_its_times_if_none_of_them_has_passed():
    field = Field(None, ("pump", "335", "off", 0.25, 1))
    field.until(35)
    field.command("pin", node="120")
    asked = field.question
    field.wait(1 / 12)
    run = Action("pump", "335", "on", field.at(60), field.at(200))
    field.script(*asked.current_actions, run, visits=asked.fieldwork.visits)
    told = field.controls["control/pump/335"]["actions"]
    assert [field.minute(action[end]) for action in told for end in ("start", "end")] == [15, 60, 60, 200]
    assert field.last("plan")["delayed_min"] == 0


def test_crews_are_added_and_stood_down():
    field = Field()
    field.until(35)
    assert field.command("crew", crew=2, on_duty=False)["accepted"]
    assert [route["crew"] for route in field.last("plan")["routes"]] == [1]
    assert field.spans()["173"][0] == 70 and [c.number for c in field.question.fieldwork.crews] == [1]
    assert "last on duty" in field.command("crew", crew=1, on_duty=False)["reason"]
    field.command("crew", crew=5, on_duty=True)
    field.restart()
    assert field.question.fieldwork.crews[1] == Crew(5, None, None)
    assert field.audits("operator")[-1].data["inputs"]["crew"] == 5


def test_a_crew_that_has_just_set_off_is_recalled_and_may_have_got_there_first():
    field = Field()
    field.command("close")
    assert [each["recalled_from"]["id"] for each in field.last("crews")["crews"]] == ["116", "169"]
    assert field.visit(V116)["accepted"] and field.last("crews")["left"][0]["id"] == "116"
    field.tamper = lambda reading: reading
    field.until(45, keep=False)
    assert [each["recalled_from"] for each in field.last("crews")["crews"]] == [None, None]


@pytest.mark.parametrize("seed", range(4))
def test_whatever_the_crews_report_every_device_ends_normal_or_listed(seed):
    rng, field, keys = random.Random(seed), Field(crewed(confirm_visits=seed == 3)), (V116, V123, V173, H169)
    for step in range(60):
        key, draw = rng.choice(keys), rng.random()
        if step == 35:
            field.command("close")
            field.tamper = lambda reading: reading
        elif draw < 0.3:
            field.visit(key, outcome=rng.choice(["done", "done", "late", "late", "failed"]))
        elif draw < 0.45:
            field.report(key[1], rng.randrange(2))
        elif draw < 0.55:
            field.command("crew", crew=rng.randint(1, 3), on_duty=rng.random() < 0.5)
        elif draw < 0.6:
            before = field.machine.snapshot()["plans"]
            field.restart()
            assert field.machine.snapshot()["plans"] == before
        else:
            field.wait(1 / 12)
        field.keep()
        for sheet in field.last("crews")["crews"]:
            ahead = [v for v in sheet["visits"] if v["status"] in ("planned", "under_way", "late")]
            assert all(one["done"] <= later["leave"] for one, later in pairwise(ahead))
            assert sheet["on_duty"] or not ahead
    for _ in range(40):
        for visit in (v for sheet in field.last("crews")["crews"] for v in sheet["visits"]):
            if visit["status"] == "late":
                field.visit((visit["device"], visit["id"]), state=visit["state"])
        field.wait(1 / 6)
    left = {(each["device"], each["id"]) for each in field.last("crews")["left"]}
    assert {key for key in keys if field.device(key)[0] != "normal"} == left
    assert field.last("plan")["status"] == "closed" and field.orders() == []


def test_in_advisory_mode_a_visit_that_is_ticked_off_is_part_of_the_next_plan():
    field = Field(crewed("advisory"))
    field.until(10, keep=False)
    assert field.visit(V116)["reason"] == "a crew has closed valve 116"
    work = field.question.fieldwork
    assert (
        [a.id for a in work.moved] == ["116"] and work.crews[0].at == V116 and not field.question.unavailable
    )
    field.settle()  # by the real planner
    stops = [(v["id"], v["state"]) for route in field.last("plan")["routes"] for v in route["visits"]]
    assert ("116", "normal") in stops and field.controls == {}


def test_a_new_state_folder_takes_the_routes_from_the_broker():
    field = Field()
    field.until(35)
    retained = {each.topic: each.payload for each in field.machine.view.retained()}
    field.machine = field.new_machine()
    field.send(Reconcile(retained))
    assert field.sheet(1)[0] == ("123", "closed", 50, "under_way")
    assert field.question.fieldwork.crews[0].heading.id == "123"


def test_crews_can_be_given_to_a_site_in_mid_incident_and_taken_away():
    rig = Rig(warm_up_days=1).blame()
    assert "no crews" in rig.command("crew", crew=1, on_duty=True)["reason"]
    rig.script(*(("valve", name, "closed", 0, 4) for name in ("116", "123")))
    assert "routes" not in rig.last("plan") and "crew" not in rig.last("plan")["actions"][0]
    rig.wait(1 / 6)
    rig.restart(crewed(count=1))
    rig.send(Tick())
    assert [a.id for a in rig.question.fieldwork.moved] == ["116", "123"]
    rig.command("close")
    assert [a["end"] for a in rig.orders()] == [rfc3339(rig.now_s + m * MINUTE) for m in (30, 50)]
    rig.restart(net3())
    assert rig.last("crews")["crews"] == []


@pytest.mark.parametrize("seed", range(40))
def test_fitted_routes_can_be_followed_and_leave_all_normal(seed):
    rng, now_s = random.Random(seed), 36_000
    keys = [(device, str(n)) for device in ("valve", "hydrant") for n in range(3)]
    state = {"valve": "closed", "hydrant": "open"}
    moved = [Action(*key, state[key[0]], 0, 99_000) for key in rng.sample(keys, rng.randrange(4))]
    planned = []
    for _ in range(rng.randrange(10)):
        key, leave_s = rng.choice(keys), now_s + 300 * rng.randrange(-6, 20)
        planned.append(
            Visit(rng.randint(1, 3), *key, rng.choice([state[key[0]], None]), leave_s, leave_s + 1200)
        )
    crews = [Crew(number) for number in rng.sample([1, 2, 3], rng.randint(1, 3))]
    visits = fit_routes(planned, crews, moved, now_s, lambda at, to: 1200)

    states, free_s = {a[:2]: a.state for a in moved}, {crew.number: now_s for crew in crews}
    for visit in visits:
        assert free_s[visit.crew] <= visit.leave_s <= visit.done_s - 1200
        assert states.get(visit[1:3]) != visit.state
        states[visit[1:3]], free_s[visit.crew] = visit.state, visit.done_s
    assert not any(states.values())
    assert fit_routes(visits, crews, moved, now_s, lambda at, to: 1200) == visits
