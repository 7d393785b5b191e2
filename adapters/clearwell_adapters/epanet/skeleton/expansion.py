"""From the skeleton's solution to the whole network's: flows by continuity, and heads by their losses."""

from typing import NamedTuple

import numpy as np

from clearwell.transport.compiled import inlined, kernel
from clearwell_adapters.epanet.skeleton.graph import PARALLEL, SERIES, TRIM, Steps

_DRY_M = -1.0  # the pressure behind a closure
_LEAST_M3S = np.float32(1e-12)  # zero has no logarithm


class Layout(NamedTuple):
    steps: Steps
    nodes: np.ndarray  # the network's index of each of the skeleton's nodes
    edges: np.ndarray  # the edge that each of its links is
    junction_count: int  # of the skeleton, in which they come first
    elevation_m: np.ndarray
    resistance: np.ndarray
    exponent: float
    no_supply_m: float
    full_supply_m: float
    supply_exponent: float


class Draws(NamedTuple):
    """What is asked of each of the network's nodes, between two switches."""

    row: np.ndarray  # by period, in the next two
    net_m3s: np.ndarray
    consumers_m3s: np.ndarray
    hydrants_m3s: np.ndarray
    split: np.ndarray  # this and the next are as in `Supply`
    reached: np.ndarray


class Solution(NamedTuple):
    """By period."""

    flow_m3s: np.ndarray
    outflow_m3s: np.ndarray
    pressure_m: np.ndarray


def expand(
    layout: Layout,
    draws: Draws,
    solved: Solution,
    whole: Solution,
    consumed_m3s: np.ndarray,
    unmet_m3s: np.ndarray,
) -> None:
    """Fill `whole` and the two arrays after it."""
    by_node, by_edge = np.empty(len(layout.elevation_m)), np.empty(len(layout.resistance) + len(draws.split))
    _flows(layout, draws, solved, whole, by_node, by_edge)
    # NumPy's logarithm and exponential run on the vector unit, which a power does not.
    loss_m = np.log(np.abs(whole.flow_m3s) + _LEAST_M3S)
    loss_m *= np.float32(layout.exponent - 1)
    np.exp(loss_m, out=loss_m)
    loss_m *= whole.flow_m3s
    loss_m *= layout.resistance
    _pressures(layout, draws, solved.pressure_m, loss_m, whole.pressure_m, by_node, by_edge)
    _deliveries(layout, draws, whole.pressure_m, consumed_m3s, unmet_m3s)


@kernel
def _flows(
    layout: Layout, draws: Draws, solved: Solution, whole: Solution, load: np.ndarray, flow: np.ndarray
) -> None:
    kind, start, node, end, first, second, first_sign, second_sign = layout.steps
    split, made = draws.split, flow[len(layout.resistance) :]
    for p in range(len(draws.row)):
        outflow, net_m3s = whole.outflow_m3s[p], draws.net_m3s[draws.row[p]]
        for n in range(len(load)):
            outflow[n] = load[n] = (net_m3s[n] + draws.hydrants_m3s[n]) * draws.reached[n]
        for i in range(len(kind)):
            if kind[i] != PARALLEL:
                own = load[node[i]]
                load[start[i]] += (1 - split[i]) * own
                load[end[i]] += split[i] * own
        for place in range(layout.junction_count):  # emitters and leaks
            outflow[layout.nodes[place]] += solved.outflow_m3s[p, place] - load[layout.nodes[place]]

        for place in range(len(layout.edges)):
            flow[layout.edges[place]] = solved.flow_m3s[p, place]
        for i in range(len(kind) - 1, -1, -1):
            if kind[i] == TRIM:
                flow[first[i]] = first_sign[i] * load[node[i]]
            elif kind[i] == SERIES:
                flow[first[i]] = first_sign[i] * (made[i] + (1 - split[i]) * load[node[i]])
                flow[second[i]] = second_sign[i] * (made[i] - split[i] * load[node[i]])
            else:
                flow[first[i]] = first_sign[i] * (1 - split[i]) * made[i]
                flow[second[i]] = second_sign[i] * split[i] * made[i]
        for link in range(len(layout.resistance)):
            whole.flow_m3s[p, link] = flow[link]


@kernel
def _pressures(
    layout: Layout,
    draws: Draws,
    solved_m: np.ndarray,
    loss_m: np.ndarray,
    pressure_m: np.ndarray,
    head: np.ndarray,
    loss: np.ndarray,
) -> None:
    kind, start, node, end, first, second, first_sign, second_sign = layout.steps
    split, made = draws.split, loss[len(layout.resistance) :]
    for p in range(len(loss_m)):
        for link in range(len(layout.resistance)):
            loss[link] = loss_m[p, link]
        for i in range(len(kind)):
            one, other = first_sign[i] * loss[first[i]], second_sign[i] * loss[second[i]]
            made[i] = one + other if kind[i] == SERIES else one + split[i] * (other - one)

        for place in range(len(layout.nodes)):
            head[layout.nodes[place]] = solved_m[p, place] + layout.elevation_m[layout.nodes[place]]
        for i in range(len(kind) - 1, -1, -1):
            if kind[i] != PARALLEL:
                # What the losses leave unexplained is split as the demand is: past a closure, all of it.
                gap_m = head[end[i]] - head[start[i]] + made[i] if kind[i] == SERIES else 0.0
                head[node[i]] = head[start[i]] - first_sign[i] * loss[first[i]] + split[i] * gap_m
        for n in range(len(head)):
            pressure_m[p, n] = head[n] - layout.elevation_m[n] if draws.reached[n] else _DRY_M


@kernel
def _deliveries(
    layout: Layout, draws: Draws, pressure_m: np.ndarray, consumed_m3s: np.ndarray, unmet_m3s: np.ndarray
) -> None:
    for p in range(len(pressure_m)):
        for node in range(len(layout.elevation_m)):
            wanted = draws.consumers_m3s[draws.row[p], node]
            supplied = _supplied_share(layout, pressure_m[p, node])
            consumed_m3s[p, node], unmet_m3s[p, node] = wanted * supplied, wanted * (1 - supplied)


@inlined
def _supplied_share(layout: Layout, pressure_m: float) -> float:
    """EPANET's pressure-driven demand."""
    if pressure_m >= layout.full_supply_m:
        return 1.0
    span_m = layout.full_supply_m - layout.no_supply_m
    return (max(pressure_m - layout.no_supply_m, 0.0) / span_m) ** layout.supply_exponent
