"""Thousands of readings condensed to a few dozen windows, short at the edges of a drop and long elsewhere."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from clearwell.detection.evidence import Evidence
from clearwell.network.model import Network
from clearwell.source import tuning


class Window(NamedTuple):
    node: int
    steps: np.ndarray
    deficit_mg_l: float  # chlorine that is missing
    expected_mg_l: float  # and so the most that can be missing
    sigma_mg_l: float
    dropped: bool

    @property
    def clear(self) -> bool:
        """A drop that noise and a wrong baseline cannot account for."""
        return self.dropped and self.deficit_mg_l > tuning.CLEAR_SIGMAS * self.sigma_mg_l


def condense(network: Network, evidence: Iterable[Evidence], start_s: int, now_s: float) -> list[Window]:
    """Windows grouped by node, in order of time. Step k ends at `start_s + (k + 1) * STEP_S`."""
    rows = defaultdict(list)
    for item in evidence:
        if start_s < item.time_s <= now_s + tuning.STEP_S and item.sensor in network.node_index:
            row = (min(item.time_s, now_s), item.observed_mg_l, item.expected_mg_l, item.sigma_mg_l)
            rows[network.node_index[item.sensor]].append(row)
    windows = []
    for node in sorted(rows):
        table = np.array(sorted(rows[node]), dtype=float)
        table = table[np.isfinite(table).all(axis=1) & (table[:, 2] > 0)]
        if len(table):
            steps = np.maximum(np.ceil((table[:, 0] - start_s) / tuning.STEP_S).astype(int) - 1, 0)
            windows += _windows_of(node, steps, *table[:, 1:].T)
    return windows


def without_ordinary_drops(table: np.ndarray, alarm_s: float) -> np.ndarray:
    """One sensor's rows of time, observed, expected and sigma, less the drops that were over before an alarm.

    They raised none themselves, and are mostly a tank's older water. The first drop dates the source, so
    one of them would put it hours or days too early.
    """
    deficit, sigma = _deficits(*table[:, 1:].T)
    kept = np.ones(len(table), bool)
    for first, last, dropped in _intervals(deficit > tuning.DROP_SIGMAS * sigma) if len(table) else ():
        kept[first:last] = not (dropped and table[last - 1, 0] < alarm_s - tuning.RELATED_DROP_S)
    return table[kept]


def _deficits(observed: np.ndarray, expected: np.ndarray, sigma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The chlorine that is missing, and its standard deviation."""
    sigma = np.hypot(np.maximum(sigma, tuning.LEAST_SIGMA_MG_L), tuning.BASELINE_ERROR * expected)
    # A low residual cannot fall by many sigmas, so losing most of it is a drop as well.
    most = np.maximum(expected / (tuning.CLEAR_SIGMAS + 1), tuning.LEAST_SIGMA_SHARE * sigma)
    return expected - np.maximum(observed, 0), np.minimum(sigma, most)


def _windows_of(
    node: int, steps: np.ndarray, observed: np.ndarray, expected: np.ndarray, sigma: np.ndarray
) -> list[Window]:
    deficit, sigma = _deficits(observed, expected, sigma)
    runs = _runs(deficit / sigma)
    windows = []
    for index, (first, last, dropped) in enumerate(runs):
        detailed = len(runs) <= 3 or index in (0, 1, len(runs) - 1)
        growth = tuning.GROWTH if detailed else tuning.FAST_GROWTH
        for part in _split(first, last, from_start=index > 0 or dropped, growth=growth):
            if dropped:
                margin = max(len(part) - tuning.DROP_SAMPLE, 0) // 2
                part = part[margin : margin + tuning.DROP_SAMPLE]
            missing = max(float(deficit[part].mean()), 0.0)
            level, error = float(expected[part].mean()), float(sigma[part].mean())
            windows.append(Window(node, steps[part], missing, level, error, dropped))
    return windows


def _runs(sigmas: np.ndarray) -> list[tuple[int, int, bool]]:
    """Alternating intervals (first, one past last, dropped), without the flickers that noise makes."""
    low = sigmas > tuning.DROP_SIGMAS
    for first, last, dropped in _intervals(low):
        if dropped and last < len(low) and sigmas[first:last].sum() < 2 * tuning.CLEAR_SIGMAS:
            low[first:last] = False
    while len(runs := _intervals(low)) > tuning.MOST_RUNS:
        # The first drop's onset says the most, so only later intervals are absorbed.
        first, last, dropped = min(runs[2:-1], key=lambda run: run[1] - run[0])
        low[first:last] = not dropped
    return runs


def _intervals(flags: np.ndarray) -> list[tuple[int, int, bool]]:
    cuts = [0, *(np.flatnonzero(np.diff(flags)) + 1).tolist(), len(flags)]
    return [(first, last, bool(flags[first])) for first, last in pairwise(cuts)]


def _split(first: int, last: int, from_start: bool, growth: float) -> list[np.ndarray]:
    """Parts that grow away from the interval's end, and from its start if that is an edge too."""
    reach = (last - first) / 2 if from_start else last - first
    offsets, offset = [], 2.0
    while offset * 1.4 < reach:
        offsets.append(int(offset))
        offset *= growth if from_start else growth + 1
    cuts = {first, last, *(last - offset for offset in offsets)}
    if from_start:
        cuts.update(first + offset for offset in offsets)
    ordered = sorted(cuts)
    return [np.arange(a, b) for a, b in pairwise(ordered)]
