"""Which devices are worth trying: the harm carried by the water that each one can drain or divert.

One backward pass gives the harm that a gram at each node and time goes on to do. A device that the plume
does not reach has no promise, which screens out most of a large network.
"""

import numpy as np

from clearwell.response.problem import Problem
from clearwell.response.situation import STEP_S
from clearwell.response.timetable import Actions
from clearwell.transport import backward, build_operator


def promise(problem: Problem, actions: Actions) -> np.ndarray:
    """Per device and period, as a share of the harm under these actions."""
    incident, timetable, settings = problem.incident, problem.timetable, problem.settings
    network = incident.network
    hydraulics = incident.run(actions)
    course = incident.course(hydraulics)
    operator = build_operator(network, hydraulics, step_s=STEP_S)
    readings = np.minimum(course.times_s.searchsorted(operator.times_s), len(course.period))
    mg_l = course.mg_l[readings]

    if settings.objective == "mass":
        weights, left_weight = operator.consumed_m3 * problem.scale.node_weights, settings.left_charge
    else:  # a dirty reading is blamed on its grams in equal parts
        dirty = mg_l > settings.threshold_mg_l
        weights, left_weight = dirty * problem.scale.node_weights / np.where(dirty, mg_l, 1.0), 0.0
    whole = float(np.vdot(weights, mg_l)) + left_weight * course.left_g
    harm_per_g = backward(operator, (), weights=weights, left_weight=left_weight).per_g_s[:, :, 0] / STEP_S

    upstream, downstream, m3s = _water_taken(problem, hydraulics.flow_m3s, course.period[readings - 1])
    steps = np.arange(len(readings))[:, None]
    harm = m3s * STEP_S * mg_l[steps, upstream] * harm_per_g[steps, downstream] / max(whole, 1e-12)
    step_start_s = np.asarray(operator.times_s) - STEP_S
    harm *= step_start_s[:, None] >= np.array([switch.ready_s for switch in timetable.switches])
    edges_s = np.array(timetable.edges_s)
    within = (edges_s[:-1, None] <= step_start_s) & (step_start_s < edges_s[1:, None])
    return np.maximum((within @ harm).T, 0.0)


def _water_taken(problem: Problem, flow_m3s: np.ndarray, periods: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each step and device: the node its water comes from, the node it goes to, and its flow."""
    network, timetable = problem.incident.network, problem.timetable
    hydrant = timetable.is_hydrant
    nodes = np.array([network.node(s.id) if s.device == "hydrant" else 0 for s in timetable.switches], int)
    links = np.array([0 if s.device == "hydrant" else network.link(s.id) for s in timetable.switches], int)
    start = np.where(hydrant, nodes, network.link_start[links])
    end = np.where(hydrant, nodes, network.link_end[links])
    flow = np.where(hydrant, [s.flow_lps / 1000 for s in timetable.switches], flow_m3s[:, links][periods])
    return np.where(flow >= 0, start, end), np.where(flow >= 0, end, start), np.abs(flow)
