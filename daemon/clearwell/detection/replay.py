"""Runs the detector over recorded signals, in the order and with the clock that it would have had live."""

import heapq
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, repeat

from clearwell.detection.alarms import Alarm
from clearwell.detection.detector import Detector
from clearwell.detection.packing import doubles
from clearwell.readings import Reading
from clearwell.times import DAY, MINUTE

TICK_S = 5 * MINUTE


@dataclass
class Signal:
    """One instrument's readings, oldest first."""

    sensor: str
    name: str
    parameter: str
    times_s: "array[float]" = field(default_factory=doubles)
    values: "array[float]" = field(default_factory=doubles)
    good: "array[int]" = field(default_factory=lambda: array("b"))

    def add(self, time_s: float, value: float, good: bool = True) -> None:
        self.times_s.append(time_s)
        self.values.append(value)
        self.good.append(good)


def replay(detector: Detector, signals: Sequence[Signal], until_s: float = 0.0) -> list[Alarm]:
    """Every alarm in its final state, in the order raised. The clock runs on to `until_s`."""
    return list({alarm.alarm_id: alarm for alarm in _changes(detector, signals, until_s)}.values())


def _changes(detector: Detector, signals: Sequence[Signal], until_s: float) -> Iterator[Alarm]:
    # Flows first: of two readings with one time, the one that may explain the other.
    ordered = sorted(signals, key=lambda s: (s.parameter not in ("flow", "pressure"), s.sensor, s.name))
    streams = (zip(s.times_s, repeat(at), s.values, s.good) for at, s in enumerate(ordered))
    due_s = min((s.times_s[0] for s in ordered if s.times_s), default=0.0)
    for time_s, at, value, good in chain(heapq.merge(*streams), [(until_s, -1, 0.0, 0)]):
        gap_from_s = due_s
        while due_s < time_s:
            yield from detector.tick(due_s)
            due_s = due_s + TICK_S if due_s - gap_from_s < DAY else time_s
        if at < 0:
            return
        signal = ordered[at]
        reading = Reading(signal.sensor, signal.parameter, value, time_s, bool(good))
        if changes := detector.observe(reading, signal=signal.name):
            yield from changes
