"""Plug flow of one conservative plume, touching only the pipes that it has reached.

The transport operator pays for the whole network once and then serves many sources over the same flows.
A plan changes the flows and has one plume, so following that plume alone is several times cheaper.
"""

from typing import NamedTuple

import numpy as np

from clearwell.response.tuning import BLOCK, MERGE_MG_L, RING, TRACE_MG_L
from clearwell.transport.compiled import inlined, kernel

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


class Order(NamedTuple):
    """A topological order of the nodes for each period. All plumes on the same flows share it."""

    nodes: np.ndarray  # (periods, nodes), from upstream to downstream
    circular: np.ndarray  # by period: whether any water runs in a circle, as it may through a pump


@kernel
def sort_downstream(ends: np.ndarray, flow_m3s: np.ndarray, order: Order, scratch: np.ndarray) -> None:
    """`ends` is (links, 2). `scratch` has four unsigned rows, long enough for the nodes and for the links."""
    for p in range(len(flow_m3s)):
        order.circular[p] = _sort_period(ends, flow_m3s[p], order.nodes[p], scratch)


@kernel
def advect(
    graph: Graph,
    order: Order,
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
    block: np.ndarray,
) -> None:
    """Advance `parcels`, `tank_m3` and `node_mg_l` over `times_s`, and fill the zeroed `quality`.

    `sources` has rows of (node, start, end, rate, paced). Tanks mix completely. `scratch` is as for
    `sort_downstream`, and `block` is (2, BLOCK).
    """
    kind, first, link, neighbour, sign, volume_m3 = graph
    held = parcels.held
    watched, dosed = scratch[0], scratch[1]
    seconds, water = block[0], block[1]  # `water` is in grams as it arrives, and in mg/L once it is mixed
    for node in range(len(kind)):
        quality[0, node] = node_mg_l[node]
        watched[node], dosed[node] = node_mg_l[node] > 0 or kind[node] == TANK, False
        for at in range(first[node], first[node + 1]):
            watched[node] |= held[link[at]] > 0
    for i in range(len(sources)):
        watched[int(sources[i, 0])] = dosed[int(sources[i, 0])] = True

    piece = 0
    while piece < len(period):
        p, steps = period[piece], 1
        circular = order.circular[p]
        while not circular and steps < BLOCK and piece + steps < len(period) and period[piece + steps] == p:
            steps += 1
        for s in range(steps):
            seconds[s] = times_s[piece + s + 1] - times_s[piece + s]
        for node in order.nodes[p]:
            if not watched[node]:
                continue
            for s in range(steps):
                water[s] = 0.0
            in_m3s = out_m3s = 0.0
            for at in range(first[node], first[node + 1]):
                k = link[at]
                leaving = flow_m3s[p, k] * sign[at]
                out_m3s += max(leaving, 0.0)
                in_m3s -= min(leaving, 0.0)
                if leaving < 0 and held[k]:
                    _draw(parcels, k, sign[at] > 0, -leaving, block, steps)

            if kind[node] == JUNCTION:
                in_m3s -= min(outflow_m3s[p, node], 0.0)
                out_m3s += max(outflow_m3s[p, node], 0.0)
            mg_l, dirty = node_mg_l[node], False
            for s in range(steps):
                if kind[node] == JUNCTION:
                    if in_m3s > 0:
                        mg_l = water[s] / (in_m3s * seconds[s])
                elif kind[node] == TANK:
                    mixed_m3 = tank_m3[node] + in_m3s * seconds[s]
                    if mixed_m3 > 0:
                        mg_l = (mg_l * tank_m3[node] + water[s]) / mixed_m3
                    tank_m3[node] = max(mixed_m3 - out_m3s * seconds[s], 0.0)
                else:
                    mg_l = 0.0
                sent = mg_l = mg_l if mg_l >= TRACE_MG_L else 0.0
                if dosed[node] and out_m3s > STAGNANT_M3S:
                    span = times_s[piece + s], times_s[piece + s + 1]
                    sent += _dose_mg_l(sources, node, span[0], span[1], out_m3s * seconds[s])
                    mg_l = mg_l if kind[node] == TANK else sent
                quality[piece + s + 1, node], water[s] = mg_l, sent
                dirty |= sent > 0
            node_mg_l[node] = mg_l

            for at in range(first[node], first[node + 1]):
                k = link[at]
                leaving = flow_m3s[p, k] * sign[at]
                if leaving > 0 and (dirty or held[k]):
                    _fill(parcels, k, sign[at] > 0, leaving, block, steps, volume_m3[k])
                    watched[neighbour[at]] = True
        piece += steps


@inlined
def _sort_period(ends: np.ndarray, flow_m3s: np.ndarray, order: np.ndarray, scratch: np.ndarray) -> bool:
    """Fill `order` by Kahn's algorithm, and say whether any water runs in a circle.

    Directions of flow defeat branch prediction, so each node's outlets are first put in a linked list.
    """
    waiting, outlet, following, target = scratch[0], scratch[1], scratch[2], scratch[3]
    links = len(flow_m3s)
    for node in range(len(order)):
        waiting[node], outlet[node] = 0, links
    for k in range(links):
        if abs(flow_m3s[k]) > STAGNANT_M3S:
            node, target[k] = ends[k, np.uint8(flow_m3s[k] < 0)], ends[k, np.uint8(flow_m3s[k] > 0)]
            waiting[target[k]] += 1
            following[k], outlet[node] = outlet[node], k
    found = 0
    for node in range(len(order)):
        order[found] = node
        found += waiting[node] == 0
    unsorted, circular = 0, False
    for done in range(len(order)):
        if done == found:  # cut the circle anywhere
            while waiting[unsorted] == 0:
                unsorted += 1
            waiting[unsorted], order[found], circular = 0, unsorted, True
            found += 1
        k = outlet[order[done]]
        while k != links:
            if waiting[target[k]]:
                waiting[target[k]] -= 1
                order[found] = target[k]
                found += waiting[target[k]] == 0
            k = following[k]
    return circular


@inlined
def _draw(parcels: Parcels, k: int, at_start: bool, m3s: float, block: np.ndarray, steps: int) -> None:
    """Take water out of one end of a link, and add each step's grams to the block."""
    head, held, ring = parcels
    count, inward = held[k], 1 if at_start else -1
    slot = head[k] if at_start else (head[k] + count - 1) & (RING - 1)
    m3, mg_l = ring[k, slot, 0], ring[k, slot, 1]
    for s in range(steps):
        wanted, grams = m3s * block[0, s], 0.0
        while count and m3 <= wanted:
            wanted -= m3
            grams += m3 * mg_l
            count -= 1
            slot = (slot + inward) & (RING - 1)
            m3, mg_l = ring[k, slot, 0], ring[k, slot, 1]
        if count:
            m3 -= wanted
            grams += wanted * mg_l
        block[1, s] += grams
    ring[k, slot, 0] = m3
    held[k] = 0 if count == 1 and mg_l == 0 else count
    if at_start:
        head[k] = slot


@inlined
def _fill(
    parcels: Parcels, k: int, at_start: bool, m3s: float, block: np.ndarray, steps: int, full: float
) -> None:
    """Put the block's water into one end of a link whose volume is `full`."""
    head, held, ring = parcels
    if held[k] == 0:
        head[k], held[k] = 0, 1
        ring[k, 0, 0], ring[k, 0, 1] = full, 0.0
    count, outward = held[k], -1 if at_start else 1
    slot = head[k] if at_start else (head[k] + count - 1) & (RING - 1)
    m3, mg_l = ring[k, slot, 0], ring[k, slot, 1]
    for s in range(steps):
        added, added_mg_l = m3s * block[0, s], block[1, s]
        if count == RING or abs(mg_l - added_mg_l) < MERGE_MG_L:
            m3 += added
            mg_l += (added_mg_l - mg_l) * (added / m3)
        else:
            ring[k, slot, 0], ring[k, slot, 1] = m3, mg_l
            slot, m3, mg_l = (slot + outward) & (RING - 1), added, added_mg_l
            count += 1
    ring[k, slot, 0], ring[k, slot, 1], held[k] = m3, mg_l, count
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
