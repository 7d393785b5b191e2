"""One monitoring point: its signals, what they say together, and its alarms."""

from typing import Any, NamedTuple

from clearwell.detection import reasons
from clearwell.detection.alarms import Alarm, Board
from clearwell.detection.channel import EASE, SUSPECT, Channel, Sample
from clearwell.detection.health import FLAGGED, RANGE, SILENT, STUCK, ZERO
from clearwell.detection.packing import NEVER
from clearwell.detection.settings import DetectionSettings
from clearwell.readings import Reading
from clearwell.times import DAY, HOUR, MINUTE

POOL_S = 45
EASED_S = HOUR
STALE_S = 3 * HOUR
ZERO_MG_L = 0.02
BORNE_OUT_ZERO_S = 3 * DAY
LOW_S, RESTORED_S, RESTORED = 15 * MINUTE, HOUR, 1.1


class Context(NamedTuple):
    """What a station needs to know of its site."""

    settings: DetectionSettings
    minimum_mg_l: float
    configured: frozenset[str]
    falling: set[str]  # the stations where chlorine has departed downwards


class Station:
    def __init__(self, sensor: str, context: Context) -> None:
        self.sensor, self.context = sensor, context
        self.channels: dict[str, Channel] = {}
        self.board = Board(sensor)
        self._pool_s = min(POOL_S, context.settings.confirm_min * MINUTE / 4)
        self.shelved_until_s = NEVER
        self.ease, self.eased_until_s = 1.0, NEVER

    def observe(
        self, signal: str, reading: Reading, twin: float | None, twin_low: float | None, switched_s: float
    ) -> list[Alarm]:
        """`switched_s` is when a pump or valve last changed state, anywhere."""
        _, parameter, value, time_s, good = reading
        channel = self.channels.get(signal) or self.channels.setdefault(signal, Channel(parameter))
        health, profile = channel.health, channel.profile
        usable = good and profile.lowest <= value <= profile.highest
        if time_s < self.shelved_until_s:
            return []
        if time_s <= health.heard_s:  # late or repeated: no news, but it may fill a hole in the evidence
            if usable and parameter == "chlorine" and not health.fault and channel.baseline.count:
                channel.trail.add(time_s, max(value, 0.0), *channel.expectation(twin))
            return []
        health.hear(time_s)
        fault = health.fault
        if not usable:
            health.reject(RANGE if good else FLAGGED, time_s)
            return self._report_fault(signal, channel, fault, time_s, value)

        channel.pooled_sum += value
        channel.pooled_count += 1
        if time_s - channel.judged_s < self._pool_s:
            return []
        sample = Sample(channel.pooled_sum / channel.pooled_count, time_s)
        channel.pooled_sum, channel.pooled_count = 0.0, 0
        if profile.operational:
            health.fault = ""
            self._ease(min(channel.shift(sample.value, time_s), EASE), time_s)
            return []
        if parameter == "chlorine":
            sample.value = max(sample.value, 0.0)
            if twin is not None:
                sample.twin, sample.twin_low = twin, twin if twin_low is None else min(twin, twin_low)
        self._check_health(channel, value, time_s)
        changes = self._report_fault(signal, channel, fault, time_s, value) if health.fault != fault else []
        return changes + self._judge(signal, channel, sample, switched_s)

    def tick(self, now_s: float) -> list[Alarm]:
        changes = []
        least_s = self.context.settings.silent_after_min * MINUTE
        for signal, channel in self.channels.items():
            health = channel.health
            if health.heard_s > now_s + HOUR:  # one reading from the future must not shut out the rest
                health.heard_s = channel.judged_s = now_s
                channel.trail.forget_from(now_s)
            quiet_s = now_s - max(health.heard_s, self.shelved_until_s)
            if quiet_s > least_s and health.fault != SILENT and quiet_s > health.silence_limit_s(least_s):
                fault, health.fault = health.fault, SILENT
                changes += self._report_fault(signal, channel, fault, now_s, 0.0)
        return changes

    def shelve(self, until_s: float, now_s: float) -> list[Alarm]:
        self.shelved_until_s = until_s
        if until_s <= now_s:
            return []
        for channel in self.channels.values():
            channel.forget_departure()
            channel.low, channel.low_count = False, 0
            channel.health.fault, channel.health.zero_since_s, channel.health.same_count = "", NEVER, 0
        self.ease, self.eased_until_s = EASE, until_s + EASED_S  # a calibration moves the level
        self.context.falling.discard(self.sensor)
        ended = [
            self.board.end(key, "shelved", now_s, "shelved by an operator") for key in [*self.board.alarms]
        ]
        return [alarm for changes in ended for alarm in changes]

    def clear(self, alarm_id: str, now_s: float) -> list[Alarm]:
        if self.board.alarms[alarm_id].kind == "water_quality":
            for signal in self.board.holders(alarm_id):
                self.channels[signal].accept_level(self.channels[signal].judged_s)
            self._note_falling()
        return self.board.end(alarm_id, "cleared", now_s, "cleared by an operator")

    def chlorine_channels(self) -> list[Channel]:
        return [channel for channel in self.channels.values() if channel.parameter == "chlorine"]

    def pack(self) -> list[Any]:
        channels = [[signal, channel.pack()] for signal, channel in self.channels.items()]
        return [self.shelved_until_s, self.ease, self.eased_until_s, self.board.pack(), channels]

    def unpack(self, values: list[Any]) -> None:
        self.shelved_until_s, self.ease, self.eased_until_s, board, channels = values
        self.board.unpack(board)
        for signal, packed in channels:
            self.channels[signal] = Channel()
            self.channels[signal].unpack(packed)
        self._note_falling()

    def _ease(self, ease: float, time_s: float) -> None:
        """The larger an operational change, the more of a change in the water it explains."""
        if ease > (self.ease if time_s < self.eased_until_s else 1.0):
            self.ease, self.eased_until_s = ease, time_s + EASED_S

    def _check_health(self, channel: Channel, value: float, time_s: float) -> None:
        zero_mg_l = ZERO_MG_L
        if channel.departed and time_s - channel.departed_s > 2 * DAY:  # a dead analyser may still jitter
            zero_mg_l = max(zero_mg_l, 0.1 * channel.anchor)
        at_zero = channel.parameter == "chlorine" and value <= zero_mg_l
        limit_s = self.context.settings.zero_fault_after_h * HOUR
        if (at_zero or channel.departed) and self._borne_out(channel):
            limit_s = max(limit_s, BORNE_OUT_ZERO_S)
        by_exception = self.sensor in self.context.settings.by_exception
        channel.health.accept(value, time_s, at_zero, limit_s, channel.departed, by_exception)

    def _borne_out(self, channel: Channel) -> bool:
        """Whether another instrument also says that the water has changed."""
        falling = self.context.falling
        return len(falling) > (self.sensor in falling) or any(
            other.departed and other is not channel for other in self.channels.values()
        )

    def _report_fault(
        self, signal: str, channel: Channel, was: str, time_s: float, value: float
    ) -> list[Alarm]:
        health = channel.health
        if health.fault == was or channel.profile.operational:
            return []
        outcome = "the fault has changed" if health.fault else "the signal is healthy again"
        changes = self.board.release("sensor_fault", signal, time_s, outcome)
        if health.fault in (STUCK, ZERO):
            channel.trail.forget_from(health.same_since_s if health.fault == STUCK else health.zero_since_s)
        if health.fault:
            reason = reasons.fault(signal, channel, time_s, value)
            changes += self.board.hold(
                "sensor_fault", signal, channel.parameter, time_s, reason, health.fault
            )
        self._note_falling()
        return changes

    def _judge(self, signal: str, channel: Channel, sample: Sample, switched_s: float) -> list[Alarm]:
        settings, minimum, _, _ = self.context
        time_s, was_departed = sample.time_s, channel.departed
        if time_s - channel.judged_s > STALE_S and channel.baseline.count:
            channel.eased_until_s, channel.out_count = time_s + max(EASED_S, 4 * channel.health.interval_s), 0
        # The twin already knows what the pumps and valves do.
        switched = sample.twin is None and time_s - switched_s < EASED_S
        ease = EASE if switched else self.ease if time_s < self.eased_until_s else 1.0
        presumed = 0.0 if channel.baseline.count else self._presumed(sample)
        channel.measure(sample, settings.sensitivity, ease, presumed)
        seconded = SUSPECT <= channel.score < 1 and self._seconded(channel, time_s)
        channel.advance(sample, seconded, settings, minimum)
        changes = []
        if channel.departed != was_departed:
            changes = self._report_departure(signal, channel, time_s)
        elif was_departed and channel.parameter == "chlorine" and channel.deepens(time_s):
            self._note_falling()
            reason = reasons.departure(signal, channel, minimum)
            changes = self.board.renew("water_quality", signal, "chlorine", time_s, reason)
        if channel.parameter == "chlorine" and channel.health.fault not in (STUCK, ZERO):
            channel.trail.add(time_s, sample.value, *channel.expectation(sample.twin))
            changes += self._check_residual(signal, channel, time_s)
        return changes

    def _presumed(self, sample: Sample) -> float:
        """The chlorine under which a signal with no history is in alarm."""
        minimum = self.context.minimum_mg_l
        if sample.twin is not None:
            return min(minimum, 0.6 * sample.twin_low)
        # Of an unknown station nothing says that the minimum is ever met: only next to none is news.
        return minimum if self.sensor in self.context.configured else min(minimum, 2.5 * ZERO_MG_L)

    def _seconded(self, channel: Channel, time_s: float) -> bool:
        return any(
            other is not channel
            and other.score >= SUSPECT
            and not other.health.fault
            and time_s - other.judged_s <= 2 * other.health.interval_s + POOL_S
            and (not other.departed or time_s - other.departed_s < HOUR)
            for other in self.channels.values()
        )

    def _report_departure(self, signal: str, channel: Channel, time_s: float) -> list[Alarm]:
        self._note_falling()
        if channel.departed:
            reason = reasons.departure(signal, channel, self.context.minimum_mg_l)
            return self.board.hold("water_quality", signal, channel.parameter, time_s, reason)
        outcome = reasons.departure_end(signal, channel, accepted=channel.accepted_s == time_s)
        return self.board.release("water_quality", signal, time_s, outcome)

    def _note_falling(self) -> None:
        if any(c.departed and c.falling and not c.health.fault for c in self.chlorine_channels()):
            self.context.falling.add(self.sensor)
        else:
            self.context.falling.discard(self.sensor)

    def _check_residual(self, signal: str, channel: Channel, time_s: float) -> list[Alarm]:
        minimum = self.context.minimum_mg_l
        if channel.low:
            crossing = channel.value >= RESTORED * minimum
        else:
            crossing = channel.value < minimum and not (channel.departed or channel.out_count)
        if not crossing:
            channel.low_count = 0
            return []
        if not channel.low_count:
            channel.low_since_s = time_s
        channel.low_count += 1
        if channel.low_count < 3 or time_s - channel.low_since_s < (RESTORED_S if channel.low else LOW_S):
            return []
        channel.low, channel.low_count = not channel.low, 0
        if channel.low:
            reason = reasons.low_residual(signal, channel, minimum)
            return self.board.hold("low_residual", signal, "chlorine", time_s, reason)
        return self.board.release("low_residual", signal, time_s, "chlorine is above the minimum again")
