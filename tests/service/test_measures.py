import numpy as np
import pytest

from clearwell.network import measures
from clearwell.network.model import Tanks
from clearwell.times import DAY
from clearwell_adapters.epanet.model import find_network
from tests.service.rig import model


def test_resilience_agrees_with_wntr(tmp_path, monkeypatch):
    import wntr

    monkeypatch.chdir(tmp_path)
    net3 = model()
    run = net3.simulate(net3.initial_state(net3.origin_s), net3.origin_s + DAY)
    ours = measures.resilience(net3.network, run, 20.0)

    network = wntr.network.WaterNetworkModel(str(find_network(net3.name)))
    results = wntr.sim.EpanetSimulator(network).run_sim()
    nodes = (results.node[name] for name in ("head", "pressure", "demand"))
    theirs = wntr.metrics.todini_index(*nodes, results.link["flowrate"], network, 20.0)
    periods = np.searchsorted(run.times_s, net3.origin_s + theirs.index[:24])
    assert ours[periods] == pytest.approx(theirs.to_numpy()[:24], abs=0.002)


def test_tank_reliability_by_hand():
    two = np.ones(2)
    tanks = Tanks(np.arange(2), 0 * two, 10 * two, 5 * two, 0 * two, np.array([100.0, 300.0]), 0 * two, two)
    highest, lowest, reserve = np.array([10.0, 6.0]), np.array([1.0, 3.0]), 2 * two
    # Scores 1 and 0.5, weighted by 80 and 120 m3.
    assert measures.tank_reliability(tanks, highest, lowest, reserve) == pytest.approx(0.7)
    overflows = np.array([True, False])
    assert measures.tank_reliability(tanks, highest, lowest, reserve, overflows=overflows) == pytest.approx(
        0.3
    )
    kept = measures.tank_reliability(tanks, highest, lowest, reserve, fill_weight=0, reserve_weight=1)
    assert kept == pytest.approx(0.8)
    assert measures.tank_reliability(tanks, two, two, reserve) == 0


def test_age_counts_only_water_that_is_drawn():
    assert measures.consumed_age_h(np.array([2.0, 10.0, 99.0]), np.array([3.0, 1.0, 0.0])) == (4.0, 10.0)
