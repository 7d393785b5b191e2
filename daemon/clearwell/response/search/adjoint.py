"""Adjoint sensitivities: the harm carried by the water that each device can drain or divert.

One adjoint pass gives the harm that a gram at each node and time goes on to do. A device that the plume
does not reach has none, which screens out most of a large network.
"""

from typing import NamedTuple

import numpy as np

from clearwell.response.evaluation.evaluator import Problem
from clearwell.response.evaluation.plume_kernel import STAGNANT_M3S
from clearwell.response.problem.situation import STEP_S
from clearwell.response.problem.timetable import Actions
from clearwell.response.tuning import SKELETON_SCREENING_STEP_S
from clearwell.transport import adjoint, build_operator


class Screening(NamedTuple):
    sensitivity: np.ndarray  # per device and period, as a share of the harm under the plan
    zone_share: np.ndarray  # per pump: the share of the plume that is in the pressure zones at its two ends
    running: np.ndarray  # per device and period: the share of the time in which water passes


def screen_devices(problem: Problem, actions: Actions) -> Screening:
    from clearwell.network.connectivity import pressure_zones  # scipy is slow to import

    flows, zone = _Flows(problem, actions), pressure_zones(problem.incident.network)
    dirty = np.bincount(zone, (flows.mg_l > problem.settings.threshold_mg_l).sum(axis=0))
    share = dirty / max(dirty.sum(), 1)
    suction, delivery = zone[flows.upstream[1][0]], zone[flows.downstream[1][0]]
    zone_share = share[suction] + share[delivery] * (suction != delivery)
    running = (
        (np.abs(flows.m3s) > STAGNANT_M3S).T.astype(float)
        @ flows.within
        / np.maximum(flows.within.sum(axis=0), 1)
    )
    return Screening(_sensitivity(problem, flows), zone_share, running)


def _sensitivity(problem: Problem, flows: "_Flows") -> np.ndarray:
    settings, timetable = problem.settings, problem.timetable
    mg_l, node_weights = flows.mg_l, problem.objective.node_weights
    if settings.objective == "mass":
        weights, left_weight = flows.operator.consumed_m3 * node_weights, settings.left_charge
    else:  # a dirty reading is blamed on its grams in equal parts
        dirty = mg_l > settings.threshold_mg_l
        weights, left_weight = dirty * node_weights / np.where(dirty, mg_l, 1.0), 0.0
    whole = float(np.vdot(weights, mg_l)) + left_weight * flows.left_g

    # Clean water that joins the plume drives it as much as the plume's own does.
    taken_mg_l = np.maximum(mg_l[flows.upstream], mg_l[flows.downstream])
    harm = taken_mg_l * flows.effect(weights, left_weight) / max(whole, 1e-12)
    harm *= flows.step_start_s >= np.array([switch.ready_s for switch in timetable.switches])
    return np.maximum(harm.T @ flows.within, 0.0)


def _device_places(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each device's link, and the nodes at its ends. A hydrant has link 0, and its own node at both."""
    network, switches = problem.incident.network, problem.timetable.switches
    nodes = np.array([network.node_index[s.id] if s.device == "hydrant" else 0 for s in switches], int)
    links = np.array([0 if s.device == "hydrant" else network.link_index[s.id] for s in switches], int)
    start, end = (
        np.where(problem.timetable.is_hydrant, nodes, ends[links])
        for ends in (network.link_start, network.link_end)
    )
    return links, start, end


class _Flows:
    """For each step and device: its flow, and where that water comes from and goes to."""

    def __init__(self, problem: Problem, actions: Actions) -> None:
        network, switches = problem.incident.network, problem.timetable.switches
        hydraulics = problem.incident.run(actions)
        series = problem.tail_series(hydraulics)
        step_s = SKELETON_SCREENING_STEP_S if problem.incident.reduced else STEP_S
        self.operator = build_operator(network, hydraulics, step_s)
        readings = np.minimum(series.times_s.searchsorted(self.operator.times_s), len(series.period))
        self.mg_l, self.left_g = series.mg_l[readings], series.left_g
        self.step_start_s = np.asarray(self.operator.edges_s)[:-1, None]
        edges_s = np.array(problem.timetable.edges_s)
        self.within = (edges_s[:-1] <= self.step_start_s) & (self.step_start_s < edges_s[1:])  # by period

        hydrant = problem.timetable.is_hydrant
        links, start, end = _device_places(problem)
        through_links = hydraulics.flow_m3s[:, links][series.period[readings - 1]]
        self.m3s = np.where(hydrant, [s.flow_lps / 1000 for s in switches], through_links)
        steps = np.arange(len(readings))[:, None]
        self.upstream = steps, np.where(self.m3s >= 0, start, end)
        self.downstream = steps, np.where(self.m3s >= 0, end, start)

    def effect(self, weights: np.ndarray, left_weight: float = 0.0) -> np.ndarray:
        """What one mg/L in each device's water, in each step, adds to the weighted sum of concentrations."""
        result = adjoint(self.operator, (), weights=weights, left_weight=left_weight)
        return np.abs(self.m3s) * result.per_g_s[:, :, 0][self.downstream]
