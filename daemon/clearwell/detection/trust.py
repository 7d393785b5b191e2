"""How far one sensor's chlorine follows the twin's, learned from the two side by side."""

from array import array
from dataclasses import dataclass, field
from math import sqrt

from clearwell.detection.packing import NEVER, Packed, push, singles
from clearwell.times import DAY, HOUR

MEMORY_S = 2 * DAY
PROOF_S = 12 * HOUR
SWING_SHARE = 0.03  # a twin that moves less than this has put nothing to the test
LEVEL_MATCH = 0.15
TIMING_H = 3  # demand errors move a front of old or fresh water by up to this long


@dataclass(slots=True)
class TwinTrust(Packed):
    """A running regression of readings on the twin. Its slope is the trust: 0 ignores the twin."""

    age_s: float = 0.0
    mean_reading: float = 0.0
    mean_twin: float = 0.0
    reading_variance: float = 0.0
    twin_variance: float = 0.0
    covariance: float = 0.0
    slope: float = 0.0
    proven: bool = False  # the twin has swung, and the readings swung with it
    credible: bool = False  # proven, or at the right level and not yet refuted
    hourly_lows: "array[float]" = field(default_factory=singles)
    hour_start_s: float = NEVER
    hour_low: float = 0.0
    recent_low: float = 0.0
    day_low: float = 0.0

    def predict(self, twin_mg_l: float) -> float:
        return max(self.mean_reading + self.slope * (twin_mg_l - self.mean_twin), 0.0)

    @property
    def error_mg_l(self) -> float:
        """The standard deviation of readings about `predict`."""
        explained = self.slope * (2 * self.covariance - self.slope * self.twin_variance)
        return sqrt(max(self.reading_variance - explained, 0.0))

    def follow(self, low_mg_l: float, time_s: float) -> None:
        """Track the twin's lows. They go on through an incident, of which the twin knows nothing."""
        if not 0 <= time_s - self.hour_start_s < HOUR:
            if self.hour_start_s != NEVER:
                push(self.hourly_lows, self.hour_low, 26)
            self.hour_start_s, self.hour_low = time_s, low_mg_l
            self.recent_low = min(self.hourly_lows[-TIMING_H:], default=low_mg_l)
            self.day_low = min(self.hourly_lows, default=low_mg_l)
        self.hour_low = min(self.hour_low, low_mg_l)
        self.recent_low = min(self.recent_low, low_mg_l)
        self.day_low = min(self.day_low, low_mg_l)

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
        self._judge()

    def recentre(self, reading_mg_l: float, twin_mg_l: float) -> None:
        self.mean_reading, self.mean_twin = reading_mg_l, twin_mg_l

    def _judge(self) -> None:
        # Until the twin swings, suppose that readings are proportional to it.
        gain = min(self.mean_reading / max(self.mean_twin, 0.01), 4.0)
        swing = (SWING_SHARE * self.mean_twin) ** 2 + 1e-6
        prior = swing * min(1.0, HOUR / self.age_s)
        slope = (self.covariance + prior * gain) / (self.twin_variance + prior)
        self.slope = min(max(slope, 0.0), 1.5 * gain)
        follows = self.slope > 0.3 * gain
        self.proven = (
            follows
            and self.age_s >= PROOF_S
            and self.twin_variance > swing
            and self.covariance**2 > 0.4 * self.twin_variance * self.reading_variance
        )
        self.credible = self.proven or (follows and abs(gain - 1) < LEVEL_MATCH)
