"""Source location against incidents simulated by EPANET's own quality solver."""

import numpy as np
import pytest

from clearwell.detection.evidence import Evidence
from clearwell.errors import InputError
from clearwell.network.actions import Action, Injection
from clearwell.network.chemistry import Chemistry
from clearwell.network.supply import HydraulicSettings
from clearwell.source.locate import locate
from clearwell.source.location import Pin
from clearwell.source.settings import SourceSettings
from clearwell_adapters.epanet.model import EpanetModel
from tests.response.cases import SentOnce

HOUR, DAY = 3600, 86400
SENSORS = ("143", "181", "201", "217", "255")
CHEMISTRY = Chemistry()


@pytest.fixture(scope="module")
def model():
    return EpanetModel.open("epyt:asce-tf-wdst/Net3.inp", HydraulicSettings())


class Incident:
    """Chlorine is 1.2 mg/L everywhere but for the sources, which start at 09:00 on the second day."""

    def __init__(self, model, *nodes, g_s=3.0, hours=6, actions=(), factors=None, hour=9):
        self.model, self.actions, self.start_s = model, actions, model.origin_s + DAY + hour * HOUR
        sources = [
            Injection(model.network.node(n), self.start_s, self.start_s + hours * HOUR, g_s) for n in nodes
        ]
        self.first = model.initial_state(model.origin_s)
        replay = model.replay(self.first, self.start_s + 2 * DAY, actions, sources, demand_factors=factors)
        self.times = np.arange(model.origin_s + 300, self.start_s + 2 * DAY, 300)
        taken = replay.quality[np.searchsorted(replay.hydraulics.times_s, self.times)]
        noise = np.random.default_rng(0).normal(0, 0.02, taken.shape)
        self.chlorine = np.maximum(1.2 - CHEMISTRY.contaminant.chlorine_demand * taken, 0) + noise
        low = (self.chlorine[:, [model.network.node(s) for s in SENSORS]] < 0.8).any(axis=1)
        self.alarm_s = int(self.times[low.argmax()]) if low.any() else None

    def readings(self, sensors, since_s, now_s):
        return [
            Evidence(sensor, int(self.times[k]), self.chlorine[k, self.model.network.node(sensor)], 1.2, 0.02)
            for sensor in sensors
            for k in np.flatnonzero((self.times > since_s) & (self.times <= now_s))
        ]

    def locate(self, now_s, *, evidence=None, actions=None, pinned=None, workers=None, **settings):
        settings = SourceSettings(**settings)
        start = self.model.simulate(self.first, now_s - int(settings.lookback_h * HOUR), self.actions).end
        evidence = self.readings(SENSORS, now_s - 2 * DAY, now_s) if evidence is None else evidence
        actions = self.actions if actions is None else actions
        return locate(
            self.model, start, now_s, actions, evidence, CHEMISTRY, settings, pinned=pinned, workers=workers
        )


@pytest.fixture(scope="module")
def at_120(model):
    return Incident(model, "120")


def chance(location, node):
    return sum(suspect.probability for suspect in location.nodes if suspect.id == node)


def test_the_source_its_start_and_its_strength_are_found(model):
    incident = Incident(model, "120", g_s=0.5, hours=4)
    location = incident.locate(incident.start_s + 14 * HOUR)
    assert location.explained
    assert "120" in location.credible_set and len(location.credible_set) <= 12  # the river's main looks alike
    found = next(suspect for suspect in location.nodes if suspect.id == "120")
    assert abs(found.start_s - incident.start_s) <= HOUR
    assert 3 * HOUR <= found.duration_s <= 5 * HOUR
    assert 0.25 <= found.strength_g_s <= 1.0
    assert found.ongoing < 0.2


def test_the_credible_set_holds_the_truth_under_demand_error(model):
    rng, held, sizes = np.random.default_rng(7), [], []
    for node in rng.permutation(model.network.junctions)[:24]:
        name = model.network.node_ids[node]
        factors = rng.uniform(0.9, 1.1) * rng.normal(1, 0.1, model.network.node_count)
        incident = Incident(model, name, factors=factors, hour=int(rng.integers(24)))
        if incident.alarm_s:
            credible = incident.locate(incident.alarm_s + 2 * HOUR).credible_set
            held.append(name in credible)
            sizes.append(len(credible))
    assert len(held) >= 18 and np.mean(held) >= 0.85 and np.median(sizes) <= 10


def test_the_planner_is_told_that_a_fresh_injection_probably_goes_on(at_120):
    location = at_120.locate(at_120.alarm_s)
    assert sum(weight for _, weight in location.hypotheses) == pytest.approx(1)
    assert sum(weight for source, weight in location.hypotheses if source.end_s > at_120.alarm_s) > 0.5
    assert all(source.start_s <= at_120.alarm_s for source, _ in location.hypotheses)
    assert location == at_120.locate(at_120.alarm_s)


def test_quiet_sensors_narrow_the_search(model):
    incident = Incident(model, "211")
    now_s = incident.alarm_s + HOUR
    alone = incident.locate(now_s, evidence=incident.readings(["217"], now_s - DAY, now_s))
    together = incident.locate(now_s)
    assert "211" in together.credible_set
    assert chance(together, "211") > 1.5 * chance(alone, "211")


def test_an_alarm_on_the_very_first_reading_gives_a_wide_answer(at_120):
    now_s = at_120.alarm_s + 600
    location = at_120.locate(now_s, evidence=at_120.readings(SENSORS, now_s - 300, now_s))
    assert location.explained and "120" in location.credible_set
    assert len(location.credible_set) > len(at_120.locate(now_s + 3 * HOUR).credible_set)


def test_an_incident_older_than_the_look_back(model):
    incident = Incident(model, "120", hours=24)
    now_s = incident.start_s + 14 * HOUR
    location = incident.locate(now_s, lookback_h=6)
    assert location.explained and "120" in location.credible_set
    assert all(now_s - 6 * HOUR <= source.start_s < source.end_s for source, _ in location.hypotheses)


def test_the_suggested_grab_samples_sharpen_the_answer(at_120):
    now_s = at_120.alarm_s + 1800
    places = at_120.locate(at_120.alarm_s).sample_at
    assert places and not set(places) & set(SENSORS)
    evidence = at_120.readings(SENSORS, now_s - DAY, now_s) + at_120.readings(places, now_s - 300, now_s)
    assert chance(at_120.locate(now_s, evidence=evidence), "120") > 1.3 * chance(at_120.locate(now_s), "120")


def test_closed_valves_are_taken_into_account(model):
    day_two = model.origin_s + DAY
    actions = [Action("valve", link, "closed", day_two, day_two + DAY) for link in ("173", "116")]
    incident = Incident(model, "120", actions=actions)
    now_s = incident.alarm_s + 4 * HOUR
    assert chance(incident.locate(now_s), "120") > 2 * chance(incident.locate(now_s, actions=()), "120")


def test_a_pinned_source_is_the_only_one(at_120):
    location = at_120.locate(at_120.alarm_s + HOUR, pinned=Pin("120"))
    assert location.credible_set == ["120"] and location.explained and not location.sample_at
    assert abs(location.nodes[0].start_s - at_120.start_s) <= HOUR
    exact = at_120.locate(at_120.alarm_s + HOUR, pinned=Pin("120", at_120.start_s + 7, 2.5))
    assert {(source.start_s, source.rate) for source, _ in exact.hypotheses} == {(at_120.start_s + 7, 2.5)}


def test_a_pin_is_obeyed_before_any_sensor_sees_it_and_doubted_when_it_cannot_be_right(at_120, model):
    early = at_120.locate(at_120.start_s + 600, pinned=Pin("120"))
    assert early.explained
    assert sum(weight for source, weight in early.hypotheses if source.end_s > at_120.start_s + 600) > 0.6
    wrong = at_120.locate(at_120.alarm_s + HOUR, pinned=Pin("219"))
    assert not wrong.explained and "pinned source 219" in wrong.reason
    assert {source.node for source, _ in wrong.hypotheses} == {model.network.node("219")}
    with pytest.raises(InputError, match="no node '12O'"):
        at_120.locate(at_120.alarm_s, pinned=Pin("12O"))


def test_a_pin_needs_no_readings_at_all(at_120):
    location = at_120.locate(at_120.start_s, evidence=[], pinned=Pin("120"))
    assert location.credible_set == ["120"] and {source.rate for source, _ in location.hypotheses} == {3.0}


def test_calm_readings_have_no_source(at_120):
    location = at_120.locate(at_120.start_s)
    assert not location.explained and not location.hypotheses and "no sensor" in location.reason


def test_two_sources_far_apart_are_not_explained_by_one(model):
    incident = Incident(model, "143", "217")
    location = incident.locate(incident.start_s + HOUR)
    assert not location.explained and "no single source" in location.reason


def test_the_prior_shifts_the_answer_but_rules_nothing_out(at_120):
    now_s = at_120.alarm_s + HOUR
    assert chance(at_120.locate(now_s, prior={"120": 1}), "120") > 2 * chance(at_120.locate(now_s), "120")
    assert "120" in at_120.locate(now_s, prior={"219": 1}).credible_set


def test_workers_find_the_same_sources(at_120, monkeypatch):
    monkeypatch.setattr("clearwell.ports.SIDE_BY_SIDE_NODES", 0)
    now_s, workers = at_120.alarm_s + HOUR, SentOnce()
    assert at_120.locate(now_s, workers=workers) == at_120.locate(now_s)
    assert workers.kept
