"""Series-parallel reduction: trim branches, and merge pipes in series or in parallel, until none is left.

An edge is a pipe, numbered as its link is, or what a step makes of two edges: that of step i is links + i.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from clearwell.network.model import Network

TRIM, SERIES, PARALLEL = range(3)


class Steps(NamedTuple):
    """Branches lead from `start` to `node`, pairs in series on to `end`, and parallel ones straight there.

    Indices are unsigned, which spares a kernel its test for negative ones.
    """

    kind: np.ndarray
    start: np.ndarray
    node: np.ndarray  # the one that is removed
    end: np.ndarray
    first: np.ndarray
    second: np.ndarray
    first_sign: np.ndarray  # +1 where that edge's own direction is away from `start`
    second_sign: np.ndarray


class Skeleton(NamedTuple):
    steps: Steps
    merged: np.ndarray  # the steps whose edges are in the skeleton
    is_removed: np.ndarray  # by link
    suppliers: np.ndarray  # (2, nodes): the kept nodes that supply each. A kept node supplies itself.

    @property
    def kept_nodes(self) -> np.ndarray:
        return np.flatnonzero(self.suppliers[0] == np.arange(self.suppliers.shape[1]))


class _Step(NamedTuple):
    kind: int
    start: int
    node: int
    end: int
    first: int
    second: int


def skeletonise(network: Network, nodes: Collection[int], links: Collection[int]) -> Skeleton:
    """These nodes and links are kept as they are. They must include all but junctions and plain pipes."""
    kept = {*nodes, *network.link_start[list(links)].tolist(), *network.link_end[list(links)].tolist()}
    steps = _reduce(network, kept, set(links))
    kind, start, node, end, first, second = np.array(steps, np.uint32).reshape(-1, 6).T.copy()
    start_of = np.r_[network.link_start, start]  # by edge
    forward = start_of[first] == start, start_of[second] != end
    signs = (np.where(each, np.float32(1), np.float32(-1)) for each in forward)
    is_used = np.isin(np.arange(len(start_of)), np.r_[first, second])
    merged = np.flatnonzero(~is_used[network.link_count :] & (kind != TRIM))
    table = Steps(kind, start, node, end, first, second, *signs)
    return Skeleton(table, merged, is_used[: network.link_count], _suppliers(steps, network.node_count))


def _reduce(network: Network, kept: set[int], kept_links: set[int]) -> list[_Step]:
    around: list[dict[int, int]] = [{} for _ in range(network.node_count)]  # by edge, the node at its far end
    for link, (a, b) in enumerate(zip(network.link_start.tolist(), network.link_end.tolist(), strict=True)):
        if link not in kept_links:
            around[a][link], around[b][link] = b, a
    steps: list[_Step] = []
    while True:
        before = len(steps)
        for step in chain(_branches(around, kept), _in_series(around, kept), _in_parallel(around)):
            for node, edge in product((step.start, step.node, step.end), (step.first, step.second)):
                around[node].pop(edge, None)
            if step.kind != TRIM:
                edge = network.link_count + len(steps)
                around[step.start][edge], around[step.end][edge] = step.end, step.start
            steps.append(step)
        if len(steps) == before:
            return steps


def _branches(around: list[dict[int, int]], kept: set[int]) -> Iterator[_Step]:
    """This and the next two yield a step at a time, and go on from what it has made of `around`."""
    leaves = list(range(len(around)))
    while leaves:
        if len(around[node := leaves.pop()]) == 1 and node not in kept:
            ((edge, root),) = around[node].items()
            yield _Step(TRIM, root, node, node, edge, edge)
            leaves.append(root)


def _in_series(around: list[dict[int, int]], kept: set[int]) -> Iterator[_Step]:
    for node, edges in enumerate(around):
        if len(edges) == 2 == len(set(edges.values())) and node not in kept:
            (first, start), (second, end) = edges.items()
            yield _Step(SERIES, start, node, end, first, second)


def _in_parallel(around: list[dict[int, int]]) -> Iterator[_Step]:
    for start, edges in enumerate(around):
        by_end = defaultdict(list)
        for edge, end in edges.items():
            by_end[end].append(edge)
        yield from (_Step(PARALLEL, start, end, end, *each[:2]) for end, each in by_end.items() if each[1:])


def _suppliers(steps: list[_Step], node_count: int) -> np.ndarray:
    pairs = [(node, node) for node in range(node_count)]
    for step in reversed(steps):
        if step.kind != PARALLEL:  # a removed node lies within one merged edge, so there are never three
            both = *pairs[step.start], *pairs[step.end if step.kind == SERIES else step.start]
            pairs[step.node] = min(both), max(both)
    return np.array(pairs).T.copy()
