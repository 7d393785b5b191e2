"""Bayes' rule over node, start, duration and strength."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from clearwell.source.grid import Grid
from clearwell.source.likelihood import SEEN_SHARE, fit_sensor
from clearwell.source.responses import Responses
from clearwell.source.windows import CLEAR_SIGMAS, DROP_SIGMAS, Window

UNCAUSED = 1e-4  # the likelihood that a clear drop has some other cause
TIMING_STEPS = 0.7  # the error of an arrival time, however short the journey
DRAWS = 64  # kept for each node
PULSE_STEPS = 6  # a pulse of this length would have shown in a long quiet window


class Posterior(NamedTuple):
    nodes: np.ndarray  # likeliest first
    probability: np.ndarray
    draws: np.ndarray  # (nodes, DRAWS, 3): duration, start cell and strength, evenly spaced in probability
    unexplained: list[int]  # sensors that the source which explains most of them still contradicts


class SensorFit:
    """One sensor's likelihood, given that the plume may have reached it earlier or later than modelled."""

    def __init__(self, windows: Sequence[Window], columns: slice, grid: Grid, timing_error: float) -> None:
        self.node, self.columns, self.grid = windows[0].node, columns, grid
        drops = [window for window in windows if window.dropped]
        deepest = max((window.deficit_mg_l for window in drops), default=0.0)
        sigmas = max((window.deficit_mg_l / window.sigma_mg_l for window in drops), default=0.0)
        self.clear = sigmas > CLEAR_SIGMAS
        self.missed = UNCAUSED ** np.clip((sigmas - DROP_SIGMAS + 1) / (CLEAR_SIGMAS - DROP_SIGMAS + 2), 0, 1)
        self.facts = np.array([_facts(window, deepest) for window in windows], np.float32).T.copy()
        arrival = drops[0].steps[0] if drops else windows[-1].steps[-1]
        self.blur = _blur(grid, TIMING_STEPS + timing_error * np.maximum(arrival - grid.middles, 0))
        nowhere = np.full((1, len(windows)), -1, np.int32)
        self.unreached = float(
            self._sharp(np.zeros((1, 2), np.float32), nowhere, np.ones(16, np.float32))[0, 0, 0]
        )

    def relative_to_no_source(
        self, responses: Responses, node: int, chlorine_g_s: np.ndarray
    ) -> np.ndarray | None:
        row = np.ascontiguousarray(responses.row[node, :, self.columns])
        if row.max() < 0:
            return None
        sharp = self._sharp(responses.cumulative, row, chlorine_g_s)
        return (self.blur @ sharp.reshape(len(sharp), -1)).reshape(sharp.shape) / np.float32(self.unreached)

    def contradicts(self, ratio: float) -> bool:
        return ratio < 30 if self.clear else ratio < 0.01

    def _sharp(self, cumulative: np.ndarray, row: np.ndarray, chlorine_g_s: np.ndarray) -> np.ndarray:
        grid = self.grid
        edges = grid.edges if cumulative.shape[1] > 2 else np.arange(2)
        return fit_sensor(cumulative, row, self.facts, self.missed, edges, grid.duration_steps, chlorine_g_s)


def weigh(
    windows: Sequence[Window],
    responses: Responses,
    grid: Grid,
    node_prior: np.ndarray,
    chlorine_demand: float,
    timing_error: float,
) -> Posterior:
    """Weigh every node whose prior is not zero."""
    sensors, first = [], 0
    for _, grouped in groupby(windows, key=lambda window: window.node):
        own = list(grouped)
        sensors.append(SensorFit(own, slice(first, first + len(own)), grid, timing_error))
        first += len(own)
    chlorine_g_s = (grid.strength_g_s * chlorine_demand).astype(np.float32)
    nodes = np.flatnonzero(node_prior)
    log_weight, draws = np.empty(len(nodes)), np.empty((len(nodes), DRAWS, 3), np.int16)
    contradicted = []
    for index, node in enumerate(nodes):
        ratios = [sensor.relative_to_no_source(responses, node, chlorine_g_s) for sensor in sensors]
        joint, log_scale = _product(grid.prior, ratios)
        log_weight[index] = np.log(joint.sum() * node_prior[node]) + log_scale
        draws[index] = _even_draws(joint)
        best = joint.argmax()
        at_best = [1.0 if ratio is None else ratio.flat[best] for ratio in ratios]
        contradicted.append([s.node for s, r in zip(sensors, at_best, strict=True) if s.contradicts(r)])
    probability = np.exp(log_weight - log_weight.max())
    probability /= probability.sum()
    order = np.argsort(-probability, kind="stable")
    plausible = [contradicted[index] for index in order if probability[index] > 0.01 * probability.max()]
    return Posterior(nodes[order], probability[order], draws[order], min(plausible, key=len))


def _facts(window: Window, deepest_mg_l: float) -> tuple[float, ...]:
    gain = 1.0 if window.dropped else max(len(window.steps) / PULSE_STEPS, 1.0) ** 0.5
    caused_mg_l = SEEN_SHARE * deepest_mg_l if window.dropped else 1e30
    return window.deficit_mg_l, window.expected_mg_l, 2 * window.sigma_mg_l**2, gain, caused_mg_l


def _blur(grid: Grid, error_steps: np.ndarray) -> np.ndarray:
    """Row a: where an injection that starts in cell a seems to start, to a sensor reached early or late."""
    shift = (grid.middles[None, :] - grid.middles[:, None]) / error_steps[:, None]
    weights = np.diff(grid.edges) * (1 + shift**2 / 4) ** -2.5
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def _product(prior: np.ndarray, ratios: Sequence[np.ndarray | None]) -> tuple[np.ndarray, float]:
    joint, log_scale = prior.astype(np.float64), 0.0
    for ratio in ratios:
        if ratio is not None:
            joint *= ratio
            peak = joint.max()
            joint /= peak
            log_scale += np.log(peak)
    return joint, log_scale


def _even_draws(joint: np.ndarray) -> np.ndarray:
    by_duration = joint.transpose(1, 0, 2)
    total = np.cumsum(by_duration)
    picks = np.searchsorted(total, (np.arange(DRAWS) + 0.5) / DRAWS * total[-1])
    return np.column_stack(np.unravel_index(picks, by_duration.shape))
