"""How a skeleton's removed nodes are supplied, and what its merged pipes resist, while some pipes are closed.

A branch's demand is drawn at its root, and parallel pipes share a flow by their conductance; both are exact.
Demand between two pipes in series is shared between their far ends in inverse proportion to their
resistances, which would be exact if head loss were linear.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from clearwell.transport.compiled import inlined, kernel
from clearwell_adapters.epanet.skeleton.graph import PARALLEL, SERIES, Skeleton, Steps
from clearwell_adapters.epanet.skeleton.resistance import Resistance


class Supply(NamedTuple):
    resistance: np.ndarray  # by edge: infinite where no water can pass
    split: np.ndarray  # by step: the second edge's share of the node's demand, or of the parallel flow
    share: np.ndarray  # by node: that of its second supplier
    reached: np.ndarray  # by node: False behind a closure


def supply(skeleton: Skeleton, resistance: Resistance, closed: Collection[int] = ()) -> Supply:
    steps, nodes = len(skeleton.steps.kind), skeleton.suppliers.shape[1]
    found = Supply(
        np.r_[resistance.total, np.zeros(steps)], np.zeros(steps), np.zeros(nodes), np.ones(nodes, bool)
    )
    found.resistance[list(closed)] = np.inf
    _merge(skeleton.steps, resistance.exponent, found)
    _share(skeleton.steps, skeleton.suppliers, found)
    return found


@kernel
def _merge(steps: Steps, exponent: float, found: Supply) -> None:
    resistance, links = found.resistance, len(found.resistance) - len(steps.kind)
    for i in range(len(steps.kind)):
        first, second = resistance[steps.first[i]], resistance[steps.second[i]]
        if steps.kind[i] == SERIES:
            resistance[links + i] = first + second
            found.split[i] = 1.0 if first == np.inf else first / (first + second)
        elif steps.kind[i] == PARALLEL:
            conductances = first ** (-1 / exponent), second ** (-1 / exponent)
            both = conductances[0] + conductances[1]
            resistance[links + i] = both**-exponent
            found.split[i] = conductances[1] / both if both else 0.0


@kernel
def _share(steps: Steps, suppliers: np.ndarray, found: Supply) -> None:
    resistance, split, share, reached = found
    for i in range(len(steps.kind) - 1, -1, -1):
        if steps.kind[i] != PARALLEL:
            start, node, end = steps.start[i], steps.node[i], steps.end[i]
            reached[node] = reached[start] and resistance[steps.first[i]] < np.inf
            share[node] = (1 - split[i]) * _drawn(suppliers, share, start, suppliers[1, node])
            if steps.kind[i] == SERIES:
                reached[node] |= reached[end] and resistance[steps.second[i]] < np.inf
                share[node] += split[i] * _drawn(suppliers, share, end, suppliers[1, node])


@inlined
def _drawn(suppliers: np.ndarray, share: np.ndarray, node: int, supplier: int) -> float:
    """The share of a node's demand that is drawn at this kept node."""
    return (1 - share[node]) * (suppliers[0, node] == supplier) + share[node] * (
        suppliers[1, node] == supplier
    )
