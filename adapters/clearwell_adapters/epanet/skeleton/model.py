"""Runs of the whole network, for which EPANET solves only its skeleton.

They are demand-driven: a consumer's shortfall is worked out afterwards, from the pressure. Such a plan is
unsafe whatever its flows are.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from clearwell.errors import InputError
from clearwell.network.actions import Action
from clearwell.network.hydraulics import Hydraulics, HydraulicState, ReducedHydraulics
from clearwell_adapters.epanet import codes
from clearwell_adapters.epanet.open_model import OpenModel, Order
from clearwell_adapters.epanet.operation import CLOSED
from clearwell_adapters.epanet.skeleton.demands import DemandAllocation
from clearwell_adapters.epanet.skeleton.expansion import Draws, Layout, Solution, expand
from clearwell_adapters.epanet.skeleton.graph import Skeleton, skeletonise
from clearwell_adapters.epanet.skeleton.hourly import join_into_hours
from clearwell_adapters.epanet.skeleton.resistance import Resistance, read_resistance
from clearwell_adapters.epanet.skeleton.supply import Supply, supply
from clearwell_adapters.epanet.skeleton.text import MergedPipes, essentials, skeleton_text
from clearwell_adapters.epanet.topology import read_demands
from clearwell_adapters.epanet.tuning import SKELETON_STEP_S


class _Interval(NamedTuple):
    """From one switch to the next."""

    start_s: int
    supply: Supply
    hydrants_m3s: dict[int, float]


def open_skeleton(whole: OpenModel, most_share: float) -> "SkeletonModel | None":
    """None if it would keep more than this share of the nodes, or EPANET refuses it."""
    project, network = whole._project, whole.network
    skeleton = skeletonise(network, *essentials(project, network))
    if len(skeleton.kept_nodes) > most_share * network.node_count:
        return None
    try:
        return SkeletonModel(whole, skeleton, read_resistance(project, network))
    except InputError:
        return None


class SkeletonModel(OpenModel):
    """One skeleton serves every plan: a hydrant adds demand, and a closure moves it and lengthens a pipe."""

    def __init__(self, whole: OpenModel, skeleton: Skeleton, resistance: Resistance) -> None:
        network, project, settings = whole.network, whole._project, whole.settings
        self._skeleton, self._allocation = skeleton, DemandAllocation(project, whole._categories, skeleton)
        self._resistance, self._merged = resistance, MergedPipes(project, skeleton, resistance)
        text = skeleton_text(project, network, skeleton, self._merged, self._allocation.categories)
        super().__init__(text, settings, f"the skeleton of {whole.name}")
        self.set_pressure_driven(False)
        join_into_hours(self._project)
        self._own_step_s = max(self._own_step_s, SKELETON_STEP_S)
        self._report_step_s = max(self._report_step_s, SKELETON_STEP_S)
        self._patterns = self._allocation.read_patterns(self._project)
        self._order = whole._order  # `_switch` translates them
        self._multiplier = project.option(codes.DEMAND_MULTIPLIER)

        nodes = np.array([network.node_index[name] for name in self.network.node_ids])
        links = np.array([network.link_index[name] for name in self.network.link_ids])
        edges = np.arange(network.link_count)
        edges[self._merged.links] = self._merged.edges
        self._layout = Layout(
            *(skeleton.steps, nodes.astype(np.uint32), edges[links].astype(np.uint32)),
            *(len(self.network.junctions), network.elevation_m),
            *(resistance.total.astype(np.float32), resistance.exponent),
            *(settings.no_supply_pressure_m, settings.full_supply_pressure_m, settings.pressure_exponent),
        )
        self._own_node = {node: place for place, node in enumerate(nodes.tolist())}
        self._own_link = {link: place for place, link in enumerate(links.tolist())}
        self._links, self._is_removed = links, skeleton.is_removed
        self._lengths = np.zeros(len(self._merged.links))  # as they have been set
        self._closed_merged: list[int] = []
        read = {(nodes[each.node - 1], each.pattern): each for each in read_demands(self._project)}
        self._slots = [read[each][:2] for each in self._allocation.categories]
        self._bases, self._factors, self._demand = np.ones(len(read)), np.ones(network.node_count), 1.0
        self._closed: set[int] | None = None  # the removed pipes for which the demands are allocated
        self._supply = supply(skeleton, resistance)
        self._closed_at_start: set[int] = set()
        self._intervals: list[_Interval] = []

    def simulate_whole(
        self,
        start: HydraulicState,
        end_s: int,
        actions: Sequence[Action],
        factors: np.ndarray,
        demand: float = 1.0,
    ) -> Hydraulics:
        """In the whole network's terms. `factors` are by node, and `demand` is one more on them all."""
        if not np.array_equal(factors, self._factors):
            self._factors, self._closed = factors.copy(), None
        self._demand, self._intervals = demand, []
        self._project.call("setoption", codes.DEMAND_MULTIPLIER, self._multiplier * demand)
        self._closed_at_start = set(
            np.flatnonzero(self._is_removed & (start.link_setting == CLOSED)).tolist()
        )
        links = self._links
        own = np.where(self._is_removed[links], np.nan, start.link_setting[links])
        run = self.simulate(replace(start, link_setting=own), end_s, actions)
        setting = start.link_setting.copy()
        setting[links] = np.where(self._is_removed[links], setting[links], run.end.link_setting)
        return self._expanded(run, replace(run.end, link_setting=setting))

    def _switch(self, orders: list[Order], now_s: int, valve_flows_m3s: Mapping[int, float] | None) -> None:
        due = [order for order in orders if order.start_s <= now_s < order.end_s]
        hydrants = {order.place: order.value for order in due if order.is_hydrant}
        forced = dict.fromkeys(self._closed_at_start, CLOSED)
        forced |= {order.place - 1: order.value for order in due if not order.is_hydrant}
        self._allocate({link for link, state in forced.items() if self._is_removed[link] and state == CLOSED})
        self._intervals.append(_Interval(now_s, self._supply, hydrants))

        forced = {link: state for link, state in forced.items() if not self._is_removed[link]}
        forced |= dict.fromkeys(self._closed_merged, CLOSED)
        drawn = dict[int, float]()
        for node, m3s in hydrants.items():
            share, m3s = self._supply.share[node], m3s * self._supply.reached[node] / self._demand
            for supplier, part in zip(self._skeleton.suppliers[:, node], (1 - share, share), strict=True):
                drawn[supplier] = drawn.get(supplier, 0.0) + part * m3s
        own = [(False, self._own_link[link] + 1, state) for link, state in forced.items()]
        own += [(True, self._own_node[node], m3s) for node, m3s in drawn.items()]
        super()._switch([Order(now_s, now_s + 1, *each) for each in own], now_s, None)

    def _allocate(self, closed: set[int]) -> None:
        if closed == self._closed:
            return
        self._closed, self._supply = closed, supply(self._skeleton, self._resistance, closed)
        bases = self._allocation.bases(self._supply, self._factors)
        for slot in np.flatnonzero(bases != self._bases).tolist():
            self._project.set_demand(*self._slots[slot], bases[slot])
        self._bases = bases
        links, lengths = self._merged.links, self._merged.lengths(self._supply)
        self._closed_merged = links[np.isinf(lengths)].tolist()
        for at in np.flatnonzero(np.isfinite(lengths) & (lengths != self._lengths)).tolist():
            self._lengths[at] = lengths[at]
            self._project.set_link_value(self._own_link[links[at]] + 1, codes.LENGTH, lengths[at])

    def _expanded(self, run: Hydraulics, end: HydraulicState) -> Hydraulics:
        starts_s, nodes, links = run.times_s[:-1], len(self._factors), len(self._is_removed)
        model_times_s = np.array([self.calendar.model_time(time_s) for time_s in starts_s.tolist()])
        row, *demands = self._allocation.over_time(
            self._patterns, model_times_s, self._factors * self._demand
        )
        flow = np.empty((len(row), links), np.float32)
        outflow, pressure, consumed, unmet = np.empty((4, len(row), nodes), np.float32)
        flushed = np.zeros(len(row))
        firsts = starts_s.searchsorted([interval.start_s for interval in self._intervals]).tolist()
        for interval, edges in zip(self._intervals, pairwise([*firsts, len(row)]), strict=True):
            at, hydrants = slice(*edges), np.zeros(nodes)
            hydrants[list(interval.hydrants_m3s)] = list(interval.hydrants_m3s.values())
            flushed[at] = hydrants[interval.supply.reached].sum()
            draws = Draws(
                row[at], demands[0], demands[1], hydrants, interval.supply.split, interval.supply.reached
            )
            solved = Solution(run.flow_m3s[at], run.outflow_m3s[at], run.pressure_m[at])
            whole = Solution(flow[at], outflow[at], pressure[at])
            expand(self._layout, draws, solved, whole, consumed[at], unmet[at])
        arrays = flow, outflow, consumed, unmet, flushed, pressure
        return ReducedHydraulics(run.times_s, *arrays, run.start_tank_volume_m3, end, run.converged)
