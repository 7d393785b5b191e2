"""Plug flow of one conservative plume, touching only the pipes that it has reached.

The transport operator pays for the whole network once and then serves many sources over the same flows.
A plan changes the flows and has one plume, so following that plume alone is several times cheaper.
"""

from typing import NamedTuple

import numpy as np

from clearwell.transport.compiled import inlined, kernel

RING = 128  # parcels a pipe can hold; a power of two
MERGE_MG_L = 1e-4  # neighbouring parcels this alike become one
TRACE_MG_L = 1e-7  # less is clean water
STAGNANT_M3S = 3.2e-7  # EPANET's own limit, 0.005 gpm
JUNCTION, TANK = 0, 2


class Graph(NamedTuple):
    kind: np.ndarray
    first: np.ndarray  # node n's links are link[first[n]:first[n + 1]]
    link: np.ndarray
    neighbour: np.ndarray
    sign: np.ndarray  # +1 where the node is the link's start
    volume_m3: np.ndarray


class Parcels(NamedTuple):
    """Each link's parcels from its start to its end, in a ring. A clean link has none."""

    head: np.ndarray
    held: np.ndarray
    ring: np.ndarray  # (links, RING, 2): m3 and mg/L


@kernel
def carry(
    graph: Graph,
    parcels: Parcels,
    times_s: np.ndarray,
    period: np.ndarray,
    flow_m3s: np.ndarray,
    outflow_m3s: np.ndarray,
    tank_m3: np.ndarray,
    sources: np.ndarray,
    node_mg_l: np.ndarray,
    quality: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Advance `parcels`, `tank_m3` and `node_mg_l` over `times_s`, and fill the zeroed `quality`.

    `sources` has rows of (node, start, end, rate, paced). Tanks mix completely. `scratch` is (4, nodes).
    """
    kind, first, link, neighbour, sign, volume_m3 = graph
    head, held, ring = parcels
    watched, dosed, order, waiting = scratch[0], scratch[1], scratch[2], scratch[3]
    for node in range(len(kind)):
        quality[0, node] = node_mg_l[node]
        watched[node], dosed[node] = node_mg_l[node] > 0 or kind[node] == TANK, False
        for at in range(first[node], first[node + 1]):
            watched[node] |= held[link[at]] > 0
    for i in range(len(sources)):
        watched[int(sources[i, 0])] = dosed[int(sources[i, 0])] = True

    for piece in range(len(period)):
        p, seconds = period[piece], float(times_s[piece + 1] - times_s[piece])
        if piece == 0 or p != period[piece - 1]:
            _sort_downstream(graph, flow_m3s[p], order, waiting)
        for node in order:
            if not watched[node]:
                continue
            water_in = water_out = grams = 0.0
            for at in range(first[node], first[node + 1]):
                k = link[at]
                leaving = flow_m3s[p, k] * sign[at] * seconds
                if leaving > 0:
                    water_out += leaving
                elif leaving < 0:
                    water_in -= leaving
                    if held[k]:
                        grams += _draw(head, held, ring, k, sign[at] > 0, -leaving)

            mg_l = node_mg_l[node]
            if kind[node] == JUNCTION:
                drawn = outflow_m3s[p, node] * seconds
                water_in -= min(drawn, 0.0)
                water_out += max(drawn, 0.0)
                if water_in > 0:
                    mg_l = grams / water_in
            elif kind[node] == TANK:
                if tank_m3[node] + water_in > 0:
                    mg_l = (mg_l * tank_m3[node] + grams) / (tank_m3[node] + water_in)
                tank_m3[node] = max(tank_m3[node] + water_in - water_out, 0.0)
            else:
                mg_l = 0.0
            if mg_l < TRACE_MG_L:
                mg_l = 0.0
            sent = mg_l
            if dosed[node] and water_out > STAGNANT_M3S * seconds:
                sent += _dose_mg_l(sources, node, times_s[piece], times_s[piece + 1], water_out)
            node_mg_l[node] = quality[piece + 1, node] = mg_l if kind[node] == TANK else sent

            for at in range(first[node], first[node + 1]):
                k = link[at]
                leaving = flow_m3s[p, k] * sign[at] * seconds
                if leaving > 0 and (sent > 0 or held[k]):
                    _fill(head, held, ring, k, sign[at] > 0, leaving, sent, volume_m3[k])
                    watched[neighbour[at]] = True


@inlined
def _sort_downstream(graph: Graph, flow_m3s: np.ndarray, order: np.ndarray, waiting: np.ndarray) -> None:
    _, first, link, neighbour, sign, _ = graph
    found = 0
    for node in range(len(order)):
        waiting[node] = 0
        for at in range(first[node], first[node + 1]):
            waiting[node] += flow_m3s[link[at]] * sign[at] < -STAGNANT_M3S
        if waiting[node] == 0:
            order[found] = node
            found += 1
    unsorted = 0
    for done in range(len(order)):
        if done == found:  # water runs in a circle, through a pump: cut it anywhere
            while waiting[unsorted] <= 0:
                unsorted += 1
            waiting[unsorted] = 0
            order[found] = unsorted
            found += 1
        node = order[done]
        for at in range(first[node], first[node + 1]):
            if flow_m3s[link[at]] * sign[at] > STAGNANT_M3S:
                waiting[neighbour[at]] -= 1
                if waiting[neighbour[at]] == 0:
                    order[found] = neighbour[at]
                    found += 1


@inlined
def _draw(head: np.ndarray, held: np.ndarray, ring: np.ndarray, k: int, at_start: bool, m3: float) -> float:
    """Take water out of one end of a link; returns the grams in it."""
    grams = 0.0
    while held[k]:
        slot = head[k] if at_start else (head[k] + held[k] - 1) & (RING - 1)
        if ring[k, slot, 0] > m3:
            ring[k, slot, 0] -= m3
            grams += m3 * ring[k, slot, 1]
            if held[k] == 1 and ring[k, slot, 1] == 0:
                held[k] = 0
            break
        m3 -= ring[k, slot, 0]
        grams += ring[k, slot, 0] * ring[k, slot, 1]
        held[k] -= 1
        if at_start:
            head[k] = (slot + 1) & (RING - 1)
    return grams


@inlined
def _fill(
    head: np.ndarray,
    held: np.ndarray,
    ring: np.ndarray,
    k: int,
    at_start: bool,
    m3: float,
    mg_l: float,
    full: float,
) -> None:
    """Put water into one end of a link whose volume is `full`."""
    if held[k] == 0:
        head[k], held[k] = 0, 1
        ring[k, 0, 0], ring[k, 0, 1] = full, 0.0
    slot = head[k] if at_start else (head[k] + held[k] - 1) & (RING - 1)
    if held[k] == RING or abs(ring[k, slot, 1] - mg_l) < MERGE_MG_L:
        merged = ring[k, slot, 0] + m3
        ring[k, slot, 1] += (mg_l - ring[k, slot, 1]) * m3 / merged
        ring[k, slot, 0] = merged
        return
    slot = (slot + (-1 if at_start else 1)) & (RING - 1)
    ring[k, slot, 0], ring[k, slot, 1] = m3, mg_l
    held[k] += 1
    if at_start:
        head[k] = slot


@inlined
def _dose_mg_l(sources: np.ndarray, node: int, start_s: int, end_s: int, water_m3: float) -> float:
    mg_l = 0.0
    for i in range(len(sources)):
        seconds = min(sources[i, 2], end_s) - max(sources[i, 1], start_s)
        if sources[i, 0] == node and seconds > 0:
            mg_l += sources[i, 3] * seconds / (end_s - start_s if sources[i, 4] else water_m3)
    return mg_l


@kernel
def pack(parcels: Parcels, rows: np.ndarray) -> None:
    """All parcels as rows of (m3, mg/L), link after link."""
    head, held, ring = parcels
    row = 0
    for k in range(len(held)):
        for i in range(held[k]):
            slot = (head[k] + i) & (RING - 1)
            rows[row, 0], rows[row, 1] = ring[k, slot, 0], ring[k, slot, 1]
            row += 1


@kernel
def unpack(rows: np.ndarray, parcels: Parcels) -> None:
    head, held, ring = parcels
    row = 0
    for k in range(len(held)):
        head[k] = 0
        for i in range(held[k]):
            ring[k, i, 0], ring[k, i, 1] = rows[row, 0], rows[row, 1]
            row += 1
