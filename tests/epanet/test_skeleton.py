"""The skeleton's runs against the whole network's, on seeded towns."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from clearwell.network.actions import Action
from clearwell.times import HOUR
from clearwell.twin.corrected import CorrectedModel, Correction
from clearwell_adapters.epanet import tuning
from clearwell_adapters.epanet.model import EpanetModel
from tests.epanet.generated import generated_plan, with_streets
from tests.networks import random_town, shipped

HOURS = 12


@pytest.fixture(autouse=True)
def any_size(monkeypatch):
    monkeypatch.setattr(tuning, "SKELETON_FROM_NODES", 0)


def both(model, actions, demand=1.0, factors=None, closed=()):
    start = model.initial_state(model.origin_s + 3 * HOUR)
    start.link_setting[[model.network.link(name) for name in closed]] = -np.inf
    end_s, scale = (
        start.time_s + HOURS * HOUR,
        np.ones(model.network.node_count) if factors is None else factors,
    )
    whole = model.simulate(start, end_s, actions, demand_factors=scale * demand)
    return whole, model.reduced_model(whole, demand_factors=factors)(start, end_s, actions, demand)


def mean(run, values):
    return run.durations_s @ values / run.durations_s.sum()


def flow_error(whole, ours):
    flows = mean(whole, whole.flow_m3s)
    return np.abs(mean(ours, ours.flow_m3s) - flows).sum() / np.abs(flows).sum()


def closing(model, name):
    return Action("valve", name, "closed", model.origin_s + 5 * HOUR, model.origin_s + 9 * HOUR)


@pytest.mark.parametrize("seed", range(24))
def test_a_plan_has_the_whole_networks_flows_and_pressures(seed):
    model, rng = EpanetModel(with_streets(seed)), np.random.default_rng(seed)
    network = model.network
    assert model.skeleton.network.node_count < 0.5 * network.node_count
    streets = [f"street-{rng.integers(4)}-{rng.integers(4)}"]
    actions = generated_plan(network, model.origin_s + 3 * HOUR, HOURS, seed, streets)
    factors = rng.uniform(0.7, 1.3, network.node_count)
    whole, ours = both(model, actions, rng.choice([0.85, 1, 1.15]), factors)

    # The only approximation is where demand along a street is drawn.
    assert flow_error(whole, ours) < 0.05
    off_the_streets = np.array([name[0] not in "SL" for name in network.node_ids], float)
    assert flow_error(*both(model, actions[1:], factors=off_the_streets)) < 0.003
    assert mean(ours, ours.pressure_m) == pytest.approx(mean(whole, whole.pressure_m), abs=0.3)
    assert mean(ours, ours.consumed_m3s) == pytest.approx(mean(whole, whole.consumed_m3s), rel=0.01, abs=1e-6)
    assert mean(ours, ours.flushed_m3s) == pytest.approx(mean(whole, whole.flushed_m3s), rel=0.01)
    assert ours.end.tank_level_m == pytest.approx(whole.end.tank_level_m, abs=0.1)

    arriving = np.zeros((network.node_count, len(ours.flow_m3s)))
    np.add.at(arriving, network.link_end, ours.flow_m3s.T)
    np.subtract.at(arriving, network.link_start, ours.flow_m3s.T)
    removed = [
        node for node, name in enumerate(network.node_ids) if name not in model.skeleton.network.node_index
    ]
    assert pytest.approx(ours.outflow_m3s[:, removed], abs=1e-7) == arriving[removed].T


@pytest.mark.parametrize("pipes", [["lane-0"], ["lane-3"], ["street-1-0", "street-1-3"]])
def test_closures_cut_off_the_same_consumers(pipes):
    model = EpanetModel(with_streets(1))
    runs = both(model, [closing(model, name) for name in pipes])
    whole, ours = (mean(run, run.unmet_m3s) for run in runs)
    assert whole.max() > 1e-5
    assert ours == pytest.approx(whole, rel=0.02, abs=1e-6)


def nested_loops(seed):
    """One main, whose pipes are doubled and divided at random. Its consumers are all at the far end."""
    rng, pipes, nodes = np.random.default_rng(seed), [("IN", "OUT")], ["IN", "OUT"]
    while len(pipes) < 25:
        a, b = pipes.pop(rng.integers(len(pipes)))
        nodes += [f"N{len(nodes)}"] * int(rng.random() < 0.6)
        is_new = not any(nodes[-1] in pipe for pipe in (*pipes, (a, b)))
        pipes += [(a, nodes[-1]), (nodes[-1], b)] if is_new else [(a, b), (b, a)]
    lines = ["[JUNCTIONS]", *(f"{node} 0 {20 * (node == 'OUT')}" for node in nodes), "END 0 0"]
    lines += [
        "[RESERVOIRS]",
        "R 90",
        "LOW 70",
        "[PIPES]",
        "feed R IN 10 300 120",
        "drain END LOW 900 150 120",
    ]
    lines += ["last OUT END 10 300 120"]
    sizes = rng.integers([20, 150], [300, 250], (len(pipes), 2))
    lines += [
        f"P{k} {a} {b} {m} {mm} 120" for k, ((a, b), (m, mm)) in enumerate(zip(pipes, sizes, strict=True))
    ]
    return EpanetModel(
        "\n".join([*lines, "[EMITTERS]", "OUT 0.01", "[OPTIONS]", "Units LPS", "Accuracy 1e-6"])
    )


@pytest.mark.parametrize("seed", range(12))
def test_loops_within_loops_become_one_pipe_whichever_are_closed(seed, monkeypatch):
    monkeypatch.setattr(tuning, "SKELETON_MOST_SHARE", 1)
    model, rng = nested_loops(seed), np.random.default_rng(seed)
    assert set(model.skeleton.network.node_ids) == {"R", "IN", "OUT", "END", "LOW"}
    for count in (3, 1, 0):
        whole, ours = both(model, [closing(model, f"P{k}") for k in rng.choice(25, count, replace=False)])
        assert mean(ours, ours.flow_m3s) == pytest.approx(mean(whole, whole.flow_m3s), abs=2e-4)
        wet = ours.pressure_m.min(axis=0) > 0
        assert wet.sum() > len(wet) / 2
        assert mean(ours, ours.pressure_m)[wet] == pytest.approx(mean(whole, whole.pressure_m)[wet], abs=0.1)


def test_a_pipe_that_starts_closed_stays_so_and_no_run_leaves_a_trace():
    model = EpanetModel(with_streets(2))
    before = both(model, ())[1]
    whole, ours = both(model, [closing(model, "lane-2")], 1.15, closed=["street-2-1"])
    link = model.network.link("street-2-1")
    assert np.abs(before.flow_m3s[:, link]).max() > 1e-4 > 100 * np.abs(ours.flow_m3s[:, link]).max()
    assert np.array_equal(ours.end.link_setting, whole.end.link_setting, equal_nan=True)
    assert np.array_equal(both(model, ())[1].flow_m3s, before.flow_m3s)


def test_five_minute_patterns_become_hours_with_the_same_water():
    whole, ours = both(shipped("epyt:L-TOWN.inp"), (), 1.15)
    assert len(ours.times_s) < 20 < 144 < len(whole.times_s)
    assert mean(ours, ours.consumed_m3s) == pytest.approx(mean(whole, whole.consumed_m3s), rel=1e-3, abs=1e-8)
    assert ours.end.tank_level_m == pytest.approx(whole.end.tank_level_m, abs=0.05)


def test_a_hydrant_beside_a_tank_gives_what_its_pressure_allows():
    model = EpanetModel(with_streets(0))
    whole, ours = both(model, [Action("hydrant", "GAUGE", "open", 0, model.origin_s + 24 * HOUR, 1.0)])
    assert mean(whole, whole.flushed_m3s) < 0.95e-3
    assert mean(ours, ours.flushed_m3s) == pytest.approx(mean(whole, whole.flushed_m3s), rel=0.01)


def test_it_has_the_twins_demands():
    model = EpanetModel(with_streets(0))
    twin = CorrectedModel(model, [Correction(np.full(model.network.node_count, 0.5), {})])
    start, end_s = model.initial_state(model.origin_s), model.origin_s + HOUR
    usual = model.simulate(start, end_s)
    run = twin.reduced_model(usual)(start, end_s, (), 1.2)
    assert run.consumed_m3s[0] == pytest.approx(0.6 * usual.consumed_m3s[0], abs=1e-7)


def test_a_worker_gets_the_same_run():
    model = shipped("epyt:L-TOWN.inp")
    start = replace(model.initial_state(model.origin_s), time_s=model.origin_s + 6 * HOUR)
    run = (start, start.time_s + HOUR, generated_plan(model.network, start.time_s, 1, 0), 1.0)
    reduced = model.reduced_model(model.simulate(*run[:2]))
    assert np.array_equal(pickle.loads(pickle.dumps(reduced))(*run).flow_m3s, reduced(*run).flow_m3s)


def test_there_is_none_where_little_can_be_removed():
    model = EpanetModel(random_town(0))
    assert (
        model.reduced_model(model.simulate(model.initial_state(model.origin_s), model.origin_s + HOUR))
        is None
    )
