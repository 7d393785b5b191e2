"""A signal's normal level, and how far it normally strays from it."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field

from clearwell.detection.packing import NEVER, Packed, doubles, push, singles
from clearwell.times import DAY, HOUR

WINDOW_S = HOUR
WINDOW_SAMPLES = 7  # slow sampling stretches the window, so that a median still means something
MEMORY_H = 168
PEAK_QUANTILE = 0.9
PEAK_FACTOR = 3.0
NOISE_FACTOR = 4.0
JUMP_FACTOR = 10.0
DRIFT_FACTOR = 2.0


@dataclass(slots=True)
class Baseline(Packed):
    """Learns only from the samples it is given: the caller keeps incidents out."""

    level: float = 0.0  # the median of the last hour
    noise: float = 0.0  # the mean distance of a sample from the level
    roughness: float = 0.0  # the mean distance of a sample from the one before
    usual_peak: float = 0.0  # a sustained deviation that nine hours in ten stay under
    usual_range: float = 0.0  # from the lowest hour to the highest, on the past week's median day
    day_level: float = 0.0
    day_low: float = 0.0
    day_high: float = 0.0
    count: int = 0
    age_s: float = 0.0  # time spent learning, without gaps
    times_s: "array[float]" = field(default_factory=doubles)
    values: "array[float]" = field(default_factory=doubles)
    hourly_levels: "array[float]" = field(default_factory=singles)
    hourly_peaks: "array[float]" = field(default_factory=singles)
    daily_ranges: "array[float]" = field(default_factory=singles)
    hours: int = 0
    hour_start_s: float = NEVER
    peak: float = 0.0
    previous: float = 0.0
    before_previous: float = 0.0

    @property
    def spread(self) -> float:
        """The deviation that this signal's own record makes unusual."""
        return max(PEAK_FACTOR * self.usual_peak, NOISE_FACTOR * self.noise)

    def spread_for(self, value: float, allow_drift: bool) -> float:
        """Down to half the spread for a jump: a signal that only ever drifts has no excuse for one."""
        spread, change = self.spread, abs(value - self.level)
        drift = DRIFT_FACTOR * self.usual_range if allow_drift else 0.0
        if 3 * change < spread or len(self.values) < 3 or abs(value - self.values[-3]) < 0.8 * change:
            return max(spread, drift)
        return max(min(spread, JUMP_FACTOR * self.roughness), spread / 2, drift / 2)

    @property
    def earlier_level(self) -> float:
        """The level about three hours ago, or the oldest known."""
        levels = self.hourly_levels
        return levels[max(len(levels) - 3, 0)] if levels else self.level

    def learn(self, value: float, time_s: float, step_s: float, deviation: float) -> None:
        self.count += 1
        self.age_s += step_s
        if self.count > 1:
            weight = max(1 / (self.count - 1), step_s / DAY)
            self.noise += weight * (deviation - self.noise)
            self.roughness += weight * (abs(value - self.values[-1]) - self.roughness)
        # The least of three in a row: a spike that could raise no alarm must not widen the band.
        self.peak = max(self.peak, min(deviation, self.previous, self.before_previous))
        self.before_previous, self.previous = self.previous, deviation
        self._slide(value, time_s)
        if not 0 <= time_s - self.hour_start_s < HOUR:
            self._close_hour(time_s)

    def restart(self, value: float, time_s: float, *, forget_day: bool) -> None:
        """Take `value` as the level, keeping what is known of the spread."""
        self.times_s, self.values = array("d", [time_s]), array("d", [value])
        self.level = value
        self.previous = self.before_previous = 0.0
        if forget_day:
            self.hourly_levels = array("f", [value])
            self.day_level = self.day_low = self.day_high = value
        else:
            for _ in range(3):
                push(self.hourly_levels, value, 24)

    def _slide(self, value: float, time_s: float) -> None:
        times_s, values = self.times_s, self.values
        times_s.append(time_s)
        values.append(value)
        while len(values) > WINDOW_SAMPLES and not 0 <= time_s - times_s[0] < WINDOW_S:
            del times_s[0], values[0]
        if len(values) < 30 or self.count % 4 == 0:  # one sample hardly moves a long median
            self.level = median(values)

    def _close_hour(self, time_s: float) -> None:
        if self.hour_start_s != NEVER:
            push(self.hourly_peaks, self.peak, MEMORY_H)
            self.usual_peak = sorted(self.hourly_peaks)[int(PEAK_QUANTILE * (len(self.hourly_peaks) - 1))]
            push(self.hourly_levels, self.level, 24)
            levels = self.hourly_levels
            self.day_level, self.day_low, self.day_high = median(levels), min(levels), max(levels)
            self.hours += 1
            if self.hours % 24 == 0:
                push(self.daily_ranges, self.day_high - self.day_low, 7)
                self.usual_range = median(self.daily_ranges)
        self.hour_start_s, self.peak = time_s, 0.0


def median(values: Sequence[float]) -> float:
    ordered = sorted(values)
    middle = len(ordered) // 2
    return (ordered[middle] + ordered[~middle]) / 2
