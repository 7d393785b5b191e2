"""What an injection at any node and step would have done to each window, under several guesses at demand."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from clearwell.source.windows import Window
from clearwell.transport import Operator, Probe, backward

BATCH_VALUES = 60_000_000  # of one backward pass's output
MOST_GUESSES = 7
WORK = 6e8  # node-steps of transport that one location may spend on further guesses
BUILD_COST = 30  # hydraulics and an operator, in backward passes


class Responses(NamedTuple):
    """Most nodes reach few windows, so only the rows that are not zero are kept."""

    row: np.ndarray  # (nodes, guesses, windows): where in `cumulative`, or -1
    cumulative: np.ndarray  # (rows, steps + 1): mg/L in the window, per g/s injected in all earlier steps


def affordable_guesses(node_count: int, step_count: int, window_count: int) -> int:
    return int(np.clip(WORK // (node_count * step_count * (window_count + BUILD_COST)), 1, MOST_GUESSES))


def demand_guesses(node_count: int, count: int, error: float, seed: int) -> Iterator[np.ndarray | None]:
    """The model's own demands, then factors that err both node by node and in their total."""
    yield None
    if count > 1 and error > 0:
        generator = np.random.default_rng(seed)
        for total in 0.8 * error * ndtri((np.arange(count - 1) + 0.5) / (count - 1)):
            yield np.maximum((1 + total) * (1 + error * generator.standard_normal(node_count)), 0.05)


def respond(operators: Sequence[Operator], windows: Sequence[Window], faintest: float) -> Responses:
    """`faintest` is the response, in mg/L per g/s, below which no injection could be seen."""
    probes = [[Probe(w.node, int(step), 1 / len(w.steps)) for step in w.steps] for w in windows]
    step_count, node_count = operators[0].through_m3.shape
    batch = max(BATCH_VALUES // (step_count * node_count) // 16, 1) * 16
    row = np.full((node_count, len(operators), len(windows)), -1, np.int32)
    blocks, used = [np.zeros((0, step_count + 1), np.float32)], 0
    for guess, operator in enumerate(operators):
        for first in range(0, len(probes), batch):
            per_g_s = backward(operator, probes[first : first + batch]).per_mg_l
            per_g_s *= operator.mg_l_per_g_s[:, :, None]  # in place, as on a city it is the largest array
            nodes, columns = np.nonzero(per_g_s.sum(axis=0) > faintest)
            row[nodes, guess, first + columns] = used + np.arange(len(nodes))
            block = np.zeros((len(nodes), step_count + 1), np.float32)
            np.cumsum(per_g_s[:, nodes, columns].T, axis=1, out=block[:, 1:])
            blocks.append(block)
            used += len(nodes)
    return Responses(row, np.concatenate(blocks))
