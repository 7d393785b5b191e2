"""A contaminant plume: where it is at one moment, and where given flows take it."""

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from clearwell.network.actions import Injection
from clearwell.network.hydraulics import Hydraulics
from clearwell.network.model import Network
from clearwell.response.evaluation import plume_kernel as kernel
from clearwell.response.problem.situation import STEP_S
from clearwell.response.tuning import BLOCK, RING


class Plume(NamedTuple):
    sources: np.ndarray  # rows of `Injection`
    held: np.ndarray  # parcels in each link
    parcels: np.ndarray
    node_mg_l: np.ndarray
    tank_m3: np.ndarray | None = None  # by node, where it was last carried


class QualitySeries(NamedTuple):
    """Concentrations over a hydraulic run, read at every step and every change of flows."""

    times_s: np.ndarray  # (pieces + 1,)
    period: np.ndarray  # (pieces,) the hydraulic period that each piece lies in
    mg_l: np.ndarray  # (pieces + 1, nodes)
    left_g: float  # in pipes and tanks at the end


def pieces(hydraulics: Hydraulics) -> tuple[np.ndarray, np.ndarray]:
    """A series' `times_s` and `period`."""
    periods_s = hydraulics.times_s.astype(np.int64)
    times_s = np.arange(periods_s[0], periods_s[-1] + 1, STEP_S)
    if len(between_s := periods_s[(periods_s - periods_s[0]) % STEP_S > 0]):
        times_s = np.sort(np.concatenate([times_s, between_s]))
    return times_s, periods_s.searchsorted(times_s[:-1], side="right") - 1


class PlumeTransport:
    """Moves plumes through one network."""

    def __init__(self, network: Network) -> None:
        self.network = network
        ends = np.r_[network.link_start, network.link_end]
        by_node = np.argsort(ends, kind="stable")
        self._graph = kernel.Graph(
            kind=network.node_kind.astype(np.int8),
            first=np.r_[0, np.cumsum(network.degree)].astype(np.uint32),
            link=(by_node % network.link_count).astype(np.uint32),
            neighbour=np.r_[network.link_end, network.link_start][by_node].astype(np.uint32),
            sign=np.where(by_node < network.link_count, 1.0, -1.0),
            volume_m3=network.link_volume_m3.astype(np.float64),
        )
        self._ring = np.empty((network.link_count, RING, 2))
        self._ends = np.c_[network.link_start, network.link_end].astype(np.uint32)
        self._scratch = np.empty((4, max(network.node_count, network.link_count)), np.uint32)
        self._orders: WeakKeyDictionary[Hydraulics, kernel.Order] = WeakKeyDictionary()
        self._block = np.empty((2, BLOCK))

    def __reduce__(self) -> tuple:
        return PlumeTransport, (self.network,)  # the ring is large, and only scratch space

    def release(self, injections: Sequence[Injection]) -> Plume:
        """Clean water, with these injections still to come."""
        sources, network = np.array(injections, dtype=np.float64).reshape(-1, 5), self.network
        held, node_mg_l = np.zeros(network.link_count, np.int64), np.zeros(network.node_count)
        return Plume(sources, held, np.empty((0, 2)), node_mg_l)

    def advect(self, plume: Plume, hydraulics: Hydraulics) -> tuple[QualitySeries, Plume]:
        return self.advect_further(plume._replace(tank_m3=None), hydraulics, *pieces(hydraulics))

    def advect_by_period(self, plume: Plume, hydraulics: Hydraulics) -> QualitySeries:
        """For counting mass over long periods: each reading is the mean of the period that it opens."""
        periods = np.arange(len(hydraulics.flow_m3s))
        series = self.advect_further(plume._replace(tank_m3=None), hydraulics, hydraulics.times_s, periods)[0]
        series.mg_l[:-1], series.mg_l[-1] = series.mg_l[1:], 0
        return series

    def advect_further(
        self, plume: Plume, hydraulics: Hydraulics, times_s: np.ndarray, period: np.ndarray
    ) -> tuple[QualitySeries, Plume]:
        """Tanks keep the plume's own volumes, so no mass is lost where runs only nearly join."""
        if plume.tank_m3 is None:
            tank_m3 = np.zeros(self.network.node_count)
            tank_m3[self.network.tanks.node] = hydraulics.start_tank_volume_m3
        else:
            tank_m3 = plume.tank_m3.copy()
        node_mg_l = plume.node_mg_l.copy()
        mg_l = np.zeros((len(times_s), self.network.node_count), np.float32)
        parcels = kernel.Parcels(np.empty_like(plume.held), plume.held.copy(), self._ring)
        kernel.unpack(plume.parcels, parcels)
        flows = hydraulics.flow_m3s, hydraulics.outflow_m3s
        state = tank_m3, plume.sources, node_mg_l, mg_l
        order = self._order(hydraulics)
        kernel.advect(
            self._graph, order, parcels, times_s, period, *flows, *state, self._scratch, self._block
        )
        rows = np.empty((parcels.held.sum(), 2))
        kernel.pack(parcels, rows)
        left_g = float(rows[:, 0] @ rows[:, 1] + tank_m3 @ node_mg_l)
        after = Plume(plume.sources, parcels.held, rows, node_mg_l, tank_m3)
        return QualitySeries(times_s, period, mg_l, left_g), after

    def _order(self, hydraulics: Hydraulics) -> kernel.Order:
        """In a city, sorting takes longer than moving a plume."""
        if hydraulics not in self._orders:
            periods = len(hydraulics.flow_m3s)
            nodes = np.empty((periods, self.network.node_count), np.uint32)
            self._orders[hydraulics] = kernel.Order(nodes, np.empty(periods, bool))
            kernel.sort_downstream(self._ends, hydraulics.flow_m3s, self._orders[hydraulics], self._scratch)
        return self._orders[hydraulics]
