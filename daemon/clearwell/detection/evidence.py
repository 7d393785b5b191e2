"""The last two days of a chlorine signal beside what was expected of it."""

from array import array
from bisect import bisect_left
from dataclasses import dataclass, field
from math import ceil
from typing import NamedTuple

import numpy as np

from clearwell.detection.packing import Packed, singles
from clearwell.times import DAY, MINUTE

BIN_S = 5 * MINUTE
KEPT_S = 2 * DAY


class Evidence(NamedTuple):
    sensor: str
    time_s: float
    observed_mg_l: float
    expected_mg_l: float  # without an incident
    sigma_mg_l: float


@dataclass(slots=True)
class Trail(Packed):
    """Means over five minutes, each dated by its bin's end."""

    bins: "array[int]" = field(default_factory=lambda: array("i"))
    observed: "array[float]" = field(default_factory=singles)
    expected: "array[float]" = field(default_factory=singles)
    sigma: "array[float]" = field(default_factory=singles)
    count: int = 0  # of samples in the newest bin

    def add(self, time_s: float, observed: float, expected: float, sigma: float) -> None:
        index, bins = ceil(time_s / BIN_S), self.bins
        if bins and index == bins[-1]:
            self.count += 1
            self.observed[-1] += (observed - self.observed[-1]) / self.count
            self.expected[-1] += (expected - self.expected[-1]) / self.count
            self.sigma[-1] = sigma
            return
        place = bisect_left(bins, index)
        if place == len(bins):
            self.count = 1
        elif bins[place] == index:
            return
        bins.insert(place, index)
        self.observed.insert(place, observed)
        self.expected.insert(place, expected)
        self.sigma.insert(place, sigma)
        if bins[-1] - bins[0] >= KEPT_S // BIN_S:
            self._drop(slice(bisect_left(bins, bins[-1] - KEPT_S // BIN_S + 1)))

    def forget_from(self, time_s: float) -> None:
        self._drop(slice(bisect_left(self.bins, ceil(time_s / BIN_S)), None))

    def since(self, since_s: float, newest_s: float) -> np.ndarray:
        """A row for each bin: time, observed, expected and sigma."""
        first = bisect_left(self.bins, since_s / BIN_S)
        times_s = np.minimum(np.array(self.bins[first:], float) * BIN_S, newest_s)
        return np.column_stack([times_s, self.observed[first:], self.expected[first:], self.sigma[first:]])

    def _drop(self, part: slice) -> None:
        del self.bins[part], self.observed[part], self.expected[part], self.sigma[part]
