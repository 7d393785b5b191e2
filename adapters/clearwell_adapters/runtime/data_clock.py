"""With `--clock data`, now is the newest reading's time.

A reading that would leap ahead is held back, since a gap in the record and a logger with a wrong date
look alike at first. The clock follows once other readings bear the leap out.
"""

from typing import Any

from clearwell.readings import Reading
from clearwell.times import DAY, HOUR

LEAST_REACH_S = HOUR
MOST_REACH_S = 25 * HOUR
AGREE_WITHIN_S = 31 * DAY
LONE_WITNESS_TIMES = 12  # this many times from fewer sensors will do, if the others say nothing
MAX_HELD = 4096
MAX_DOUBTED = 16


class DataClock:
    def __init__(self, now_s: float | None, wall_s: float, held: dict[str, Any] | None = None) -> None:
        self.now_s = now_s
        self.doubted_count = 0
        self._latest_start_s = wall_s + 366 * DAY
        self._reach_s: float = LEAST_REACH_S
        self._heard_s: dict[str, float] = {}
        # Held: nothing has moved the clock since. Doubted: the record went on without them.
        self._held = [Reading(*row) for row in (held or {}).get("held", ())]
        self._doubted = [Reading(*row) for row in (held or {}).get("doubted", ())]
        self.held_changed = False

    def held(self) -> dict[str, Any]:
        self.held_changed = False
        return {"held": list(self._held), "doubted": list(self._doubted)}

    def offer(self, reading: Reading) -> list[tuple[Reading, float]]:
        """The readings to handle now, each with the clock's time for it."""
        if self._within_reach(reading):
            if self._held and (self.now_s is None or reading.time_s > self.now_s):
                self._doubt(len(self._held))
            return [self._take(reading)]
        if reading in self._held or reading in self._doubted:
            return []
        self._held.append(reading)
        self.held_changed = True
        if len(self._held) > MAX_HELD:
            self._doubt(1)
        witnesses = [other for other in self._held if abs(other.time_s - reading.time_s) <= AGREE_WITHIN_S]
        return self._leap(min(other.time_s for other in witnesses)) if self._convince(witnesses) else []

    def _within_reach(self, reading: Reading) -> bool:
        return reading.time_s <= (self._latest_start_s if self.now_s is None else self.now_s + self._reach_s)

    def _take(self, reading: Reading) -> tuple[Reading, float]:
        if self.now_s is None:
            self.now_s = reading.time_s
        elif reading.time_s > self.now_s:  # a record sampled every few hours is not a row of leaps
            self._reach_s = min(max(2 * (reading.time_s - self.now_s), LEAST_REACH_S), MOST_REACH_S)
            self.now_s = reading.time_s
        self._heard_s[reading.sensor] = self.now_s
        return reading, self.now_s

    def _convince(self, witnesses: list[Reading]) -> bool:
        sensors, times = {w.sensor for w in witnesses}, {w.time_s for w in witnesses}
        if len(sensors) == len(times) == 1:
            return False
        reporting = sum(heard_s >= (self.now_s or 0) - DAY for heard_s in self._heard_s.values())
        return 2 * len(sensors) > reporting or len(times) >= LONE_WITNESS_TIMES

    def _leap(self, to_s: float) -> list[tuple[Reading, float]]:
        # One doubted only because a slower sensor was still before the gap is taken after all.
        cleared = [reading for reading in self._doubted if abs(reading.time_s - to_s) <= LEAST_REACH_S]
        self._doubted = [reading for reading in self._doubted if reading not in cleared]
        waiting, self._held, taken = sorted(cleared + self._held, key=lambda r: r.time_s), [], []
        for reading in waiting:
            if reading.time_s <= to_s or self._within_reach(reading):
                taken.append(self._take(reading))
            else:
                self._held.append(reading)
        return taken

    def _doubt(self, count: int) -> None:
        self._doubted = (self._doubted + self._held[:count])[-MAX_DOUBTED:]
        del self._held[:count]
        self.doubted_count += count
        self.held_changed = True
