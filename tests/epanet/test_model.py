import ctypes
import pickle
from datetime import datetime

import numpy as np
import pytest

from clearwell.errors import InputError
from clearwell.network.actions import Action, Injection
from clearwell.network.hydraulics import HydraulicState
from clearwell.network.supply import HydraulicSettings
from clearwell.times import DAY, HOUR
from clearwell_adapters.epanet import toolkit
from clearwell_adapters.epanet.model import EpanetModel
from clearwell_adapters.epanet.toolkit import Project
from tests.networks import random_town, shipped, with_section


def flow_at(model, hydraulics, link, time_s):
    period = np.searchsorted(hydraulics.times_s, time_s, side="right") - 1
    return hydraulics.flow_m3s[period, model.network.link(link)]


def test_net3_in_metric():
    network = shipped().network
    assert (len(network.junctions), len(network.tanks), len(network.reservoirs)) == (92, 3, 2)
    assert network.tanks.initial_level_m == pytest.approx(np.array([13.1, 23.5, 29.0]) * 0.3048)
    assert network.diameter_m[network.link("101")] == pytest.approx(18 * 0.0254)


def test_flows_and_pressures_agree_with_wntr(tmp_path):
    import wntr

    model = shipped()
    (tmp_path / "net.inp").write_text(model.text)
    peer = wntr.sim.EpanetSimulator(wntr.network.WaterNetworkModel(str(tmp_path / "net.inp")))
    results = peer.run_sim(file_prefix=str(tmp_path / "run"))
    ours = model.simulate(model.initial_state(model.origin_s), model.origin_s + DAY)
    hourly = np.searchsorted(ours.times_s, model.origin_s + HOUR * np.arange(24))
    junctions = [model.network.node_ids[node] for node in model.network.junctions]
    flows = results.link["flowrate"][list(model.network.link_ids)].to_numpy()[:24]
    assert ours.flow_m3s[hourly] == pytest.approx(flows, abs=1e-3)
    assert ours.pressure_m[hourly, :92] == pytest.approx(
        results.node["pressure"][junctions].to_numpy()[:24], abs=0.02
    )


@pytest.mark.parametrize("units", range(11))
def test_every_flow_unit_gives_the_same_metric_result(units, tmp_path):
    # High enough that some consumers run short, so that the pressure unit matters too.
    text = random_town(1).replace("R 48", "R 17").replace("T 36", "T 6")
    project = Project(text)
    project.call("setflowunits", units)
    project.call("saveinpfile", str(tmp_path / "converted.inp"))
    runs = [
        m.simulate(m.initial_state(0), DAY)
        for m in (EpanetModel(text), EpanetModel.open(tmp_path / "converted.inp"))
    ]
    assert runs[0].durations_s @ runs[0].unmet_m3s.sum(axis=1) > 10
    for field in ("consumed_m3s", "unmet_m3s"):
        totals = [run.durations_s @ getattr(run, field).sum(axis=1) for run in runs]
        assert totals[1] == pytest.approx(totals[0], rel=0.01)
    assert runs[1].start_tank_volume_m3 == pytest.approx(runs[0].start_tank_volume_m3, rel=1e-3)


@pytest.mark.parametrize("name", ["epyt:asce-tf-wdst/Net3.inp", "epyt:asce-tf-wdst/BWSN_Network_1.inp"])
def test_short_runs_chain_into_the_long_one(name):
    model = shipped(name)
    state = model.initial_state(model.origin_s)
    whole = model.simulate(state, model.origin_s + 5 * DAY, step_s=900)
    while state.time_s < whole.end_s:
        state = model.simulate(state, state.time_s + 2 * HOUR, step_s=900).end
    assert state.tank_level_m == pytest.approx(whole.end.tank_level_m, abs=0.03)


@pytest.mark.parametrize("day", [0, 1, 200, -400])
def test_the_lake_pump_keeps_its_hours_on_any_day(day):
    model = shipped()
    noon = model.origin_s + day * DAY + 12 * HOUR + 123
    run = model.simulate(model.initial_state(noon), noon + DAY)
    running = [flow_at(model, run, "10", noon + hours * HOUR) > 0.01 for hours in (0, 2.9, 3, 12.9, 13)]
    assert running == [True, True, False, False, True]


def test_the_model_follows_the_local_clock_through_daylight_saving():
    model = EpanetModel(shipped().text, HydraulicSettings(timezone="Europe/Berlin"))
    start = int(datetime.fromisoformat("2026-03-28T12:00+01:00").timestamp())
    run = model.simulate(model.initial_state(start), start + 2 * DAY)
    for moment, running in [
        ("28T14:59+01", True),
        ("28T15:01+01", False),
        ("29T14:59+02", True),
        ("29T15:01+02", False),
    ]:
        time_s = datetime.fromisoformat(f"2026-03-{moment}:00").timestamp()
        assert (flow_at(model, run, "10", time_s) > 0.01) == running


def test_a_run_starts_from_given_levels():
    model = shipped()
    start = HydraulicState(5 * HOUR, np.array([2.0, 99.0, 5.0]), model.initial_state(0).link_setting)
    levels = model.simulate(start, 6 * HOUR).pressure_m[0, model.network.tanks.node]
    assert levels == pytest.approx([2.0, 40.3 * 0.3048, 5.0], abs=1e-3)


def test_actions_take_effect_and_leave_no_trace():
    model = shipped()
    start, zero = model.initial_state(model.origin_s), model.origin_s
    before = model.simulate(start, zero + DAY)
    actions = [
        Action("pump", "10", "on", zero + 14 * HOUR, zero + 17 * HOUR),
        Action("valve", "105", "closed", zero + HOUR + 7, zero + 2 * DAY),
        Action("hydrant", "15", "open", zero, zero + HOUR, 10.0),
    ]
    run = model.simulate(start, zero + DAY, actions, demand_factors=np.full(97, 0.9))
    assert flow_at(model, run, "10", zero + 16 * HOUR) > 0.1
    assert flow_at(model, run, "10", zero + 17 * HOUR) == 0
    assert flow_at(model, run, "105", zero + HOUR + 6) != 0 == flow_at(model, run, "105", zero + HOUR + 7)
    assert run.flushed_m3s @ run.durations_s == pytest.approx(36, rel=1e-3)
    assert run.consumed_m3s[0] == pytest.approx(0.9 * before.consumed_m3s[0], abs=1e-6)
    assert np.array_equal(model.simulate(start, zero + DAY).flow_m3s, before.flow_m3s)


def test_forcing_a_link_leaves_the_rest_of_its_rule_working():
    rule = "RULE 1\nIF SYSTEM CLOCKTIME >= 6 AM\nTHEN LINK P0 STATUS IS OPEN\nAND LINK P5 STATUS IS CLOSED"
    model = EpanetModel(with_section(random_town(2), "RULES", rule))
    run = model.simulate(model.initial_state(0), 12 * HOUR, [Action("valve", "P0", "closed", 0, 9 * HOUR)])
    assert flow_at(model, run, "P0", 8 * HOUR) == flow_at(model, run, "P5", 8 * HOUR) == 0
    assert flow_at(model, run, "P0", 10 * HOUR) != 0


def test_a_district_cut_off_shows_as_unmet_demand():
    model = EpanetModel(random_town(2))
    run = model.simulate(
        model.initial_state(0), HOUR, [Action("valve", p, "closed", 0, HOUR) for p in ("main", "riser")]
    )
    assert run.consumed_m3s.sum() < 0.001 * run.unmet_m3s.sum()


def test_a_dose_at_a_reservoir_stops_when_it_ends():
    model = EpanetModel(random_town(2))
    reservoir = model.network.node("R")
    replay = model.replay(
        model.initial_state(0), 2 * HOUR, (), [Injection(reservoir, 0, HOUR, 1.5, paced=True)]
    )
    assert replay.quality[[6, -1], reservoir] == pytest.approx([1.5, 0])


def test_a_run_with_warnings_after_a_replay():
    model = shipped()
    start, stressed = model.initial_state(0), [Action("valve", "329", "closed", 0, HOUR)]
    expected = model.simulate(start, HOUR, stressed).pressure_m
    for water_age in (False, True):
        model.replay(start, HOUR, water_age=water_age)
        assert np.array_equal(model.simulate(start, HOUR, stressed).pressure_m, expected)


def test_a_pickled_model_is_opened_once_in_a_process():
    data = pickle.dumps(shipped())
    assert pickle.loads(data) is pickle.loads(data)
    assert pickle.loads(data).network.fingerprint == shipped().network.fingerprint


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
def test_files_as_they_are_saved(encoding, tmp_path):
    path = tmp_path / "réseau d'été.inp"
    path.write_bytes(
        random_town(0).replace("J11", "Château").replace("\n", "\r\n").removesuffix("[END]").encode(encoding)
    )
    assert EpanetModel.open(path).network.node("Château") == 5


def test_epanets_errors_come_with_their_lines():
    text = random_town(0).replace("main R J00", "main R nowhere")
    line = next(number for number, line in enumerate(text.split("\n"), 1) if "nowhere" in line)
    with pytest.raises(InputError, match=f"line {line}: Error 203: undefined node nowhere"):
        EpanetModel(text)


def test_an_unconnected_node_is_named():
    with pytest.raises(InputError, match="lonely"):
        EpanetModel(random_town(0).replace("[RESERVOIRS]", "lonely 0 0\n[RESERVOIRS]"))


def test_no_scratch_file_is_left_in_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = EpanetModel(random_town(0))
    model.replay(model.initial_state(0), HOUR)
    assert not list(tmp_path.iterdir())


def test_a_run_leaves_nothing_behind_for_the_next():
    model = EpanetModel(shipped().text)
    start, end_s = model.initial_state(model.origin_s), model.origin_s + 6 * HOUR
    before = model.simulate(start, end_s)
    held = [("hydrant", "204", "open", 20.0), ("valve", "111", "closed", 0.0), ("pump", "335", "off", 0.0)]
    model.simulate(start, end_s, [Action(*each[:3], start.time_s, end_s + HOUR, each[3]) for each in held])
    after = model.simulate(start, end_s)
    assert np.array_equal(after.flow_m3s, before.flow_m3s) and not after.flushed_m3s.any()


def test_the_optimised_library_gives_the_flows_of_epyts(monkeypatch):
    plain = toolkit.package_folder("epyt") / "libraries/glnx/libepanet2.so"
    if toolkit.library_path() == plain:
        pytest.skip("owa-epanet has no build for this platform")

    def flows():
        model = EpanetModel(shipped().text)
        return model.simulate(model.initial_state(model.origin_s), model.origin_s + DAY).flow_m3s

    optimised = flows()
    monkeypatch.setattr(toolkit, "library", lambda: ctypes.CDLL(str(plain)))
    assert flows() == pytest.approx(optimised, abs=1e-7)


def test_valves_that_flip_without_end_do_not_take_every_steps_trials(monkeypatch):
    model = EpanetModel.open("epyt:asce-tf-wdst/BWSN_Network_2.inp")
    start = model.simulate(model.initial_state(model.origin_s), model.origin_s + 26 * HOUR).end
    trials, record = [], model._recorder.record

    def counted():
        trials.append(model._project.get_float("getstatistic", toolkit.codes.ITERATIONS))
        record()

    monkeypatch.setattr(model._recorder, "record", counted)
    assert model.simulate(start, start.time_s + 2 * HOUR, step_s=900).converged
    most, next_most = sorted(trials)[:-3:-1]
    assert most > 200 and 40 < next_most <= 50
