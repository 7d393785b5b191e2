"""One signal of one station: is it where it should be, and if not, for how long?"""

from dataclasses import dataclass, field
from math import hypot

from clearwell.detection.baseline import Baseline
from clearwell.detection.evidence import Trail
from clearwell.detection.health import SLOWEST_INTERVAL_S, Health
from clearwell.detection.packing import NEVER, Packed
from clearwell.detection.parameters import PROFILES, Profile
from clearwell.detection.settings import DetectionSettings
from clearwell.detection.trust import TIMING_H, TwinTrust
from clearwell.times import DAY, HOUR, MINUTE

SUSPECT = 0.7  # the share of its band at which a signal counts once another one agrees
EASE = 3.0  # the most that a band widens after an operational change, a gap or a calibration
DEEP_FALL = 0.5  # losing this share of the chlorine always counts, however wide the band
SLIDE_FALL = 0.4  # and so does losing this share of the day's high over three hours
RISE = 1.4  # chlorine must rise this much further than it must fall: contaminants consume it
QUIET = 1.0  # a change of this many times the noise is under RETURNED in any band, so none is worked out
TRACE_MG_L = 0.06  # an analyser can hardly tell this from none, so losing it shows nothing
CONFIRM_SAMPLES = 3
RETURNED, RETURN_S = 0.6, 30 * MINUTE
SETTLE_S, SETTLE_FALL_S = 12 * HOUR, 3 * DAY
LEARN_FIRST_S, LEARN_FIRST_SAMPLES = 3 * HOUR, 12


@dataclass(slots=True)
class Sample:
    value: float
    time_s: float
    twin: float | None = None
    twin_low: float = 0.0


@dataclass(slots=True)
class Channel(Packed):
    parameter: str = "chlorine"
    baseline: Baseline = field(default_factory=Baseline)
    health: Health = field(default_factory=Health)
    trust: TwinTrust = field(default_factory=TwinTrust)
    trail: Trail = field(default_factory=Trail)
    # Readings seconds apart are averaged, so that the rules see the same water at any sampling rate.
    pooled_sum: float = 0.0
    pooled_count: int = 0
    judged_s: float = NEVER
    value: float = 0.0
    twin: float | None = None
    eased_until_s: float = NEVER
    # The newest sample against its reference, in bands: beyond 1 is abnormal.
    score: float = 0.0
    reference: float = 0.0
    out_count: int = 0
    out_since_s: float = NEVER
    missed: bool = False
    short_since_s: float = NEVER  # since when it has been under a proven twin
    # A departure is a confirmed run of abnormal samples. Nothing is learned while it lasts.
    departed_s: float = NEVER
    anchor: float = 0.0
    falling: bool = False
    floor: float = 0.0  # the lowest it went in its first hours
    deeper_count: int = 0
    back_count: int = 0
    back_since_s: float = NEVER
    former: float | None = None  # the level before a lasting change was accepted
    accepted_s: float = NEVER
    low: bool = False
    low_count: int = 0
    low_since_s: float = NEVER

    @property
    def profile(self) -> Profile:
        return PROFILES[self.parameter]

    @property
    def departed(self) -> bool:
        return self.departed_s != NEVER

    def measure(self, sample: Sample, sensitivity: float, ease: float, presumed_mg_l: float) -> None:
        """Set `score` and `reference`. `ease` widens the band; `presumed_mg_l` stands in for a level."""
        self.value, self.twin = sample.value, sample.twin
        ease = 1.0 if self.departed else EASE if sample.time_s < self.eased_until_s else ease
        if self.parameter == "chlorine":
            self._measure_chlorine(sample, sensitivity, ease, presumed_mg_l)
        else:
            self._measure_other(sample, sensitivity, ease)

    def advance(self, sample: Sample, seconded: bool, settings: DetectionSettings, minimum: float) -> None:
        """Start, continue or end a departure by the measured sample, and learn from it if it is normal."""
        step_s = self._step_to(sample.time_s)
        if self.departed:
            if sample.twin is not None and self.trust.age_s and not self.trust.credible:
                self._reconsider_twin(sample.value, sample.twin, step_s)
            self._await_return(sample)
        elif self.score >= (SUSPECT if seconded else 1.0):
            self._confirm(sample, settings, minimum)
        else:
            # One ordinary sample does not break a run, but two do.
            self.missed = self.out_count > 0 and not self.missed
            if not self.missed:
                self.out_count = 0
            self._learn(sample, step_s)

    def shift(self, value: float, time_s: float) -> float:
        """Follow a flow or a pressure, and tell by how many bands it has shifted: 0 if it has not."""
        baseline, step_s = self.baseline, self._step_to(time_s)
        step = abs(value - self.value) if baseline.count else 0.0
        band = max(self.profile.least_share * abs(baseline.level), baseline.spread, 1e-9)
        self.value = value
        shift = abs(value - baseline.level) / band if baseline.count >= CONFIRM_SAMPLES else 0.0
        self.out_count = self.out_count + 1 if shift >= 1 else 0
        # Only its jitter is learned: a pump that starts every hour is still a change every time.
        baseline.learn(value, time_s, step_s, min(step, band) if baseline.count >= CONFIRM_SAMPLES else step)
        return shift if self.out_count >= 2 else 0.0

    def deepens(self, time_s: float) -> bool:
        """Whether chlorine that departed hours ago has now lost half of what was left. That is news."""
        if time_s - self.departed_s < 3 * HOUR:
            self.floor = min(self.floor, self.value)
            return False
        deeper = self.floor > 0.2 * self.anchor and self.value < (1 - DEEP_FALL) * self.floor
        self.deeper_count = self.deeper_count + 1 if deeper else 0
        if self.deeper_count == 1:
            self.out_since_s = time_s
        if self.deeper_count < CONFIRM_SAMPLES:
            return False
        self.departed_s, self.floor, self.falling, self.deeper_count = time_s, self.value, True, 0
        return True

    def accept_level(self, time_s: float) -> None:
        """End a departure by taking the present value as normal."""
        self.former, self.accepted_s = self.anchor, time_s
        self.baseline.restart(self.value, time_s, forget_day=True)
        self.baseline.count = max(self.baseline.count, 1)
        if self.twin is not None:
            self.trust.recentre(self.value, self.twin)
        self.forget_departure()

    def forget_departure(self) -> None:
        self.departed_s = self.short_since_s = NEVER
        self.out_count = self.back_count = 0
        self.score, self.missed = 0.0, False

    def expectation(self, twin: float | None) -> tuple[float, float]:
        """The chlorine to expect without an incident, and its standard deviation."""
        baseline, trust = self.baseline, self.trust
        if not baseline.count:
            expected = max(self.reference if twin is None else twin, 0.0)
            return expected, 0.02 + 0.2 * expected
        if twin is not None and trust.credible:
            expected = trust.predict(twin)
            early = 0.3 * trust.slope * max(twin - trust.recent_low, 0.0)  # old water may be here already
            error = hypot(trust.error_mg_l, early)
        else:
            expected = self.anchor if self.departed else baseline.level
            error = max(1.25 * baseline.noise, baseline.usual_peak)
        unlearned = 0.06 * max(1 - baseline.age_s / DAY, 0.0)
        return expected, hypot(error, 0.02, (0.02 + unlearned) * expected)

    def _step_to(self, time_s: float) -> float:
        """Move to a sample's time, and give the span that it stands for: a gap teaches nothing."""
        step_s = min(time_s - self.judged_s, self.health.interval_s * 2 + MINUTE, SLOWEST_INTERVAL_S)
        self.judged_s = time_s
        return step_s

    def _band(self, level: float, sensitivity: float) -> float:
        profile, baseline = self.profile, self.baseline
        # Chlorine is watched however widely it swings in a day.
        spread = baseline.spread_for(self.value, allow_drift=self.parameter != "chlorine")
        band = max(profile.least_change, profile.least_share * abs(level), spread, 1e-9)
        if baseline.age_s < DAY:  # it has not yet seen a whole day's swings
            band *= 1.1 + 0.4 * (1 - baseline.age_s / DAY) + 1.5 / (1 + baseline.count)
        return band / sensitivity

    def _measure_other(self, sample: Sample, sensitivity: float, ease: float) -> None:
        baseline = self.baseline
        self.reference = level = self.anchor if self.departed else baseline.level
        change = sample.value - level
        learning = baseline.age_s < LEARN_FIRST_S or baseline.count < LEARN_FIRST_SAMPLES
        quiet = abs(change) * sensitivity < QUIET * baseline.noise + 1e-12
        if quiet or learning or (change < 0 and not self.profile.falls_count):
            self.score = 0.0
            return
        band = self._band(level, sensitivity) * ease
        self.score = 0.0 if self._is_former(sample, band) else abs(change) / band

    def _measure_chlorine(self, sample: Sample, sensitivity: float, ease: float, presumed: float) -> None:
        baseline, value = self.baseline, sample.value
        if sample.twin is not None:
            self.trust.follow(sample.twin_low, sample.time_s)
        if not baseline.count:
            self.reference = max(presumed, value)
            self.score = 2.0 if value < presumed else 0.0
            return
        level = self.anchor if self.departed else baseline.level
        # Of the day's level, so that the band does not close in on a slow decay.
        band = self._band(max(level, baseline.day_level), sensitivity) * ease
        self.reference = level
        if value > level:
            # Where a twin runs, doses change on purpose. Elsewhere a rise can be a dosing failure.
            counts = sample.twin is None and baseline.age_s >= LEARN_FIRST_S
            counts = counts and not (self.departed and self.falling) and not self._is_former(sample, band)
            self.score = max(value - max(level, baseline.day_level), 0.0) / (RISE * band) if counts else 0.0
        else:
            widest = max(DEEP_FALL * level / min(sensitivity, 1.0), 4 * baseline.noise, 0.05)
            self.score = self._fall(level, sample, min(band, widest, max(0.8 * level, 0.05)))
        if not self.departed:
            self._measure_slide(sample, sensitivity)
        if sample.twin is not None and self.trust.proven:
            self._measure_shortfall(sample, sample.twin, sensitivity)

    def _fall(self, level: float, sample: Sample, band: float) -> float:
        """A fall from `level` in bands. It must also go half a band below whatever is excused."""
        score = (level - sample.value) / band if level > TRACE_MG_L else 0.0
        if score < RETURNED:
            return score
        return min(score, max(self._excused(level, sample) - sample.value, 0.0) / (band / 2))

    def _excused(self, level: float, sample: Sample) -> float:
        """How low the twin, and the day that it has explained, say that the signal may go."""
        if sample.twin is None or not self.trust.age_s:
            return level
        low = self.trust.excuse(level, sample.twin)
        if self.trust.weight > 0.5 and self.baseline.hourly_levels:
            # Never all the way: the day's low may be an incident that an operator cleared early.
            return min(low, max(self.baseline.day_low, level / 3))
        return low

    def _measure_slide(self, sample: Sample, sensitivity: float) -> None:
        """Catch a fall slow enough for the hour's median to follow it down."""
        baseline = self.baseline
        earlier = baseline.earlier_level
        if earlier > sample.value:
            band = max(SLIDE_FALL * max(baseline.day_high, earlier), baseline.spread, 0.04) / sensitivity
            score = self._fall(earlier, sample, band)
            if score > self.score and score >= SUSPECT:
                self.score, self.reference = score, earlier

    def _measure_shortfall(self, sample: Sample, twin: float, sensitivity: float) -> None:
        """Catch chlorine that stays under a proven twin's, as when a booster masks a contaminant."""
        trust = self.trust
        expected = trust.predict(trust.recent_low)
        band = max(0.25 * expected, 4 * trust.error_mg_l, 0.05) / sensitivity
        if not self.departed:
            if trust.predict(twin) - sample.value < band:
                self.short_since_s = NEVER
            elif self.short_since_s == NEVER:
                self.short_since_s = sample.time_s
        lasting = self.short_since_s != NEVER and sample.time_s - self.short_since_s >= TIMING_H * HOUR
        if lasting and expected - sample.value > self.score * band:
            self.score, self.reference = (expected - sample.value) / band, expected

    def _is_former(self, sample: Sample, band: float) -> bool:
        if self.former is None or sample.time_s - self.accepted_s > 7 * DAY:
            return False
        low, high = sorted((self.former, self.baseline.level))
        return not self.departed and low - band / 2 < sample.value < high + band / 2

    def _confirm(self, sample: Sample, settings: DetectionSettings, minimum: float) -> None:
        if not self.out_count:
            self.out_since_s = sample.time_s
        self.out_count += 1
        self.missed = False
        samples, wait_s = CONFIRM_SAMPLES, settings.confirm_min * MINUTE * self.profile.patience
        if self.parameter == "chlorine" and sample.value < min(minimum, (1 - DEEP_FALL) * self.reference):
            samples, wait_s = 2, wait_s * 2 / 3
        # A tenth off, so that a clock's jitter does not cost a whole sample.
        if self.out_count >= samples and sample.time_s - self.out_since_s >= 0.9 * wait_s:
            self.departed_s, self.anchor = sample.time_s, self.reference
            self.falling = sample.value < self.reference
            self.floor, self.back_count, self.deeper_count = min(sample.value, self.anchor), 0, 0

    def _reconsider_twin(self, value: float, twin: float, step_s: float) -> None:
        """A fall that a distrusted twin foretold speaks for it, or the same alarm would come every day."""
        foretold = self.trust.gain * twin
        if foretold < 0.85 * self.anchor and value > 0.85 * foretold:
            self.trust.learn(value, twin, step_s)

    def _await_return(self, sample: Sample) -> None:
        time_s = sample.time_s
        if self.score >= RETURNED:
            self.back_count = 0
            chlorine_loss = self.parameter == "chlorine" and sample.value < self.anchor
            limit_s = SETTLE_FALL_S if chlorine_loss else SETTLE_S
            if time_s - self.departed_s >= limit_s and self.health.zero_since_s == NEVER:
                self.accept_level(time_s)
            return
        if not self.back_count:
            self.back_since_s = time_s
        self.back_count += 1
        if self.back_count >= CONFIRM_SAMPLES and time_s - self.back_since_s >= RETURN_S:
            self.baseline.restart(sample.value, time_s, forget_day=False)
            self.forget_departure()

    def _learn(self, sample: Sample, step_s: float) -> None:
        baseline, value = self.baseline, sample.value
        deviation = abs(value - baseline.level) if baseline.count else 0.0
        if sample.twin is not None:
            if self.trust.credible:  # what the twin foresaw is no reason to widen the band
                deviation = min(deviation, abs(value - self.trust.predict(sample.twin)))
            if self.short_since_s == NEVER:
                self.trust.learn(value, sample.twin, step_s)
        baseline.learn(value, sample.time_s, step_s, deviation)
        if sample.twin is not None and self.short_since_s == NEVER:
            self.trust.judge(baseline.level, sample.twin, step_s)
