"""When an incident opens and ends, and what operators can do to it."""

import pytest

from clearwell.errors import InputError
from clearwell.readings import Reading
from clearwell.service.api.commands import parse_command
from clearwell.service.api.events import Cancel
from clearwell.service.api.messages import MESSAGES
from clearwell.service.packing import unpack_evidence
from clearwell.times import DAY, HOUR, rfc3339
from tests.service.rig import SHUT, Rig, net3, seconds, through_json

QUICK_ZERO = {"zero_fault_after_h": 1}


def test_a_contamination_is_found_answered_and_closed():
    rig = Rig(net3(loop={"evaluations": 30, "revise_every_min": 240})).run_to_alarm()
    rig.settle()
    first, forecast = rig.last("plan"), through_json(rig.machine.view.forecast())
    assert first["expected"]["mass_kg"] <= first["no_action"]["mass_kg"] > 1
    assert 0 < first["measures"]["resilience_index"] < 1 and first["measures"]["water_age_mean_h"] > 1
    assert max(mg_l[forecast["nodes"].index("181")] for mg_l in forecast["no_action"]["mg_l"]) > 0.5
    assert rig.audits("plan")[0].data["inputs"]["hypotheses"]
    assert rig.audits("alarm")[0].data["inputs"]["chlorine"][-1]["observed_mg_l"] < 0.5

    for _ in range(18):
        rig.wait(4)
        rig.settle()
        if rig.machine.incident_id is None:
            break
    incident = rig.last("incident")
    assert incident["state"] == "closed" and len(incident["sensors"]) > 1
    assert "120" in incident["credible_set"]
    assert {each["incident_id"] for each in rig.published("incident")} == {incident["incident_id"]}
    assert rig.controls and rig.orders() == [] and rig.last("plan")["status"] == "closed"
    for topic, model in MESSAGES.items():
        for payload in rig.published(topic):
            assert model.model_validate(through_json(payload)).payload() == payload


def test_a_dip_that_raised_no_alarm_does_not_date_a_later_source():
    rig = Rig()
    rig.run(2)
    dip_s = rig.now_s
    rig.override("143", lambda r: r._replace(value=0.3 * r.value) if 0 < r.time_s - dip_s <= 300 else r)
    rig.run(22)
    assert rig.machine.incident_id is None
    rig.run_to_alarm().settle()
    incident = rig.last("incident")
    source = next(each for each in incident["sources"] if each["node"] == "120")
    assert incident["explained"] and abs(seconds(source["start"]) - rig.leaks[0].start_s) < HOUR


def test_a_calm_day_raises_nothing():
    rig = Rig()
    rig.run(24)
    assert [output.topic for output in rig.outputs] == ["notice", "coverage"]


def test_an_alarm_with_no_source_behind_it_still_gets_a_plan():
    rig = Rig()
    for step in range(330):
        rig.now_s += 300
        rig.send(Reading("not in the model", "ph", 7.5 + 0.01 * (step % 3) + 2 * (step > 320), rig.now_s))
        if rig.machine.job:
            break
    rig.settle()
    plan = rig.last("plan")
    assert plan["actions"] == [] and "no sensor shows a drop" in plan["explanation"]["summary"]
    assert rig.last("incident")["state"] == "open"


def test_an_incident_closes_only_when_alarms_and_plume_are_both_gone():
    rig = Rig().blame()
    rig.script(SHUT, plume_gone=True)
    assert rig.machine.incident_id
    rig.tamper = lambda reading: reading
    rig.run(3, solving=False, until=lambda: rig.last("alert")["state"] == "cleared")
    while rig.machine.job:
        rig.script(SHUT)
    assert rig.machine.incident_id and rig.orders()
    rig.run(2, solving=False, until=lambda: rig.machine.job)
    rig.script(plume_gone=True)
    assert rig.last("incident")["state"] == "closed" and rig.orders() == []


def test_while_a_tank_is_short_of_chlorine_the_sensors_must_stay_quiet_for_half_a_day():
    rig = Rig().blame()
    rig.tamper = lambda reading: reading
    rig.run(3, solving=False, until=lambda: rig.last("alert")["state"] == "cleared")
    cleared_s = rig.now_s
    while rig.machine.incident_id:
        assert rig.machine.job or rig.run(4, solving=False, until=lambda: rig.machine.job)
        rig.script(plume_gone=True, in_tanks=True)
        assert rig.now_s <= cleared_s + 12 * HOUR
    assert rig.now_s == cleared_s + 12 * HOUR


def test_a_flickering_alarm_does_not_ask_for_a_solve_each_time():
    rig = Rig(net3(loop={"revise_every_min": 600})).blame()
    low = rig.tamper
    rig.wait(5)
    while rig.machine.job:
        rig.script(SHUT)
    solved_s, rig.tamper = rig.now_s, lambda reading: reading
    assert rig.run(1, solving=False, until=lambda: rig.last("alert")["state"] == "cleared")
    rig.tamper = low
    assert rig.run(2, solving=False, until=lambda: rig.machine.job)
    assert rig.now_s - solved_s == HOUR


@pytest.mark.parametrize(
    ("fault", "change"),
    [
        ("bad_quality", lambda reading: reading._replace(good=False)),
        ("out_of_range", lambda reading: reading._replace(value=99.0)),
        ("silent", lambda reading: None),
    ],
)
def test_a_sensor_fault_loses_coverage_and_moves_nothing(fault, change):
    rig = Rig()
    rig.run(1)
    rig.override("181", change)
    rig.run(1.5)
    assert rig.last("coverage")["lost"] == [{"sensor": "181", "cause": fault}]
    assert rig.published("incident") == rig.published("control/") == []
    rig.tamper = lambda reading: reading
    rig.run(1)
    assert rig.last("coverage")["watching"] == 5


def test_an_incident_that_rested_on_a_faulty_sensor_is_stood_down_and_its_repair_opens_no_other():
    rig = Rig().blame()
    rig.script(SHUT)
    rig.override("181", lambda reading: reading._replace(good=False))
    rig.wait(0.5)
    assert rig.last("incident")["state"] == "stood_down" and rig.last("incident")["sample_at"] == ["181"]
    assert rig.orders() == [] and rig.machine.job is None
    rig.tamper = lambda reading: reading
    rig.wait(3)
    assert rig.last("incident")["state"] == "stood_down"


def test_a_drop_that_is_still_there_when_the_sensor_is_mended_opens_an_incident_again():
    rig = Rig().blame()
    low = rig.tamper
    rig.override("181", lambda reading: reading._replace(good=False))
    rig.wait(0.5)
    assert rig.machine.incident_id is None
    rig.tamper = low
    rig.wait(1)
    assert rig.machine.incident_id


def test_with_a_second_witness_a_fault_only_takes_its_evidence_away():
    rig = Rig().blame()
    rig.override("201", lambda reading: reading._replace(value=reading.value / 10))
    rig.wait(0.5)
    stale = rig.machine.job
    rig.override("181", lambda reading: reading._replace(good=False))
    rig.wait(0.5)
    assert rig.last("incident")["state"] == "open" and rig.last("incident")["sensors"] == ["201"]
    assert Cancel(stale.id) in rig.outputs and "181" not in rig.question.evidence


def test_a_sensor_that_falls_silent_after_its_alarm_does_not_end_the_incident():
    rig = Rig().run_to_alarm()
    rig.settle()
    rig.tamper = lambda reading: None
    rig.wait(2)
    rig.settle()
    incident = rig.last("incident")
    assert rig.last("coverage")["watching"] == 0 and "181" in rig.audits("plan")[-1].data["inputs"]["sensors"]
    assert (
        incident["state"] == "open" and incident["sources"] and rig.last("plan")["no_action"]["mass_kg"] > 1
    )


@pytest.fixture
def long_zero():
    rig = Rig(net3(detection=QUICK_ZERO))
    rig.run(0.5)
    rig.override("181", lambda reading: reading._replace(value=0.0))
    rig.run(1, solving=False, until=lambda: rig.machine.job)
    rig.script(SHUT)
    assert rig.run(2, solving=False, until=lambda: rig.last("coverage")["lost"])
    return rig


def test_a_long_zero_stays_open_but_moves_nothing_on_its_own(long_zero):
    incident = long_zero.last("incident")
    assert (incident["state"], incident["sample_at"]) == ("open", ["181"])
    assert long_zero.question.finding.hypotheses
    long_zero.script(SHUT, plume_gone=True)
    assert long_zero.orders() == [] and long_zero.last("plan")["status"] == "awaiting_approval"


def test_a_sample_without_chlorine_bears_a_long_zero_out(long_zero):
    long_zero.command("sample", node="181", chlorine_mg_l=0)
    long_zero.script(SHUT)
    assert long_zero.orders()


def test_a_normal_sample_stands_a_long_zero_down(long_zero):
    long_zero.command("sample", node="181", chlorine_mg_l=1.6)
    long_zero.wait(1)
    assert long_zero.last("incident")["state"] == "stood_down"
    (alarm,) = (each for each in long_zero.machine.view.alarms() if each.kind == "water_quality")
    long_zero.command("acknowledge", alarm_id=alarm.alarm_id)  # it still stands, and opens nothing
    assert len({each["incident_id"] for each in long_zero.published("incident")}) == 1


def test_an_alarm_that_a_sample_refuted_stays_refuted_after_a_restart(long_zero):
    long_zero.command("sample", node="181", chlorine_mg_l=1.6)
    before = long_zero.machine.snapshot()
    long_zero.restart()
    assert long_zero.machine.snapshot() == before
    assert list(before["sensors"]["validity"].values()) == ["faulty"]


def test_a_sample_short_of_chlorine_opens_an_incident_and_a_normal_one_does_not():
    rig = Rig()
    rig.run(2)
    assert rig.command("sample", node="119", chlorine_mg_l=1.6)["accepted"] and not rig.machine.incident_id
    taken_at = rfc3339(rig.now_s - HOUR)
    rig.command("sample", node="111", chlorine_mg_l=0.05, taken_at=taken_at)
    assert rig.last("incident")["sensors"] == ["111"]
    (sample,) = (item for item in unpack_evidence(rig.question.evidence) if item.sensor == "111")
    assert sample.time_s == rig.now_s - HOUR and sample.expected_mg_l > 1.4
    assert "already" in rig.command("sample", node="111", chlorine_mg_l=0.05, taken_at=taken_at)["reason"]


def test_a_pin_decides_the_source():
    rig = Rig().run_to_alarm()
    unpinned = rig.machine.job
    assert rig.command("pin", node=120)["accepted"] and Cancel(unpinned.id) in rig.outputs
    rig.settle()
    incident = rig.last("incident")
    assert incident["pinned"] == "120"
    assert [(source["node"], source["probability"]) for source in incident["sources"]] == [("120", 1.0)]


def test_acknowledge_and_shelve():
    rig = Rig().blame()
    rig.command("acknowledge", alarm_id=rig.last("alert")["alarm_id"])
    assert rig.last("alert")["state"] == "acknowledged"
    rig.command("shelve", sensor="181", duration_h=1)
    assert rig.last("alert")["state"] == "shelved"
    assert rig.last("coverage")["lost"] == [{"sensor": "181", "cause": "shelved"}]
    rig.wait(1.25)
    assert rig.last("coverage")["lost"] == []


def test_closing_by_hand_does_not_reopen_at_once():
    rig = Rig()
    rig.run(6)
    rig.override("181", lambda reading: reading._replace(value=0.55 * reading.value))
    assert rig.run(2, solving=False, until=lambda: rig.machine.incident_id)
    rig.script(SHUT)
    assert not rig.command("close", incident_id="another")["accepted"]
    assert rig.command("close", note="flushed")["accepted"]
    assert rig.audits("operator")[-1].incident_id == rig.last("incident")["incident_id"]
    rig.wait(1)
    assert rig.last("incident")["reason"] == "closed by duty" and rig.orders() == []


def test_a_collapse_that_is_closed_by_hand_opens_another_incident():
    rig = Rig().blame()
    closed = rig.machine.incident_id
    assert rig.command("close")["accepted"] and rig.machine.incident_id is None
    rig.wait(1)
    assert rig.machine.incident_id not in (None, closed)


def test_refusals_say_why_and_change_nothing():
    rig = Rig()
    rig.run(0.25)
    refused = [
        ("close", {}, "no incident is open"),
        ("pin", {"node": "120"}, "no incident is open"),
        ("approve", {"plan_id": "plan-1", "revision": 1}, "not the current plan"),
        ("acknowledge", {"alarm_id": "x"}, "no alarm 'x'"),
        ("shelve", {"sensor": "1811", "duration_h": 1}, "did you mean '181'"),
        ("shelve", {"sensor": "181", "duration_h": 1, "ts": rfc3339(rig.now_s - HOUR)}, "too long ago"),
        ("sample", {"node": "nowhere", "chlorine_mg_l": 0}, "no node 'nowhere'"),
        ("sample", {"node": "120", "chlorine_mg_l": 0, "taken_at": rfc3339(rig.now_s + HOUR)}, "future"),
        ("sample", {"node": "120", "chlorine_mg_l": 0, "taken_at": rfc3339(rig.now_s - 3 * DAY)}, "two days"),
    ]
    before = rig.machine.snapshot()
    for verb, fields, why in refused:
        reply = rig.command(verb, request_id="r7", **fields)
        assert (reply["accepted"], reply["request_id"]) == (False, "r7") and why in reply["reason"]
    assert rig.machine.refuse("aprove", "no such verb", rig.now_s + 9)[0].payload["reason"] == "no such verb"
    assert rig.machine.snapshot() == before


@pytest.mark.parametrize(
    ("verb", "fields", "why"),
    [
        ("aprove", {}, "did you mean 'approve'"),
        ("approve", {"plan_id": "p"}, "revision: Field required"),
        ("close", [], "JSON object"),
        ("sample", {"node": "1", "chlorine_mg_l": float("nan")}, "chlorine_mg_l"),
        ("close", {"ts": "2026-01-05T10:00:00"}, "timezone"),
    ],
)
def test_a_malformed_command_is_named(verb, fields, why):
    with pytest.raises(InputError, match=why):
        parse_command(verb, fields)
