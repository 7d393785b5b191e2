"""How far one sensor's chlorine follows the twin's, learned from the two side by side."""

from array import array
from dataclasses import dataclass, field
from math import sqrt

from clearwell.detection.packing import NEVER, Packed, push, singles
from clearwell.times import DAY, HOUR

MEMORY_S = 2 * DAY
TRIAL_S = 20 * HOUR  # a twin that is only early or late must not be refuted before the readings catch up
SWING_SHARE = 0.03  # a twin that moves less than this has put nothing to the test
LEVEL_MATCH = 0.12
TIMING_H = 3  # demand errors move a front of old or fresh water by up to this long


@dataclass(slots=True)
class TwinTrust(Packed):
    """A running regression of readings on the twin."""

    age_s: float = 0.0
    mean_reading: float = 0.0
    mean_twin: float = 0.0
    reading_variance: float = 0.0
    twin_variance: float = 0.0
    covariance: float = 0.0
    # Slowly fading highs. Their ratio is the site's gain, whatever the timing of the lows.
    reading_high: float = 0.0
    twin_high: float = 0.0
    gain: float = 1.0
    slope: float = 0.0
    weight: float = 0.0  # 1 until refuted; 0 for a twin that swings while the readings do not
    credible: bool = False  # not refuted, and at the right level or seen to swing with the readings
    proven: bool = False  # so close that staying under it is an alarm in itself
    hourly_lows: "array[float]" = field(default_factory=singles)
    hour_start_s: float = NEVER
    hour_low: float = 0.0
    recent_low: float = 0.0  # the least the twin has shown or foreseen in the last few hours

    def predict(self, twin_mg_l: float) -> float:
        return max(self.mean_reading + self.slope * (twin_mg_l - self.mean_twin), 0.0)

    def excuse(self, level_mg_l: float, twin_mg_l: float) -> float:
        """How low ordinary operation may take a signal that was at `level_mg_l`."""
        low = self.gain * (self.recent_low if self.credible else twin_mg_l)
        return level_mg_l - self.weight * max(level_mg_l - low, 0.0)

    @property
    def error_mg_l(self) -> float:
        """The standard deviation of readings about `predict`."""
        explained = self.slope * (2 * self.covariance - self.slope * self.twin_variance)
        return sqrt(max(self.reading_variance - explained, 0.0))

    def follow(self, low_mg_l: float, time_s: float) -> None:
        """Track the twin's lows. They go on through an incident, of which the twin knows nothing."""
        if not 0 <= time_s - self.hour_start_s < HOUR:
            if self.hour_start_s != NEVER:
                push(self.hourly_lows, self.hour_low, TIMING_H)
            self.hour_start_s, self.hour_low = time_s, low_mg_l
            self.recent_low = min(self.hourly_lows, default=low_mg_l)
        self.hour_low = min(self.hour_low, low_mg_l)
        self.recent_low = min(self.recent_low, low_mg_l)

    def learn(self, reading_mg_l: float, twin_mg_l: float, step_s: float) -> None:
        self.age_s += step_s
        weight = step_s / min(self.age_s, MEMORY_S)
        reading, twin = reading_mg_l - self.mean_reading, twin_mg_l - self.mean_twin
        self.mean_reading += weight * reading
        self.mean_twin += weight * twin
        keep = 1 - weight
        self.reading_variance = keep * (self.reading_variance + weight * reading * reading)
        self.twin_variance = keep * (self.twin_variance + weight * twin * twin)
        self.covariance = keep * (self.covariance + weight * reading * twin)

    def recentre(self, reading_mg_l: float, twin_mg_l: float) -> None:
        self.mean_reading = self.reading_high = reading_mg_l
        self.mean_twin = self.twin_high = twin_mg_l

    def judge(self, level_mg_l: float, twin_mg_l: float, step_s: float) -> None:
        """Draw conclusions from what has been learned. Never called during an alarm, which they could end."""
        fade = step_s / DAY
        self.reading_high = max(level_mg_l, self.reading_high + fade * (level_mg_l - self.reading_high))
        self.twin_high = max(twin_mg_l, self.twin_high + fade * (twin_mg_l - self.twin_high))
        self.gain = gain = min(max(self.reading_high, 0.01) / max(self.twin_high, 0.01), 10.0)
        # Until the twin swings, suppose that readings are proportional to it.
        swing = (SWING_SHARE * self.mean_twin) ** 2 + 1e-6
        prior = swing * min(1.0, HOUR / self.age_s)
        slope = (self.covariance + prior * gain) / (self.twin_variance + prior)
        self.slope = min(max(slope, 0.0), 1.5 * gain)
        tried = self.age_s >= TRIAL_S and self.twin_variance > swing
        # Errors of timing flatten the slope, so a quarter of it is enough for full weight.
        self.weight = min(max((self.slope / gain - 0.05) / 0.2, 0.0), 1.0) if tried else 1.0
        self.credible = self.weight > 0.5 if tried else abs(gain - 1) < LEVEL_MATCH
        close = self.covariance**2 > 0.5 * self.twin_variance * self.reading_variance
        self.proven = tried and close and self.slope > gain / 2
